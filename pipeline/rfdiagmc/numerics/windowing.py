"""The window of `real_time.py`, applied to a function that is known above the real axis.

Multiplying f(t) by W(t) is a convolution in frequency. Taken along a line above the axis, where f
is smooth whatever its spectrum, that needs some seventy values around each frequency. f(t) is zero
before t = 0, so W may be given a smooth edge there too, and then its transform falls as a Gaussian.
"""

import numpy as np
from scipy import sparse

from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.real_time import EDGE

# In units of 1/window: the height of the line, its step, and the steps to either side.
_HEIGHT, _STEP, _REACH = 2.0, 0.6, 40


def window_rule(z: Array, window: float) -> tuple[Array, sparse.csr_array]:
    """Points, and the weights [z, point] of f there. All z have the same imaginary part."""
    numbers = np.rint(z.real * window / _STEP)[:, None] + np.arange(-_REACH, _REACH + 1)
    u = z.real[:, None] * window - _STEP * numbers - 1j * _HEIGHT
    weights = (np.exp(1j * u) - np.exp(-2j * u)) / (1j * u) * np.exp(-((EDGE * u) ** 2) / 4)
    distinct, columns = np.unique(numbers.ravel(), return_inverse=True)
    starts = np.arange(0, numbers.size + 1, numbers.shape[1])
    matrix = sparse.csr_array((weights.ravel() * _STEP / (2 * np.pi), columns, starts))
    return (_STEP * distinct + 1j * _HEIGHT) / window + 1j * z.imag[0], matrix
