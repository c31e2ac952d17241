"""From Im Σ(ω + iη) to Matsubara frequencies, by the Hilbert transform at iω_n − iη."""

from math import ceil

import numpy as np
import xarray as xr

from rfdiagmc.errors import InputError
from rfdiagmc.numerics.matrices import imaginary_part
from rfdiagmc.series.frequencies import Frequencies

_MOST_POINTS = 20_000


class HilbertRule:
    """Nodes on the whole axis: uniform over the poles from `low` to `high`, then ever wider."""

    def __init__(self, real_axis: Frequencies, low: float, high: float, first: float) -> None:
        self._eta = eta = real_axis.eta
        if eta >= first:
            raise InputError(
                f"the Hilbert step to Matsubara frequencies needs eta below ω_0 = {first:.6g}; "
                f"use a smaller eta than {eta:g}"
            )
        # The trapezoid rule errs by exp(−2π·d/step) with a singularity at the distance d.
        step = min(real_axis.width or real_axis.resolution, first - eta) / 3
        half = ceil((high - low) / step / 2) + 20
        if 2 * half > _MOST_POINTS:
            raise InputError(
                f"eta = {eta:g} is too near to 0 or to ω_0 = {first:.6g} for the Hilbert step; "
                f"use one near {first / 2:.2g}"
            )
        t = np.arange(-half - 60, half + 61)
        up, down = np.exp((t - half) / 4), np.exp((-t - half) / 4)
        self._omega = (low + high) / 2 + step * (t + 4 * (up - down))
        self._weights = step * (1 + up + down)
        self.nodes = real_axis.at(self._omega + 1j * eta)

    def share(self, sigma: xr.DataArray, nodes: Frequencies, to: Frequencies) -> xr.DataArray:
        """What Σ at some of the nodes adds to the transform, which lies along `target`."""
        omega = xr.DataArray(nodes.z.real, dims="frequency")
        weights = omega.copy(data=self._weights[np.searchsorted(self._omega, omega)])
        z = xr.DataArray(to.z - 1j * self._eta, dims="target")
        kernel = -weights / np.pi / (z - omega)
        return xr.dot(imaginary_part(sigma), kernel, dim="frequency", optimize=True)
