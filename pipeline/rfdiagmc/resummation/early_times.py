"""What a series on a finite lattice knows of the infinite one: early times, and their errors.

Each source of error is a sum of functions e(t), such as the top term, times unknown factors that
vary smoothly in time. So its covariance is Σ e(t) e(t′)* times a Gaussian in t − t′.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import xarray as xr

from rfdiagmc.numerics.jackknife import Array, beyond_noise, central, error_of, squared
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.numerics.real_time import TimeGrid
from rfdiagmc.resummation.causal_fit import Data
from rfdiagmc.resummation.domains import InTime
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.uncertain import TINY
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import STATIC
from rfdiagmc.series.interpolation import NINE_IN_TEN

SOURCES = ("truncation", "grid", "lattice", "interpolation", "noise")
_WHITE = 0.01  # the share of a variance that is not smooth
_EXACT = 1e-4  # of the function's peak: no error counts as smaller


class EarlyTimes:
    """For the momenta of a block. `dressed` is the reference in time, and `outer` an error."""

    def __init__(
        self,
        problem: Problem,
        block: Selection,
        grid: TimeGrid,
        dressed: xr.DataArray,
        outer: xr.DataArray | None,
    ) -> None:
        self._problem, self._grid, calibration = problem, grid, problem.calibration
        free, subject, energy = problem.local.free, problem.subject, problem.local.energy
        apart = (grid.times[:, None] - grid.times) * energy
        self._near = np.exp(-0.5 * (apart / calibration.exponent_reach) ** 2) * grid.weights
        self._near /= self._near.sum(axis=1, keepdims=True)
        self._smooth = np.exp(-0.5 * (apart / calibration.error_memory) ** 2)

        rounded, unrounded, large = (subject.lowest_order(x, block, grid) for x in free.all)
        terms, own = problem.terms_in_time(block, grid), free.as_sampled(rounded, unrounded, large)
        scanned = replace(block, delta_mu=problem.selection.delta_mu)
        if exact := subject.exact_terms(problem.local, scanned, grid)[: len(terms)]:
            own = subject.lowest_order(free.medium, block, grid)
            terms[: len(exact)] = [x.expand_dims(resample=problem.resamples) for x in exact]
        elif problem.reference_shift is not None:
            terms[0] = terms[0] + rounded - terms[0].isel(delta_mu=problem.reference_shift)
        domain = InTime(grid, STATIC, 0.0)
        domain = domain.within(domain.window(calibration.usual_window / energy))
        summed = problem.summed(terms, domain, grid)
        self.values, self.ratio = summed.total - own + large, summed.ratio(domain)
        self.converges = problem.converges(summed, self.ratio)

        # The terms grow in time, and so does their ratio.
        size = self._nearby(squared(large).sum(MATRIX)) + TINY
        growth = self.ratio
        for gap, term in enumerate(summed.corrections, 1):
            power = self._nearby(beyond_noise(term).sum(MATRIX, skipna=False)).clip(min=0)
            growth = np.maximum(growth, (power / size) ** (0.5 / gap))
        truncation = [problem.caution * x for x in summed.remainder(growth, domain)]
        if len(terms) < 3:  # the damping of the lines begins at the next order
            truncation.append(calibration.unseen_damping * (dressed - large))
        # The lowest orders are corrected for these. The others are not, and count by their share.
        sampled = self.ratio.clip(max=1) ** max(1, len(exact)) * (len(terms) > len(exact))
        share = calibration.more_lines * sampled
        errors = {
            "truncation": truncation,
            "grid": [(rounded - unrounded) * share],
            "lattice": [(unrounded - large) * share, (own - large) * self.ratio * bool(exact)],
            "interpolation": [0 * large if outer is None else outer],
        }
        self._errors = [self._modes(x, large) for x in errors.values()]
        self._size, self._peak = size, abs(large).max("time").transpose("k", *MATRIX).values

    @cached_property
    def known(self) -> Array:
        """How many times each k has before its errors outgrow the function."""
        power = sum((abs(x) ** 2).sum(axis=(1, 2, 3)) for x in self._errors) @ self._near.T
        power = power + (NINE_IN_TEN * self._noise**2).sum(axis=(1, 2))
        limit = self._problem.calibration.last_known_error**2 * self._size.transpose("k", "time")
        lost = np.maximum.accumulate(~(power <= limit.values), axis=1)
        shortest = self._problem.calibration.shortest_window / self._problem.local.energy
        return (~lost | (self._grid.times <= shortest)).sum(axis=1)

    def data(self, index: int, orbitals: list[int], unit: float) -> Data:
        """Of one momentum and these orbitals, divided by the `unit`."""
        count, values = self.known[index], self.values.isel(k=index, row=orbitals, column=orbitals)
        values = values.transpose("resample", *MATRIX, "time").values[..., :count] / unit
        return Data(values, partial(self._covariances, index, orbitals, unit))

    def _covariances(self, index: int, orbitals: list[int], unit: float, a: int, b: int) -> Array:
        count, (a, b) = self.known[index], (orbitals[a], orbitals[b])
        smooth, each = self._smooth[:count, :count], []
        for errors in self._errors:
            functions = errors[index, a, b, :, :count] / (NINE_IN_TEN * unit)
            white = (abs(errors[index, a, b] / (NINE_IN_TEN * unit)) ** 2).sum(
                axis=0
            ) @ self._near.T
            each.append(functions.T @ functions.conj() * smooth + _WHITE * np.diag(white[:count]))
        noise, peaks = self._noise[index, a, b, :count] / unit, self._peak[index].diagonal() / unit
        floor = _EXACT**2 * (peaks[a] * peaks[b] + _EXACT**2)
        of_noise = np.outer(noise, noise) * smooth**4 + np.diag(_WHITE * noise**2 + floor)
        both = np.array([*each, of_noise]) / 2
        return np.block([[both.real, -both.imag], [both.imag, both.real]])

    @cached_property
    def _noise(self) -> Array:
        """[k, row, column, time]; zero where one seed cannot tell."""
        power = self._nearby(squared(error_of(self.values)).fillna(0))
        return power.transpose("k", *MATRIX, "time").values ** 0.5

    def _modes(self, errors: list[xr.DataArray], like: xr.DataArray) -> Array:
        """The functions as [k, row, column, function, time], less the noise that is in them."""
        each = []
        for error in errors:
            if "resample" in error.dims:
                whole = self._nearby(squared(central(error))) + TINY
                share = (self._nearby(beyond_noise(error)) / whole).fillna(1).clip(min=0)
                error = central(error) * share**0.5
            error = error if "delta_mu" in error.dims else error.expand_dims("delta_mu")
            each.append(
                error.broadcast_like(like).transpose("k", *MATRIX, "delta_mu", "time").values
            )
        return np.concatenate(each, axis=3)

    def _nearby(self, values: xr.DataArray) -> xr.DataArray:
        return xr.apply_ufunc(
            lambda x: x @ self._near.T,
            values,
            input_core_dims=[["time"]],
            output_core_dims=[["time"]],
        )
