"""An impurity's second order with dressed lines, on a grid that follows the temperature.

It is the reference of the causal fit, and so supplies what no early time can: how the spectrum
vanishes at low frequency, be that as a Fermi liquid's ω² + π²T², in a pseudogap or in a gap.
"""

import numpy as np
from scipy.special import expit

from rfdiagmc.model.impurity import Impurity, Start
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.mean_inverse import mean_inverse
from rfdiagmc.numerics.polylines import areas, cauchy_weights

_STEP, _GROWTH, _BULK = 0.04, 0.06, 4.0  # in units of E, save the growth from node to node
_ITERATIONS = 3


def frequency_grid(temperature: float, energy: float, reach: float) -> Array:
    """Fine against T near zero and against E in the band, and ever coarser up to `reach`."""
    nodes = [0.0]
    while (x := nodes[-1]) < reach:
        # Even steps within the reach of the Fermi function keep the convolutions exact there.
        low = max(temperature / 4, _GROWTH * (x - 5 * temperature))
        high = np.hypot(_STEP * energy, _GROWTH * max(x - _BULK * energy, 0))
        nodes.append(x + min(low, high))
    return np.concatenate([-np.array(nodes[:0:-1]), nodes])


def grid_for(impurity: Impurity, start: Start) -> Array:
    reach = 3 * max(impurity.bath.reach, *map(abs, start.free_levels)) + 2 * abs(impurity.U)
    return frequency_grid(impurity.temperature, start.energy, reach + 6 * start.energy)


def node_weights(omega: Array, inverse_green: Array) -> Array:
    """The spectral weight around each node, however sharp a line is, from 1/G at the nodes."""
    first, last = inverse_green[..., :-1], inverse_green[..., 1:]
    mean, change = mean_inverse(first, last), last - first
    whole = (-mean.imag / np.pi * np.diff(omega)).clip(min=0)
    steep = abs(change) > 1e-3 * abs(first)
    moment = (first * mean / np.where(steep, change, 1) - 1 / np.where(steep, change, 1)).imag
    upper = np.where(steep, moment / np.pi * np.diff(omega), whole / 2).clip(0, whole)
    weights = np.zeros(inverse_green.shape)
    weights[..., :-1] = whole - upper
    weights[..., 1:] += upper
    return weights


def dressed_second_order(impurity: Impurity, start: Start, omega: Array, dressing: float) -> Array:
    """−Im Σ/π over U² as [spin, frequency], with lines that are dressed at so much of U."""
    # Lines that are sharper than the series can resolve would only be copied into the answer.
    z = omega + 1j * (1.5 / start.last_time if impurity.bath.is_discrete else 1e-9 * start.energy)
    inverse = z - np.array(start.free_levels)[:, None] - impurity.bath.at(z)
    cauchy, area = cauchy_weights(omega, omega + 0j), areas(omega)
    empty, convolution = expit(omega / impurity.temperature), _Convolution(omega)
    sigma = np.zeros_like(inverse)
    for _ in range(_ITERATIONS):
        weights = node_weights(omega, inverse - sigma)
        particles, holes = weights * empty, weights * empty[::-1]
        pairs = [convolution(p, h[::-1]) for p, h in zip(particles, holes, strict=True)][::-1]
        each = zip(particles, holes, pairs, strict=True)
        spectrum = (
            np.array([convolution(p, x) + convolution(h, x[::-1]) for p, h, x in each]) / area
        )
        sigma = (dressing * impurity.U) ** 2 * spectrum @ cauchy.T
        # The level is left where it is: the start has chosen it.
        sigma -= sigma[:, len(omega) // 2, None].real
    # The uneven grid leaves a ripple. Smoothing that away must not fill a Fermi liquid's minimum.
    thermal = (np.pi * impurity.temperature) ** 2
    dip = (omega**2 + thermal) / (omega**2 + thermal + start.energy**2)
    spectrum /= dip
    for _ in range(3):
        spectrum[:, 1:-1] += np.diff(spectrum, 2) / 4
    return spectrum * dip


class _Convolution:
    """Of weights at the nodes. Each sum of two frequencies is shared between its neighbours."""

    def __init__(self, omega: Array) -> None:
        places = np.interp(np.add.outer(omega, omega).ravel(), omega, np.arange(len(omega)))
        self._below = places.astype(int).clip(max=len(omega) - 2)
        self._share = places - self._below

    def __call__(self, first: Array, second: Array) -> Array:
        products = np.outer(first, second).ravel()
        above = np.bincount(self._below + 1, products * self._share, len(first))
        return above + np.bincount(self._below, products * (1 - self._share), len(first))
