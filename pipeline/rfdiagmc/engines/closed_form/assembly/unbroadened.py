"""The real axis without broadening: amplitudes read as samples of a continuous density."""

from math import factorial

import numpy as np
from scipy import ndimage
from scipy.special import xlogy

from rfdiagmc.numerics.jackknife import Array


def spectral_weights(amplitudes: Array, coarsening: int, step: float) -> tuple[Array, int]:
    """Simple poles with the same −Im/π as amplitudes[…, power − 1, pole].

    They lie `coarsening` steps apart; the integer says where the first is, in the old steps.
    A pole of order p counts as the derivative (−∂)^{p−1}/(p−1)! of its amplitudes.
    """
    powers, poles = amplitudes.shape[-2:]
    margin = powers * coarsening
    padding = [(0, 0)] * (amplitudes.ndim - 1) + [(margin, margin + -poles % coarsening)]
    cells = np.pad(amplitudes, padding).reshape(*amplitudes.shape[:-1], -1, coarsening)
    # Sharing a pole between its two neighbours keeps its weight and its mean position.
    upper = np.arange(coarsening) / coarsening
    coarse = cells @ (1 - upper) + np.roll(cells @ upper, 1, axis=-1)

    weights = np.zeros_like(coarse[..., 0, :])
    for order in range(powers):
        stencil = np.array([0.5, 0, -0.5] if order % 2 else [1.0])
        for _ in range(order // 2):
            stencil = np.convolve(stencil, [1, -2, 1])
        derivative = ndimage.convolve1d(coarse[..., order, :], stencil, mode="constant")
        weights += derivative / ((-coarsening * step) ** order * factorial(order))
    return weights, -margin


def triangle_propagators(first: float, spacing: float, count: int, omega: Array) -> Array:
    """∫ dε Λ_j(ε)/(ω + i0 − ε) for unit triangles Λ_j on a uniform grid, as [j, ω].

    The imaginary part interpolates linearly, and the real part is its exact Hilbert transform.
    """
    x = (omega - first) / spacing - np.arange(-1, count + 1)[:, None]
    real = np.diff(xlogy(x, np.abs(x)), 2, axis=0)
    return (real - 1j * np.pi * np.maximum(0, 1 - np.abs(x[1:-1]))) / spacing
