"""A spectrum as a sum of cubic B-splines of unit area, on a uniform grid of frequencies.

Positive weights give a positive spectrum, and it is smooth enough for its Hilbert transform to
have a slope everywhere.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import spherical_jn

from rfdiagmc.numerics.jackknife import Array

_FOURTH_DIFFERENCE = ((-2, 1), (-1, -4), (0, 6), (1, -4), (2, 1))
_FAR = 12.5  # in steps; from there on, four moments give a spline's transform to 1e-9
_MOMENTS = (17 / 42, 3 / 10, 1 / 3, 1)
_ABOVE_AXIS = 1e-12  # in steps: what stands for i0 far from a spline


@dataclass(frozen=True)
class Bins:
    step: float
    first: int  # the lowest frequency, in steps
    count: int

    @cached_property
    def omega(self) -> Array:
        return self.step * (self.first + np.arange(self.count))

    def hilbert(self, z: Array) -> Array:
        """∫ dω B_j(ω)/(z − ω) as [j, z], on or above the real axis."""
        x = (z - self.omega[:, None]) / self.step + 0j
        near = abs(x) < _FAR
        inverse = 1 / np.where(near, 1, x + 1j * _ABOVE_AXIS)
        values = np.polyval(_MOMENTS, inverse**2) * inverse
        values[near] = _near(x[near])
        return values / self.step

    def in_time(self, times: Array) -> Array:
        """∫ dω B_j(ω) e^{−iωt} as [j, t]."""
        return np.exp(-1j * self.omega[:, None] * times) * spherical_jn(0, self._half(times)) ** 4

    def moment_in_time(self, times: Array) -> Array:
        """The same with a factor ω."""
        sinc, slope = (spherical_jn(0, self._half(times), derivative=x) for x in (False, True))
        factor = self.omega[:, None] * sinc**4 + 2j * self.step * sinc**3 * slope
        return np.exp(-1j * self.omega[:, None] * times) * factor

    def _half(self, times: Array) -> Array:
        return self.step * times / 2


def _near(x: Array) -> Array:
    shifted = ((x + offset, factor) for offset, factor in _FOURTH_DIFFERENCE)
    values = sum(factor * y**3 * np.log(y + (y == 0)) for y, factor in shifted) / 6
    # On the axis the differences would leave round-off of either sign where the spline is zero.
    distance = abs(x.real)
    spline = ((2 - distance).clip(min=0) ** 3 - 4 * (1 - distance).clip(min=0) ** 3) / 6
    return np.where(x.imag < _ABOVE_AXIS, np.real(values) - 1j * np.pi * spline, values)
