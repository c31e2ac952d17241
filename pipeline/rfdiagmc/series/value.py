"""A series: the terms of Σ and of what goes with it, and what they are an expansion of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import xarray as xr

from rfdiagmc.model.group import Group
from rfdiagmc.numerics.power_series import through_each_order
from rfdiagmc.reference.expansion import Expansion
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.local import Local
from rfdiagmc.series.response import Response
from rfdiagmc.series.terms import Terms


@dataclass(frozen=True, eq=False)
class Series:
    expansion: Expansion
    delta_mu: tuple[float, ...]  # the scan of starting points
    resamples: int  # one if the terms are exact; else one more than the seeds
    sigma: Terms  # from order 1, without the instantaneous part
    local: Callable[[Selection], Local]
    responses: Mapping[tuple[str, int], Response] = field(default_factory=dict)  # by name and axis
    # Double occupancy, kinetic energy, energy, entropy and compressibility, each from order 0.
    thermodynamics: Callable[[Selection], dict[str, xr.DataArray]] | None = None
    finished: bool = True  # if not, the top orders may be NaN
    is_whole: bool = True  # and not just some chosen diagrams
    symmetries: Group | None = None  # those of its sum, once they are imposed on the terms
    # The same series to a higher order, at Matsubara frequencies alone; see `joined.py`.
    determinants: "Series | None" = None
    favoured: float | None = None  # of that one: the δμ that has most of its samples

    def lengths(self, selection: Selection) -> dict[str, int]:
        """Of the blocks in which to work through a selection."""
        return self.sigma.lengths(selection)

    def partial_sums(self, block: Selection) -> xr.Dataset:
        """Σ through each order, and the shifts that go with it."""
        local = self.local(block)
        terms = {"sigma": self.sigma.at(block), "level_shift": local.level_shift}
        terms["uniform"] = local.uniform
        return xr.Dataset({name: through_each_order(x) for name, x in terms.items()})
