"""Arithmetic on power series in ξ, whose coefficients lie along `order`."""

from typing import Any

import numpy as np
import xarray as xr


def product(a: xr.DataArray, b: xr.DataArray) -> xr.DataArray:
    """Of two series from order 0, as far as `a` goes; `b` is zero where it ends."""
    x, y = _by_order(a), _by_order(b)
    terms = [sum(x[n - i] * y[i] for i in range(min(n + 1, len(y)))) for n in range(len(x))]
    return _joined(terms)


def quotient(a: xr.DataArray, b: xr.DataArray) -> xr.DataArray:
    """Of two series from order 0, as far as `a` goes."""
    terms: list[xr.DataArray] = []
    y = _by_order(b)
    for n, term in enumerate(_by_order(a)):
        terms.append((term - sum(x * y[n - i] for i, x in enumerate(terms))) / y[0])
    return _joined(terms)


def times_xi(series: xr.DataArray) -> xr.DataArray:
    return series.shift(order=1, fill_value=0)


def one_plus(U: xr.DataArray | float, series: xr.DataArray) -> xr.DataArray:
    """1 + ξ U·series."""
    return U * times_xi(series) + (series.order == 0)


def through_each_order(terms: xr.DataArray) -> xr.DataArray:
    return terms.copy(data=np.cumsum(terms.values, axis=terms.get_axis_num("order")))


def _by_order(series: xr.DataArray) -> list[xr.DataArray]:
    return [series.isel(order=n, drop=True) for n in range(series.sizes["order"])]


def _joined(terms: list[Any]) -> xr.DataArray:
    return xr.concat(xr.broadcast(*terms), "order").assign_coords(order=range(len(terms)))
