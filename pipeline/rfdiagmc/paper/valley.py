"""Finds a smooth δμ*(ω) along one valley of the disagreement between orders."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
import xarray as xr
from scipy import interpolate, ndimage

from rfdiagmc.numerics.jackknife import Array, central, error_of
from rfdiagmc.numerics.matrices import MATRIX

POINTS_PER_ETA = 2
_STATES = 121
_RESAMPLES_AT_ONCE = 32
# A path pays ln(disagreement) + _STIFFNESS·(dδμ/dω)² at each step of η.
_STIFFNESS = 4.0
_SOFTNESS = 0.1
_VALLEY_WIDTH = 0.15  # as a share of the scan


def disagreement(sigma: xr.DataArray) -> xr.DataArray:
    """The largest squared distance between two orders of Σ.

    Where two orders cross by chance, their real parts still differ, so both are counted. The
    noise and round-off are added, so that no dip below them looks deep.
    """
    worst = xr.zeros_like(sigma.isel(order=0, row=0, column=0, drop=True), float)
    for a, b in combinations(range(sigma.sizes["order"]), 2):
        difference = sigma.isel(order=a, drop=True) - sigma.isel(order=b, drop=True)
        noise = abs(error_of(difference)).fillna(0)
        squares = (abs(difference) ** 2 + noise**2).sum(MATRIX, skipna=False)
        worst = worst.where(worst > squares, squares)
    return worst + 1e-24 * abs(central(sigma)).max(("order", *MATRIX)) ** 2


def valley_curve(
    worst: xr.DataArray, delta_mu: Array, omega: Array
) -> Callable[[Array], xr.DataArray]:
    """δμ* as a function of the frequency, from the `disagreement` on the frequencies `omega`."""
    star = xr.apply_ufunc(
        lambda one: follow_valley(one, delta_mu, omega)[1],
        worst,
        input_core_dims=[("resample", "delta_mu", "frequency")],
        output_core_dims=[("resample", "node")],
        vectorize=True,
    )
    nodes = omega[::POINTS_PER_ETA]
    spline = interpolate.make_interp_spline(nodes, star.values, axis=-1, check_finite=False)

    def curve(frequencies: Array) -> xr.DataArray:
        values = spline(np.clip(frequencies, nodes[0], nodes[-1])).clip(delta_mu[0], delta_mu[-1])
        return xr.DataArray(values, dims=(*star.dims[:-1], "frequency"))

    return curve


def follow_valley(worst: Array, delta_mu: Array, omega: Array) -> tuple[Array, Array]:
    """Frequencies η apart, and δμ*[resample, frequency] on them.

    `worst` is [resample, δμ, ω], with δμ ascending and `POINTS_PER_ETA` uniform frequencies per η.
    """
    states = np.linspace(delta_mu[0], delta_mu[-1], _STATES)
    nodes = omega[::POINTS_PER_ETA]
    bending = _STIFFNESS * ((states[:, None] - states) / (nodes[1] - nodes[0])) ** 2

    def cost(resamples: Array) -> Array:
        """ln of the disagreement with its neighbours in ω, as [node, resample, state]."""
        blurred = ndimage.gaussian_filter1d(resamples, POINTS_PER_ETA, mode="nearest")
        logarithm = np.log(blurred[..., ::POINTS_PER_ETA] + np.finfo(float).tiny) / 2
        line = interpolate.make_interp_spline(delta_mu, logarithm, k=1, axis=1, check_finite=False)
        return line(states).transpose(2, 0, 1)

    best = _cheapest_path(cost(worst[:1])[:, 0], bending)
    # The mean of the paths near the best one is smooth in the data, as a jackknife needs.
    near = np.abs(np.arange(_STATES) - best[:, None]) <= _VALLEY_WIDTH * _STATES
    means = [
        _path_probability(np.where(near[:, None], cost(some), np.inf), bending) @ states
        for some in np.split(worst, range(_RESAMPLES_AT_ONCE, len(worst), _RESAMPLES_AT_ONCE))
    ]
    return nodes, np.concatenate(means, axis=1).T


def _cheapest_path(cost: Array, bending: Array) -> Array:
    total, origins = cost[0], []
    for row in cost[1:]:
        arrivals = total + bending
        origins.append(arrivals.argmin(axis=1))
        total = arrivals.min(axis=1) + row
    path = [total.argmin()]
    for origin in reversed(origins):
        path.append(origin[path[-1]])
    return np.array(path[::-1])


def _path_probability(cost: Array, bending: Array) -> Array:
    """The Boltzmann probability of each state in cost[node, estimate, state]."""

    def weight(energy: Array) -> Array:
        return np.exp(-np.minimum(energy / _SOFTNESS, 200))

    def arriving(local: Array) -> Array:
        messages = [np.ones_like(local[0])]
        for row in local[:-1]:
            message = (messages[-1] * row) @ weight(bending)
            messages.append(message / message.sum(axis=-1, keepdims=True))
        return np.array(messages)

    local = weight(cost - cost.min(axis=-1, keepdims=True))
    probability = arriving(local) * local * arriving(local[::-1])[::-1]
    return probability / probability.sum(axis=-1, keepdims=True)
