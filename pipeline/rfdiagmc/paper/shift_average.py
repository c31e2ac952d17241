"""The ω-resolved resummation: a Gaussian average over δμ around δμ*(ω)."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from rfdiagmc.arguments import real_number, real_values, whole_number
from rfdiagmc.errors import InputError, warn
from rfdiagmc.numerics.jackknife import Array, central, summarised
from rfdiagmc.numerics.matrices import MATRIX, imaginary_part
from rfdiagmc.numerics.memo import Memo
from rfdiagmc.numerics.power_series import through_each_order
from rfdiagmc.paper import valley
from rfdiagmc.paper.hilbert import HilbertRule
from rfdiagmc.properties import dyson
from rfdiagmc.series.blocks import Selection, blockwise
from rfdiagmc.series.frequencies import Frequencies
from rfdiagmc.series.value import Series

_OPTIONS = ("orders", "delta_mu_star", "width")
_DIAGNOSTICS = ["delta_mu_star", "delta_mu_star_error", "on_edge", "spread", "spread_error"]
_FEWEST_SHIFTS = 3
_MOST_TARGETS = 256  # Matsubara frequencies at once; each takes a row of Hilbert weights

Curve = Callable[[Array], xr.DataArray]


class ShiftAverage:
    """δμ* and the spread are reported on the frequencies of `real_axis`."""

    def __init__(self, series: Series, real_axis: Selection, options: Any) -> None:
        if not isinstance(options, Mapping) or not set(options) <= set(_OPTIONS):
            raise InputError(f"resummed must be True, or a dict with keys from {_OPTIONS}")
        orders, self._given, width = map(options.get, _OPTIONS)
        self._series, self.real_axis, self._scan = series, real_axis, np.array(real_axis.delta_mu)
        if len(self._scan) < _FEWEST_SHIFTS:
            raise InputError(
                f"resumming needs at least {_FEWEST_SHIFTS} δμ values and the store has "
                f"{len(self._scan)}: run with a scan such as "
                "delta_mu = { start = -0.3, stop = 0.3, step = 0.02 }"
            )
        self.orders = _compared_orders(orders, series.sigma.orders[-1])
        # The paper's ratio, which takes in three or four values.
        default_width = 2.5 * float(np.median(np.diff(self._scan)))
        self.width = default_width if width is None else real_number("width", width)
        if self.width <= 0:
            raise InputError(f"width must be positive, not {width}")
        self._edge_met = np.zeros(len(real_axis.frequency), bool)
        self._latest = Memo[Curve]()

    def lengths(self, selection: Selection) -> dict[str, int]:
        """A block has the whole scan, and adds it up in smaller blocks of its own."""
        searched = self._series.lengths(replace(selection, frequency=self._search()))
        summed = self._series.lengths(replace(selection, delta_mu=selection.delta_mu[:1]))
        # Each block reads the scan anew, and holds fewer arrays than a block of the series does.
        length = _MOST_TARGETS if selection.frequency.is_matsubara else 4 * summed["frequency"]
        return {x: min(searched[x], summed[x]) for x in ("k", "U")} | {"frequency": length}

    def partial_sums(self, block: Selection) -> xr.Dataset:
        """Σ, with `static` and `level_shift` around δμ*(0); and on the real axis how it went."""
        curve, local = self._curve(block), self._series.local(block)
        weights = self._weights(curve(np.zeros(1)).isel(frequency=0), block)
        constants = {
            name: xr.dot(through_each_order(terms), weights, dim="delta_mu")
            for name, terms in (("static", local.static), ("level_shift", local.level_shift))
        }
        averaged = self._at_matsubara if block.frequency.is_matsubara else self._on_real_axis
        return averaged(block, curve).assign(constants)

    def compared(self, sigma: xr.DataArray) -> xr.DataArray:
        return sigma.sel(order=slice(*self.orders))

    def check(self) -> None:
        """Warn of what the blocks have met."""
        if len(where := self.real_axis.frequency.z.real[self._edge_met]):
            warn(
                f"δμ* is at the edge of the scan for {len(where)} frequencies between "
                f"{where.min():.3g} and {where.max():.3g}; a wider delta_mu may do better"
            )

    def _on_real_axis(self, block: Selection, curve: Curve) -> xr.Dataset:
        def share(inner: Selection) -> xr.Dataset:
            sigma = self._of_scan(inner)
            spread = extent(imaginary_part(self.compared(sigma)).real).max(MATRIX, skipna=False)
            return summarised(spread=spread).assign(sigma=self._share(sigma, curve, inner))

        star = curve(block.frequency.z.real)
        data = blockwise(block, self._series.lengths(block), share, summed=("sigma",))
        return data.assign(summarised(delta_mu_star=star, on_edge=self._on_edge(star)))

    def _at_matsubara(self, block: Selection, curve: Curve) -> xr.Dataset:
        first = np.pi * self._series.expansion.model.temperature
        rule = HilbertRule(
            self.real_axis.frequency, *self._series.sigma.support(self.real_axis.delta_mu), first
        )

        def share(inner: Selection) -> xr.Dataset:
            sigma = self._share(self._of_scan(inner), curve, inner)
            return xr.Dataset({"sigma": rule.share(sigma, inner.frequency, block.frequency)})

        nodes = replace(block, frequency=rule.nodes)
        data = blockwise(nodes, self._series.lengths(nodes), share, summed=("sigma",))
        return data.rename_dims(target="frequency")

    def _of_scan(self, block: Selection) -> xr.DataArray:
        sigma = through_each_order(self._series.sigma.at(block))
        if central(sigma).isnull().any():
            raise InputError("resumming needs every order at every δμ: let the run finish a seed")
        return sigma

    def _share(self, sigma: xr.DataArray, curve: Curve, block: Selection) -> xr.DataArray:
        return xr.dot(sigma, self._weights(curve(block.frequency.z.real), block), dim="delta_mu")

    def _weights(self, star: xr.DataArray, block: Selection) -> xr.DataArray:
        """Those of the block's δμ, normalised over the whole scan."""
        scan = xr.DataArray(self._scan, dims="delta_mu")
        exponent = ((scan - star) / self.width) ** 2
        lowest = exponent.min("delta_mu", skipna=False)
        weights = scan.copy(data=np.gradient(self._scan)) * np.exp(lowest - exponent)
        weights = weights / weights.sum("delta_mu", skipna=False)
        return weights.isel(delta_mu=np.searchsorted(self._scan, block.delta_mu))

    def _on_edge(self, star: xr.DataArray) -> xr.DataArray:
        value = central(star)
        return (value < self._scan[:2].mean()) | (value > self._scan[-2:].mean())

    def _curve(self, block: Selection) -> Curve:
        def compute() -> Curve:
            curve = self._found_curve(block) if self._given is None else self._given_curve(block)
            omega = self.real_axis.frequency.z.real
            for start in range(0, len(omega), 1024):
                edge = self._on_edge(curve(omega[start : start + 1024]))
                self._edge_met[start : start + 1024] |= edge.any(("U", "k")).values
            return curve

        return self._latest.get((block.U, block.k), compute)

    def _found_curve(self, block: Selection) -> Curve:
        def piece(inner: Selection) -> xr.Dataset:
            sigma = self.compared(self._of_scan(inner))
            return xr.Dataset({"worst": valley.disagreement(sigma)})

        search = replace(block, frequency=self._search())
        worst = blockwise(search, self._series.lengths(search), piece).worst
        return valley.valley_curve(worst, self._scan, search.frequency.z.real)

    def _given_curve(self, block: Selection) -> Curve:
        sizes = {"resample": self._series.resamples, "U": len(block.U), "k": len(block.k)}

        def curve(omega: Array) -> xr.DataArray:
            values = _given_values(self._given, self.real_axis.frequency.z.real, omega)
            return xr.DataArray(values, dims="frequency").expand_dims(sizes)

        return curve

    def _search(self) -> Frequencies:
        """Where the valley is looked for."""
        real_axis = self.real_axis.frequency
        low, high = self._series.sigma.support(self.real_axis.delta_mu)
        # Below about πT/2 the valley gains only noise.
        least = np.pi * self._series.expansion.model.temperature / 2
        eta = max(real_axis.width, least, (high - low) / 1000)
        step = eta / valley.POINTS_PER_ETA
        return real_axis.at(np.arange(low - 4 * step, high + 4 * step, step) + 1j * eta)


