"""Sums the series of a number, such as μ or a static χ, and judges what later orders would add."""

import numpy as np
import xarray as xr

from rfdiagmc.numerics.jackknife import central, error_of, squared
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.resummation.calibration import Calibration
from rfdiagmc.resummation.doubts import Doubt, unless
from rfdiagmc.resummation.growth import final_ratio
from rfdiagmc.resummation.uncertain import weights_for
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.value import Series


def expansion_parameter(series: Series, block: Selection, calibration: Calibration) -> xr.DataArray:
    """The ratio r that successive terms should have, by δμ.

    It is the field that an electron feels over the energy of an excitation, or else how far the
    first order moves the levels, over πT. In a nearly empty or full band there is no such field,
    but two carriers at its edge still scatter again and again, and that ladder sets the ratio.
    """
    model, local, shifts = series.expansion.model, series.local(block), block.along("delta_mu")
    if not model.is_hubbard:
        return xr.full_like(shifts, calibration.general_ratio)
    first = {"order": 0, "U": 0, "resample": 0, "row": 0, "column": 0}
    n, moved = (
        x.isel(first, drop=True, missing_dims="ignore") for x in (local.density, local.insertion)
    )
    levels = series.expansion.levels
    energy = np.sqrt(3 * (levels.var() + (levels.mean() + shifts) ** 2)).clip(min=model.temperature)
    field = abs(block.U[0]) * abs(n * (1 - n)) ** 0.5
    edge = levels.min() if float(n.mean()) < 0.5 else levels.max()
    pair = np.mean(0.5 / (abs(levels - edge) + model.temperature))
    ratio = np.maximum(field / energy, abs(block.U[0]) * pair * (1 - 2 * n) ** 2)
    return np.maximum(ratio, abs(moved) / (np.pi * model.temperature)).clip(max=1)


def known_orders(terms: xr.DataArray) -> xr.DataArray:
    """Those before the first that is unfinished."""
    known = central(terms).notnull().all([x for x in terms.dims if x not in ("order", "resample")])
    return terms.drop_vars("order", errors="ignore").isel(order=known.values.cumprod().astype(bool))


def summed_number(
    terms: xr.DataArray, ratio: xr.DataArray, calibration: Calibration
) -> tuple[xr.DataArray, xr.DataArray]:
    """The sum from the δμ where the top terms are smallest, and its remainder."""
    terms = known_orders(terms)
    cost, weights = _costs(terms, ratio, calibration)
    each = terms.sum("order", skipna=False)
    value = (each * weights).sum("delta_mu", skipna=False)
    return value, central(((cost + squared(each - value)) * weights).sum("delta_mu")) ** 0.5


def growing(terms: xr.DataArray, ratio: xr.DataArray, calibration: Calibration) -> xr.DataArray:
    """The doubt of that sum, if its terms grow at the end.

    A number's first terms are often small by accident, so it has no root test.
    """
    terms = known_orders(terms)
    terms = (terms * _costs(terms, ratio, calibration)[1]).sum("delta_mu", skipna=False)
    matrix = [name for name in MATRIX if name in terms.dims]
    sizes, errors = (squared(x).sum(matrix) ** 0.5 for x in (central(terms), error_of(terms)))
    final = final_ratio(sizes, errors, terms.sizes["resample"], calibration)
    return unless(final <= calibration.wildest_ratio, Doubt.GROWS)


def _costs(
    terms: xr.DataArray, ratio: xr.DataArray, calibration: Calibration
) -> tuple[xr.DataArray, xr.DataArray]:
    """The squared remainder at each δμ, and the weight that it gives that δμ."""
    matrix = [name for name in MATRIX if name in terms.dims]
    round_off = 1e-26 * squared(terms).max(["order", "delta_mu", "resample", *matrix])
    by_order = [terms.isel(order=n) for n in range(terms.sizes["order"])]
    cost = sum(map(squared, calibration.number.parts(by_order, ratio)), round_off)
    return cost, weights_for(cost.sum(matrix, skipna=False))
