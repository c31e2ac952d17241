"""Many frequencies within each η: the poles are summed at a few, and interpolated to round-off."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from rfdiagmc.numerics.jackknife import Array

# On a panel of width η, each further node gains a factor 2 + √5.
_NODES = 32


def interpolated(function: Callable[[Array], Array], omega: Array, eta: float) -> Array:
    """function(omega) as [row, ω], for one that is analytic within η of the axis."""
    position = (omega - omega.min()) / eta
    panels, which = np.unique(np.floor(position), return_inverse=True)
    if 2 * _NODES * len(panels) > len(omega):
        return function(omega)
    x = chebyshev.chebpts1(_NODES)
    at_nodes = function(omega.min() + eta * (panels[:, None] + (1 + x) / 2).ravel())
    to_series = np.linalg.inv(chebyshev.chebvander(x, _NODES - 1))
    weights = chebyshev.chebvander(2 * (position - panels[which]) - 1, _NODES - 1) @ to_series
    values = np.empty((len(at_nodes), len(omega)), complex)
    for index, known in enumerate(np.split(at_nodes, len(panels), axis=1)):
        values[:, which == index] = known @ weights[which == index].T
    return values
