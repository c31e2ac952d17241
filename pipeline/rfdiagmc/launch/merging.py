"""Joins stores of the same physics from separate jobs."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.errors import InputError
from rfdiagmc.launch.effort import naming
from rfdiagmc.planning import plan
from rfdiagmc.results.result import Result
from rfdiagmc.store.lock import sole_writer
from rfdiagmc.store.manifest import Cells, Chunk
from rfdiagmc.store.store import Store, read_manifest


def merge(stores: Sequence[str | os.PathLike[str]], into: str | os.PathLike[str]) -> Result:
    """Copy what the stores hold into another, new or not. They are left as they are.

    A seed that several of them have counts once.
    """
    if isinstance(stores, str | os.PathLike) or not stores:
        raise InputError("merge takes a list of at least one store")
    sources, path = [Store.open(Path(store)) for store in stores], Path(into)
    calculation = sources[0].calculation
    with sole_writer(path):
        manifest = read_manifest(path) or replace(sources[0].manifest, parts=())
        for source in sources:
            with naming(source.path):
                manifest = manifest.widened(source.manifest)
            for part in source.manifest.parts:
                box = (part.replicas, part.sites, part.delta_mu, part.taylor)
                family = manifest.families[part.family]
                manifest = plan.covering(manifest, family, box, None)
        target = Store(path, plan.planned(manifest, calculation, None))
        target.prepare(calculation.model)
        target.settle()
        finder = _Finder(sources)
        for part, chunk in target.missing():
            if (values := finder.gather(part.family, part.cells(chunk))) is not None:
                target.write_chunk(part, chunk, values)
    return Result(target)


class _Finder:
    def __init__(self, sources: Sequence[Store]) -> None:
        self._parts = [(source, part) for source in sources for part in source.manifest.parts]
        self._read = lru_cache(maxsize=16)(self._read_chunk)

    def gather(self, family: str, cells: Cells) -> NDArray[np.float64] | None:
        """One chunk of the merged store, if the sources have all of it."""
        places = [
            (index, part, part.positions[0][cells.replica])
            for index, (_, part) in enumerate(self._parts)
            if part.family == family and cells.replica in part.positions[0]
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
