"""One band's third order without noise.

Its two diagrams each have two bubbles in a row, in the particle–hole and in the particle–particle
channel, with opposite signs. A bubble with the weights w> and w< at the energies E has
χ(z) = Σ b/(E − z), with b = w> − w<. The square of that has simple and double poles, so in time

    chain≷(q, t) = Σ_E [2 w≷ Σ_{E′≠E} b(E′)/(E′ − E) + β w> w< + i t b w≷] e^{−iEt}.

To put the E on a grid, each level is shared among its neighbours on one, as in Lagrange's
interpolation. That is accurate, as all else is smooth in a level's energy.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.special import expit

from rfdiagmc.model.brillouin import Momentum
from rfdiagmc.model.filling import Free
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.reference.lines import (
    BareLines,
    by_momentum,
    distinct_energies,
    in_real_space,
    plane_waves,
    stretches,
)

_NEIGHBOURS = np.arange(-3, 5)
# The largest step of the grid, in units of T and of 1/t: each then leaves about 1e-3.
_STEP_IN_T, _STEP_IN_TIME = 1.0, 1.0
_MOST_STEPS = 400  # across the band; if that is too coarse for T, the chains are taken warmer


def second_and_third_order(
    free: Free, k: Sequence[Momentum], times: Array
) -> tuple[Array, Array, Array]:
    """Σ₂, its derivative by a shift of all levels, and Σ₃; each as [k, time] at U = 1."""
    ((particle, hole),) = BareLines(free, times).in_stretches(len(times) * len(free.energies))
    # A shift turns the phase of Σ₂ as of one line, and moves weight from holes to particles.
    moved = particle[:, 0] * free.occupation[:, 0] / free.temperature
    p, h, change = (in_real_space(x, free.size) for x in (particle[:, 0], hole[:, 0], moved))
    second = p * p * h.conj() + h * h * p.conj()
    slope = 4j * (p * h.conj()).imag * change + (h * h - p * p) * change.conj()
    slope -= 1j * times[:, None] * second
    waves = plane_waves(free.size, k)
    second, slope = (second @ waves).T, (slope @ waves).T
    return second, slope, (_third_order(free, times, p, h) @ waves).T


def _third_order(free: Free, times: Array, particle: Array, hole: Array) -> Array:
    """Without tadpoles, as [time, site], from the lines in real space."""
    energies, (which,) = distinct_energies(free)
    step = min(_STEP_IN_T * free.temperature, _STEP_IN_TIME / times[-1])
    step = max(step, np.ptp(energies) / _MOST_STEPS)
    beta = 1 / max(free.temperature, step / _STEP_IN_T)
    places, shares = _shared(energies / step)
    lowest, span = places.min(), np.ptp(places)
    period = fft.next_fast_len(int(2 * span + 1), real=True)

    def periodic_line(sign: int) -> Array:
        weights = np.zeros((period, len(energies)))
        filled = shares * expit(sign * beta * step * places)
        weights[places - lowest, np.arange(len(energies))[:, None]] = filled
        return in_real_space(fft.rfft(weights, axis=0).take(which, axis=1), free.size)

    def chains(bubble: Array, first: int, turn: int) -> list[Array]:
        """Greater and lesser in real space, from their sum in the grid's periodic time."""
        both = np.roll(fft.irfft(by_momentum(bubble, free.size), period, axis=0), turn, axis=0)
        return _chains(both, step * (first + np.arange(period)), beta, times, free)

    ahead, behind = periodic_line(1), periodic_line(-1)
    exchange = chains(2 * (ahead * behind.conj()).real, -span, span)
    pair = chains(ahead * ahead + behind * behind, 2 * lowest, 0)
    crossed = particle * exchange[0] + hole * exchange[1]
    return crossed - hole.conj() * pair[0] - particle.conj() * pair[1]


def _shared(positions: Array) -> tuple[Array, Array]:
    """The grid's places near each position, and Lagrange's weights on them."""
    below = np.floor(positions)
    apart = (positions - below)[:, None] - _NEIGHBOURS
    shares = [
        np.delete(apart, i, axis=1).prod(axis=1) / np.delete(n - _NEIGHBOURS, i).prod()
        for i, n in enumerate(_NEIGHBOURS)
    ]
    return below.astype(int)[:, None] + _NEIGHBOURS, np.transpose(shares)


def _chains(both: Array, energy: Array, beta: float, times: Array, free: Free) -> list[Array]:
    """From w> + w< as [E, q]."""
    apart = energy - energy[:, None]
    odd = np.tanh(beta * energy / 2)
    hilbert = 2 * odd / np.where(apart, apart, np.inf)
    phases = np.exp(-1j * times[:, None] * energy)
    sides = expit(beta * energy), expit(-beta * energy)
    simple = np.concatenate([phases * side for side in sides])
    double = [phases * (beta * sides[0] * sides[1] + 1j * times[:, None] * odd * x) for x in sides]
    # Real weights times complex phases, as one real product.
    kernel = np.ascontiguousarray(np.hstack([simple, np.concatenate(double)]).T).view(float)
    result = np.empty((2 * len(times), both.shape[1]), complex)
    for part in stretches(both.shape[1], 256):
        weights = both[:, part]
        poles = np.concatenate([weights * (hilbert @ weights), weights * weights])
        result[:, part] = (poles.T @ kernel).view(complex).T
    return np.split(in_real_space(result, free.size), 2)
