"""Lines that are damped by their own local second order, and the spectra that they make.

Bare lines give a spectrum with hard edges, which no true one has. Here each level ε becomes

    A(ε, ω) = −Im 1/(ω − ε − Σ(ω) + Re Σ(0))/π,

where Σ is the second order of the sum of those A, found by iteration. The Fermi surface stays
where it is. A and the Fermi factors lie on a uniform grid of ω, on which a product in time is an
exact convolution. So the spectrum of any such product is positive, obeys detailed balance, and
has the ω² + π²T² of a Fermi liquid, with no window in time.
"""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, sparse
from scipy.special import expit

from rfdiagmc.model.filling import Free
from rfdiagmc.numerics.bins import Bins
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.mean_inverse import mean_inverse
from rfdiagmc.reference.lines import distinct_energies, stretches

_FEWEST_BINS, _MOST_BINS = 384, 768
_STEP_IN_T = 1.5  # a sum of Fermi factors is then an integral, to 1e-4
_UNFELT = 1e-5  # the share of the orbitals' weight in far bands that need not fit on the grid
_ITERATIONS = 8
_TAILS = 12.0  # what dressing adds to the width of a spectrum, in units of √Σ(t = 0)
_ROUND_OFF = 1e-13  # of the peak: below it, a Fourier transform has no digits left


class Reference(NamedTuple):
    """A positive spectrum, as weights [k, bin, row, column] of splines."""

    weights: Array
    unresolved: Array  # what undoing the lines' blur has changed, which measures what is left


class DressedLines:
    """For a product of so many `lines`. `variance` is Σ(t = 0), and `blur` hides the lattice."""

    def __init__(self, free: Free, shares: Array, variance: float, lines: int, blur: float) -> None:
        self.free, self._lines, self._variance = free, lines, variance
        low, high = np.quantile(
            free.energies, [_UNFELT, 1 - _UNFELT], weights=shares, method="inverted_cdf"
        )
        band = max(high - low, free.temperature)
        width = max(lines, 3) * band + max(band / 2, _TAILS * variance**0.5)
        self._step = np.clip(
            _STEP_IN_T * free.temperature, width / _MOST_BINS, width / _FEWEST_BINS
        )
        # If the grid is too coarse for T, the lines are warmer, and the envelope makes up for it.
        self.temperature = max(free.temperature, self._step / _STEP_IN_T)
        self._half, self._middle = ceil(round(width / self._step / 2, 6)), (low + high) / 2
        self._blur, (energies, self._which) = blur / self._step, distinct_energies(free)
        energies = energies.clip(low, high)
        below = np.floor(energies / self._step).astype(int)
        self._levels = np.arange(below[0], below[-1] + 2)
        above, rows = energies / self._step - below, np.tile(np.arange(len(energies)), 2)
        places = np.concatenate([below, below + 1]) - below[0]
        self._sharing = sparse.csr_array((np.concatenate([1 - above, above]), (rows, places)))
        states = np.bincount(self._which.ravel(), shares.T.ravel()) @ self._sharing
        self._states = states / states.sum()

    def undressed(self) -> "DressedLines":
        """On the same grid, and with the same blur."""
        other = copy(self)
        other._variance = 0.0
        vars(other).pop("_in_time", None)
        return other

    def bins(self, charge: int) -> Bins:
        """For a product that carries so many electrons."""
        middle = round(round(charge * self._middle / self._step, 6))
        return Bins(float(self._step), middle - self._half, 2 * self._half + 1)

    def in_stretches(self, room: int) -> Iterator[tuple[Array, Array]]:
        for part in stretches(self._half + 1, room // self._which.size):
            particle, hole = ((self._sharing @ x[:, part]).T for x in self._in_time)
            yield particle.take(self._which, axis=1), hole.take(self._which, axis=1)

    def spectrum(self, product: Array, charge: int) -> Array:
        """The weights [k, bin, row, column] of a Hermitian product on the lines' times."""
        backwards = product[:, :0:-1].conj().swapaxes(-1, -2)
        weights = fft.ifft(np.concatenate([product, backwards], axis=1), axis=1)
        return np.roll(weights, -self.bins(charge).first, axis=1)

    def reference(self, weights: Array, bins: Bins, thermal: float) -> Reference:
        """From a spectrum that goes as ω² + (thermal·T)² near zero; or is flat, if that is 0.

        That factor is divided out, since the envelope of the `bins` has it.
        """
        unit = np.eye(weights.shape[-1])
        weights = weights.real if len(unit) == 1 else weights
        floor = _ROUND_OFF * abs(weights).max(axis=(1, 2, 3), keepdims=True) + 1e-100
        dip = bins.omega**2 + (thermal * self.temperature) ** 2 if thermal else np.ones(bins.count)
        weights = (weights + floor * unit) / dip[:, None, None]
        # Dividing by what one more blur would do takes that blur back, and keeps all positive.
        spread = (self._lines * (self._blur**2 + 1 / 6) + 1 / 3) ** 0.5
        blurred = ndimage.gaussian_filter1d(weights, spread, axis=1, mode="nearest")
        sharp = (
            weights @ np.linalg.solve(blurred, weights)
            if len(unit) > 1
            else weights / blurred * weights
        )
        before, after = (np.einsum("j,kjaa->k", dip, x).real for x in (weights, sharp))
        sharp = (sharp + sharp.conj().swapaxes(2, 3)) * (before / after / 2)[:, None, None, None]
        sharp = sharp + floor * unit / dip[:, None, None]
        return Reference(sharp, sharp - weights)

    @cached_property
    def _in_time(self) -> list[Array]:
        """Particles and holes as [level, time]."""
        bins = self.bins(1)
        edges = np.append(bins.omega, bins.omega[-1] + bins.step) - bins.step / 2
        kernel = bins.hilbert(np.append(edges, 0))
        empty = expit(bins.omega / self.temperature)

        def in_time(weights: Array) -> list[Array]:
            return [fft.rfft(np.roll(weights * x, bins.first, axis=-1)) for x in (empty, 1 - empty)]

        spectra = (self._levels[:, None] == bins.first + np.arange(bins.count)) * 1.0
        for _ in range(_ITERATIONS if self._variance else 0):
            particle, hole = in_time(self._states @ spectra)
            product = particle**2 * hole.conj() + hole**2 * particle.conj()
            local = np.roll(fft.irfft(product, bins.count), -bins.first)
            local = local + _ROUND_OFF * abs(local).max() + 1e-300
            sigma = self._variance / local.sum() * (local @ kernel)
            inverse = edges - sigma[:-1] + sigma[-1].real - bins.step * self._levels[:, None]
            spectra = -mean_inverse(inverse[:, :-1], inverse[:, 1:]).imag
            spectra /= spectra.sum(axis=1, keepdims=True)
        return in_time(ndimage.gaussian_filter1d(spectra, self._blur + 1e-3, mode="constant"))
