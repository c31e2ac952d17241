"""What a run will take, and how long a running one still needs."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from rfdiagmc.engines.registry import engine_of
from rfdiagmc.execution.analysis_time import analysis_seconds
from rfdiagmc.execution.effort import prepared
from rfdiagmc.execution.launcher import intended
from rfdiagmc.execution.plan import task_of
from rfdiagmc.execution.timing import measured_seconds
from rfdiagmc.progress import staged
from rfdiagmc.runfile.spec import RunSpec
from rfdiagmc.store.manifest import Chunk, Part
from rfdiagmc.store.store import Store

_WORKER_BYTES = 500 << 20  # the libraries, a batch and the largest lattice rule
_FILES_PER_PART = 10
_PAUSE_SECONDS = 600


class Forecast(NamedTuple):
    tasks: int
    missing: int
    core_seconds: float
    worker_bytes: int
    disk_bytes: int  # before compression
    files: int
    analysis_seconds: float  # of the launcher's report and pictures


@staged("Timing some tasks")
def forecast(spec: RunSpec, path: Path) -> Forecast:
    spec = prepared(spec, path)
    manifest, engine = intended(spec, path), engine_of(spec.identity)
    missing: dict[str, list[tuple[Part, Chunk]]] = {}
    for part, chunk in Store(path, manifest).missing():
        missing.setdefault(part.name, []).append((part, chunk))
    costs = {
        task_of(spec, manifest, *places[0]): sum(manifest.seconds(*x) for x in places)
        for places in missing.values()
    }
    disk = largest = 0
    for part, chunk in manifest.chunks():
        cells = part.cells(chunk)
        size = manifest.families[part.family].cell_bytes(len(cells.taylor))
        size *= len(cells.sites) * len(cells.delta_mu)
        disk, largest = disk + size, max(largest, size)
    return Forecast(
        tasks=manifest.tasks,
        missing=sum(map(len, missing.values())),
        core_seconds=measured_seconds(engine.setting(spec, engine.executor()[0]), costs),
        worker_bytes=_WORKER_BYTES + 4 * largest + 4 * spec.expansion.eigenstates.vectors.nbytes,
        disk_bytes=disk,
        files=manifest.tasks + _FILES_PER_PART * len(manifest.parts),
        analysis_seconds=analysis_seconds(spec, manifest),
    )


def seconds_left(store: Store) -> float | None:
    """The time to finish at the pace of the latest chunks, or None if they do not tell."""
    left, finished = 0.0, []
    for part, chunk in store.manifest.chunks():
        cost = store.manifest.seconds(part, chunk)
        if (part.name, chunk) in store.complete:
            finished.append((store.chunk_file(part, chunk).stat().st_mtime, cost))
        else:
            left += cost
    if len(finished) < 2:
        return None
    times, costs = np.array(sorted(finished)[-200:]).T
    # A long pause is the gap between two runs. What is long depends on the machine's own pace.
    gaps = np.diff(times)
    pace = np.quantile(gaps / costs[1:], 0.5, method="lower")
    pauses = np.flatnonzero(gaps > _PAUSE_SECONDS + 20 * pace * costs[1:])
    first = pauses[-1] + 1 if len(pauses) else 0
    # The low orders' tasks are mostly overhead, which says little of the large ones.
    first += max(int(np.argmax(costs[first:] > costs[first:].max() / 10)) - 1, 0)
    if times[-1] == times[first]:
        return None
    return left * (times[-1] - times[first]) / costs[first + 1 :].sum()
