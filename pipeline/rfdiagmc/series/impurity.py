"""The series of an impurity, from the sampled terms of its T-matrix.

With A = c↑(n↓ − α) and G = G₀ + G₀ T G₀,

    T(z) = U⟨n↓ − α⟩ − i ∫₀^∞ dt e^{izt} U² ⟨{A(t), A†}⟩,        Σ = T/(1 + G₀ T).

The quotient is taken order by order. In real time it is a convolution over earlier times alone, so
Σ(t) is known just as long as T(t) is.

All terms lie along [order, resample, spin, …], from order 0, and have their powers of U.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft
from scipy.interpolate import make_interp_spline

from rfdiagmc.model.impurity import Impurity, Start
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.reference.free_impurity import FreeImpurity, in_real_time

_STEPS = 1024  # of the grid on which convolutions are taken
_KEPT = 4  # one in so many of its times is kept
_PADDING, _DAMPING = 3, 16.0  # the length of the transform, and the e-folds over it
_DEGREE = 7


@dataclass(frozen=True, eq=False)
class ImpuritySeries:
    """`in_time` and `on_circle` hold the sampler's sums by order, along [resample, spin, …]."""

    impurity: Impurity
    start: Start
    max_order: int
    in_time: Mapping[int, Array]  # from order 3
    on_circle: Mapping[int, Array]  # from order 2
    finished: bool = True

    def through(self, order: int) -> Self:
        return replace(self, max_order=order)

    @property
    def resamples(self) -> int:
        return len(self.on_circle[2])

    @cached_property
    def free(self) -> FreeImpurity:
        return FreeImpurity(self.impurity.bath, self.impurity.temperature)

    @property
    def times(self) -> Array:
        return np.linspace(0, self.start.last_time, _STEPS // _KEPT + 1)

    @property
    def frequencies(self) -> Array:
        return 1j * np.pi * self.impurity.temperature * (2 * self.start.indices + 1)

    def _with_U(self, terms: Array) -> Array:
        powers = self.impurity.U ** np.arange(len(terms))
        return terms * powers.reshape(-1, *[1] * (terms.ndim - 1))

    @cached_property
    def _circle(self) -> Array:
        """Without U."""
        terms = np.zeros((self.max_order + 1, *self.on_circle[2].shape), complex)
        for order in self.start.orders(self.max_order):
            terms[order] = self.on_circle[order]
        if self.start.is_symmetric:
            terms[..., 0], terms[..., 2:] = 0, 1j * terms[..., 2:].imag
        diagonals = self.start.diagonals
        terms[1, ..., 0], terms[1, ..., 1] = diagonals[::-1], diagonals[0] * diagonals[-1]
        return terms

    @cached_property
    def density(self) -> Array:
        """One order short of Σ."""
        terms = self._with_U(self._circle[1:, :, ::-1, 0].real)
        terms[0] += self.start.alphas
        return terms

    @cached_property
    def double_occupancy(self) -> Array:
        """Without an axis for the spin. ⟨(n↑ − α↑)(n↓ − α↓)⟩ is the free energy's slope in ξU."""
        orders = np.arange(1, self.max_order + 1)[:, None]
        terms = self._with_U(orders * self._circle[1:, :, 0, 1].real)
        up, down = self.start.alphas[0], self.start.alphas[-1]
        terms = terms + down * self.density[..., 0] + up * self.density[..., -1]
        terms[0] -= up * down
        return terms

    @cached_property
    def _instantaneous(self) -> Array:
        return self._with_U(self._circle[..., :1].real)

    @cached_property
    def sigma_matsubara(self) -> Array:
        """At `frequencies`, without its instantaneous part."""
        green = np.array([self.free.green(self.frequencies, x) for x in self.start.free_levels])
        return _irreducible(self._instantaneous, self._with_U(self._circle[..., 2:]), green)

    @cached_property
    def _lines(self) -> Array:
        times = np.linspace(0, self.start.last_time, _STEPS + 1)
        return in_real_time(self.free.lines_of(self.start), times)

    @cached_property
    def sigma_time(self) -> Array:
        """At `times`."""
        start, times = self.start, np.linspace(0, self.start.last_time, _STEPS + 1)
        terms = np.zeros((self.max_order + 1, *self._circle.shape[1:3], len(times)), complex)
        terms[2] = second_order(self._lines, start.diagonals)
        weights = interpolation(start.times, times)
        for order in start.orders(self.max_order)[1:]:
            terms[order] = self.in_time[order] @ weights
        terms = self._with_U(terms.real if start.is_symmetric else terms)
        sigma = _irreducible_in_time(self._instantaneous, terms, self._lines.sum(axis=0), times)
        return (sigma.real + 0j if start.is_symmetric else sigma)[..., ::_KEPT].copy()

    @cached_property
    def interpolation_error(self) -> Array:
        """By time and over U²: what second order would have lost, had it been sampled too."""
        times = np.linspace(0, self.start.last_time, _STEPS + 1)
        exact = second_order(self._lines, self.start.diagonals)
        sampled = make_interp_spline(times, exact, axis=-1)(self.start.times)
        return abs(sampled @ interpolation(self.start.times, self.times) - exact[:, ::_KEPT])


def second_order(lines: Array, diagonals: tuple[float, ...]) -> Array:
    """⟨{A(t), A†}⟩ of free electrons, from their lines `in_real_time`."""
    greater, lesser = lines
    bubble, offset = (greater * lesser.conj())[::-1], np.array(diagonals[::-1])[:, None] ** 2
    return greater * (bubble + offset) + lesser * (bubble.conj() + offset)


def interpolation(known: Array, wanted: Array) -> Array:
    """The weights [known, wanted]."""
    return make_interp_spline(known, np.eye(len(known)), k=_DEGREE)(wanted).T


def _irreducible(static: Array, dynamic: Array, green: Array) -> Array:
    """The dynamic part of T/(1 + G₀ T), by order."""
    whole = static + dynamic
    sigma = whole.astype(complex)
    for order in range(2, len(whole)):
        sigma[order] -= green * (sigma[1:order] * whole[order - 1 : 0 : -1]).sum(axis=0)
    return sigma - static


def _irreducible_in_time(static: Array, dynamic: Array, green: Array, times: Array) -> Array:
    """The trapezoid rule, by transforms just above the real axis, so that nothing wraps around."""
    step, length = times[1], _PADDING * (len(times) - 1)
    weights = -1j * step * np.exp(-_DAMPING / length * np.arange(len(times)))
    weights[0] /= 2
    line = fft.fft(green * weights, length)
    sigma = np.empty(dynamic.shape, complex)
    for resample in range(dynamic.shape[1]):
        known = fft.fft(np.nan_to_num(dynamic[:, resample]) * weights, length)
        found = _irreducible(static[:, resample], known, line)
        sigma[:, resample] = fft.ifft(found)[..., : len(times)] / weights
    # At t = 0 no time has passed for a convolution, which the rule would give half a step.
    sigma[..., 0] = dynamic[..., 0]
    for order in range(2, len(sigma)):
        sigma[order, ..., :1] -= (static[1:order] * static[order - 1 : 0 : -1]).sum(axis=0)
    return np.where(np.logical_or.accumulate(np.isnan(dynamic), axis=0), np.nan, sigma)
