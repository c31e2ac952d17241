"""Finds a smooth δμ*(ω) along one valley of the disagreement between orders."""

from itertools import combinations

import numpy as np
from scipy import interpolate, ndimage

from rfdiagmc.assembly.jackknife import Array, standard_error

POINTS_PER_ETA = 2
_STATES = 121
# A path pays ln(disagreement) + _STIFFNESS·(dδμ/dω)² at each step of η.
_STIFFNESS = 4.0
_SOFTNESS = 0.1
_VALLEY_WIDTH = 0.15  # as a share of the scan


def follow_valley(sigma: Array, delta_mu: Array, omega: Array) -> tuple[Array, Array]:
    """Frequencies η apart, and δμ*[estimate, frequency] on them.

    `sigma` is [estimate, order, δμ, ω, row, column], with δμ ascending and `POINTS_PER_ETA`
    uniform frequencies per η.
    """
    states = np.linspace(delta_mu[0], delta_mu[-1], _STATES)
    nodes = omega[::POINTS_PER_ETA]
    cost = interpolate.make_interp_spline(delta_mu, _cost(sigma), k=1, axis=1, check_finite=False)(
        states
    ).transpose(2, 0, 1)
    bending = _STIFFNESS * ((states[:, None] - states) / (nodes[1] - nodes[0])) ** 2
    best = _cheapest_path(cost[:, 0], bending)
    # The mean of the paths near the best one is smooth in the data, as a jackknife needs.
    near = np.abs(np.arange(_STATES) - best[:, None]) <= _VALLEY_WIDTH * _STATES
    return nodes, (_path_probability(np.where(near[:, None], cost, np.inf), bending) @ states).T


def _cost(sigma: Array) -> Array:
    """ln of the disagreement, as [estimate, δμ, node].

    Where two orders cross by chance, their real parts and their neighbours in ω still differ,
    so both are counted. The noise is added, so that no dip below it looks deep.
    """
    worst = np.zeros(sigma[:, 0, ..., 0, 0].shape)
    for a, b in combinations(range(sigma.shape[1]), 2):
        difference = sigma[:, a] - sigma[:, b]
        noise = np.nan_to_num(np.abs(standard_error(difference)))
        worst = np.maximum(worst, (np.abs(difference) ** 2 + noise**2).sum(axis=(-2, -1)))
    blurred = ndimage.gaussian_filter1d(worst, POINTS_PER_ETA, mode="nearest")
    floor = 1e-24 * np.abs(sigma[0]).max() ** 2 + np.finfo(float).tiny
    return np.log(blurred[..., ::POINTS_PER_ETA] + floor) / 2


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
