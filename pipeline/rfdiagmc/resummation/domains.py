"""Where the terms of Σ are resummed: as functions of real time, or one frequency at a time.

The `power` of such a function is its squared size near each frequency, averaged over
some neighbours, so that a term which happens to cross zero does not look small.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import xarray as xr

from rfdiagmc.numerics.jackknife import beyond_noise, squared
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.numerics.real_time import TimeGrid, window_function
from rfdiagmc.resummation.uncertain import TINY
from rfdiagmc.series.frequencies import Frequencies

_nodes, _weights = np.polynomial.hermite_e.hermegauss(5)
OFFSETS = xr.DataArray(_nodes, dims="offset")
_SHARES = xr.DataArray(_weights / _weights.sum(), dims="offset")


class Domain(Protocol):
    def norm(self, function: xr.DataArray) -> xr.DataArray:
        """Its squared size, for each resample."""

    def excess(self, function: xr.DataArray) -> xr.DataArray:
        """Its squared size beyond its noise."""

    def value(self, function: xr.DataArray) -> xr.DataArray: ...

    def power(self, function: xr.DataArray) -> xr.DataArray: ...

    def slope(self, function: xr.DataArray) -> xr.DataArray:
        """The function that is its derivative in the frequency."""

    def first_guess(self, second_order: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
        """The size of the expansion parameter, and the time for which it lasts."""


@dataclass(frozen=True, eq=False)
class InTime:
    """Functions lie along `time`, and are transformed to the frequencies of `target`."""

    grid: TimeGrid
    target: Frequencies
    decay: float  # the least Im z that is asked for, which is the same in every block
    extra: xr.DataArray | float = 1.0  # a further factor within `norm`

    @cached_property
    def time(self) -> xr.DataArray:
        return xr.DataArray(self.grid.times, dims="time")

    @cached_property
    def _steps(self) -> xr.DataArray:
        return self.time.copy(data=self.grid.weights)

    def window(self, length: xr.DataArray | float) -> xr.DataArray:
        return xr.apply_ufunc(window_function, self.time, length)

    def within(self, window: xr.DataArray) -> "InTime":
        return replace(self, extra=window)

    @cached_property
    def _smoothing(self) -> xr.DataArray | float:
        return self.window(self.target.window) if self.target.window else 1.0

    @cached_property
    def _measure(self) -> xr.DataArray:
        damping = self._smoothing * self.extra * np.exp(-self.decay * self.time)
        return self._steps * damping**2

    @cached_property
    def _kernel(self) -> xr.DataArray:
        z = self.target.z if self.target.z.imag.any() else self.target.z.real
        return xr.DataArray(self.grid.transform(z), dims=("time", "frequency")) * self._smoothing

    def norm(self, function: xr.DataArray) -> xr.DataArray:
        return self._integral(squared(function))

    def excess(self, function: xr.DataArray) -> xr.DataArray:
        return self._integral(beyond_noise(function)).clip(min=0)

    def value(self, function: xr.DataArray) -> xr.DataArray:
        kernel = self._kernel.transpose("time", "frequency").values
        return xr.apply_ufunc(
            lambda x: (x.reshape(-1, len(kernel)) @ kernel).reshape(*x.shape[:-1], -1),
            function,
            input_core_dims=[["time"]],
            output_core_dims=[["frequency"]],
        )

    def power(self, function: xr.DataArray) -> xr.DataArray:
        # The longer a function lasts, the finer its structure in frequency.
        lasts = self._duration(function.isel(resample=0, missing_dims="ignore"))
        moved = self.value(function * np.exp(1j * OFFSETS * self.time / lasts))
        return xr.dot(beyond_noise(moved), _SHARES, dim="offset").clip(min=0)

    def slope(self, function: xr.DataArray) -> xr.DataArray:
        return function * (1j * self.time)

    def first_guess(self, second_order: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
        # Σ₂(t = 0) is the variance of the field that an electron feels.
        variance = squared(second_order.isel(time=0)).sum(MATRIX, skipna=False) ** 0.5
        lasts = self._duration(second_order)
        return variance**0.5 * lasts, lasts

    def height(self, function: xr.DataArray) -> xr.DataArray:
        """What the value cannot exceed at any frequency."""
        size = abs(function).max(MATRIX, skipna=False)
        return xr.dot(size, (self._measure * self._steps) ** 0.5, dim="time")

    def _duration(self, function: xr.DataArray) -> xr.DataArray:
        return ((self.norm(function * self.time) + TINY) / (self.norm(function) + TINY)) ** 0.5

    def _integral(self, density: xr.DataArray) -> xr.DataArray:
        return xr.dot(density.sum(MATRIX, skipna=False), self._measure, dim="time")


@dataclass(frozen=True, eq=False)
class AtPoints:
    """Functions lie along `frequency` and `offset`, at z + `OFFSETS`·Im z.

    This suits a finite system, whose series converges away from the poles of Σ and nowhere in
    late times.
    """

    target: Frequencies

    @property
    def points(self) -> Frequencies:
        """Where the terms are needed, with the offset changing fastest."""
        z = self.target.z[:, None]
        return replace(self.target, z=(z + OFFSETS.values * z.imag).ravel())

    def norm(self, function: xr.DataArray) -> xr.DataArray:
        return xr.dot(squared(function).sum(MATRIX, skipna=False), _SHARES, dim="offset")

    def excess(self, function: xr.DataArray) -> xr.DataArray:
        return self.power(function).sum(MATRIX, skipna=False)

    def value(self, function: xr.DataArray) -> xr.DataArray:
        return function.isel(offset=len(OFFSETS) // 2)

    def power(self, function: xr.DataArray) -> xr.DataArray:
        return xr.dot(beyond_noise(function), _SHARES, dim="offset").clip(min=0)

    def slope(self, function: xr.DataArray) -> xr.DataArray:
        """By finite differences: good for a size, and not for a value."""
        change = function.assign_coords(offset=OFFSETS).differentiate("offset").drop_vars("offset")
        return change / xr.DataArray(self.target.z.imag, dims="frequency")

    def first_guess(self, second_order: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
        steepness = self.norm(self.slope(second_order)) ** 0.5
        return steepness**0.5, steepness / (self.norm(second_order) + TINY) ** 0.5
