"""The estimate of a subject at one U: chooses the domain, resums, and collects the uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np
import xarray as xr

from rfdiagmc.assembly.blocks import Selection, blockwise
from rfdiagmc.assembly.diagram_sums import pole_ends, resamples
from rfdiagmc.assembly.frequencies import Frequencies
from rfdiagmc.assembly.interpolation import NINE_IN_TEN, outer_shell
from rfdiagmc.assembly.jackknife import MOST_GROUPS, central, regrouped
from rfdiagmc.assembly.matrices import MATRIX
from rfdiagmc.assembly.real_time import TimeGrid
from rfdiagmc.calculation import KINDS
from rfdiagmc.errors import InputError
from rfdiagmc.estimation.constants import STRONGEST, Constants, constants, is_weak
from rfdiagmc.estimation.domains import OFFSETS, AtPoints, Domain, InTime
from rfdiagmc.estimation.exponent import reexpanded
from rfdiagmc.estimation.free_systems import is_cluster
from rfdiagmc.estimation.infinite_lattice import Lattice, SecondOrders, Signals
from rfdiagmc.estimation.subjects import SelfEnergy, Subject
from rfdiagmc.estimation.truncation import WILDEST_RATIO, Summed, summed
from rfdiagmc.estimation.uncertain import Uncertain, by_source
from rfdiagmc.model.brillouin import Momentum
from rfdiagmc.model.zone import Zone

_REACH = 2.2  # in lengths of a window: W is below 1e-6 there
_DECAYED = 12.0  # in units of 1/Im z
# Windows, in units of 1/energy.
_SHORTEST, _USUAL, _LONGEST, _SECOND_ORDER = 4.0, 6.0, 32.0, 100.0
_SIGNAL_BYTES = 1 << 25
_MOST_SHIFTS = 12
_AHEAD = 320
_IN_STEP, _AROUND_START = 2.5, 1.5


@dataclass(frozen=True, eq=False)
class Answer:
    """For some momenta, in a domain from which it can be carried to frequencies."""

    domain: Domain
    signal: xr.DataArray
    errors: Signals
    converges: xr.DataArray
    window: xr.DataArray | None = None  # the one that was chosen for the higher orders

    def height(self, values: Uncertain | None) -> xr.DataArray:
        """What the function cannot exceed, or else its size."""
        if isinstance(self.domain, InTime):
            return self.domain.height(central(self.signal))
        assert values is not None
        size = abs(central(values.value))
        return size.max([name for name in MATRIX if name in size.dims], skipna=False)

    def value(self, frequencies: Frequencies) -> xr.DataArray:
        return self._domain(frequencies).value(self.signal)

    def _domain(self, frequencies: Frequencies) -> Domain:
        domain = self.domain
        return replace(domain, target=frequencies) if isinstance(domain, InTime) else domain

    def at(self, frequencies: Frequencies, *, slope: bool = False) -> Uncertain:
        """The function, or its derivative in the frequency."""
        domain = self._domain(frequencies)
        operator: Callable[[xr.DataArray], xr.DataArray] = domain.slope if slope else lambda x: x

        def power(signal: xr.DataArray) -> xr.DataArray:
            each = domain.power(operator(signal))
            return each.sum("delta_mu", skipna=False) if "delta_mu" in each.dims else each

        parts = {x: sum(map(power, signals)) ** 0.5 for x, signals in self.errors.items()}
        return Uncertain(domain.value(operator(self.signal)), by_source(**parts))


class Estimator:
    """`selection` has one U. It serves all frequencies with the same window and least Im z."""

    def __init__(self, subject: Subject, selection: Selection) -> None:
        self.subject, self.series = subject, subject.series
        self.calculation = self.series.store.calculation
        self.is_cluster = is_cluster(self.calculation.model)
        self.orders = _finished_orders(subject, selection)
        self.selection = replace(selection, delta_mu=self._best_shifts(selection))
        self.diverges = bool(self.calculation.start) and self.constants.order < self.orders[-1]
        if self.diverges:
            self.orders = self.orders[:1]
        self._latest: tuple[object, Answer] | None = None
        self._lowest: tuple[dict[Momentum, int], list[xr.DataArray]] = {}, []

    @cached_property
    def constants(self) -> Constants:
        return constants(self.series, self.selection)

    @cached_property
    def energy(self) -> float:
        return self.calculation.excitation_energy(self.constants.free.rounded)

    def lengths(self, selection: Selection) -> dict[str, int]:
        if self._grid is None:
            cells = max(1, self._room // len(OFFSETS))
            return {"k": 1, "frequency": cells}
        return {"k": max(1, self._room // len(self._grid)), "frequency": 512}

    def answer(self, block: Selection) -> Answer:
        if self._grid is None:
            return self._at_points(block)
        if self._latest is None or self._latest[0] != block.k:
            self._latest = block.k, self._in_time(block, self._grid)
        return self._latest[1]

    def _at_points(self, block: Selection) -> Answer:
        domain = AtPoints(block.frequency)
        terms = [
            term.coarsen(frequency=len(OFFSETS)).construct(frequency=("frequency", "offset"))
            for term in self.terms(replace(block, frequency=domain.points))
        ]
        return self._of_cluster(self._summed(terms, terms, 1.0, domain), domain)

    def _in_time(self, block: Selection, grid: TimeGrid) -> Answer:
        times = Frequencies(grid.times.astype(complex), self.calculation.energy_step, "time")
        terms = [x.rename(frequency="time") for x in self.terms(replace(block, frequency=times))]
        domain = InTime(grid, self.selection.frequency, self._decay)
        screened = bool(self.calculation.start)
        if self.is_cluster:
            rest = reexpanded(terms, grid, self.energy, screened)
            return self._of_cluster(self._summed(terms, *rest, domain), domain)

        free = self.constants.free
        end = min(self._end, _REACH * self._horizon)
        whole = replace(domain, grid=replace(grid, panels=max(grid.panels, ceil(end / grid.width))))
        second = self._lowest_orders(block, grid, whole.grid)
        if self.anchor is not None:
            terms[0] = terms[0] + second.rounded - terms[0].isel(delta_mu=self.anchor)
        judged = domain.within(domain.window(_USUAL / self.energy))
        series = self._summed(terms, *reexpanded(terms, grid, self.energy, screened), judged)
        lattice = Lattice(
            series,
            domain,
            whole,
            second,
            free.complete,
            self._horizon,
            self.subject.undamped,
            screened,
        )
        best = lattice.best(self._windows)
        converges = self._converges(series, best.ratio)
        errors = self._cautious(best.errors)
        if (outer := self._outer_signal) is not None:
            padding = {"time": (0, len(whole.grid) - len(grid))}
            outer = (outer * domain.window(float(best.length.max()))).pad(
                padding, constant_values=0
            )
            errors["interpolation"] = [outer]
        return Answer(whole, best.signal, errors, converges, best.length)

    def _summed(
        self,
        terms: list[xr.DataArray],
        rest: list[xr.DataArray],
        factor: xr.DataArray | float,
        domain: Domain,
    ) -> Summed:
        series = summed(terms, rest, factor, self._detuning, domain)
        # With several orbitals the truncation is a large multiple of terms that noise may shrink.
        return replace(series, wary=not self.calculation.model.is_hubbard)

    def _lowest_orders(self, block: Selection, early: TimeGrid, whole: TimeGrid) -> SecondOrders:
        """They cost the same for one momentum as for hundreds, so the next are computed along."""
        if not set(block.k) <= self._lowest[0].keys():
            every, free = self.selection.k, self.constants.free
            start = every.index(block.k[0]) if block.k[0] in every else len(every)
            ahead = every[start : start + _AHEAD // self.calculation.model.orbitals**2]
            wider = replace(block, k=tuple(dict.fromkeys(block.k + ahead)))
            systems = ((free.rounded, early), (free.unrounded, early), (free.large, whole))
            found = [self.subject.lowest_order(system, wider, grid) for system, grid in systems]
            self._lowest = {k: index for index, k in enumerate(wider.k)}, found
        places, found = self._lowest
        return SecondOrders(*(x.isel(k=[places[k] for k in block.k]) for x in found))

    @cached_property
    def anchor(self) -> int | None:
        """The δμ that starts from the free electrons of the estimate, if there is one.

        Its lowest order is known exactly, and with it the noise that all δμ share.
        """
        free, shifts = self.constants.free, np.array(self.selection.delta_mu)
        offsets = abs(self.calculation.model.mu - free.rounded.mu - shifts)
        return (
            int(offsets.argmin()) if free.complete and offsets.min() < 1e-9 * self.energy else None
        )

    @property
    def zone(self) -> Zone | None:
        manifest = self.series.store.manifest
        return manifest.zone(self.subject.observable) if self.selection.interpolated else None

    def outer_sum(self, zone: Zone, frequencies: Frequencies) -> xr.DataArray:
        """At the zone's nodes, what the outermost waves add to all that is interpolated."""
        terms = self.terms(outer_shell(zone, replace(self.selection, frequency=frequencies)))
        middle = len(self.selection.delta_mu) // 2 if self.anchor is None else self.anchor
        return sum(terms[1:], terms[0] * (self.anchor is None)).isel(delta_mu=middle)

    @cached_property
    def _outer_signal(self) -> xr.DataArray | None:
        if self.zone is None or self._grid is None:
            return None
        times = Frequencies(self._grid.times.astype(complex), self.calculation.energy_step, "time")
        outer = self.outer_sum(self.zone, times) * xr.DataArray(
            NINE_IN_TEN * self.zone.shares**0.5, dims="k"
        )
        # Powers are added up along δμ, as those of the nodes must be.
        return outer.rename(frequency="time", k="delta_mu")

    def _of_cluster(self, series: Summed, domain: Domain) -> Answer:
        rounded, unrounded = self.constants.free.rounded, self.constants.free.unrounded
        ratio, signal = series.ratio(domain), central(series.signal)
        # Rounding moves the poles, each made of three lines or more, and changes the occupations.
        moved = np.abs(rounded.energies - unrounded.energies).max()
        refilled = np.abs(rounded.occupation - unrounded.occupation).max()
        grid = [2 * moved * domain.slope(signal), 2 * refilled * signal]
        errors = {"truncation": series.rest(ratio, domain), "grid": grid}
        return Answer(domain, series.signal, self._cautious(errors), self._converges(series, ratio))

    def _cautious(self, errors: Signals) -> Signals:
        """Expanded Hartree and Fock terms move the levels, and their tails add up in step.

        So do the chains of bubbles of several orbitals, which a short series has not yet shown.
        """
        calculation, short = self.calculation, self.orders[-1] <= 3
        if calculation.start:
            factor = _IN_STEP if short else _AROUND_START
        elif calculation.tadpoles or (KINDS[calculation.kind].tadpoles and short):
            factor = _IN_STEP
        else:
            return errors
        return errors | {"truncation": [factor * x for x in errors["truncation"]]}

    def _converges(self, series: Summed, ratio: xr.DataArray) -> xr.DataArray:
        converges, second = ratio <= WILDEST_RATIO, central(series.terms[0])
        calculation, selection = self.calculation, self.selection
        if len(self.orders) == 1 and selection.U[0] and (calculation.tadpoles or calculation.start):
            return converges & False  # nothing tells yet how large tadpoles and screening are
        if calculation.starts_excited or calculation.crosses_mu(selection.U[0], selection.delta_mu):
            return converges & False
        if not isinstance(self.subject, SelfEnergy):
            return converges & self.is_weak(self._decay)
        if "time" not in second.dims:
            return converges
        field = abs(second.isel(time=0)).max(MATRIX) ** 0.5
        return converges & (field <= STRONGEST * np.hypot(self.energy, self._decay / 2))

    def is_weak(self, decay: float) -> bool:
        return is_weak(self.calculation, self.constants, self.selection.U[0], decay)

    def terms(self, block: Selection) -> list[xr.DataArray]:
        """From the subject's lowest order."""
        block = replace(block, delta_mu=self.selection.delta_mu)
        terms = blockwise(
            block,
            self.subject.lengths(block),
            lambda inner: regrouped(self.subject.terms(inner)).to_dataset(name="term"),
        ).term
        return [terms.sel(order=order, drop=True).isel(U=0) for order in self.orders]

    @cached_property
    def _detuning(self) -> xr.DataArray:
        first = self.series.local(self.selection).insertion.isel(order=0, drop=True)
        first = first.isel(U=0, missing_dims="ignore")
        if "resample" in first.dims:
            return regrouped(first)
        return first.expand_dims(resample=min(resamples(self.series.store), 1 + MOST_GROUPS))

    @property
    def _decay(self) -> float:
        return float(self.selection.frequency.z.imag.min())

    @property
    def _end(self) -> float:
        """The last time that matters to the target."""
        window = self.selection.frequency.window
        return min(_REACH * (window or np.inf), _DECAYED / self._decay if self._decay else np.inf)

    @property
    def _room(self) -> int:
        """How many times, or points, the terms of a block may have in all."""
        count = min(resamples(self.series.store), 1 + MOST_GROUPS) * len(self.selection.delta_mu)
        return _SIGNAL_BYTES // (16 * count * len(self.orders) * self.calculation.model.orbitals**2)

    @cached_property
    def _fastest(self) -> float:
        """The energy that the grid of times must follow. The outermost poles weigh nothing."""
        ends = pole_ends(self.calculation, self.subject.families, self.selection.delta_mu)
        return max(max(map(abs, ends)) / 2, 3 * self.energy) + self._decay

    @property
    def _affordable(self) -> float:
        """The latest time that the grid of the series may reach."""
        return TimeGrid.reach(min(self.subject.most_times, max(4 * self._room, 240)), self._fastest)

    @property
    def _horizon(self) -> float:
        reach = TimeGrid.reach(Subject.most_times, self._fastest) / _REACH
        longest = min(
            self.subject.lasting * self.constants.free.horizon, _SECOND_ORDER / self.energy, reach
        )
        return max(longest, 2 * _SHORTEST / self.energy)

    @cached_property
    def _windows(self) -> list[float]:
        longest = min(_LONGEST / self.energy, self._horizon, self._affordable / _REACH)
        ladder = _SHORTEST / self.energy * 2 ** (np.arange(10) / 3)
        return [float(f"{x:.2g}") for x in ladder if x <= max(longest, ladder[0])]

    @cached_property
    def _grid(self) -> TimeGrid | None:
        """None, if the estimate is made one frequency at a time."""
        if not self.is_cluster:
            return TimeGrid.covering(min(self._end, _REACH * self._windows[-1]), self._fastest)
        window = self.selection.frequency.window
        # Where η lets a cluster ring for long, its series has no chance in time.
        rings = self._end > self._affordable or 20 * self._decay < self.energy
        if window is None and (rings or self.calculation.gap):
            return None
        if self._end > self._affordable:
            raise InputError(f"the estimate takes a window up to {self._affordable / 2.3:.2g} here")
        return TimeGrid.covering(self._end, self._fastest)

    def _best_shifts(self, selection: Selection) -> tuple[float, ...]:
        """Of a long scan, those with the smallest top terms at the store's first momentum."""
        if len(selection.delta_mu) <= _MOST_SHIFTS:
            return selection.delta_mu
        top = _probe(self.subject, selection).sel(order=self.orders[-2:])
        cost = (abs(top) ** 2).sum([name for name in top.dims if name != "delta_mu"])
        return tuple(selection.delta_mu[i] for i in sorted(np.argsort(cost.values)[:_MOST_SHIFTS]))


def _probe(subject: Subject, selection: Selection) -> xr.DataArray:
    k, z = subject.probe
    frequency = Frequencies(np.array([z]), selection.frequency.step, "n")
    interpolated = subject.series.store.manifest.interpolates(subject.observable, [k])
    probe = replace(selection, k=(k,), frequency=frequency, interpolated=interpolated)
    return blockwise(
        probe, subject.lengths(probe), lambda x: central(subject.terms(x)).to_dataset(name="term")
    ).term


def _finished_orders(subject: Subject, selection: Selection) -> list[int]:
    orders = list(subject.orders)
    if orders and not subject.series.store.finished:
        terms = _probe(subject, selection)
        orders = [order for order in orders if terms.sel(order=slice(order)).notnull().all()]
    if 2 not in orders:
        raise InputError(
            f"an estimate needs the second order: run with {subject.order_key} = 2 or more"
        )
    return orders
