"""Sums the determinants' series of a number on a lattice, as `long_series.py` does an impurity's.

These terms are noisier. So a series ends before an order that is noise alone; and where the top
terms are so small that approximants only magnify their noise, the plain sum is taken.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from rfdiagmc.numerics.jackknife import Array, standard_error
from rfdiagmc.resummation import long_series
from rfdiagmc.resummation.calibration import Calibration
from rfdiagmc.resummation.long_series import Sum
from rfdiagmc.resummation.numbers import known_orders, summed_number

_ROUND_OFF = 1e-9  # of the largest term
_FEWEST_TERMS = 4  # from the second order on, for a table of approximants
_NINE_IN_TEN = 1.9  # standard errors, with the usual seeds


def summed_long(
    terms: xr.DataArray, ratio: xr.DataArray, calibration: Calibration, *, of_sigma: bool = False
) -> tuple[xr.DataArray, xr.DataArray]:
    """The sum and its remainder, at one δμ. Σ's terms begin at order 2, and others at 0."""
    terms = known_orders(terms)
    if terms.sizes["order"] - 2 * (not of_sigma) < _FEWEST_TERMS:
        return summed_number(terms, ratio, calibration)
    if of_sigma:
        tuned = replace(calibration.long_series, number=calibration.long_sigma)
        calibration = replace(calibration, long_series=tuned)
    ordered = terms.isel(delta_mu=0, drop=True).transpose("order", "resample", ...)
    values = ordered.values.reshape(*ordered.shape[:2], -1)
    total, remainder = values.sum(axis=0), np.zeros(values.shape[-1])
    start = int(not of_sigma)  # the order 0 says nothing of the others
    shapes = np.array([_shape(x, start) for x in np.moveaxis(values, -1, 0)])
    for lowest, stop, stride in {tuple(x) for x in shapes.tolist() if x[0] < x[1]}:
        here = (shapes == (lowest, stop, stride)).all(axis=1)
        some = values[..., here]
        value, remainder[here] = _better_sum(some[lowest:stop], stride, calibration)
        total[:, here] = some[:lowest].sum(axis=0) + value
    like = ordered.isel(order=0, drop=True)
    truncation = like.isel(resample=0).copy(data=remainder.reshape(like.shape[1:]))
    return like.copy(data=total.reshape(like.shape)), truncation


def _better_sum(terms: Array, stride: int, calibration: Calibration) -> Sum:
    table = long_series.summed_number(terms, stride, calibration.long_series)
    top = zip(calibration.long_remainder, terms[::-1, 0], strict=False)
    plain = Sum(terms.sum(axis=0), np.sqrt(sum(abs(c * term) ** 2 for c, term in top)))
    # A table may agree with itself by accident.
    table = Sum(table.value, np.hypot(table.truncation, calibration.long_floor * plain.truncation))
    totals = [
        np.hypot(x.truncation, _NINE_IN_TEN * np.nan_to_num(abs(standard_error(x.value))))
        for x in (plain, table)
    ]
    return Sum(*(np.where(totals[0] < totals[1], a, b) for a, b in zip(plain, table, strict=True)))


def _shape(terms: Array, start: int) -> tuple[int, int, int]:
    """Of one series [order, resample]: where it begins, where noise ends it, and its stride."""
    sizes, noise = abs(terms[:, 0]), np.nan_to_num(abs(standard_error(terms.T)))
    present = start + np.flatnonzero(np.hypot(sizes, noise)[start:] > _ROUND_OFF * sizes.max())
    if not len(present):
        return 0, 0, 1
    lowest = int(present[0])
    stride = 2 if len(present) > 1 and not ((present - lowest) % 2).any() else 1
    # An order whose noise exceeds the two terms before it, and half of itself, can only do harm.
    later = range(lowest + _FEWEST_TERMS, len(terms))
    noisy = (n for n in later if noise[n] > max(*sizes[n - 2 : n], sizes[n] / 2))
    return lowest, next(noisy, len(terms)), stride
