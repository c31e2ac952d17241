"""How far the dc limit of the memory function is from the Boltzmann equation's.

A series in U gives the mean rate at which a current relaxes. Parts of the current relax faster or
slower than that, which shows only after many collisions, beyond the reach of any order. The
spectrum of the second-order collision integral tells how much that matters.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from rfdiagmc.model.filling import Free
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.reference.lines import by_momentum, in_real_space

_STEPS = 16
_WIDTH = 0.4  # of the Gaussian that stands for the conservation of energy, in units of T


class Relaxation(NamedTuple):
    """The current as a sum of modes."""

    rates: Array  # in units of their mean
    shares: Array

    @property
    def ratio(self) -> float:
        """Of the dc resistivity to its variational bound."""
        return float(1 / np.sum(self.shares / self.rates))

    def correction(self, z: Array, mean_rate: float) -> Array:
        """What the spread of the rates adds to M(z)."""
        modes = self.shares / (z[:, None] + 1j * (mean_rate * self.rates + 1e-100))
        return 1 / modes.sum(axis=1) - z - 1j * mean_rate


def relaxation(free: Free, velocity: Array) -> Relaxation:
    """By Lanczos steps from the current."""
    n = free.occupation[:, 0]
    root = np.sqrt(n * (1 - n))
    basis, diagonal, couplings = [velocity * root], [], []
    if not basis[0].any():
        return Relaxation(np.ones(1), np.ones(1))
    basis[0] /= np.linalg.norm(basis[0])
    collide = _Collisions(free, root)
    for _ in range(_STEPS):
        image = collide(basis[-1])
        diagonal.append(image @ basis[-1])
        for known in 2 * basis:
            image -= (image @ known) * known
        couplings.append(np.linalg.norm(image))
        if couplings[-1] <= 1e-8 * diagonal[0]:
            break
        basis.append(image / couplings[-1])
    rates, modes = eigh_tridiagonal(diagonal, couplings[: len(diagonal) - 1])
    return Relaxation((rates / (diagonal[0] or 1.0)).clip(min=1e-12), modes[0] ** 2)


class _Collisions:
    """The symmetric collision matrix, on √(n(1 − n)) times the deviation from equilibrium."""

    def __init__(self, free: Free, root: Array) -> None:
        self._size, energies, width = free.size, free.energies[:, 0], _WIDTH * free.temperature
        # The Fermi factors confine the energy that a collision could lack to about 40 T.
        step = 2 * np.pi / min(2 * np.ptp(energies) + 6 * width, 40 * free.temperature)
        times = np.arange(0, 5 / width, step)
        self._weights = np.exp(-((width * times) ** 2) / 2) * np.where(times, 1, 0.5)
        self._phases = np.exp(-1j * times[:, None] * energies)
        self._line = in_real_space(root * self._phases, self._size)
        out = self._closed(self._line.conj() * self._line**2)
        self._loss = out / np.maximum(root, 1e-100)
        self._active = root > 1e-5 * root.max()

    def __call__(self, vector: Array) -> Array:
        line, marked = self._line, in_real_space(vector * self._phases, self._size)
        gain = self._closed(marked.conj() * line**2 - 2 * line.conj() * line * marked)
        return (self._loss * vector + gain) * self._active

    def _closed(self, product: Array) -> Array:
        """The sum over three partners that conserve momentum and energy."""
        return self._weights @ (by_momentum(product, self._size) * self._phases.conj()).real
