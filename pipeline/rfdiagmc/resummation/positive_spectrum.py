"""A resummed function that is the transform of one positive spectrum, at every frequency."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from rfdiagmc.errors import InputError
from rfdiagmc.model.model import padded
from rfdiagmc.numerics.bins import Bins
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.numerics.memo import Memo
from rfdiagmc.numerics.real_time import REACH, TimeGrid, window_function
from rfdiagmc.resummation import early_times
from rfdiagmc.resummation.causal_fit import Posterior
from rfdiagmc.resummation.prior import Prior
from rfdiagmc.resummation.resummed import Part
from rfdiagmc.resummation.uncertain import Uncertain, by_source, in_quadrature
from rfdiagmc.series.frequencies import Frequencies
from rfdiagmc.series.interpolation import NINE_IN_TEN

_NINE_IN_TEN_REAL = 1.645
_STEP = 1e-3  # of a difference quotient, in bins
_MOST_TIMES = 10_000  # within a window
_KEPT_BYTES = 1 << 25
_SOURCES = (*early_times.SOURCES, "window")  # of a posterior's variances


class Basis:
    """The bins, which all momenta share, and the orbitals that have a fit."""

    def __init__(self, bins: Bins, orbitals: list[int], size: int) -> None:
        self.bins = bins
        self._orbitals, self._size = orbitals, size
        self._kernels = Memo[Array](_KEPT_BYTES, lambda x: x.nbytes)

    def kernel(self, frequencies: Frequencies, part: Part = "whole") -> Array:
        """What each bin adds, as [bin, frequency]."""
        if part == "slope":
            step = _STEP * self.bins.step
            above, below = (self._at(frequencies.z + x, frequencies.window) for x in (step, -step))
            return (above - below) / (2 * step)
        kernel = self._kernels.get(
            frequencies.key, lambda: self._at(frequencies.z, frequencies.window)
        )
        return np.ascontiguousarray(kernel.imag) if part == "imaginary" else kernel

    def _at(self, z: Array, window: float | None) -> Array:
        if not window:
            return self.bins.hilbert(z)
        grid = TimeGrid.covering(REACH * window, float(abs(self.bins.omega).max()))
        if len(grid) > _MOST_TIMES:
            longest = window * _MOST_TIMES / len(grid)
            raise InputError(f"the estimate takes a window up to {0.9 * longest:.2g} here")
        damped = self.bins.in_time(grid.times) * window_function(grid.times, window)
        return damped @ grid.transform(z if z.imag.any() else z.real)

    def labelled(self, matrices: Array, *dims: str) -> xr.DataArray:
        return xr.DataArray(padded(matrices, self._orbitals, self._size), dims=(*dims, *MATRIX))

    def transformed(self, weights: Array, kernel: Array) -> xr.DataArray:
        """Of weights [k, bin, row, column]."""
        values = _times(np.moveaxis(weights, 1, -1), kernel)
        return self.labelled(np.moveaxis(values, -1, 1), "k", "frequency")


@dataclass(frozen=True, eq=False)
class PositiveSpectrum:
    basis: Basis
    weights: Array  # [k, bin, row, column]
    unresolved: Array  # the same, for what the reference's finite lattice may hide
    priors: list[Prior]
    posteriors: list[dict[tuple[int, int], Posterior]]
    doubts: xr.DataArray
    window: xr.DataArray  # the last time that is known
    resolution: xr.DataArray

    def at(self, frequencies: Frequencies, part: Part = "whole") -> Uncertain:
        kernel, basis = self.basis.kernel(frequencies, part), self.basis
        shape = (len(self.weights), len(frequencies), *self.weights.shape[2:])
        resamples = len(self.posteriors[0][0, 0].noise)
        noise = np.zeros((resamples, *shape), np.result_type(kernel, self.weights))
        variances = np.zeros((len(_SOURCES), *shape))
        for k, posteriors in enumerate(self.posteriors):
            waves = self.priors[k].modes().T
            for (a, b), posterior in posteriors.items():
                modes = _times(posterior.directions.T, _times(waves * posterior.scale, kernel))
                noise[:, k, :, a, b] = posterior.noise @ modes
                noise[:, k, :, b, a] = posterior.noise.conj() @ modes
                variances[:, k, :, a, b] = posterior.variances @ (modes.real**2 + modes.imag**2)
                variances[:, k, :, b, a] = variances[:, k, :, a, b]
        factor = NINE_IN_TEN if np.iscomplexobj(kernel) else _NINE_IN_TEN_REAL
        parts = {
            source: factor * basis.labelled(variance**0.5, "k", "frequency")
            for source, variance in zip(_SOURCES, variances, strict=True)
            if source != "noise"  # which the resamples carry
        }
        parts["lattice"] = in_quadrature(
            parts["lattice"], abs(basis.transformed(self.unresolved, kernel))
        )
        value = basis.labelled(noise, "resample", "k", "frequency")
        return Uncertain(value + basis.transformed(self.weights, kernel), by_source(**parts))

    def value(self, frequencies: Frequencies) -> xr.DataArray:
        return self.at(frequencies).value

    def mean(self, frequencies: Frequencies) -> xr.DataArray:
        return self.basis.transformed(self.weights, self.basis.kernel(frequencies))

    def height(self, values: Uncertain | None) -> xr.DataArray:
        bins, size = self.basis.bins, abs(self.weights).max(axis=(2, 3))
        size = size * abs(np.polyval(bins.envelope, bins.omega))
        return xr.DataArray(np.pi * size.max(axis=1) / bins.step, dims="k")


def _times(values: Array, kernel: Array) -> Array:
    """Along the last axis. Real values times a complex kernel are one real product."""
    rows = values.reshape(-1, len(kernel))
    mixed = np.isrealobj(rows) and np.iscomplexobj(kernel)
    product = (rows @ kernel.view(float)).view(complex) if mixed else rows @ kernel
    return product.reshape(*values.shape[:-1], -1)
