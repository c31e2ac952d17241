"""Whether a value is known to better than half of itself."""

import xarray as xr

from rfdiagmc.numerics.jackknife import central
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.resummation.doubts import Doubt, anywhere, beyond
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.uncertain import Uncertain

EXACT_ZERO = 1e-100  # what is left at U = 0


def vague(problem: Problem, x: Uncertain, doubt: Doubt = Doubt.VAGUE_VALUE) -> xr.DataArray:
    """A matrix is judged by the diagonal elements of its interacting orbitals."""
    calibration, size, total = problem.calibration, abs(central(x.value)), x.total
    if MATRIX[0] not in size.dims:
        return beyond(total, calibration.vaguest_value * size + EXACT_ZERO, doubt)
    index = xr.DataArray(problem.model.interacting, dims="orbital")
    size, total = (y.isel(row=index, column=index) for y in (size, total))
    # That of a full or an empty orbital vanishes, and need only be small beside the others.
    size = size.clip(min=calibration.vanishing_share * size.max("orbital", skipna=False))
    return anywhere(beyond(total, calibration.vaguest_value * size + EXACT_ZERO, doubt), "orbital")
