"""The estimate of Σ at any momentum of a zone run.

Resumming is costly and not linear. So it is done on a grid that is finer than the stored ones, and
its results are interpolated.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import xarray as xr

from rfdiagmc.assembly.blocks import Selection
from rfdiagmc.assembly.diagram_sums import resamples
from rfdiagmc.assembly.frequencies import Frequencies
from rfdiagmc.assembly.interpolation import of_any_element, on_zone, typical
from rfdiagmc.assembly.jackknife import MOST_GROUPS
from rfdiagmc.estimation.estimator import Answer, Estimator
from rfdiagmc.estimation.subjects import Subject
from rfdiagmc.estimation.uncertain import SOURCES, Uncertain, in_quadrature
from rfdiagmc.model.brillouin import Momentum
from rfdiagmc.model.zone import zone_of

_FINE = {1: 32, 2: 16, 3: 8}  # points along each axis, by dimension
_BLOCK_BYTES, _KEPT_BYTES = 1 << 24, 1 << 27


class ZoneEstimator(Estimator):
    def __init__(self, subject: Subject, selection: Selection) -> None:
        super().__init__(subject, selection)
        self._nodes = _Nodes(subject, self.selection)

    def at(self, k: tuple[Momentum, ...]) -> "ZoneEstimator":
        """For other momenta, at no further cost."""
        other = copy(self)
        other.selection = replace(self.selection, k=k)
        return other

    def lengths(self, selection: Selection) -> dict[str, int]:
        count = min(resamples(self.series.store), 1 + MOST_GROUPS) + 8
        cells = _BLOCK_BYTES // (16 * count * self.calculation.model.orbitals**2)
        frequencies = min(
            len(selection.frequency), 256 if self.calculation.model.orbitals == 1 else 64
        )
        return {"k": max(1, min(cells // frequencies, 4096)), "frequency": frequencies}

    def answer(self, block: Selection) -> Answer:
        first, nearest = self._nodes.answers[0], self._nodes.zone.nearest(block.k)
        converges, window, height = (x.isel(k=nearest) for x in self._nodes.verdicts)
        return _Interpolated(
            first.domain, first.signal, {}, converges, window, self._nodes, block.k, height
        )


class _Nodes:
    def __init__(self, subject: Subject, selection: Selection) -> None:
        manifest = subject.series.store.manifest
        stored = manifest.zone(subject.observable)
        assert stored is not None
        fine = _FINE[max(1, sum(n > 1 for n in manifest.size))]
        grid = tuple(
            max(fine, x) if n > 1 else 1 for n, x in zip(manifest.size, stored.grid, strict=True)
        )
        self.zone = zone_of(grid, manifest.scope.symmetries)
        self._estimator = Estimator(subject, replace(selection, k=self.zone.nodes))
        self._kept: dict[object, Uncertain] = {}

    @cached_property
    def answers(self) -> list[Answer]:
        selection = self._estimator.selection
        count = self._estimator.lengths(selection)["k"]
        parts = (selection.k[x : x + count] for x in range(0, len(selection.k), count))
        return [self._estimator.answer(replace(selection, k=k)) for k in parts]

    @cached_property
    def verdicts(self) -> list[xr.DataArray]:
        """Whether the series converges, its window and its height."""
        each: list[Any] = [(x.converges, x.window, x.height(None)) for x in self.answers]
        return [xr.concat(column, "k") for column in zip(*each, strict=True)]

    def at(self, frequencies: Frequencies, slope: bool) -> Uncertain:
        key = (frequencies.key, slope)
        if key not in self._kept:
            while sum(x.value.nbytes + x.parts.nbytes for x in self._kept.values()) > _KEPT_BYTES:
                self._kept.pop(next(iter(self._kept)))
            each = [answer.at(frequencies, slope=slope) for answer in self.answers]
            value, parts = (xr.concat(column, "k") for column in zip(*each, strict=True))
            beyond = [n + (n > 1) for n in self.zone.grid]
            outer = on_zone(
                partial(self.zone.outer_shell, k=self.zone.nodes, lattice=beyond), value
            )
            last = parts.source == SOURCES.index("interpolation")
            both = in_quadrature(of_any_element(parts), typical(self.zone, outer))
            self._kept[key] = Uncertain(value, parts.where(~last, both))
        return self._kept[key]


@dataclass(frozen=True, eq=False)
class _Interpolated(Answer):
    nodes: Any = None
    k: tuple[Momentum, ...] = ()
    tallest: Any = None

    def height(self, values: Uncertain | None) -> xr.DataArray:
        return self.tallest

    def value(self, frequencies: Frequencies) -> xr.DataArray:
        return self.at(frequencies).value

    def at(self, frequencies: Frequencies, *, slope: bool = False) -> Uncertain:
        known, interpolated = self.nodes.at(frequencies, slope), self.nodes.zone.interpolated
        parts = on_zone(partial(interpolated, k=self.k, signed=False), known.parts)
        value = on_zone(partial(interpolated, k=self.k), known.value)
        return Uncertain(value, parts.clip(min=known.parts.min("k")))
