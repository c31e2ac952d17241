"""A spectrum as a polynomial times a sum of cubic B-splines of unit area, on a uniform grid.

Positive weights give a spectrum with the sign of that envelope, whose zeros and dips are exact
however coarse the grid. It is smooth enough for its Hilbert transform to have a slope everywhere.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import spherical_jn

from rfdiagmc.numerics.jackknife import Array

_FOURTH_DIFFERENCE = ((-2, 1), (-1, -4), (0, 6), (1, -4), (2, 1))
_FAR = 12.5  # in steps; from there on, Gauss's rule gives a spline's transform to 1e-9
_ABOVE_AXIS = 1e-12  # in steps
# That rule for the spline as its weight, whose even moments are 1, 1/3, 3/10 and 17/42.
_SQUARES = np.roots([595, -960, 141.5]).real
_SHARES = (_SQUARES[::-1] - 1 / 3) / (_SQUARES[::-1] - _SQUARES) / 2
_GAUSS = [
    (sign * x**0.5, share) for x, share in zip(_SQUARES, _SHARES, strict=True) for sign in (1, -1)
]


@dataclass(frozen=True)
class Bins:
    step: float
    first: int  # the lowest frequency, in steps
    count: int
    envelope: tuple[float, float, float] = (0.0, 0.0, 1.0)  # P(ω), from the coefficient of ω² down

    @cached_property
    def omega(self) -> Array:
        return self.step * (self.first + np.arange(self.count))

    def hilbert(self, z: Array) -> Array:
        """∫ dω P(ω) B_j(ω)/(z − ω) as [j, z], on or above the real axis."""
        omega, above = self.omega[:, None], z + 1e-100j
        nodes = ((omega + x * self.step, share) for x, share in _GAUSS)
        values = np.asarray(sum(w * np.polyval(self.envelope, x) / (above - x) for x, w in nodes))
        rows, columns = np.nonzero(abs(z - omega) < _FAR * self.step)
        x, centre, (square, linear, _) = z[columns], self.omega[rows], self.envelope
        near = _near((x - centre) / self.step + 0j) / self.step
        values[rows, columns] = np.polyval(self.envelope, x) * near - square * (x + centre) - linear
        # On the axis a trace of a Lorentzian stands for i0, with the envelope's sign at any ω.
        real = z.real[on_axis := z.imag == 0]
        trace = _ABOVE_AXIS * self.step * np.polyval(self.envelope, real)
        values[:, on_axis] -= 1j * trace / ((real - omega) ** 2 + self.step**2)
        return values

    def in_time(self, times: Array) -> Array:
        """∫ dω P(ω) B_j(ω) e^{−iωt} as [j, t]. Each power of ω − ω_j is a derivative in t."""
        omega, (square, linear, _) = self.omega[:, None], self.envelope
        j0, j1, j2 = (spherical_jn(n, self.step * times / 2 + 1e-30) for n in range(3))
        first = -2j * self.step * j0**3 * j1
        second = self.step**2 * j0**2 * (j0 * (j0 - 2 * j2) / 3 - 3 * j1**2)
        factor = np.polyval(self.envelope, omega) * j0**4 + (2 * square * omega + linear) * first
        return np.exp(-1j * omega * times) * (factor + square * second)


def _near(x: Array) -> Array:
    shifted = ((x + offset, factor) for offset, factor in _FOURTH_DIFFERENCE)
    values = sum(factor * y**3 * np.log(y + (y == 0)) for y, factor in shifted) / 6
    # On the axis the differences would leave round-off of either sign where the spline is zero.
    distance = abs(x.real)
    spline = ((2 - distance).clip(min=0) ** 3 - 4 * (1 - distance).clip(min=0) ** 3) / 6
    return np.where(x.imag < _ABOVE_AXIS, np.real(values) - 1j * np.pi * spline, values)
