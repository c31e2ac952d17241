"""The terms of a susceptibility, from those of its irreducible part Π; and the memory function."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from rfdiagmc.assembly import continuation
from rfdiagmc.assembly.blocks import Selection, blockwise
from rfdiagmc.assembly.composition import composed, product, quotient, through_each_order, times_xi
from rfdiagmc.assembly.datasets import interpolation_errors
from rfdiagmc.assembly.diagram_sums import pole_ends
from rfdiagmc.assembly.frequencies import Frequencies
from rfdiagmc.assembly.jackknife import summarised
from rfdiagmc.assembly.series import Series, block_lengths
from rfdiagmc.observables import CURRENT, OPERATORS

Terms = Callable[[Selection], xr.DataArray]


class Response:
    """The series of one operator. A selection's `k` holds the momenta q."""

    def __init__(self, series: Series, name: str, axis: int = 0) -> None:
        self.series, self.name, self.axis = series, name, axis
        self.observable, self._channel, self.screening = OPERATORS[name]
        self.store, manifest = series.store, series.store.manifest
        self.families = manifest.sums(self.observable)
        self.orders = range(getattr(manifest.scope, self.observable.order_key) + 1)

    def lengths(self, selection: Selection) -> dict[str, int]:
        frequencies = selection.frequency
        if not frequencies.window and frequencies.axis != "time":
            return block_lengths(self.series.store, self.families, len(self.orders), selection)
        # These need many more frequencies than they give, and the same for all that they give.
        many = replace(selection, frequency=frequencies.at(np.zeros(2048)))
        lengths = block_lengths(self.series.store, self.families, 8 * len(self.orders), many)
        return lengths | {"frequency": 2048}

    def irreducible(self, block: Selection) -> xr.DataArray:
        """Π by order. For the current, which no interaction screens, it is χ."""
        if self.observable is not CURRENT:
            return self._in_channel(block, self._channel)
        calculation, frequencies = self.series.store.calculation, block.frequency
        terms, axes = self._in_channel(block, self.axis), len(calculation.model.size)
        static = (frequencies.z == 0) & frequencies.is_matsubara
        if static.any() and not calculation.current_is_apart:
            # The density is conserved, so only a static field can change it.
            mixed, charge = (self._in_channel(block, x) for x in (axes + self.axis, 2 * axes))
            U = block.along("U")
            chains = U * times_xi(quotient(product(mixed, mixed), _one_plus(U, charge)))
            terms = terms - chains * xr.DataArray(static, dims="frequency")
        return 2 * terms  # both spins, with no 1/√2 in the operator

    def screened(self, irreducible: xr.DataArray, U: xr.DataArray | float) -> xr.DataArray:
        return quotient(irreducible, _one_plus(self.screening * U, irreducible))

    def terms(self, block: Selection) -> xr.DataArray:
        return self._anywhere(lambda x: self.screened(self.irreducible(x), x.along("U")), block)

    def memory(self, block: Selection) -> xr.DataArray:
        """M(z) = z χ(z)/[χ(0) − χ(z)] of the current, by order."""
        origin = Frequencies(np.zeros(1, complex), block.frequency.step, "n")
        static = self.irreducible(replace(block, frequency=origin)).isel(frequency=0)

        def terms(points: Selection) -> xr.DataArray:
            chi = self.irreducible(points)
            chi = chi.where(chi.order >= 2, 0)  # free electrons keep their current
            return quotient(chi * xr.DataArray(points.frequency.z, dims="frequency"), static - chi)

        return self._anywhere(terms, block)

    def _anywhere(self, terms: Terms, block: Selection) -> xr.DataArray:
        """Terms that are not linear in the poles, under a window or in time too."""

        def function(frequencies: Frequencies) -> xr.DataArray:
            return terms(replace(block, frequency=frequencies))

        if block.frequency.axis != "time":
            return continuation.smoothed(function, block.frequency)
        ends = pole_ends(self.series.store.calculation, self.families, block.delta_mu)
        return continuation.in_time(function, block.frequency, min(*ends, 0), max(*ends, 0))

    def _in_channel(self, block: Selection, channel: int) -> xr.DataArray:
        sums = {
            (x.order, 0): self.series.sums.at(x, block, channels=[channel]).isel(channel=0)
            for x in self.families
        }
        return composed(sums, block.along("U"), self.series.local(block).insertion, self.orders)


def susceptibility(response: Response, selection: Selection) -> xr.Dataset:
    def piece(block: Selection) -> xr.Dataset:
        terms = response.terms(block)
        return summarised(term=terms, chi=through_each_order(terms))

    data = blockwise(selection, response.lengths(selection), piece)
    if not selection.interpolated:
        return data
    # It is Π that is interpolated, and screening enlarges its error.
    outer = interpolation_errors(response, response.irreducible, "chi", selection)
    gain = abs(1 - response.screening * selection.along("U") * data.chi) ** 2
    return data.assign(outer * gain)


def _one_plus(U: xr.DataArray | float, series: xr.DataArray) -> xr.DataArray:
    """1 + ξ U·series."""
    return U * times_xi(series) + (series.order == 0)
