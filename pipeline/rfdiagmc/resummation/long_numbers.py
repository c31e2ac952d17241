"""Sums the determinants' series of a number on a lattice, as `long_series.py` does an impurity's."""

import numpy as np
import xarray as xr

from rfdiagmc.numerics.jackknife import Array, standard_error
from rfdiagmc.resummation import long_series
from rfdiagmc.resummation.calibration import Calibration
from rfdiagmc.resummation.numbers import known_orders, summed_number

_ROUND_OFF = 1e-9  # of the largest term
_FEWEST_TERMS = 4  # from the second order on, for a table of approximants


def summed_long(
    terms: xr.DataArray, ratio: xr.DataArray, calibration: Calibration, first: int = 0
) -> tuple[xr.DataArray, xr.DataArray]:
    """The sum and its remainder, at one δμ. The terms begin at the order `first`."""
    terms = known_orders(terms)
    if terms.sizes["order"] + first - 2 < _FEWEST_TERMS:
        return summed_number(terms, ratio, calibration)
    ordered = terms.isel(delta_mu=0, drop=True).transpose("order", "resample", ...)
    values = ordered.values.reshape(*ordered.shape[:2], -1)
    total, remainder = values.sum(axis=0), np.zeros(values.shape[-1])
    start = int(not first)  # the order 0 says nothing of the others
    shapes = np.array([_shape(x) for x in np.moveaxis(values[start:], -1, 0)]) + [start, start, 0]
    for lowest, stop, stride in {tuple(x) for x in shapes.tolist() if x[0] < x[1]}:
        here = (shapes == (lowest, stop, stride)).all(axis=1)
        some = values[..., here]
        value, remainder[here] = long_series.summed_number(
            some[lowest:stop], stride, calibration.long_series
        )
        total[:, here] = some[:lowest].sum(axis=0) + value
    like = ordered.isel(order=0, drop=True)
    truncation = like.isel(resample=0).copy(data=remainder.reshape(like.shape[1:]))
    return like.copy(data=total.reshape(like.shape)), truncation


def _shape(terms: Array) -> tuple[int, int, int]:
    """Of one series [order, resample]: where it begins, where noise ends it, and its stride."""
    sizes, noise = abs(terms[:, 0]), np.nan_to_num(abs(standard_error(terms.T)))
    present = np.flatnonzero(np.hypot(sizes, noise) > _ROUND_OFF * sizes.max())
    if not len(present):
        return 0, 0, 1
    lowest = present[0]
    stride = 2 if len(present) > 1 and not ((present - lowest) % 2).any() else 1
    # An order whose noise exceeds the two terms before it, and half of itself, can only do harm.
    later = range(lowest + _FEWEST_TERMS, len(terms))
    noisy = (n for n in later if noise[n] > max(*sizes[n - 2 : n], sizes[n] / 2))
    return int(lowest), next(noisy, len(terms)), stride
