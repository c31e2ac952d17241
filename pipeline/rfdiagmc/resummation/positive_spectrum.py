"""A resummed function that is the transform of one positive spectrum, at every frequency."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from rfdiagmc.model.model import padded
from rfdiagmc.numerics.bins import Bins
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.numerics.memo import Memo
from rfdiagmc.resummation import early_times
from rfdiagmc.resummation.causal_fit import Posterior
from rfdiagmc.resummation.resummed import Part
from rfdiagmc.resummation.spectral_form import SpectralForm
from rfdiagmc.resummation.uncertain import Uncertain, by_source, in_quadrature
from rfdiagmc.series.frequencies import Frequencies
from rfdiagmc.series.interpolation import NINE_IN_TEN

_NINE_IN_TEN_REAL = 1.645
_SOURCES = (*early_times.SOURCES, "window")  # of a posterior's variances


class Basis:
    """The bins and the prior's modes, which all momenta share; and the orbitals that have a fit."""

    def __init__(
        self, form: SpectralForm, bins: Bins, modes: Array, orbitals: list[int], size: int
    ) -> None:
        self.form, self.bins, self.modes = form, bins, modes
        self._orbitals, self._size, self._kernels = orbitals, size, Memo[Array](room=1)

    def kernel(self, frequencies: Frequencies, part: Part = "whole") -> Array:
        """What each bin adds, as [bin, frequency]."""
        function = self.form.slope if part == "slope" else self.form.at
        key = (frequencies.key, function.__name__)
        kernel = self._kernels.get(key, lambda: function(self.bins, frequencies))
        return np.ascontiguousarray(kernel.imag) if part == "imaginary" else kernel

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
    posteriors: list[dict[tuple[int, int], Posterior]]
    converges: xr.DataArray
    window: xr.DataArray  # the last time that is known
    resolution: xr.DataArray

    def at(self, frequencies: Frequencies, part: Part = "whole") -> Uncertain:
        kernel, basis = self.basis.kernel(frequencies, part), self.basis
        shape = (len(self.weights), len(frequencies), *self.weights.shape[2:])
        resamples = len(self.posteriors[0][0, 0].noise)
        noise = np.zeros((resamples, *shape), np.result_type(kernel, self.weights))
        variances = np.zeros((len(_SOURCES), *shape))
        for k, posteriors in enumerate(self.posteriors):
            for (a, b), posterior in posteriors.items():
                modes = _times(
                    posterior.directions.T, _times(basis.modes.T * posterior.scale, kernel)
                )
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

    def height(self, values: Uncertain | None) -> xr.DataArray:
        bins, size = self.basis.bins, abs(self.weights).max(axis=(2, 3))
        size = size * abs(bins.omega) if self.basis.form.odd else size
        return xr.DataArray(np.pi * size.max(axis=1) / bins.step, dims="k")


def _times(values: Array, kernel: Array) -> Array:
    """Along the last axis. Real values times a complex kernel are one real product."""
    rows = values.reshape(-1, len(kernel))
    mixed = np.isrealobj(rows) and np.iscomplexobj(kernel)
    product = (rows @ kernel.view(float)).view(complex) if mixed else rows @ kernel
    return product.reshape(*values.shape[:-1], -1)
