"""Resums a series on a finite lattice, for the infinite one that it stands for."""

from dataclasses import replace
from functools import cached_property
from math import ceil

import numpy as np
import xarray as xr

from rfdiagmc.model.brillouin import Momentum
from rfdiagmc.numerics.memo import Memo
from rfdiagmc.numerics.real_time import TimeGrid
from rfdiagmc.resummation.domains import InTime
from rfdiagmc.resummation.problem import WINDOW_REACH, Problem
from rfdiagmc.resummation.resummed import InDomain
from rfdiagmc.resummation.subjects import SelfEnergy, Subject
from rfdiagmc.resummation.windowing import LowestOrders, Windowing
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import at_times
from rfdiagmc.series.interpolation import NINE_IN_TEN

_AHEAD = 320  # momenta × orbitals² whose lowest order is computed at once


class InfiniteLattice:
    def __init__(self, problem: Problem) -> None:
        self.problem, self._latest = problem, Memo[InDomain]()
        self._lowest: tuple[dict[Momentum, int], list[xr.DataArray]] = {}, []

    def lengths(self, selection: Selection) -> dict[str, int]:
        return {"k": max(1, self.problem.room // len(self._grid)), "frequency": 512}

    def resummed(self, block: Selection) -> InDomain:
        return self._latest.get(block.k, lambda: self._windowed(block))

    def _windowed(self, block: Selection) -> InDomain:
        problem, grid = self.problem, self._grid
        terms = problem.terms_in_time(block, grid)
        early = InTime(grid, problem.selection.frequency, problem.decay)
        end = min(problem.last_needed_time, WINDOW_REACH * self._lowest_order_window)
        whole = replace(early, grid=replace(grid, panels=max(grid.panels, ceil(end / grid.width))))
        lowest = self._lowest_orders(block, grid, whole.grid)
        if problem.reference_shift is not None:
            terms[0] = terms[0] + lowest.rounded - terms[0].isel(delta_mu=problem.reference_shift)
        usual = early.window(problem.calibration.usual_window / problem.local.energy)
        summed = problem.summed(terms, early.within(usual), grid)
        windowing = Windowing(problem, summed, early, whole, lowest, self._lowest_order_window)
        best = windowing.best(self._windows)
        errors = best.errors | {
            "truncation": [problem.caution * x for x in best.errors["truncation"]]
        }
        if self._outer_waves is not None:
            outer = self._outer_waves * early.window(float(best.length.max()))
            errors["interpolation"] = [windowing.padded(outer)]
        converges = problem.converges(summed, best.ratio)
        return InDomain(whole, best.function, errors, converges, best.length)

    def _lowest_orders(self, block: Selection, early: TimeGrid, whole: TimeGrid) -> LowestOrders:
        """They cost the same for one momentum as for hundreds, so the next are computed along."""
        problem = self.problem
        if not set(block.k) <= self._lowest[0].keys():
            every, free = problem.selection.k, problem.local.free
            first = every.index(block.k[0]) if block.k[0] in every else len(every)
            ahead = every[first : first + _AHEAD // problem.model.orbitals**2]
            wider = replace(block, k=tuple(dict.fromkeys(block.k + ahead)))
            systems = ((free.rounded, early), (free.unrounded, early), (free.large, whole))
            found = [problem.subject.lowest_order(system, wider, grid) for system, grid in systems]
            self._lowest = {k: index for index, k in enumerate(wider.k)}, found
        places, found = self._lowest
        return LowestOrders(*(x.isel(k=[places[k] for k in block.k]) for x in found))

    @cached_property
    def _outer_waves(self) -> xr.DataArray | None:
        if (zone := self.problem.zone) is None:
            return None
        outer = self.problem.outer_sum(zone, at_times(self._grid.times))
        outer = outer * xr.DataArray(NINE_IN_TEN * zone.shares**0.5, dims="k")
        # Powers are added up along δμ, as those of the nodes must be.
        return outer.rename(frequency="time", k="delta_mu")

    @property
    def _lowest_order_window(self) -> float:
        problem, calibration = self.problem, self.problem.calibration
        energy, recurrence = problem.local.energy, problem.local.free.recurrence_time
        if not isinstance(problem.subject, SelfEnergy):
            recurrence *= calibration.response_recurrence
        affordable = TimeGrid.reach(Subject.most_times, problem.fastest) / WINDOW_REACH
        longest = min(recurrence, calibration.lowest_order_window / energy, affordable)
        return max(longest, 2 * calibration.shortest_window / energy)

    @cached_property
    def _windows(self) -> list[float]:
        """Those to choose from, for the higher orders."""
        problem, calibration = self.problem, self.problem.calibration
        longest = min(
            calibration.longest_window / problem.local.energy,
            self._lowest_order_window,
            problem.last_affordable_time / WINDOW_REACH,
        )
        ladder = calibration.shortest_window / problem.local.energy * 2 ** (np.arange(10) / 3)
        return [float(f"{x:.2g}") for x in ladder if x <= max(longest, ladder[0])]

    @cached_property
    def _grid(self) -> TimeGrid:
        end = min(self.problem.last_needed_time, WINDOW_REACH * self._windows[-1])
        return TimeGrid.covering(end, self.problem.fastest)
