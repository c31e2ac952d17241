"""The lines of an impurity's diagrams, from G₀(z) = 1/(z − level − Δ(z)).

Every line is a value of

    P(t, τ) = ∫ dω A₀(ω) e^{−iωt} e^{−ωτ}/(1 + e^{−βω}),        0 ≤ τ ≤ β.

A₀ may hold bound states, sharp resonances and band edges, none of which a grid in ω would do
justice. So the integral is taken around the real axis, where G₀ is smooth, and passes under the
first pole of the Fermi function:

    ┌──────────╲ × ╱──────────┐   Im z = 2/(the last time)
    ┴───────────╲_╱───────────┴   the real axis, and its mirror image below
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy.optimize import brentq
from scipy.special import spherical_jn

from rfdiagmc.model.baths import Bath
from rfdiagmc.model.impurity import Start
from rfdiagmc.numerics.jackknife import Array

_NODES = 16
_X, _WEIGHTS = legendre.leggauss(_NODES)
_TO_LEGENDRE = legendre.legvander(_X, _NODES - 1) * _WEIGHTS[:, None] * (np.arange(_NODES) + 0.5)
_TOLERANCE = 1e-7  # of the spectral weight, in one panel
_SHORT = 4.0  # the half-length of a panel, times the last time, that Gauss's rule takes as it is


def thermal_kernel(z: Array, tau: Array, beta: float) -> Array:
    """e^{−zτ}/(1 + e^{−βz}) as [z, τ], without overflow."""
    below = (z.real < 0)[:, None]
    outward = np.where(below, -z[:, None], z[:, None])
    return np.exp(-outward * np.where(below, beta - tau, tau)) / (1 + np.exp(-beta * outward))


class Occupation:
    """The density of any G(z) = 1/z + O(1/z²), from its values on a wedge above the real axis."""

    def __init__(self, temperature: float, reach: float) -> None:
        lowest = np.pi * temperature / 2
        doublings = int(np.ceil(np.log2(1e9 * max(reach / lowest, 1))))
        edges = lowest * (2.0 ** np.arange(doublings) - 1)
        x = ((edges[1:] + edges[:-1])[:, None] + np.diff(edges)[:, None] * _X).ravel() / 2
        dx = (np.diff(edges)[:, None] * _WEIGHTS).ravel() / 2
        self.z = 1j * lowest + np.concatenate([(1 + 1j) * x, (-1 + 1j) * x])
        filled = thermal_kernel(self.z, np.array([1 / temperature]), 1 / temperature)[:, 0]
        self.weights = np.concatenate([(1 + 1j) * dx, (1 - 1j) * dx]) * filled

    def of(self, green: Array) -> Array:
        """From G along its last axis."""
        return 0.5 + self.change(green - 1 / self.z)

    def change(self, values: Array) -> Array:
        """T Σ_n f(iω_n), for an f that falls as 1/z²."""
        return -(values * self.weights).sum(axis=-1).imag / np.pi


@dataclass(frozen=True, eq=False)
class FreeImpurity:
    """At any level."""

    bath: Bath
    temperature: float

    def green(self, z: Array, level: float) -> Array:
        return 1 / (z - level - self.bath.at(z))

    @cached_property
    def _wedge(self) -> tuple[Occupation, Array]:
        occupation = Occupation(self.temperature, self.bath.reach)
        return occupation, occupation.z - self.bath.at(occupation.z)

    def density(self, level: float) -> float:
        occupation, inverse = self._wedge
        return float(occupation.of(1 / (inverse - level)))

    def level_for(self, density: float) -> float:
        return falling_root(lambda level: self.density(level) - density, self.temperature)

    def energy(self, level: float) -> float:
        return rising_energy(lambda z: self.green(z, level), self.temperature)

    def lines_of(self, start: Start) -> tuple["Lines", ...]:
        return tuple(self.lines(level, start.last_time) for level in start.free_levels)

    def lines(self, level: float, last_time: float) -> "Lines":
        height, lowest = 2 / last_time, min(np.pi * self.temperature / 2, 2 / last_time)
        far = 1e6j * (self.bath.reach + abs(level) + height)
        weight = float((far * self.bath.at(np.array([far]))[0]).real)
        end = max(self.bath.reach, abs(level)) + weight**0.5 + 4 * height
        rising = [0.0]
        while rising[-1] < end:
            rising.append(2 * rising[-1] + lowest)
        right = [x + 1j * min(lowest + x, height) for x in rising]
        path = [-rising[-1], *(-np.conj(right[:0:-1])), *right, rising[-1]]
        pending, panels, values = np.array(list(pairwise(path))), [], []
        while len(pending):
            green = self.green(_nodes(pending).ravel(), level).reshape(-1, _NODES)
            length = abs(pending[:, 1] - pending[:, 0])
            rough = abs(green @ _TO_LEGENDRE[:, -2:]).sum(axis=1) * length > _TOLERANCE
            rough &= length > pending.imag.max(axis=1)
            panels.append(pending[~rough])
            values.append(green[~rough])
            first, last = pending[rough].T
            middle = (first + last) / 2
            pending = np.stack([np.append(first, middle), np.append(middle, last)], axis=1)
        return Lines(
            np.concatenate(panels), np.concatenate(values), 1 / self.temperature, last_time
        )


@dataclass(frozen=True, eq=False)
class Lines:
    """G₀ on the upper half of the contour, which is all that P needs."""

    panels: Array  # [panel, start and end]
    green: Array  # [panel, node]
    beta: float
    last_time: float

    def at(self, times: Array, tau: Array) -> Array:
        """P[t, τ], for times from 0 to the last."""
        weighted = self.green.reshape(-1, 1) * thermal_kernel(
            _nodes(self.panels).ravel(), tau, self.beta
        )
        step = max(1, (1 << 20) // self.green.size)
        pieces = (self._summed(times[x : x + step], weighted) for x in range(0, len(times), step))
        return np.concatenate(list(pieces))

    def _summed(self, times: Array, weighted: Array) -> Array:
        both = np.concatenate([times, -times])
        centres, halves = self.panels.mean(axis=1), np.diff(self.panels)[:, 0] / 2
        distinct, kinds = np.unique(halves.astype(np.complex64), return_index=True)
        within = np.stack([self._within(both, halves[x]) for x in kinds], axis=1)
        weights = within[:, np.searchsorted(distinct, halves.astype(np.complex64))]
        weights *= (halves * np.exp(-1j * np.outer(both, centres)))[..., None]
        upper = weights.reshape(len(both), -1) @ weighted
        return 0.5j / np.pi * (upper[: len(times)] - upper[len(times) :].conj())

    def _within(self, times: Array, half: complex) -> Array:
        """The weights of ∫ dx e^{−i·half·x·t} over [−1, 1]. Only level panels are long."""
        if abs(half) * self.last_time <= _SHORT:
            return _WEIGHTS * np.exp(-1j * half * np.outer(times, _X))
        phase, degree = half.real * times[:, None], np.arange(_NODES)
        moments = 2 * spherical_jn(degree, abs(phase)) * np.where(phase < 0, 1j, -1j) ** degree
        return moments @ _TO_LEGENDRE.T


def in_real_time(by_spin: tuple[Lines, ...], times: Array) -> Array:
    """⟨c(t) c†⟩ and ⟨c† c(t)⟩, as [which, spin, time]."""
    return np.stack([x.at(times, np.array([0, x.beta])).T for x in by_spin], axis=1)


def _nodes(panels: Array) -> Array:
    return panels.mean(axis=1)[:, None] + np.diff(panels) / 2 * _X


def rising_energy(green: Callable[[Array], Array], temperature: float) -> float:
    """E, the scale of the excitations: √3/2 of a semicircle's half-width, or 2.4 Γ of a resonance.

    It comes from where iω G(iω) has risen to ½; or further, if one sharp line has half the weight.
    """

    def reaching(share: float, factor: float) -> float:
        def excess(logarithm: float) -> float:
            z = 1j * temperature / factor * np.exp([max(logarithm, 0)])
            return share - float((z * green(z)).real[0])

        return temperature * float(np.exp(falling_root(excess, 1) if excess(0) > 0 else 0))

    return max(reaching(0.5, 6**0.5), reaching(0.85, 0.43))


def falling_root(function: Callable[[float], float], scale: float) -> float:
    """Of a function that falls through zero somewhere, searched outwards from the origin."""
    if not (at_origin := function(0.0)):
        return 0.0
    near, far = 0.0, np.sign(at_origin) * scale
    while function(far) * at_origin > 0 and abs(far) < 1e30 * scale:
        near, far = far, 3 * far
    return brentq(function, near, far, xtol=1e-14 * scale, rtol=1e-14)
