"""A function of τ is stored as a few moments, from which any Matsubara frequency follows.

A sample is shared between the two nearest times τ_j of the grid. The moment l is the sum over j of
those shares times the Legendre polynomial P_l(2τ_j/β − 1). The function is a sum of exponentials
e^{−ωτ}, so the weights that turn moments into a frequency are fitted to be right for each of them.
"""

from functools import lru_cache
from math import ceil, sqrt

import numpy as np
from numpy.polynomial import legendre

from rfdiagmc.numerics.jackknife import Array

_RIDGE = 1e-6  # what a unit of noise in the moments counts for, against a miss
_POLES, _FURTHEST = 401, 5.0  # in units of the width


def moment_count(beta_width: float) -> int:
    return 10 + ceil(2.5 * sqrt(beta_width))


def polynomials(steps: int, count: int) -> Array:
    """[τ, moment]."""
    return legendre.legvander(np.linspace(-1, 1, steps + 1), count - 1)


def to_frequencies(steps: int, count: int, beta_width: float, beta_z: Array) -> Array:
    """Weights [moment, frequency] for the integral with e^{zτ}, at fermionic or bosonic z."""
    x, shares, fit = _fit(steps, count, beta_width)
    turned = np.exp(beta_z).real.round()
    halves = np.where(turned > 0, np.tanh(x / 2)[:, None], 1.0)
    return fit @ (shares[:, None] * halves / (x[:, None] - beta_z))


@lru_cache(maxsize=4)
def _fit(steps: int, count: int, beta_width: float) -> tuple[Array, Array, Array]:
    """βω of the exponentials, their shares in the fit, and its matrix [moment, exponential]."""
    x = np.sinh(np.linspace(-1, 1, _POLES + 1) * np.arcsinh(_FURTHEST * beta_width))
    shares = np.hypot(x, np.pi) / (1 + (x / beta_width) ** 2) ** 2
    nodes, weights = legendre.leggauss(4)
    later, weights = (nodes + 1) / 2, weights / (2 * steps)
    times = (np.arange(steps)[:, None] + later) / steps
    values = np.exp(-x[:, None, None] * times - np.logaddexp(0, -x)[:, None, None])
    on_grid = np.pad(values @ (weights * (1 - later)), ((0, 0), (0, 1)))
    on_grid[:, 1:] += values @ (weights * later)
    basis, triangle = np.linalg.qr(polynomials(steps, count))
    left, singular, right = np.linalg.svd(shares[:, None] * on_grid @ basis, full_matrices=False)
    inverse = right.T * (singular / (singular**2 + (_RIDGE * singular[0]) ** 2)) @ left.T
    return x, shares, np.linalg.solve(triangle, inverse)
