"""The resummed Σ at any momentum of a zone run.

Resumming is costly and not linear. So it is done on a grid that is finer than the stored ones, and
its results are interpolated.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import xarray as xr

from rfdiagmc.model.averaging import Interpolant
from rfdiagmc.model.brillouin import Momentum
from rfdiagmc.model.model import padded, part_of
from rfdiagmc.model.zone import zone_of
from rfdiagmc.numerics.jackknife import Array, central
from rfdiagmc.numerics.matrices import hermitian_function
from rfdiagmc.numerics.memo import Memo
from rfdiagmc.resummation.infinite_lattice import InfiniteLattice
from rfdiagmc.resummation.positive_spectrum import PositiveSpectrum
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.resummed import Part, Resummed
from rfdiagmc.resummation.uncertain import SOURCES, Uncertain, in_quadrature
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import Frequencies
from rfdiagmc.series.interpolation import of_any_element, on_zone, typical

FINE = {1: 32, 2: 16, 3: 8}  # points along each axis, by dimension
_BLOCK_BYTES, _KEPT_BYTES = 1 << 24, 1 << 27


class WholeZone:
    def __init__(self, problem: Problem, *, with_matsubara: bool) -> None:
        size, stored = problem.model.size, problem.zone
        assert stored is not None
        fine = FINE[max(1, sum(n > 1 for n in size))]
        grid = tuple(max(fine, x) if n > 1 else 1 for n, x in zip(size, stored.grid, strict=True))
        self.zone = zone_of(grid, stored.group)
        selection = replace(problem.selection, k=self.zone.nodes)
        self.problem = Problem(problem.calibrated, problem.subject, selection)
        self.lattice = InfiniteLattice(self.problem, with_matsubara=with_matsubara)
        self._latest = Memo[Resummed]()
        self._values = Memo[Uncertain](_KEPT_BYTES, lambda x: x.value.nbytes + x.parts.nbytes)

    def lengths(self, selection: Selection) -> dict[str, int]:
        orbitals, bins = self.problem.model.orbitals, self.lattice.basis.bins.count
        cells = _BLOCK_BYTES // (16 * (self.problem.resamples + 8) * orbitals**2)
        frequencies = min(len(selection.frequency), 256 if orbitals == 1 else 64)
        return {
            "k": max(1, min(cells // frequencies, _BLOCK_BYTES // (8 * bins * orbitals**2))),
            "frequency": frequencies,
        }

    def resummed(self, block: Selection) -> Resummed:
        nearest = self.zone.nearest(block.k)
        return self._latest.get(
            block.k,
            lambda: _Interpolated(self, block.k, *(x.isel(k=nearest) for x in self._verdicts)),
        )

    def at_nodes(self, frequencies: Frequencies, part: Part) -> Uncertain:
        def compute() -> Uncertain:
            each = [some.at(frequencies, part) for some in self._spectra]
            value, parts = (xr.concat(column, "k") for column in zip(*each, strict=True))
            beyond = [n + (n > 1) for n in self.zone.grid]
            outer = on_zone(
                partial(self.zone.outer_shell, k=self.zone.nodes, lattice=beyond), value
            )
            both = in_quadrature(of_any_element(parts), typical(self.zone, outer))
            return Uncertain(
                value, parts.where(parts.source != SOURCES.index("interpolation"), both)
            )

        return self._values.get((frequencies.key, part), compute)

    def weights(self, k: tuple[Momentum, ...]) -> Array:
        """The spectrum's square root is interpolated, so that its square is positive."""
        roots = part_of(self._roots(k), self.problem.model.interacting)
        return roots * roots if roots.shape[-1] == 1 else roots @ roots

    @cached_property
    def _roots(self) -> Callable[[tuple[Momentum, ...]], Array]:
        weights, model = np.concatenate([x.weights for x in self._spectra]), self.problem.model
        roots = hermitian_function(lambda x: abs(x) ** 0.5, weights)
        roots = padded(roots, model.interacting, model.orbitals)
        if group := self.problem.series.symmetries:  # with a mirror, the bins are symmetric
            return Interpolant(group, self.zone, roots, roots[:, ::-1]).at
        return partial(self.zone.interpolated, roots)

    @cached_property
    def _spectra(self) -> list[PositiveSpectrum]:
        selection = self.problem.selection
        count = self.lattice.lengths(selection)["k"]
        parts = (selection.k[x : x + count] for x in range(0, len(selection.k), count))
        return [self.lattice.resummed(replace(selection, k=k)) for k in parts]

    @cached_property
    def _verdicts(self) -> list[xr.DataArray]:
        each = [(x.doubts, x.window, x.resolution, x.height(None)) for x in self._spectra]
        return [xr.concat(column, "k") for column in zip(*each, strict=True)]


@dataclass(frozen=True, eq=False)
class _Interpolated:
    whole: WholeZone
    k: tuple[Momentum, ...]
    doubts: xr.DataArray
    window: xr.DataArray
    resolution: xr.DataArray
    tallest: xr.DataArray

    def at(self, frequencies: Frequencies, part: Part = "whole") -> Uncertain:
        known, interpolated = self.whole.at_nodes(frequencies, part), self.whole.zone.interpolated
        parts = on_zone(partial(interpolated, k=self.k, signed=False), known.parts)
        noise = on_zone(partial(interpolated, k=self.k), known.value - central(known.value))
        basis = self.whole.lattice.basis
        value = noise + basis.transformed(self._weights, basis.kernel(frequencies, part))
        return Uncertain(value, parts.clip(min=known.parts.min("k")))

    def value(self, frequencies: Frequencies) -> xr.DataArray:
        return self.at(frequencies).value

    def mean(self, frequencies: Frequencies) -> xr.DataArray:
        basis = self.whole.lattice.basis
        return basis.transformed(self._weights, basis.kernel(frequencies))

    def height(self, values: Uncertain | None) -> xr.DataArray:
        return self.tallest

    @cached_property
    def _weights(self) -> Array:
        return self.whole.weights(self.k)
