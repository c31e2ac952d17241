"""What a resummer is given: the finished terms of one subject at one U, and their scales."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from rfdiagmc.errors import InputError
from rfdiagmc.model.zone import Zone
from rfdiagmc.numerics.jackknife import MOST_GROUPS, central, regrouped
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.numerics.real_time import TimeGrid
from rfdiagmc.reference.expansion import KINDS
from rfdiagmc.resummation.domains import Domain
from rfdiagmc.resummation.doubts import Doubt, unless
from rfdiagmc.resummation.exponent import Reexpanded, reexpanded
from rfdiagmc.resummation.local import CalibratedSeries, LocalEstimate
from rfdiagmc.resummation.partial_sum import PartialSum, partial_sum
from rfdiagmc.resummation.subjects import SelfEnergy, Subject
from rfdiagmc.series.blocks import Selection, blockwise
from rfdiagmc.series.frequencies import Frequencies, at_times
from rfdiagmc.series.interpolation import outer_shell

WINDOW_REACH = 2.2  # in lengths of a window: W is below 1e-6 there
_DECAYED = 12.0  # in units of 1/Im z
_TERM_BYTES = 1 << 25
_MOST_SHIFTS = 12


class Problem:
    """`selection` has one U. It serves all frequencies with the same window and least Im z."""

    def __init__(
        self, calibrated: CalibratedSeries, subject: Subject, selection: Selection
    ) -> None:
        self.calibrated, self.subject = calibrated, subject
        self.series, self.calibration = calibrated.series, calibrated.calibration
        self.expansion, self.model = self.series.expansion, self.series.expansion.model
        (self.U,), self.decay = selection.U, float(selection.frequency.z.imag.min())
        self.resamples = min(self.series.resamples, 1 + MOST_GROUPS)
        self.orders = self._finished_orders(selection)
        self.selection = replace(selection, delta_mu=self._best_shifts(selection))
        self.diverges = bool(self.expansion.hartree_fock) and self.local.order < self.orders[-1]
        if self.diverges:
            self.orders = self.orders[:1]

    @cached_property
    def local(self) -> LocalEstimate:
        return self.calibrated.local(self.selection)

    @property
    def order(self) -> int:
        """The highest that the answer has. On a lattice, some need no sampling."""
        exact = 0 if self.model.is_finite else self.subject.exact_orders
        return max(self.orders[-1], self.orders[0] + exact - 1)

    @property
    def zone(self) -> Zone | None:
        """From which the terms are interpolated, if they are."""
        return self.subject.source.coverage.zone if self.selection.interpolated else None

    @cached_property
    def reference_shift(self) -> int | None:
        """The place of the δμ that starts from the free electrons of the estimate, if one does.

        Its lowest order is known exactly, and with it the noise that all δμ share.
        """
        free, shifts = self.local.free, np.array(self.selection.delta_mu)
        offsets = abs(self.model.mu - free.rounded.mu - shifts)
        matches = free.complete and offsets.min() < 1e-9 * self.local.energy
        return int(offsets.argmin()) if matches else None

    def terms(self, block: Selection) -> list[xr.DataArray]:
        """From the subject's lowest order."""
        block = replace(block, delta_mu=self.selection.delta_mu)
        terms = blockwise(
            block,
            self.subject.lengths(block),
            lambda inner: regrouped(self.subject.terms(inner)).to_dataset(name="term"),
        ).term
        return [terms.sel(order=order, drop=True).isel(U=0) for order in self.orders]

    def terms_in_time(self, block: Selection, grid: TimeGrid) -> list[xr.DataArray]:
        terms = self.terms(replace(block, frequency=at_times(grid.times)))
        return [term.rename(frequency="time") for term in terms]

    def outer_sum(
        self, zone: Zone, frequencies: Frequencies, exact_orders: int = 0
    ) -> xr.DataArray:
        """At the zone's nodes, what the outermost waves add to all that is interpolated."""
        terms = self.terms(outer_shell(zone, replace(self.selection, frequency=frequencies)))
        exact = self.reference_shift
        middle = len(self.selection.delta_mu) // 2 if exact is None else exact
        return sum(terms[max(exact_orders, exact is not None) :], 0 * terms[0]).isel(
            delta_mu=middle
        )

    def summed(
        self, terms: list[xr.DataArray], domain: Domain, grid: TimeGrid | None
    ) -> PartialSum:
        """Terms on a `grid` of times have their exponent taken out first."""
        screened, calibration = bool(self.expansion.hartree_fock), self.calibration
        new = Reexpanded(terms)
        if grid is not None:
            new = reexpanded(terms, grid, self.local.energy, calibration, screened=screened)
        # With several orbitals the truncation is a large multiple of terms that noise may shrink.
        noisy = not self.model.is_hubbard
        return partial_sum(terms, new, self._detuning, domain, calibration, counts_noise=noisy)

    def caution(self, order: int) -> float:
        """A factor on the remainder, for series whose later terms add up in step."""
        expansion, short = self.expansion, order <= 3
        if expansion.hartree_fock and not short:
            return self.calibration.chains_shown
        hartree_terms = expansion.tadpoles or (KINDS[expansion.kind].tadpoles and short)
        return self.calibration.tails_in_step if expansion.hartree_fock or hartree_terms else 1.0

    @cached_property
    def start_doubts(self) -> xr.DataArray:
        """Those that hold for all that the series gives."""
        expansion = self.expansion
        # Nothing tells yet how large tadpoles and screening are.
        short = len(self.orders) == 1 and self.U and (expansion.tadpoles or expansion.hartree_fock)
        return (
            unless(not short, Doubt.SHORT)
            | unless(not self.diverges, Doubt.GROWS)
            | unless(not expansion.is_unstable, Doubt.EXCITED)
            | unless(not expansion.crosses_mu(self.U, self.selection.delta_mu), Doubt.REFILLED)
        )

    def doubts(self, summed: PartialSum, ratio: xr.DataArray) -> xr.DataArray:
        """Whether this sum converges."""
        doubts = self.start_doubts | unless(ratio <= self.calibration.wildest_ratio, Doubt.GROWS)
        if not isinstance(self.subject, SelfEnergy):
            return doubts | unless(self.local.is_weak(self.decay), Doubt.STRONG)
        if "time" not in (lowest := central(summed.terms[0])).dims:
            return doubts
        field = abs(lowest.isel(time=0)).max(MATRIX) ** 0.5
        return doubts | unless(field <= self.local.strongest_field(self.decay), Doubt.STRONG)

    @property
    def last_needed_time(self) -> float:
        window, decay = self.selection.frequency.window, self.decay
        return min(WINDOW_REACH * (window or np.inf), _DECAYED / decay if decay else np.inf)

    @property
    def last_affordable_time(self) -> float:
        count = min(self.subject.most_times, max(4 * self.room, 240))
        return min(TimeGrid.reach(count, self.fastest), self.subject.source.last_time)

    @property
    def room(self) -> int:
        """How many times, or points, the terms of a block may have in all."""
        count = self.resamples * len(self.selection.delta_mu) * len(self.orders)
        return _TERM_BYTES // (16 * count * self.model.orbitals**2)

    @cached_property
    def fastest(self) -> float:
        """The energy that a grid of times must follow. The outermost ones weigh nothing."""
        ends = self.subject.source.support(self.selection.delta_mu)
        return max(max(map(abs, ends)) / 2, 3 * self.local.energy) + self.decay

    @cached_property
    def _detuning(self) -> xr.DataArray:
        first = self.series.local(self.selection).insertion.isel(order=0, drop=True)
        first = first.isel(U=0, missing_dims="ignore")
        if "resample" in first.dims:
            return regrouped(first)
        return first.expand_dims(resample=self.resamples)

    def _best_shifts(self, selection: Selection) -> tuple[float, ...]:
        """Of a long scan, those with the smallest top terms at the first momentum."""
        if len(selection.delta_mu) <= _MOST_SHIFTS:
            return selection.delta_mu
        top = self._probe(selection).sel(order=self.orders[-2:])
        cost = (abs(top) ** 2).sum([name for name in top.dims if name != "delta_mu"])
        return tuple(selection.delta_mu[i] for i in sorted(np.argsort(cost.values)[:_MOST_SHIFTS]))

    def _finished_orders(self, selection: Selection) -> list[int]:
        orders = list(self.subject.orders)
        if orders and not self.series.finished:
            terms = self._probe(selection)
            orders = [order for order in orders if terms.sel(order=slice(order)).notnull().all()]
        if 2 not in orders:
            raise InputError(
                f"an estimate needs the second order: run with {self.subject.order_key} = 2 or more"
            )
        return orders

    def _probe(self, selection: Selection) -> xr.DataArray:
        subject, coverage = self.subject, self.subject.source.coverage
        k, frequency = coverage.default[:1], Frequencies(np.array([subject.probe]), "n")
        probe = replace(selection, k=k, frequency=frequency, interpolated=coverage.interpolates(k))
        return blockwise(
            probe,
            subject.lengths(probe),
            lambda x: central(subject.terms(x)).to_dataset(name="term"),
        ).term
