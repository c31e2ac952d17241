"""One band's second order at Matsubara frequencies, for the error of a lattice's size."""

from math import ceil

import numpy as np
from numpy.polynomial import legendre
from scipy import fft
from scipy.special import spherical_jn

from rfdiagmc.model.filling import Free
from rfdiagmc.numerics.jackknife import Array


def matsubara_second_order(free: Free, omega: Array) -> Array:
    """Σ₂[*k, ω_n] at U = 1, on the momenta of these electrons."""
    beta, levels = 1 / free.temperature, free.energies.reshape(free.size)
    x, weights = legendre.leggauss(10 + ceil(6 * (beta * abs(levels).max()) ** 0.5))
    degrees = np.arange(len(x))[:, None]
    phases = 1j**degrees * spherical_jn(degrees, beta * omega / 2) * np.exp(0.5j * beta * omega)
    kernel = (
        beta * weights[:, None] * legendre.legvander(x, len(x) - 1) @ ((degrees + 0.5) * phases)
    )

    def line(share: float) -> Array:
        return fft.ifftn(np.exp(-share * beta * levels - np.logaddexp(0, -beta * levels)))

    in_time = [fft.fftn(line(s) ** 2 * line(1 - s).conj()).real for s in (x + 1) / 2]
    return -np.tensordot(in_time, kernel, (0, 0))
