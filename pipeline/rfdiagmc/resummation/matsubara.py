"""The terms of an irreducible response at Matsubara frequencies, where each is a number."""

import xarray as xr

from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.subjects import Irreducible, SelfEnergy
from rfdiagmc.resummation.uncertain import Uncertain, by_source
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.interpolation import typical


def longest(problem: Problem) -> Problem:
    """The same on the imaginary axis, with the determinants' orders if they have more."""
    longer = problem.calibrated.longer(problem.selection)
    if not (longer and problem.subject.has_determinants):
        return problem
    series, subject = longer[0].series, problem.subject
    if not isinstance(subject, Irreducible):
        subject = SelfEnergy(series)
    elif response := series.responses.get((subject.response.name, 0)):
        subject = Irreducible(response, series.expansion.model)
    if subject.orders == problem.subject.orders:
        return problem
    found = Problem(longer[0], subject, longer[1])
    return found if found.orders[-1] > problem.orders[-1] else problem  # it may be unfinished


class MatsubaraTerms:
    """Their lowest order is that of the infinite lattice, with no grid and no noise."""

    def __init__(self, problem: Problem, block: Selection) -> None:
        assert isinstance(problem.subject, Irreducible)
        self._problem, free = problem, problem.local.free
        terms = xr.concat(problem.terms(block), "order").isel(row=0, column=0)
        terms = terms.assign_coords(order=problem.orders)
        rounded, unrounded, large = (problem.subject.at_matsubara(x, block) for x in free.all)
        if problem.reference_shift is not None:
            sampled = terms.isel(order=0, delta_mu=problem.reference_shift, drop=True)
            terms = terms + (rounded - sampled) * (terms.order == 0)
        self.terms = terms + (large - free.as_sampled(rounded, unrounded, large)) * (
            terms.order == 0
        )
        # The lowest order is corrected for these. The higher ones are not, and may need more.
        ratio, calibration = problem.local.ratio.min("delta_mu"), problem.calibration
        share = calibration.more_lines * (calibration.finer_detail * ratio).clip(max=1)
        self.errors = {
            "grid": abs(rounded - unrounded) * share,
            "lattice": abs(unrounded - large) * share,
        }
        if zone := problem.zone:
            outer = typical(zone, problem.outer_sum(zone, block.frequency))
            self.errors["interpolation"] = outer.isel(row=0, column=0)

    def summed(self) -> Uncertain:
        problem = self._problem
        value, truncation = problem.local.summed(self.terms)
        return Uncertain(value, by_source(truncation=truncation, **self.errors))
