"""Resums a series on a finite lattice, for the infinite one that it stands for."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.memo import Memo
from rfdiagmc.numerics.real_time import TimeGrid
from rfdiagmc.reference.dressing import DressedLines
from rfdiagmc.resummation import early_times
from rfdiagmc.resummation.causal_fit import Fitted, causal_fit
from rfdiagmc.resummation.early_times import EarlyTimes
from rfdiagmc.resummation.long_sigma import LongSigma
from rfdiagmc.resummation.positive_spectrum import Basis, PositiveSpectrum
from rfdiagmc.resummation.prior import Prior
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.subjects import SelfEnergy
from rfdiagmc.resummation.uncertain import TINY
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import STATIC, at_times
from rfdiagmc.series.interpolation import NINE_IN_TEN

_MOST_MOMENTA = 256  # × orbitals², in a block: each keeps a posterior
_MOST_TIMES = 144
_EXACT = 2e-5  # the error of a sum rule
_RESOLVED = 3.0  # a last time t resolves features of this width over t


class InfiniteLattice:
    def __init__(self, problem: Problem, *, with_matsubara: bool = True) -> None:
        self.problem, self._latest = problem, Memo[PositiveSpectrum]()
        self._matsubara = LongSigma.of(problem) if with_matsubara else None

    def lengths(self, selection: Selection) -> dict[str, int]:
        most = min(
            self.problem.room // len(self._grid),
            4 * _MOST_MOMENTA // (3 + self.problem.model.orbitals**2),
        )
        return {"k": max(1, most), "frequency": 512}

    def resummed(self, block: Selection) -> PositiveSpectrum:
        return self._latest.get(block.k, lambda: self._fitted(block))

    @cached_property
    def basis(self) -> Basis:
        model, subject = self.problem.model, self.problem.subject
        bins = replace(self._lines.bins(subject.charge), envelope=subject.envelope)
        return Basis(bins, model.interacting, model.orbitals)

    def _fitted(self, block: Selection) -> PositiveSpectrum:
        problem, basis, times = self.problem, self.basis, self._grid.times
        orbitals, calibration = problem.model.interacting, problem.calibration
        reference = problem.subject.reference(self._lines, block)
        kernel = basis.bins.in_time(times)
        dressed = basis.transformed(reference.weights, kernel).rename(frequency="time")
        matsubara = self._matsubara and self._matsubara.data(block)
        early = EarlyTimes(
            problem, block, self._grid, dressed, self._outer_waves, with_matsubara=bool(matsubara)
        )
        strength = np.maximum(early.ratio.values, self._field / problem.local.energy).clip(max=1)
        strength *= calibration.lone_order if problem.order == problem.orders[0] else 1
        amplitudes = np.hypot(calibration.prior_floor, calibration.prior_amplitude * strength)
        static, scales = basis.kernel(STATIC), (problem.local.energy, problem.model.temperature)
        priors = [Prior.around(x, basis.bins, *scales, calibration) for x in reference.weights]
        fits = []
        for index, (weights, prior) in enumerate(zip(reference.weights, priors, strict=True)):
            unit = float(abs(dressed[index]).max()) + TINY
            data = early.data(index, orbitals, unit)
            known = np.hstack([kernel[:, : early.known[index]], static])[:, : data.values.shape[-1]]
            if matsubara:
                data = data.with_values(*matsubara.of(index, unit))
                known = np.hstack([known, basis.kernel(matsubara.frequencies)])
            amplitude = amplitudes[index] * early.is_present[index]
            modes = self._latitude[:, None] * prior.modes()
            fit = causal_fit(weights, modes, known / unit, data, amplitude)
            if matsubara and self._knows_weight:
                # Scaling would spoil the Matsubara values. So the sum rule shapes the spectrum as
                # a datum, and the errors stay those without it.
                exact = np.full(problem.resamples, self._field**2 / unit)
                data = data.with_number(exact, [_EXACT] * len(early_times.SOURCES))
                known = np.hstack([known, basis.bins.in_time(np.zeros(1))])
                shaped = causal_fit(weights, modes, known / unit, data, amplitude)
                fit = fit._replace(weights=shaped.weights)
            # A posterior is read with the prior's plain modes.
            posteriors = {
                pair: x._replace(scale=self._latitude * x.scale)
                for pair, x in fit.posteriors.items()
            }
            fits.append(self._with_sum_rule(Fitted(fit.weights, posteriors)))
        # What vanishes exactly, as Σ does at U = 0, has only the floor of the reference to fit.
        present = early.is_present[:, None, None, None]
        last = xr.DataArray(times[early.known - 1], dims="k")
        return PositiveSpectrum(
            basis,
            np.array([fit.weights for fit in fits]) * present,
            reference.unresolved * present,
            priors,
            [fit.posteriors for fit in fits],
            early.doubts,
            last,
            _RESOLVED / last,
        )

    @cached_property
    def _latitude(self) -> Array:
        """By bin, a factor on the prior. Σ's peaks stray further from second order than its dip."""
        problem, omega = self.problem, self.basis.bins.omega
        if problem.order == problem.orders[0] or not isinstance(problem.subject, SelfEnergy):
            return np.ones_like(omega)
        dip = problem.calibration.prior_dip * problem.local.energy
        return 1 + (problem.calibration.prior_peaks - 1) * omega**2 / (omega**2 + dip**2)

    def _with_sum_rule(self, fit: Fitted) -> Fitted:
        """One band's Σ has the weight U²n(1 − n) to all orders, which a known filling fixes.

        As a datum it would also narrow the errors at later times, and they then cover too little.
        """
        if not self._knows_weight:
            return fit
        total = (fit.weights.ravel() @ self.basis.bins.in_time(np.zeros(1))).real.item()
        return fit.scaled(self._field**2 / (total + TINY))

    @property
    def _knows_weight(self) -> bool:
        problem = self.problem
        is_known = problem.expansion.filling is not None or problem.local.is_half_filled
        return is_known and problem.model.is_hubbard and isinstance(problem.subject, SelfEnergy)

    @cached_property
    def _field(self) -> float:
        """√Σ₂(t = 0), on average over the orbitals."""
        return abs(self.problem.U) * self.problem.local.free.field_variance**0.5

    @cached_property
    def _lines(self) -> DressedLines:
        problem, systems = self.problem, self.problem.local.free
        shares = (abs(systems.large.vectors[:, :, problem.model.interacting]) ** 2).sum(axis=2)
        field = min(problem.calibration.dressing * self._field, problem.local.energy)
        blur = problem.subject.blur / systems.recurrence_time(systems.large)
        return DressedLines(systems.large, shares, field**2, problem.subject.lines, blur)

    @cached_property
    def _outer_waves(self) -> xr.DataArray | None:
        if (zone := self.problem.zone) is None:
            return None
        outer = self.problem.outer_sum(
            zone, at_times(self._grid.times), self.problem.subject.exact_orders
        )
        outer = outer * xr.DataArray(NINE_IN_TEN * zone.shares**0.5, dims="k")
        # Powers are added up along δμ, as those of the nodes must be.
        return outer.rename(frequency="time", k="delta_mu")

    @cached_property
    def _grid(self) -> TimeGrid:
        problem, calibration, systems = (
            self.problem,
            self.problem.calibration,
            self.problem.local.free,
        )
        energy, subject = problem.local.energy, problem.subject
        recurrence = systems.recurrence_time(
            systems.medium if subject.exact_orders else systems.large
        )
        if subject.lines == 2:
            recurrence *= calibration.response_recurrence
        # The spectrum's outer halves weigh little, and need not be followed closely.
        fastest = float(abs(self.basis.bins.omega).max()) / 2.5
        end = min(
            calibration.longest_window / energy, recurrence, TimeGrid.reach(_MOST_TIMES, fastest)
        )
        end = min(max(end, 2 * calibration.shortest_window / energy), subject.source.last_time)
        return TimeGrid.covering(end, fastest, fewest=2)
