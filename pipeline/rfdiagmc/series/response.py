"""The terms of a susceptibility, from those of its irreducible part Π; and the memory function."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from rfdiagmc.numerics.power_series import one_plus, quotient
from rfdiagmc.series import continuation
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import STATIC, Frequencies
from rfdiagmc.series.terms import Terms


@dataclass(frozen=True, eq=False)
class Response:
    """χ = Π/(1 + screening·UΠ) of one operator. A selection's `k` holds the momenta q."""

    name: str
    axis: int  # of the current
    screening: int  # zero for the current, whose Π is χ
    charge: int  # the electrons that the operator removes
    irreducible: Terms

    def lengths(self, selection: Selection) -> dict[str, int]:
        frequencies = selection.frequency
        if not frequencies.window and frequencies.axis != "time":
            return self.irreducible.lengths(selection)
        # These need many more frequencies than they give, and the same for all that they give.
        many = replace(selection, frequency=frequencies.at(np.zeros(2048)))
        return self.irreducible.block_lengths(many, 8) | {"frequency": 2048}

    def screened(self, irreducible: xr.DataArray, U: xr.DataArray | float) -> xr.DataArray:
        return quotient(irreducible, one_plus(self.screening * U, irreducible))

    def susceptibility(self, block: Selection) -> xr.DataArray:
        return self._anywhere(lambda x: self.screened(self.irreducible.at(x), x.along("U")), block)

    def memory(self, block: Selection) -> xr.DataArray:
        """M(z) = z χ(z)/[χ(0) − χ(z)] of the current, by order."""
        static = self.irreducible.at(replace(block, frequency=STATIC)).isel(frequency=0)

        def terms(points: Selection) -> xr.DataArray:
            chi = self.irreducible.at(points)
            chi = chi.where(chi.order >= 2, 0)  # free electrons keep their current
            return quotient(chi * xr.DataArray(points.frequency.z, dims="frequency"), static - chi)

        return self._anywhere(terms, block)

    def _anywhere(
        self, terms: Callable[[Selection], xr.DataArray], block: Selection
    ) -> xr.DataArray:
        """Terms that are not linear in those of Π, under a window or in time too."""

        def function(frequencies: Frequencies) -> xr.DataArray:
            return terms(replace(block, frequency=frequencies))

        if block.frequency.axis != "time":
            return continuation.smoothed(function, block.frequency)
        low, high = self.irreducible.support(block.delta_mu)
        return continuation.in_time(function, block.frequency, min(low, 0), max(high, 0))
