"""The ω-resolved resummation: a Gaussian average over δμ around δμ*(ω)."""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.interpolate import make_interp_spline

from rfdiagmc.assembly import valley
from rfdiagmc.assembly.arguments import real_number, real_values, whole_number
from rfdiagmc.assembly.frequencies import chosen_frequencies
from rfdiagmc.assembly.jackknife import Array
from rfdiagmc.assembly.reliability import check_smooth, warn
from rfdiagmc.assembly.series import Series
from rfdiagmc.errors import InputError
from rfdiagmc.store.manifest import Site

_OPTIONS = ("orders", "delta_mu_star", "width")
_FEWEST_SHIFTS = 3
_MOST_HILBERT_POINTS = 20_000


class Resummed(NamedTuple):
    sigma: Array  # [estimate, U, order, k, frequency, row, column]
    static: Array  # [estimate, U, order, k, row, column], around δμ*(0)
    delta_mu_star: Array  # [estimate, U, k, ω]
    on_edge: Array  # [U, k, ω]
    spread: Array  # [estimate, U, δμ, k, ω]


class Resummation:
    """δμ* and the spread are reported on `real_axis`, and Σ at `frequencies`."""

    def __init__(
        self,
        series: Series,
        matsubara: Any,
        omega: Any,
        eta: Any,
        resolution: Any,
        options: Any,
    ) -> None:
        manifest, calculation = series.store.manifest, series.store.calculation
        if not isinstance(options, Mapping) or not set(options) <= set(_OPTIONS):
            raise InputError(f"resummed must be True, or a dict with keys from {_OPTIONS}")
        orders, delta_mu_star, width = map(options.get, _OPTIONS)
        if eta is None:
            raise InputError("resumming needs eta=, the broadening at which δμ*(ω) is applied")
        if omega is None and matsubara is not None:
            omega = np.linspace(*manifest.analysis.omega)
        real_axis = chosen_frequencies(calculation, None, omega, eta, resolution)
        self._series, self.real_axis, self.frequencies = series, real_axis, real_axis
        if matsubara is not None:
            self.frequencies = chosen_frequencies(calculation, matsubara)
        self._edge_met = np.zeros(len(real_axis.z), bool)
        self.scan = np.array(manifest.scope.delta_mu)
        if len(self.scan) < _FEWEST_SHIFTS:
            raise InputError(
                f"resumming needs at least {_FEWEST_SHIFTS} δμ values and the store has "
                f"{len(self.scan)}: run with a scan such as "
                "delta_mu = { start = -0.3, stop = 0.3, step = 0.02 }"
            )
        self.orders = _compared_orders(orders, manifest.scope.max_order)
        # The paper's ratio, which takes in three or four values.
        default_width = 2.5 * float(np.median(np.diff(self.scan)))
        self.width = default_width if width is None else real_number("width", width)
        if self.width <= 0:
            raise InputError(f"width must be positive, not {width}")
        self._given = delta_mu_star

        low, high = self._support()
        eta = float(real_axis.z[0].imag)
        # Below about πT/2 the valley gains only noise.
        search_eta = max(eta, np.pi * calculation.model.temperature / 2)
        search_eta = max(search_eta, (high - low) / 1000)
        self._search = np.empty(0, complex)
        if delta_mu_star is None:
            step = search_eta / valley.POINTS_PER_ETA
            self._search = np.arange(low - 4 * step, high + 4 * step, step) + 1j * search_eta
        self._hilbert = (
            self._hilbert_rule(low, high, eta) if matsubara is not None else (np.empty(0),) * 2
        )
        self._z = np.concatenate([real_axis.z, self._hilbert[0] + 1j * eta, self._search])

    @property
    def points(self) -> int:
        return len(self._z)

    def at(self, sites: Sequence[Site]) -> Resummed:
        everywhere = self._series.sigma_terms(sites, self.real_axis.at(self._z))
        np.cumsum(everywhere, axis=2, out=everywhere)
        if np.isnan(everywhere[0]).any():
            raise InputError("resumming needs every order at every δμ: let the run finish a seed")
        splits = np.cumsum([len(self.real_axis.z), len(self._hilbert[0])])
        shown, integrated, searched = np.split(everywhere, splits, axis=5)
        omega = np.concatenate([self._z[: splits[1]].real, [0.0]])
        curve = self._curve(searched, omega)
        star, star_integrated, star_zero = np.split(curve, splits, axis=-1)

        if not self.frequencies.is_matsubara:
            sigma = self._averaged(shown, star)
        else:
            sigma = self._to_matsubara(self._averaged(integrated, star_integrated))
        static = np.cumsum(self._series.static_terms(), axis=2)[:, :, :, :, None, None]
        spread = np.ptp(imaginary_part(shown[:, :, self.compared]).real, axis=2).max(axis=(-2, -1))
        on_edge = (star[0] < self.scan[:2].mean()) | (star[0] > self.scan[-2:].mean())
        self._edge_met |= on_edge.any(axis=(0, 1))
        static = self._averaged(static, star_zero)[:, :, :, :, 0]
        return Resummed(sigma, static, star, on_edge, spread)

    def check(self) -> None:
        """Warn of what the calls of `at` have met."""
        check_smooth(self._series, self.real_axis)
        if len(where := self.real_axis.z.real[self._edge_met]):
            warn(
                f"δμ* is at the edge of the scan for {len(where)} frequencies between "
                f"{where.min():.3g} and {where.max():.3g}; a wider delta_mu may do better"
            )

    @property
    def compared(self) -> slice:
        return slice(self.orders[0] - 1, self.orders[1])

    def _curve(self, searched: Array, omega: Array) -> Array:
        """δμ* at these frequencies, as [estimate, U, k, ω]."""
        estimates, values, _, _, momenta = searched.shape[:5]
        curve = np.empty((estimates, values, momenta, len(omega)))
        if self._given is not None:
            curve[:] = self._given_curve(omega)
            return curve
        for u, k in np.ndindex(values, momenta):
            sigma = searched[:, u, self.compared, :, k]
            nodes, star = valley.follow_valley(sigma, self.scan, self._search.real)
            spline = make_interp_spline(nodes, star, axis=1, check_finite=False)
            curve[:, u, k] = spline(np.clip(omega, nodes[0], nodes[-1]))
        return np.clip(curve, self.scan[0], self.scan[-1])

    def _given_curve(self, omega: Array) -> Array:
        given, grid = self._given, self.real_axis.z.real
        if callable(given):
            given, grid = given(omega), omega
        elif isinstance(given, xr.DataArray) and "omega" in given.dims:
            if given.size != given.sizes["omega"]:
                raise InputError("delta_mu_star is one curve for all U and k; select one of them")
            grid, given = given["omega"].values, given.squeeze().values
        values = real_values("delta_mu_star", given)
        if len(values) not in (1, len(grid)):
            raise InputError(f"delta_mu_star has {len(values)} values for {len(grid)} frequencies")
        order = np.argsort(grid)
        return np.interp(omega, grid[order], np.broadcast_to(values, grid.shape)[order])

    def _averaged(self, sigma: Array, star: Array) -> Array:
        """The average of sigma[estimate, U, order, δμ, k, ω, row, column] over δμ."""
        steps = np.gradient(self.scan)
        exponent = ((self.scan[:, None, None] - star[:, :, None]) / self.width) ** 2
        weights = steps[:, None, None] * np.exp(exponent.min(axis=2, keepdims=True) - exponent)
        with np.errstate(invalid="ignore"):
            weights /= weights.sum(axis=2, keepdims=True)
        return np.einsum("euodkwrc,eudkw->euokwrc", sigma, weights)

    def _support(self) -> tuple[float, float]:
        """The range of the poles."""
        calculation = self._series.store.calculation
        widest = max(self._series.families, key=lambda family: family.poles)
        low = widest.lowest_pole * calculation.energy_step - calculation.model.mu
        return low + self.scan[0], low + widest.poles * calculation.energy_step + self.scan[-1]

    def _hilbert_rule(self, low: float, high: float, eta: float) -> tuple[Array, Array]:
        """Nodes and weights on the whole axis: uniform over the poles, then ever wider."""
        first = self.frequencies.z[0].imag
        if eta >= first:
            raise InputError(
                f"the Hilbert step to Matsubara frequencies needs eta below ω_0 = {first:.6g}; "
                f"use a smaller eta than {eta:g}"
            )
        resolution = self.real_axis.resolution
        # The trapezoid rule errs by exp(−2π·d/step) with a singularity at the distance d.
        step = min(eta or resolution, first - eta) / 3
        half = ceil((high - low) / step / 2) + 20
        if 2 * half > _MOST_HILBERT_POINTS:
            raise InputError(
                f"eta = {eta:g} is too near to 0 or to ω_0 = {first:.6g} for the Hilbert step; "
                f"use one near {first / 2:.2g}"
            )
        t = np.arange(-half - 60, half + 61)
        up, down = np.exp((t - half) / 4), np.exp((-t - half) / 4)
        return (low + high) / 2 + step * (t + 4 * (up - down)), step * (1 + up + down)

    def _to_matsubara(self, sigma: Array) -> Array:
        omega, weights = self._hilbert
        z = self.frequencies.z - 1j * self.real_axis.z[0].imag
        kernel = -weights / np.pi / (z[:, None] - omega)
        return np.einsum("nw,...wrc->...nrc", kernel, imaginary_part(sigma), optimize=True)


def imaginary_part(matrices: Array) -> Array:
    """(X − X†)/2i, which for a number is Im X."""
    if matrices.shape[-1] == 1:
        return matrices.imag
    return (matrices - matrices.swapaxes(-1, -2).conj()) / 2j


def _compared_orders(orders: Any, max_order: int) -> tuple[int, int]:
    if orders is None:
        orders = (max(2, max_order - 2), max(3, max_order))
    listed = [whole_number("each of orders", x, 2, 99) for x in np.ravel(orders).tolist()]
    if len(set(listed)) < 2:
        raise InputError("orders must be the lowest and highest order to compare, such as (3, 5)")
    if max(listed) > max_order:
        raise InputError(
            f"the spread needs order {max(listed)} and the store ends at {max_order}: "
            f"run with max_order = {max(listed)}"
        )
    return min(listed), max(listed)
