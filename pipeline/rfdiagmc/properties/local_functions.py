"""Σ and G of one orbital with a local self-energy, anywhere on or above the real axis.

G depends on Σ through ζ(z) = z − level − U n − Σ(z) alone, whatever surrounds the orbital.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.polynomial import legendre

from rfdiagmc.numerics.cells import Grid
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.polylines import cauchy_weights, fourier_weights
from rfdiagmc.numerics.windowing import window_rule
from rfdiagmc.resummation.local_sigma import Changes, LocalSigma
from rfdiagmc.series.frequencies import Frequencies

Function = Callable[[Array], Changes]  # of z, with the axes [spin, z]

_BLOCK = 1024
_LOG_STEP, _RULE_ERROR = 0.8, 1e-5  # of the trapezoid rule in log Im z
_TAIL = 40.0  # in units of the energy: beyond it, G is a single pole's


class Medium(Protocol):
    def green(self, z: Array, zeta: Array) -> tuple[Array, Array]:
        """G and ∂G/∂ζ."""


@dataclass(frozen=True, eq=False)
class LocalFunctions:
    sigma: LocalSigma
    medium: Medium
    U: float
    zeeman: Array  # by spin
    energy: float  # the scale of the excitations

    @property
    def static(self) -> Changes:
        return self.sigma.density.linear(lambda n: self.U * n[:, ::-1])

    @property
    def level(self) -> Changes:
        """With the instantaneous part of Σ, by spin."""
        level, static = self.sigma.level, self.static
        value = level.value[:, None] + static.value + self.zeeman
        return Changes(value, level.modes[:, None] + static.modes)

    def self_energy(self, z: Array) -> Changes:
        return self._transformed(cauchy_weights(self.sigma.omega, z))

    def _transformed(self, weights: Array) -> Changes:
        both = np.ascontiguousarray(weights.T).view(float)
        return self.sigma.spectrum.linear(lambda x: np.tensordot(x, both, 1).view(complex))

    def zeta(self, z: Array) -> Changes:
        sigma, level = self.self_energy(z), self.level
        value = z - level.value[..., None] - sigma.value
        return Changes(value, -level.modes[..., None] - sigma.modes)

    def green(self, z: Array) -> Changes:
        zeta = self.zeta(z)
        return zeta.through(*self.medium.green(z, zeta.value[0]))

    def self_energy_at(self, frequencies: Frequencies) -> Changes:
        if frequencies.axis == "time":
            return self._transformed(fourier_weights(self.sigma.omega, frequencies.z.real))
        return smoothed(self.self_energy, frequencies)

    def green_at(self, frequencies: Frequencies) -> Changes:
        if frequencies.axis == "time":
            return self._green_in_time(frequencies.z.real)
        return smoothed(self.green, frequencies)

    def _green_in_time(self, times: Array) -> Changes:
        """⟨{c(t), c†}⟩ from a line above the axis, less a pole that is transformed exactly."""
        last = max(times.max(), 1 / self.energy)
        height, step = 2 / last, 2 * np.pi / (8 * last)
        reach = _TAIL * max(self.energy, abs(self.level.value[0]).max())
        z = step * np.arange(-round(reach / step), round(reach / step) + 1) + 1j * height
        # One that matches G at the end of the line also takes up the damping of a wide band.
        pole = 1j * reach - 1 / self.green(np.array([1j * reach])).value[0]
        pole = pole.real + 1j * np.minimum(pole.imag, 0)

        def rest(z: Array) -> Changes:
            green = self.green(z)
            return green._replace(value=green.value - 1 / (z - pole))

        found = _summed(
            rest, z, lambda x: 0.5j / np.pi * step * np.exp(-1j * np.outer(z[x], times))
        )
        value = found.value + np.exp(-1j * pole * times)
        return Changes(np.where(times == 0, 1, value), found.modes * (times > 0))

    def spectral_averaged(self, frequencies: Frequencies, grid: Grid) -> Changes:
        """Over each cell, from the weight below ω: a constant plus ∫₀^∞ dy Re G(ω + iy)/π."""
        low, high = grid.cells(frequencies.z.real)
        if frequencies.window:
            count = int(np.clip(3 + (high - low).max() * frequencies.window, 3, 256))
            x, weights = legendre.leggauss(count)
            z = ((low + high)[:, None] + (high - low)[:, None] * x).ravel() / 2
            rule = np.kron(np.eye(len(low)), weights[:, None] / (-2 * np.pi))
            where = frequencies.at(z + 1j * frequencies.eta)
            return self.green_at(where).linear(lambda x: x.imag @ rule)
        edges, places = np.unique(np.concatenate([low, high]), return_inverse=True)
        ends = np.log([1e-5 * (high - low).min(), 1e5 * (self.energy + abs(edges).max())])
        heights = np.exp(np.arange(ends[0], ends[1], _LOG_STEP))
        z = (edges[:, None] + 1j * (heights + frequencies.eta)).ravel()
        weights = np.kron(np.eye(len(edges)), heights[:, None] * _LOG_STEP / np.pi)
        below = _summed(lambda z: self.green(z).linear(np.real), z, lambda x: weights[x])
        first, last = np.split(places, 2)
        means = below.linear(lambda x: (x[..., last] - x[..., first]) / (high - low))
        # In a nearly empty cell that difference is lost in the rule's error, and may be negative.
        middle = self.green(frequencies.z).linear(lambda x: -x.imag / np.pi)
        is_empty = abs(means.value[0]) * (high - low) < _RULE_ERROR
        is_empty &= middle.value[0] * (high - low) < 2 * _RULE_ERROR
        return Changes(*(np.where(is_empty, a, b) for a, b in zip(middle, means, strict=True)))


def smoothed(function: Function, frequencies: Frequencies) -> Changes:
    if not frequencies.window:
        return function(frequencies.z)
    z, rule = window_rule(frequencies.z, frequencies.window)
    return _summed(function, z, lambda x: rule[:, x].toarray().T)


def _summed(function: Function, z: Array, weights: Callable[[slice], Array]) -> Changes:
    """Σ_z function(z) weights[z, …], a block of z at a time."""
    total: list[Array] = []
    for start in range(0, len(z), _BLOCK):
        block = slice(start, start + _BLOCK)
        part = [np.tensordot(x, rows, 1) for rows in [weights(block)] for x in function(z[block])]
        total = [a + b for a, b in zip(total, part, strict=True)] if total else part
    return Changes(*total)
