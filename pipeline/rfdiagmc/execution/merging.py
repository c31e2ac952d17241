"""Joins stores of the same physics from separate jobs."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.engines.registry import open_store, stored_manifest
from rfdiagmc.errors import InputError
from rfdiagmc.execution import plan
from rfdiagmc.execution.effort import naming
from rfdiagmc.progress import counted, staged
from rfdiagmc.results.opening import result_of
from rfdiagmc.results.result import Result
from rfdiagmc.store import rounds
from rfdiagmc.store.family import Cells, Family
from rfdiagmc.store.lock import sole_writer
from rfdiagmc.store.loop_store import is_loop
from rfdiagmc.store.manifest import Chunk, Manifest, Scope
from rfdiagmc.store.store import Store


@staged("Merging")
def merge(stores: Sequence[str | os.PathLike[str]], into: str | os.PathLike[str]) -> Result:
    """Copy what some stores of the same physics hold into another.

    A seed that several of them have counts once. Stores with other root seeds may differ in their
    samples, and are weighted by them.

    Parameters
    ----------
    stores
        Their paths. They are left as they are.
    into
        The path of a store, new or not.

    Returns
    -------
    Result
        Of the joined store.

    Examples
    --------
    >>> rfdiagmc.merge(["example.zarr"], into="joined.zarr").finished
    True
    """
    if isinstance(stores, str | os.PathLike) or not stores:
        raise InputError("merge takes a list of at least one store")
    for loop in (x for x in (*stores, into) if is_loop(Path(x))):
        raise InputError(
            f"{loop}: DMFT loops cannot be merged, as each has a bath of its own. "
            "For less noise, raise sampling.seeds and repeat the run"
        )
    sources, path = [open_store(Path(store)) for store in stores], Path(into)
    # Only a store with the current holds the model's velocity.
    fullest = max(sources, key=lambda x: x.manifest.scope.current_order)
    with sole_writer(path):
        empty = replace(sources[0].manifest, scope=Scope(), families={}, parts=())
        manifest = stored_manifest(path) or empty
        for source in sources:
            with naming(source.path):
                manifest = rounds.united(manifest, source.manifest)
        manifest = rounds.completed(manifest)
        for source in sources:
            manifest = _with_parts(manifest, source.manifest)
        target = Store(path, plan.planned(manifest, fullest, None))
        target.prepare(fullest.expansion)
        target.settle()
        finder = _Finder(sources)
        for part, chunk in counted(list(target.missing())):
            family = target.manifest.families[part.family]
            if (values := finder.gather(family, part.cells(chunk))) is not None:
                target.write_chunk(part, chunk, values)
    return result_of(target)


def _with_parts(manifest: Manifest, source: Manifest) -> Manifest:
    """With parts cut like the source's, so that no chunk mixes what it has with what it lacks."""
    for part in source.parts:
        family = rounds.twin(manifest, source.families[part.family])
        if family and (replicas := [x for x in part.replicas if x[0] in family.roots]):
            box = (replicas, part.sites, part.delta_mu, part.taylor)
            manifest = plan.covering(manifest, family, box, None)
    return manifest


class _Finder:
    def __init__(self, sources: Sequence[Store]) -> None:
        self._parts = [(source, part) for source in sources for part in source.manifest.parts]
        # Not by name: one name may stand for other samples or another sampler in another store.
        self._by_recipe: dict[Family, list[int]] = {}
        for index, (source, part) in enumerate(self._parts):
            recipe = source.manifest.families[part.family].recipe
            self._by_recipe.setdefault(recipe, []).append(index)
        self._read = lru_cache(maxsize=16)(self._read_chunk)

    def gather(self, family: Family, cells: Cells) -> NDArray[np.float64] | None:
        """One chunk of the merged store, if the sources have all of it."""
        parts = {i: self._parts[i][1] for i in self._by_recipe.get(family.recipe, ())}
        places = [
            (index, part, part.positions[0][cells.replica])
            for index, part in parts.items()
            if cells.replica in part.positions[0]
        ]
        found = []
        for site, delta_mu, taylor in product(cells.sites, cells.delta_mu, cells.taylor):
            for index, part, seed in places:
                _, sites, shifts, orders = part.positions
                if site in sites and delta_mu in shifts and taylor in orders:
                    k, row = divmod(sites[site], part.chunk[0])
                    shift, column = divmod(shifts[delta_mu], part.chunk[1])
                    if (values := self._read(index, (seed, cells.block, k, shift))) is not None:
                        found.append(values[row, column, :, orders[taylor]])
                        break
            else:
                return None
        shape = (len(cells.sites), len(cells.delta_mu), len(cells.taylor), *found[0].shape)
        return np.reshape(found, shape).swapaxes(2, 3)

    def _read_chunk(self, index: int, chunk: Chunk) -> NDArray[np.float64] | None:
        source, part = self._parts[index]
        return source.read_chunk(part, chunk)
