"""Checks stored amplitudes against the NumPy executor."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rfdiagmc import limits
from rfdiagmc.arguments import whole_number
from rfdiagmc.engines.engine import Setting, Task
from rfdiagmc.engines.registry import engine_of
from rfdiagmc.execution.plan import task_of
from rfdiagmc.progress import counted, staged
from rfdiagmc.results.opening import open_result
from rfdiagmc.store.manifest import Chunk, Part
from rfdiagmc.store.store import Store

_TOLERANCE = 1e-8  # of the largest amplitude that differs only in its channel and its last index


@staged("Verifying")
def verify(store: str | os.PathLike[str], chunks: int = 3) -> dict[Path, bool]:
    """Compute some of a store again with NumPy alone, and compare.

    Parameters
    ----------
    store
        Its path. It is left as it is. Of a DMFT loop the last iteration is checked, on which
        the answers rest.
    chunks
        How many chunks to compute for each part, which is a folder of the store.

    Returns
    -------
    dict
        For each folder, whether it agrees. Delete those that do not, and repeat the run.

    Examples
    --------
    >>> all(rfdiagmc.verify("example.zarr", chunks=1).values())
    True
    """
    chunks = whole_number("chunks", chunks, 1, limits.TASKS)
    opened = open_result(store)._store
    verdicts = {}
    for part in counted(opened.manifest.parts):
        if chosen := _most_telling(opened, part)[:chunks]:
            verdicts[opened.path / part.name] = all(_agrees(opened, part, x) for x in chosen)
    return verdicts


def _most_telling(store: Store, part: Part) -> list[Chunk]:
    """The part's chunks, starting with the most typical one and those least like their peers.

    One faulty worker among many spoils only some seeds, which then stand out by their size.
    """
    sizes: dict[Chunk, dict[Chunk, float]] = {}
    for chunk in part.chunks():
        if (values := store.read_chunk(part, chunk)) is not None:
            sizes.setdefault(chunk[1:], {})[chunk] = np.log(np.abs(values).sum() + 1e-300)
    oddness: dict[Chunk, float] = {}
    for peers in sizes.values():
        median = np.median(list(peers.values()))
        oddness |= {chunk: abs(size - median) for chunk, size in peers.items()}
    ranked = sorted(oddness, key=oddness.__getitem__)
    return ranked[:1] + ranked[:0:-1]


def _agrees(store: Store, part: Part, chunk: Chunk) -> bool:
    """Compares the last momentum, at the first and last δμ: the rest was computed alike."""
    stored = store.read_chunk(part, chunk)
    setting = engine_of(store.identity).setting(store, "numpy")
    task = task_of(store, store.manifest, part, chunk)
    ends = sorted({0, len(task.cells.delta_mu) - 1})
    delta_mu = np.array(task.cells.delta_mu)[ends]
    if stored is None:
        return False
    found = _recomputed(setting, task, delta_mu)
    deviation, allowed = _largest(stored[-1, ends] - found), _TOLERANCE * _largest(found)
    if (deviation <= allowed).all():
        return True
    # Where terms cancel, round-off is all that is left; a nudge of δμ shows how large it is.
    nudged = _recomputed(setting, task, delta_mu + 1e-13 * store.expansion.model.temperature)
    return bool((deviation <= allowed + 1e3 * _largest(nudged - found).max()).all())


def _recomputed(setting: Setting, task: Task, delta_mu: NDArray[np.float64]) -> NDArray[np.float64]:
    cells = task.cells._replace(sites=task.cells.sites[-1:], delta_mu=tuple(delta_mu.tolist()))
    return setting.compute(replace(task, cells=cells))[0]


def _largest(amplitudes: NDArray[np.float64]) -> NDArray[np.float64]:
    """Over the channels and the last axis, of amplitudes[δμ, channel, Taylor, …]."""
    return np.abs(amplitudes).max(axis=(1, -1))
