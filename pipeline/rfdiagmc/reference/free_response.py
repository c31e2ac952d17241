"""The lowest order of each response of one band, from propagators in real space.

Like `second_order`, they need no energy grid, and reach any lattice and any momentum.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import log_expit

from rfdiagmc.model.bands import resampled_band
from rfdiagmc.model.brillouin import Momentum
from rfdiagmc.model.filling import Free
from rfdiagmc.model.model import Model
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.real_time import TimeGrid
from rfdiagmc.reference.second_order import in_real_space, plane_waves

_AT_ONCE = 1 << 17  # sites × times


def in_time(free: Free, charge: int, q: Sequence[Momentum], times: Array) -> Array:
    """Π₀ as [time, q]: the particle–hole bubble, or with a charge of two that of a pair."""
    waves, pieces = plane_waves(free.size, q), []
    for weights in _propagators(free, times):
        particle, hole = (in_real_space(x, free.size) for x in (weights[0], weights[1].conj()))
        if charge:
            pieces.append((hole * hole - particle * particle) @ waves)
        else:
            pieces.append((hole * particle.conj() - particle * hole.conj()) @ waves)
    return np.concatenate(pieces)


def at_matsubara(free: Free, charge: int, q: Sequence[Momentum], nu: Array) -> Array:
    """Π₀(q, iν) as [ν, q], at bosonic Matsubara frequencies."""
    grid, waves, pieces = _imaginary_times(free, 2), plane_waves(free.size, q), []
    for particle, hole in _propagators(free, -1j * grid.times):
        first = in_real_space(particle, free.size)
        pieces.append(first * (first if charge else in_real_space(hole, free.size).conj()) @ waves)
    return 1j * grid.transform(nu).T @ np.concatenate(pieces)


def velocity(model: Model, free: Free, axis: int) -> Array:
    assert model.velocity is not None
    return resampled_band(model.velocity[..., axis], free.size).real.ravel()


def stiffness(free: Free, velocity: Array) -> float:
    """The static current response."""
    n = free.occupation[:, 0]
    return 2 * float(np.mean(velocity**2 * n * (1 - n))) / free.temperature


def memory(free: Free, velocity: Array, grid: TimeGrid) -> Array:
    """M₂(t) at U = 1: minus the Kubo correlation of the force, over the stiffness."""

    def force(times: Array) -> Array:
        """⟨F(t) F†⟩: the sum over collisions of (v₁ + v₂ − v₃ − v₄)², with its terms apart."""
        pieces = []
        for particle, hole in _propagators(free, times):
            p, p1, p2 = (in_real_space(particle * velocity**n, free.size) for n in range(3))
            h, h1, h2 = (
                in_real_space(hole.conj() * velocity**n, free.size).conj() for n in range(3)
            )
            terms = (p2 * p + p1 * p1) * h * h + (h2 * h + h1 * h1) * p * p - 4 * p1 * p * h1 * h
            pieces.append(2 * terms.sum(axis=1))
        return np.concatenate(pieces)

    thermal = _imaginary_times(free, 4)
    start = force(-1j * thermal.times).real @ thermal.weights
    return -(start + 2 * grid.integral(force(grid.times).imag)) / (stiffness(free, velocity) or 1.0)


def _propagators(free: Free, times: Array) -> Iterator[tuple[Array, Array]]:
    """(1 − n) e^{−iεt} and n e^{iεt} as [time, site], for a few of the complex times at once."""
    energies, which = np.unique(np.round(free.energies[:, 0], 12), return_inverse=True)
    count = max(1, _AT_ONCE // len(which))
    for start in range(0, len(times), count):
        rate = 1 / free.temperature, -1j * times[start : start + count, None]
        particle, hole = (
            np.exp(log_expit(rate[0] * x) + rate[1] * x).take(which, axis=1)
            for x in (energies, -energies)
        )
        yield particle, hole


def _imaginary_times(free: Free, lines: int) -> TimeGrid:
    return TimeGrid.covering(1 / free.temperature, lines * float(abs(free.energies).max()) / 2)
