"""Spectra that are straight lines between given frequencies, and zero outside them.

Their transforms are exact, so a grid may be as uneven as it likes. Each function gives the weights
of the values at those frequencies, along its last axis.
"""

import numpy as np
from scipy.special import spherical_jn

from rfdiagmc.numerics.jackknife import Array

_BLOCK = 1 << 19  # weights at a time


def subdivided(omega: Array, parts: int) -> Array:
    places = np.arange(parts * (len(omega) - 1) + 1) / parts
    return np.interp(places, np.arange(len(omega)), omega)


def areas(omega: Array) -> Array:
    """Of ∫ dω ρ(ω)."""
    halves = np.diff(omega) / 2
    return _at_nodes(halves, np.zeros_like(halves))


def fourier_weights(omega: Array, times: Array) -> Array:
    """Of ∫ dω ρ(ω) e^{−iωt}."""
    radius, centre = np.diff(omega) / 2, (omega[1:] + omega[:-1]) / 2
    phase, x = radius * np.exp(-1j * np.outer(times, centre)), np.outer(times, radius)
    return _at_nodes(phase * np.sinc(x / np.pi), -1j * phase * spherical_jn(1, x))


def cauchy_weights(omega: Array, z: Array) -> Array:
    """Of ∫ dω ρ(ω)/(z − ω), for Im z ≥ 0."""
    radius, centre = np.diff(omega) / 2, (omega[1:] + omega[:-1]) / 2
    # At a node the logarithms of its two sides cancel, so they must be finite.
    z = (z.real + 1j * np.maximum(z.imag, 1e-12 * radius.min()))[:, None]
    u = radius / (z - centre)
    square = u * u
    tilt = square * (1 / 3 + square * (1 / 5 + square * (1 / 7 + square / 9)))  # artanh(u)/u − 1
    level = u * (1 + tilt)
    point, piece = near = np.nonzero(abs(square) > 1e-3)
    level[near] = (np.log(z[point, 0] - omega[piece]) - np.log(z[point, 0] - omega[piece + 1])) / 2
    tilt[near] = level[near] / u[near] - 1
    return _at_nodes(level, tilt)


def cauchy_transform(omega: Array, values: Array, z: Array) -> Array:
    """Of values [frequency, …], in blocks of z that bound the memory."""
    step = max(1, _BLOCK // len(omega))
    blocks = (cauchy_weights(omega, z[x : x + step]) @ values for x in range(0, len(z), step))
    return np.concatenate(list(blocks))


def _at_nodes(level: Array, tilt: Array) -> Array:
    """From the weights of the sum and the difference of each piece's two ends."""
    weights = np.zeros((*level.shape[:-1], level.shape[-1] + 1), level.dtype)
    weights[..., :-1] = level - tilt
    weights[..., 1:] += level + tilt
    return weights
