"""What a series on a finite lattice knows of the infinite one: early times, and their errors.

The noise of an order grows with time, and at some time exceeds what that order is expected to
add. So each order counts only as far as Wiener's filter allows, and later times fall back on the
shorter series with its larger remainder. A noisy order then does no harm.

Each source of error is a sum of functions e(t), such as the top term, times unknown factors that
vary smoothly in time. So its covariance is Σ e(t) e(t′)* times a Gaussian in t − t′.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import xarray as xr

from rfdiagmc.numerics.jackknife import Array, central, error_of, squared
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.numerics.real_time import TimeGrid
from rfdiagmc.resummation import uncertain
from rfdiagmc.resummation.causal_fit import Data
from rfdiagmc.resummation.domains import InTime
from rfdiagmc.resummation.matsubara import MatsubaraTerms, longest
from rfdiagmc.resummation.partial_sum import PartialSum
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.subjects import Irreducible
from rfdiagmc.resummation.uncertain import TINY, Uncertain
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import STATIC
from rfdiagmc.series.interpolation import NINE_IN_TEN

SOURCES = ("truncation", "grid", "lattice", "interpolation", "noise")
_WHITE = 0.01  # the share of a variance that is not smooth
_EXACT = 1e-4  # of the function's peak: no error counts as smaller
_SIGNIFICANT = 3.0  # times the power of its noise, beyond which a term shows its own size
_ELEMENTS = ("k", *MATRIX)


class EarlyTimes:
    """For the momenta of a block. `dressed` is the reference in time, and `outer` an error."""

    def __init__(
        self,
        problem: Problem,
        block: Selection,
        grid: TimeGrid,
        dressed: xr.DataArray,
        outer: xr.DataArray | None,
        *,
        with_matsubara: bool = False,
    ) -> None:
        self._problem, self._grid, self._calibration = problem, grid, problem.calibration
        free, subject, energy = problem.local.free, problem.subject, problem.local.energy
        apart = (grid.times[:, None] - grid.times) * energy
        self._near = np.exp(-0.5 * (apart / self._calibration.exponent_reach) ** 2) * grid.weights
        self._near /= self._near.sum(axis=1, keepdims=True)
        self._smooth = np.exp(-0.5 * (apart / self._calibration.error_memory) ** 2)
        domain = InTime(grid, STATIC, 0.0)
        self._domain = domain.within(domain.window(self._calibration.usual_window / energy))

        rounded, unrounded, large = (subject.lowest_order(x, block, grid) for x in free.all)
        self._lowest, self._damping = large, dressed - large
        self._size = self._nearby(squared(large).sum(MATRIX)) + TINY
        terms, own = problem.terms_in_time(block, grid), free.as_sampled(rounded, unrounded, large)
        scanned = replace(block, delta_mu=problem.selection.delta_mu)
        if exact := subject.exact_terms(problem.local, scanned, grid):
            own = subject.lowest_order(free.medium, block, grid)
            terms[: len(exact)] = [x.expand_dims(resample=problem.resamples) for x in exact]
        elif problem.reference_shift is not None:
            terms[0] = terms[0] + rounded - terms[0].isel(delta_mu=problem.reference_shift)

        counts = range(min(len(terms), subject.surest_orders), len(terms) + 1)
        sums = [problem.summed(terms[:count], self._domain, grid) for count in counts]
        self.ratio = sums[0].ratio(self._domain)
        self.doubts = problem.doubts(sums[-1], sums[-1].ratio(self._domain))
        total, truncation = self._filtered(sums)
        self.values = total - own + large

        # The lowest orders are corrected for these. The others are not, and count by their share.
        ratio = self.ratio.clip(max=1)
        of_grid, of_size = (
            self._calibration.more_lines * x ** max(1, len(exact)) * (len(terms) > len(exact))
            for x in ((self._calibration.finer_detail * ratio).clip(max=1), ratio)
        )
        others = (
            [(rounded - unrounded) * of_grid],
            [(unrounded - large) * of_size, (own - large) * ratio * bool(exact)],
            [0 * large if outer is None else self._denoised(outer)],
        )
        self._errors = [truncation, *map(self._functions, others)]
        self._power_of_errors = sum(map(self._power, self._errors))
        if with_matsubara:
            # The errors above are cautious at early times, and that covers for later ones. Precise
            # Matsubara values take the early part away, so what grows in time is added.
            tuned = self._calibration
            growth = tuned.short_growth if len(terms) < 3 else tuned.unseen_growth
            late = xr.DataArray(grid.times * energy / growth, dims="time")
            expected = ratio.clip(min=abs(problem.U) * free.field_variance**0.5 / energy)
            grown = self._size**0.5 * expected.clip(max=1) ** len(terms) * late**2 / (1 + late)
            self._errors[0] = xr.concat([truncation, self._functions([grown + 0j])], "function")
        # Π(iν = 0) is an integral over all times, whose series converges far better than theirs.
        self._static = None
        if isinstance(subject, Irreducible) and subject.response.screening:
            value, parts = MatsubaraTerms(
                longest(problem), replace(block, frequency=STATIC)
            ).summed()
            dynamic = xr.DataArray(subject.is_dynamic(block), dims="k")
            self._static = Uncertain(value.real * dynamic, parts).isel(frequency=0)

    @cached_property
    def known(self) -> Array:
        """How many times each k has before its errors outgrow the function."""
        power = self._power_of_errors + NINE_IN_TEN**2 * self._noise.sum(MATRIX)
        within = power <= self._calibration.last_known_error**2 * self._size
        sharp = np.minimum.accumulate(within.transpose("k", "time").values, axis=1)
        shortest = self._calibration.shortest_window / self._problem.local.energy
        return (sharp | (self._grid.times <= shortest)).sum(axis=1)

    @cached_property
    def is_present(self) -> Array:
        """By k, whether the function is anything but zero."""
        return self._arrays[2].max(axis=(1, 2)) > 0

    def data(self, index: int, orbitals: list[int], unit: float) -> Data:
        """Of one momentum and these orbitals, divided by the `unit`. A static value comes last."""
        values = self._arrays[0][index][np.ix_(orbitals, orbitals)][..., : self.known[index]]
        data = Data(values / unit, partial(self._covariances, index, orbitals, unit))
        if self._static is None:
            return data
        static = self._static.isel(k=index)
        sizes = dict(zip(uncertain.SOURCES, static.parts.values / NINE_IN_TEN, strict=True))
        sizes["noise"] = np.hypot(
            np.nan_to_num(error_of(static.value)), _EXACT * (unit + abs(static.value[0]))
        )
        return data.with_number(static.value.values / unit, [sizes[x] / unit for x in SOURCES])

    def _filtered(self, sums: list[PartialSum]) -> tuple[xr.DataArray, xr.DataArray]:
        """The sum, and the functions of its remainder."""
        total, remainder = sums[0].total, self._remainder(sums[0])
        for longer in sums[1:]:
            change = longer.total - total
            noise = self._noise_of(change).sum(MATRIX)
            whole = self._nearby(squared(central(change)).sum(MATRIX)) + TINY
            shown = (whole - _SIGNIFICANT * noise).clip(min=0)
            expected = self._power(remainder) * self._calibration.next_term**2 + shown + TINY
            gain = expected / (expected + noise)
            missed = self._functions([central(change) * NINE_IN_TEN * (shown / whole) ** 0.5])
            shorter = (1 - gain) * xr.concat([remainder, missed], "function")
            remainder = xr.concat(
                [shorter, (gain * (2 - gain)) ** 0.5 * self._remainder(longer)], "function"
            )
            total = total + gain * change
        return total, remainder

    def _remainder(self, summed: PartialSum) -> xr.DataArray:
        # The terms grow in time, and so does their ratio. The fitted damping must not hide that.
        summed = replace(summed, corrections=summed.undamped)
        ratio = summed.ratio(self._domain)
        for gap, term in enumerate(summed.corrections, 1):
            power = self._nearby(squared(self._denoised(term)).sum(MATRIX))
            ratio = ratio.clip(min=(power / self._size) ** (0.5 / gap))
        caution = self._problem.caution(self._problem.orders[0] + len(summed.terms) - 1)
        functions = [caution * self._denoised(x) for x in summed.remainder(ratio, self._domain)]
        if len(summed.terms) < 3:  # the damping of the lines begins at the next order
            functions = [self._calibration.short_series * x for x in functions]
            functions.append(self._calibration.unseen_damping * self._damping)
        return self._functions(functions)

    def _covariances(self, index: int, orbitals: list[int], unit: float, a: int, b: int) -> Array:
        count, (a, b) = self.known[index], (orbitals[a], orbitals[b])
        _, noise, peaks, *errors = (x[index] / unit for x in self._arrays)
        smooth, each = self._smooth[:count, :count], []
        for error in errors:
            functions = error[a, b] / NINE_IN_TEN
            white = self._near[:count] @ (abs(functions) ** 2).sum(axis=0)
            functions = functions[:, :count]
            each.append(functions.T @ functions.conj() * smooth + _WHITE * np.diag(white))
        noise, floor = noise[a, b, :count], _EXACT**2 * (peaks[a, a] * peaks[b, b] + _EXACT**2)
        of_noise = np.outer(noise, noise) * smooth**4 + np.diag(_WHITE * noise**2 + floor)
        return np.array([*each, of_noise])

    @cached_property
    def _arrays(self) -> list[Array]:
        """The values, their noise, their peak and the other errors, each as [k, row, column, …]."""
        each = (self.values, self._noise**0.5, abs(self._lowest).max("time"), *self._errors)
        order = (*_ELEMENTS, "resample", "function", "time")
        return [x.transpose(*order, missing_dims="ignore").values for x in each]

    @cached_property
    def _noise(self) -> xr.DataArray:
        return self._noise_of(self.values)

    def _noise_of(self, values: xr.DataArray) -> xr.DataArray:
        """Its power; zero where one seed cannot tell."""
        return self._nearby(squared(error_of(values)).fillna(0))

    def _denoised(self, values: xr.DataArray) -> xr.DataArray:
        """With the power that is left without its noise."""
        if "resample" not in values.dims:
            return values
        share = 1 - self._noise_of(values) / (self._nearby(squared(central(values))) + TINY)
        return central(values) * share.clip(min=0) ** 0.5

    def _functions(self, errors: list[xr.DataArray]) -> xr.DataArray:
        """Along `function`. One with a δμ is as many."""
        each = (x if "delta_mu" in x.dims else x.expand_dims("delta_mu") for x in errors)
        whole = [x.rename(delta_mu="function").broadcast_like(self._lowest) for x in each]
        return xr.concat(whole, "function")

    def _power(self, functions: xr.DataArray) -> xr.DataArray:
        return self._nearby(squared(functions).sum(("function", *MATRIX)))

    def _nearby(self, values: xr.DataArray) -> xr.DataArray:
        ordered = values.transpose(..., "time")
        return ordered.copy(data=ordered.values @ self._near.T)
