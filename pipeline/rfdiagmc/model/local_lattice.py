"""One band with a Hubbard U, as a local self-energy sees it: through sums over the zone alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
from scipy.ndimage import gaussian_filter1d

from rfdiagmc.model.bands import resampled_band
from rfdiagmc.model.baths import Bath, Polyline, Semicircle
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.polylines import areas

_FINE = {1: 1 << 16, 2: 1024, 3: 112}  # momenta along each axis that the band disperses along
_NODES, _BINS_EACH, _MARGIN = 801, 8, 0.02
_SMEARING = 0.6  # of the step in energy between neighbouring momenta, which then leaves no ripple
_WIDTHS = 12  # each √2 times the last


@dataclass(frozen=True, eq=False)
class Band:
    states: Bath  # the density of states, whose `at` is the free local G
    transport: tuple[Polyline, ...] = ()  # Σ_k v² δ(ε − ε_k) along each axis, if it is known
    hamiltonian: Array | None = None  # [*lattice, 1, 1], if the band has momenta

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the variance of ε."""
        low, high = self.states.omega[[0, -1]]
        if isinstance(self.states, Semicircle):
            return (low + high) / 2, (high - low) ** 2 / 16
        # Simpson's rule is exact for a straight piece times ε².
        omega, values = (np.stack([x[:-1], (x[:-1] + x[1:]) / 2, x[1:]]) for x in self._polyline)
        weights = np.array([[1], [4], [1]]) / 6 * np.diff(self.states.omega) * values
        mean = float((weights * omega).sum())
        return mean, float((weights * (omega - mean) ** 2).sum())

    @property
    def _polyline(self) -> tuple[Array, Array]:
        return self.states.omega, self.states.values

    @cached_property
    def is_symmetric(self) -> bool:
        """About its mean."""
        return type(self.states)(
            self.states.omega - self.moments[0], self.states.values
        ).is_symmetric


@dataclass(frozen=True, eq=False)
class LocalLattice:
    """H = Σ ε_k n_k + U Σ n↑n↓ − μN, at a given `mu` or `filling`."""

    band: Band
    U: float
    temperature: float
    mu: float | None = None
    filling: float | None = None

    @property
    def is_half_filled(self) -> bool:
        """By particle–hole symmetry."""
        mean, variance = self.band.moments
        if self.mu is None:
            return self.filling == 1 and self.band.is_symmetric
        return abs(self.mu - mean - self.U / 2) < 1e-10 * variance**0.5 and self.band.is_symmetric


def bethe_band(states: Semicircle) -> Band:
    """With v² = (D² − ε²)/3, which keeps the f-sum rule of a hypercubic lattice."""
    angles, (low, high) = np.linspace(np.pi, 0, 401), states.omega
    radius = (high - low) / 2
    transport = 2 * radius / (3 * np.pi) * np.sin(angles) ** 3
    return Band(states, (Polyline(low + radius * (1 + np.cos(angles)), transport),))


def band_of(hamiltonian: Array, cell: Sequence[Sequence[float]]) -> Band:
    """That of the infinite lattice with the hoppings of this one.

    Each momentum of a fine grid is smeared over the step in energy to its neighbours. That is next
    to nothing at a band edge or a saddle point, where the density of states is sharp.
    """
    size = hamiltonian.shape[:-2]
    scale = float(np.ptp(hamiltonian.real))
    moving = [x for x in range(len(size)) if np.ptp(hamiltonian.real, axis=x).max() > 1e-12 * scale]
    shape = [max(n, _FINE[len(moving)]) if x in moving else 1 for x, n in enumerate(size)]
    line = hamiltonian[tuple(slice(None if x in moving else 1) for x in range(len(size)))]
    energies = resampled_band(line, shape).real[..., 0, 0]
    slopes = np.array([_slope(energies, axis).ravel() for axis in range(len(size))])
    smearing = _SMEARING * 2 * np.pi * np.linalg.norm(slopes / np.array(shape)[:, None], axis=0)
    velocities = np.transpose(cell) @ slopes if len(cell) else slopes
    energies, mean = energies.ravel(), float(energies.mean())
    # Smearing widens the band a little, so it is narrowed by as much before.
    energies = mean + (energies - mean) * (1 - np.mean(smearing**2) / energies.var()) ** 0.5
    omega, histograms = _histograms(energies, smearing, [np.ones(prod(shape)), *velocities**2])
    states, *transport = (Polyline(omega, x / (areas(omega) @ histograms[0])) for x in histograms)
    return Band(states, tuple(transport), hamiltonian)


def _slope(energies: Array, axis: int) -> Array:
    length = energies.shape[axis]
    vectors = np.arange(length // 2 + 1) * (2 * np.arange(length // 2 + 1) != length)
    hoppings = np.moveaxis(np.fft.rfft(energies, axis=axis), axis, -1)
    return np.moveaxis(np.fft.irfft(1j * vectors * hoppings, length), -1, axis)


def _histograms(energies: Array, smearing: Array, weights: list[Array]) -> tuple[Array, Array]:
    margin = _MARGIN * np.ptp(energies) + smearing.max()
    omega = np.linspace(energies.min() - margin, energies.max() + margin, _NODES)
    count, step = (_NODES - 1) * _BINS_EACH + 1, (omega[1] - omega[0]) / _BINS_EACH
    widths = smearing.max() * 2 ** (-np.arange(_WIDTHS) / 2)
    places = (energies - omega[0]) / step
    rungs = np.interp(-(smearing**2), -(widths**2), np.arange(_WIDTHS))
    bins, rung = places.astype(int), rungs.astype(int).clip(max=_WIDTHS - 2)
    found = np.zeros((len(weights), _WIDTHS * count))
    for up, across in np.ndindex(2, 2):
        share = abs(1 - up - (places - bins)) * abs(1 - across - (rungs - rung))
        for row, weight in zip(found, weights, strict=True):
            row += np.bincount((rung + across) * count + bins + up, weight * share, len(row))
    by_width = zip(found.reshape(-1, _WIDTHS, count).swapaxes(0, 1), widths / step, strict=True)
    smooth = np.sum([gaussian_filter1d(x, y, mode="constant") for x, y in by_width], axis=0)
    # Each bin goes to the two nodes beside it, which keeps the weight and the mean.
    hat = 1 - abs(np.arange(1 - _BINS_EACH, _BINS_EACH)) / _BINS_EACH
    return omega, np.array([np.convolve(x, hat, "same")[::_BINS_EACH] for x in smooth])
