"""Windows and real time for a function that is known at complex z, but not as a list of poles.

Products and quotients of sums of poles are of that kind. Both are linear in its values on a path.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from math import ceil

import numpy as np
import xarray as xr
from numpy.polynomial import legendre

from rfdiagmc import limits
from rfdiagmc.errors import InputError
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.real_time import EDGE
from rfdiagmc.series.frequencies import Frequencies

Function = Callable[[Frequencies], xr.DataArray]

_AT_ONCE = 512
# In lengths of the window and their inverse: the line's height, the period in time that its
# spacing makes, and the reach of the kernel. What wraps around is damped by e^{−height·period}.
_HEIGHT, _PERIOD, _REACH = 6.0, 6.5, 37.0


def smoothed(function: Function, frequencies: Frequencies) -> xr.DataArray:
    """Under the window of `frequencies`, for a function that is analytic above the real axis."""
    window, omega = frequencies.window, frequencies.z.real
    if not window:
        return function(frequencies)
    spacing = 2 * np.pi / (_PERIOD * window)
    near = np.arange(-(reach := ceil(_REACH / window / spacing)), reach + 1)
    line = spacing * np.unique(np.unique(np.round(omega / spacing))[:, None] + near)
    total: xr.DataArray | float = 0.0
    for x in _stretches(line):
        a = _HEIGHT + 1j * window * (omega - x[:, None])
        # The Fourier transform of W(t)·e^{height·t}.
        kernel = np.exp(a + (a * EDGE / 2) ** 2) / (a * _PERIOD)
        z = x + 1j * (_HEIGHT / window + frequencies.eta)
        total = _times(function(Frequencies(z, "n")), kernel) + total
    assert isinstance(total, xr.DataArray)
    return total


def in_time(function: Function, times: Frequencies, low: float, high: float) -> xr.DataArray:
    """∮ dz e^{−izt} f(z)/2πi, for an f that is real on the real axis and has its poles there."""
    time = times.z.real
    height = 3 / max(time.max(), 3 / (high - low))
    nodes, weights = legendre.leggauss(16)
    corners = [high + height, high + height * (1 + 1j), low + height * (1j - 1), low - height]
    if (count := len(nodes) * (high - low) / (1.5 * height)) > limits.FREQUENCIES:
        longest = time.max() * limits.FREQUENCIES / count
        raise InputError(f"time must be below {0.9 * longest:.2g} for these energies")
    sides = [np.linspace(a, b, ceil(abs(b - a) / (1.5 * height)) + 1) for a, b in pairwise(corners)]
    halves = np.concatenate([np.diff(side) / 2 for side in sides])[:, None]
    starts = np.concatenate([side[:-1] for side in sides])[:, None]
    path, steps = (starts + halves * (1 + nodes)).ravel(), (halves * weights).ravel()
    total: xr.DataArray | float = 0.0
    for z, dz in zip(_stretches(path), _stretches(steps), strict=True):
        values = function(Frequencies(z, "n"))
        upper, lower = (
            dx[:, None] * np.exp(-1j * x[:, None] * time) / (2j * np.pi)
            for x, dx in ((z, dz), (z.conj(), -dz.conj()))
        )
        total = _times(values, upper) + _times(values.conj(), lower) + total
    assert isinstance(total, xr.DataArray)
    return total


def _stretches(points: Array) -> Iterator[Array]:
    return (points[start : start + _AT_ONCE] for start in range(0, len(points), _AT_ONCE))


def _times(values: xr.DataArray, matrix: Array) -> xr.DataArray:
    return xr.apply_ufunc(
        lambda x: (x.reshape(-1, len(matrix)) @ matrix).reshape(*x.shape[:-1], -1),
        values,
        input_core_dims=[["frequency"]],
        output_core_dims=[["frequency"]],
        exclude_dims={"frequency"},
    )
