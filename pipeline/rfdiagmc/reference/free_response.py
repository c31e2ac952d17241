"""The lowest order of each response of one band, from propagators in real space.

Like `second_order`, they need no energy grid, and reach any lattice and any momentum.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from rfdiagmc.model.bands import resampled_band
from rfdiagmc.model.brillouin import Momentum
from rfdiagmc.model.filling import Free
from rfdiagmc.model.model import Model
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.real_time import TimeGrid
from rfdiagmc.reference.lines import BareLines, Lines, in_real_space, plane_waves

_AT_ONCE = 1 << 16  # sites × times


def bubble(lines: Lines, charge: int, q: Sequence[Momentum], sign: int = -1) -> Array:
    """Π₀ as [q, time], of a particle and a hole or of a pair. A `sign` of 1 anticommutes."""
    size = lines.free.size
    waves, pieces = plane_waves(size, q), []
    for states in _of_one_band(lines):
        particle, hole = (in_real_space(x, size) for x in states)
        after_hole, after_particle = (hole, particle) if charge else (particle.conj(), hole.conj())
        pieces.append((hole * after_hole + sign * particle * after_particle) @ waves)
    return np.concatenate(pieces).T


def at_matsubara(free: Free, charge: int, q: Sequence[Momentum], nu: Array) -> Array:
    """Π₀(q, iν) as [ν, q], at bosonic Matsubara frequencies."""
    grid, waves, pieces = _imaginary_times(free, 2), plane_waves(free.size, q), []
    for particle, hole in _of_one_band(BareLines(free, -1j * grid.times)):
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


def force(lines: Lines, velocity: Array) -> Array:
    """⟨F(t) F†⟩ at U = 1: the sum over collisions of (v₁ + v₂ − v₃ − v₄)², with its terms apart."""
    pieces, size = [], lines.free.size
    for particle, hole in _of_one_band(lines):
        p, p1, p2 = (in_real_space(particle * velocity**n, size) for n in range(3))
        h, h1, h2 = (in_real_space(hole * velocity**n, size).conj() for n in range(3))
        terms = (p2 * p + p1 * p1) * h * h + (h2 * h + h1 * h1) * p * p - 4 * p1 * p * h1 * h
        pieces.append(2 * terms.sum(axis=1))
    return np.concatenate(pieces)


def memory(free: Free, velocity: Array, grid: TimeGrid) -> Array:
    """M₂(t) at U = 1: minus the Kubo correlation of the force, over the stiffness."""
    thermal = _imaginary_times(free, 4)
    at_zero = force(BareLines(free, -1j * thermal.times), velocity).real @ thermal.weights
    change = 2 * grid.integral(force(BareLines(free, grid.times), velocity).imag)
    return -(at_zero + change) / (stiffness(free, velocity) or 1.0)


def _of_one_band(lines: Lines) -> Iterator[tuple[Array, Array]]:
    return ((particle[:, 0], hole[:, 0]) for particle, hole in lines.in_stretches(_AT_ONCE))


def _imaginary_times(free: Free, lines: int) -> TimeGrid:
    return TimeGrid.covering(1 / free.temperature, lines * float(abs(free.energies).max()) / 2)