def resummed(average: ShiftAverage, selection: Selection) -> xr.Dataset:
    """At Matsubara frequencies, the diagnostics of the real axis lie along `omega`."""

    def piece(block: Selection) -> xr.Dataset:
        data = average.partial_sums(block)
        compared = average.compared(data.sigma)
        return summarised(
            sigma=data.sigma,
            truncation=extent(compared.real) + 1j * extent(compared.imag),
            static=data.static,
            **dyson.gain(data.sigma),
            **{name: data[name] for name in _DIAGNOSTICS if name in data},
        )

    data = dyson.with_acausal(blockwise(selection, average.lengths(selection), piece))
    if not selection.frequency.is_matsubara:
        return data
    real_axis = average.real_axis
    diagnostics = blockwise(
        real_axis, average.lengths(real_axis), lambda x: average.partial_sums(x)[_DIAGNOSTICS]
    )
    omega = real_axis.frequency.z.real
    return data.assign(diagnostics.rename_dims(frequency="omega")).assign_coords(omega=omega)


def extent(values: xr.DataArray) -> xr.DataArray:
    """Between the orders, of real values."""
    return values.max("order", skipna=False) - values.min("order", skipna=False)


def _given_values(given: Any, grid: Array, omega: Array) -> Array:
    """A user's δμ* at `omega`; a list of values lies on `grid`."""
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
