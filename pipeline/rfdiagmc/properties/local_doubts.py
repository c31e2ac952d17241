"""The doubts of μ, the density and the magnetisation, which have series of their own."""

import numpy as np
import xarray as xr

from rfdiagmc.resummation.doubts import Doubt, unless, without
from rfdiagmc.resummation.numbers import growing
from rfdiagmc.resummation.problem import Problem


def local_doubts(problem: Problem) -> dict[str, xr.DataArray]:
    """By name. They do not depend on the momenta or frequencies that are asked for."""
    local, expansion, model = problem.local, problem.expansion, problem.model
    terms, doubts = problem.series.local(problem.selection), problem.start_doubts
    # The energy stands for the order 0 of μ, which has no natural zero.
    for series in (terms.insertion.shift(order=1, fill_value=local.energy), terms.density):
        if "resample" in series.dims:  # or else there is no insertion
            doubts = doubts | growing(
                series.isel(U=0, missing_dims="ignore"), local.ratio, problem.calibration
            )
    if model.is_finite and expansion.gap:  # its gap, and not the field, makes the terms shrink
        doubts = without(doubts, Doubt.SHORT)
    else:
        field = abs(problem.U) * local.free.field_variance**0.5
        strongest = local.strongest_field(np.pi * model.temperature)
        doubts = doubts | unless(field <= strongest, Doubt.STRONG)
    doubts = doubts | unless(problem.series.resamples != 2, Doubt.UNMEASURED)
    given = model.is_hubbard and expansion.filling is not None
    return {"mu": doubts, "density": doubts * (not given), "magnetisation": doubts}
