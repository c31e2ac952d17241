"""Every series as one composition: Σ(ξ) = Σ (−ξU)^N (−ξ)^M [ξ g(ξ)]^L D_{N,M,L}.

N counts interactions, M state shifts and L insertions. A power series lies along `order`.
"""

from typing import Any

import numpy as np
import xarray as xr

from rfdiagmc.numerics.jackknife import Array

# By the number of interactions and of state shifts, and whatever else tells them apart.
Sums = dict[Any, xr.DataArray]


def composed(sums: Sums, U: xr.DataArray, insertion: xr.DataArray, orders: range) -> xr.DataArray:
    """The terms of these orders. The `insertion` g starts at order 0, and is zero where it ends."""

    def terms(U: Array, g: Array, *values: Array) -> Array:
        shape = np.broadcast_shapes(U.shape, g.shape[:-1], *(x.shape[:-1] for x in values))
        total = np.zeros((len(orders), *shape), np.result_type(g, *values))
        coefficients = list(np.moveaxis(g, -1, 0))
        for (interactions, shifts, *_), value in zip(sums, values, strict=True):
            factors = [(-U) ** interactions * (-1) ** shifts]
            for count in range(value.shape[-1]):
                first = interactions + shifts + count - orders.start
                # Term by term, so that an unfinished order cannot spoil a lower one.
                for index, factor in zip(range(first, len(orders)), factors, strict=False):
                    total[index] += factor * value[..., count]
                factors = _product(factors, coefficients, len(orders) - first - 1)
        return np.moveaxis(total, 0, -1)

    return xr.apply_ufunc(
        terms,
        U,
        insertion.drop_vars("order", errors="ignore"),
        *sums.values(),
        input_core_dims=[(), ("order",), *[("insertions",)] * len(sums)],
        output_core_dims=[("order",)],
        exclude_dims={"order", "insertions"},
    ).assign_coords(order=orders)


def _product(a: list[Array], b: list[Array], terms: int) -> list[Array]:
    return [
        np.asarray(sum(x * b[n - i] for i, x in enumerate(a) if 0 <= n - i < len(b)))
        for n in range(min(terms, len(a) + len(b) - 1))
    ]
