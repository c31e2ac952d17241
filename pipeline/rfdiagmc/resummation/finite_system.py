"""Resums the series of a finite system, whose spectrum is smoothed by a window or by η."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from rfdiagmc.errors import InputError
from rfdiagmc.numerics.jackknife import central
from rfdiagmc.numerics.memo import Memo
from rfdiagmc.numerics.real_time import TimeGrid
from rfdiagmc.resummation.domains import OFFSETS, AtPoints, Domain, InTime
from rfdiagmc.resummation.long_sigma import LongSigma
from rfdiagmc.resummation.partial_sum import PartialSum
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.resummed import InDomain, Resummed
from rfdiagmc.series.blocks import Selection


class FiniteSystem:
    def __init__(self, problem: Problem) -> None:
        self.problem, self._latest = problem, Memo[InDomain]()
        self._long = LongSigma.of(problem)

    def lengths(self, selection: Selection) -> dict[str, int]:
        if self._long and selection.frequency.is_matsubara:
            return {"k": 8, "frequency": 512}
        if self._grid is None:
            return {"k": 1, "frequency": max(1, self.problem.room // len(OFFSETS))}
        return {"k": max(1, self.problem.room // len(self._grid)), "frequency": 512}

    def resummed(self, block: Selection) -> Resummed:
        if self._long and block.frequency.is_matsubara:
            return self._long.resummed(block)
        if (grid := self._grid) is None:
            return self._at_points(block)
        return self._latest.get(block.k, lambda: self._in_time(block, grid))

    def _at_points(self, block: Selection) -> InDomain:
        domain = AtPoints(block.frequency)
        terms = [
            term.coarsen(frequency=len(OFFSETS)).construct(frequency=("frequency", "offset"))
            for term in self.problem.terms(replace(block, frequency=domain.points))
        ]
        return self._with_errors(self.problem.summed(terms, domain, None), domain)

    def _in_time(self, block: Selection, grid: TimeGrid) -> InDomain:
        problem = self.problem
        domain = InTime(grid, problem.selection.frequency, problem.decay)
        summed = problem.summed(problem.terms_in_time(block, grid), domain, grid)
        return self._with_errors(summed, domain)

    def _with_errors(self, summed: PartialSum, domain: Domain) -> InDomain:
        problem, ratio, total = self.problem, summed.ratio(domain), central(summed.total)
        rounded, unrounded = problem.local.free.rounded, problem.local.free.unrounded
        # Rounding moves the poles, each made of three lines or more, and changes the occupations.
        moved = np.abs(rounded.energies - unrounded.energies).max()
        refilled = np.abs(rounded.occupation - unrounded.occupation).max()
        errors = {
            "truncation": [
                problem.caution(problem.orders[-1]) * x for x in summed.remainder(ratio, domain)
            ],
            "grid": [2 * moved * domain.slope(total), 2 * refilled * total],
        }
        return InDomain(domain, summed.total, errors, problem.doubts(summed, ratio))

    @cached_property
    def _grid(self) -> TimeGrid | None:
        """None, if the estimate is made one frequency at a time."""
        problem = self.problem
        needed, affordable = problem.last_needed_time, problem.last_affordable_time
        # Where η lets a cluster ring for long, its series has no chance in time.
        rings = needed > affordable or 20 * problem.decay < problem.local.energy
        if problem.selection.frequency.window is None and (rings or problem.expansion.gap):
            return None
        if needed > affordable:
            raise InputError(f"the estimate takes a window up to {affordable / 2.3:.2g} here")
        return TimeGrid.covering(needed, problem.fastest)
