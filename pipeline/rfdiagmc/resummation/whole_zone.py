"""The resummed Σ at any momentum of a zone run.

Resumming is costly and not linear. So it is done on a grid that is finer than the stored ones, and
its results are interpolated.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import xarray as xr

from rfdiagmc.model.brillouin import Momentum
from rfdiagmc.model.zone import zone_of
from rfdiagmc.numerics.memo import Memo
from rfdiagmc.resummation.infinite_lattice import InfiniteLattice
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.resummed import Resummed
from rfdiagmc.resummation.uncertain import SOURCES, Uncertain, in_quadrature
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import Frequencies
from rfdiagmc.series.interpolation import of_any_element, on_zone, typical

_FINE = {1: 32, 2: 16, 3: 8}  # points along each axis, by dimension
_BLOCK_BYTES, _KEPT_BYTES = 1 << 24, 1 << 27


class WholeZone:
    def __init__(self, problem: Problem) -> None:
        size, stored = problem.model.size, problem.zone
        assert stored is not None
        fine = _FINE[max(1, sum(n > 1 for n in size))]
        grid = tuple(max(fine, x) if n > 1 else 1 for n, x in zip(size, stored.grid, strict=True))
        self.zone = zone_of(grid, stored.group)
        selection = replace(problem.selection, k=self.zone.nodes)
        self.problem = Problem(problem.calibrated, problem.subject, selection)
        self._values = Memo[Uncertain](_KEPT_BYTES, lambda x: x.value.nbytes + x.parts.nbytes)

    def lengths(self, selection: Selection) -> dict[str, int]:
        orbitals = self.problem.model.orbitals
        cells = _BLOCK_BYTES // (16 * (self.problem.resamples + 8) * orbitals**2)
        frequencies = min(len(selection.frequency), 256 if orbitals == 1 else 64)
        return {"k": max(1, min(cells // frequencies, 4096)), "frequency": frequencies}

    def resummed(self, block: Selection) -> Resummed:
        nearest = self.zone.nearest(block.k)
        return _Interpolated(self, block.k, *(x.isel(k=nearest) for x in self._verdicts))

    def at_nodes(self, frequencies: Frequencies, slope: bool) -> Uncertain:
        def compute() -> Uncertain:
            each = [part.at(frequencies, slope=slope) for part in self._resummed_nodes]
            value, parts = (xr.concat(column, "k") for column in zip(*each, strict=True))
            beyond = [n + (n > 1) for n in self.zone.grid]
            outer = on_zone(
                partial(self.zone.outer_shell, k=self.zone.nodes, lattice=beyond), value
            )
            both = in_quadrature(of_any_element(parts), typical(self.zone, outer))
            return Uncertain(
                value, parts.where(parts.source != SOURCES.index("interpolation"), both)
            )

        return self._values.get((frequencies.key, slope), compute)

    @cached_property
    def _resummed_nodes(self) -> list[Resummed]:
        lattice, selection = InfiniteLattice(self.problem), self.problem.selection
        count = lattice.lengths(selection)["k"]
        parts = (selection.k[x : x + count] for x in range(0, len(selection.k), count))
        return [lattice.resummed(replace(selection, k=k)) for k in parts]

    @cached_property
    def _verdicts(self) -> list[xr.DataArray]:
        """Whether the series converges, its window and its height."""
        each: list[Any] = [(x.converges, x.window, x.height(None)) for x in self._resummed_nodes]
        return [xr.concat(column, "k") for column in zip(*each, strict=True)]


@dataclass(frozen=True, eq=False)
class _Interpolated:
    whole: WholeZone
    k: tuple[Momentum, ...]
    converges: xr.DataArray
    window: xr.DataArray
    tallest: xr.DataArray

    def at(self, frequencies: Frequencies, *, slope: bool = False) -> Uncertain:
        known, interpolated = self.whole.at_nodes(frequencies, slope), self.whole.zone.interpolated
        parts = on_zone(partial(interpolated, k=self.k, signed=False), known.parts)
        value = on_zone(partial(interpolated, k=self.k), known.value)
        return Uncertain(value, parts.clip(min=known.parts.min("k")))

    def value(self, frequencies: Frequencies) -> xr.DataArray:
        return self.at(frequencies).value

    def height(self, values: Uncertain | None) -> xr.DataArray:
        return self.tallest
