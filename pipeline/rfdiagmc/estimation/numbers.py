"""Sums the series of a number, such as μ or a static χ, and judges what later orders would add."""

import numpy as np
import xarray as xr

from rfdiagmc.assembly.blocks import Selection
from rfdiagmc.assembly.jackknife import central, squared
from rfdiagmc.assembly.matrices import MATRIX
from rfdiagmc.assembly.series import Series
from rfdiagmc.estimation.uncertain import weights_for

# The rest is taken to be c·r^p times each of the last three terms, with (c, p) from the top.
_SEEN = ((1.5, 0.5), (3.0, 2.0), (0.7, 2.5))
# A short series may not have begun, and c·r^{K+1} times its order 0 is added.
_UNSEEN = {0: 0.5, 1: 0.2, 2: 0.1}
_GENERAL_RATIO = 0.55


def expansion_parameter(series: Series, block: Selection) -> xr.DataArray:
    """The ratio r that successive terms should have, by δμ.

    It is the field that an electron feels over the energy of an excitation, or else how far the
    first order moves the levels, over πT.
    """
    calculation, local = series.store.calculation, series.local(block)
    model, states, shifts = calculation.model, calculation.states, block.along("delta_mu")
    if not model.is_hubbard:
        return xr.full_like(shifts, _GENERAL_RATIO)
    first = {"order": 0, "U": 0, "resample": 0, "row": 0, "column": 0}
    n, moved = (
        x.isel(first, drop=True, missing_dims="ignore") for x in (local.density, local.insertion)
    )
    levels = (states.lowest + states.levels) * calculation.energy_step - model.mu
    energy = np.sqrt(3 * (levels.var() + (levels.mean() + shifts) ** 2)).clip(min=model.temperature)
    field = abs(block.U[0]) * abs(n * (1 - n)) ** 0.5
    return np.maximum(field / energy, abs(moved) / (np.pi * model.temperature)).clip(max=1)


def known_orders(terms: xr.DataArray) -> xr.DataArray:
    """Those before the first that is unfinished."""
    known = central(terms).notnull().all([x for x in terms.dims if x not in ("order", "resample")])
    return terms.drop_vars("order", errors="ignore").isel(order=known.values.cumprod().astype(bool))


def summed_terms(terms: xr.DataArray, ratio: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The sum from the δμ where the top terms are smallest, and how far it may be off."""
    terms = known_orders(terms)
    order, sizes = terms.sizes["order"] - 1, squared(terms)
    matrix = [name for name in MATRIX if name in terms.dims]
    cost = 1e-26 * sizes.max(["order", "delta_mu", "resample", *matrix])
    cost = cost + (_UNSEEN.get(order, 0) * ratio ** (order + 1)) ** 2 * sizes.isel(order=0)
    for age, (factor, power) in enumerate(_SEEN[:order]):
        cost = cost + (factor * ratio**power) ** 2 * sizes.isel(order=order - age)
    weights = weights_for(cost.sum(matrix, skipna=False))
    each = terms.sum("order", skipna=False)
    value = (each * weights).sum("delta_mu", skipna=False)
    return value, central(((cost + squared(each - value)) * weights).sum("delta_mu")) ** 0.5
