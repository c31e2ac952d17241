"""The estimate of a susceptibility at Matsubara frequencies, and their sum over all of them."""

from dataclasses import replace
from math import ceil, log2

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from rfdiagmc.numerics.jackknife import Array, central, regrouped
from rfdiagmc.numerics.power_series import through_each_order, times_xi
from rfdiagmc.resummation.doubts import Doubt, beyond, unless
from rfdiagmc.resummation.matsubara import MatsubaraTerms, longest
from rfdiagmc.resummation.numbers import growing
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.subjects import Irreducible
from rfdiagmc.resummation.uncertain import Uncertain, by_source, in_quadrature
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import Frequencies

_EXPLICIT = 12  # frequencies that a Matsubara sum takes one by one


class MatsubaraResponse:
    """Each value is summed as a number. The problem may be that of the memory function."""

    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.subject, Irreducible)
        self.response = problem.subject.response
        subject = Irreducible(self.response, problem.model)
        self._problem = Problem(problem.calibrated, subject, problem.selection)
        self._longest = longest(self._problem)

    def at(self, block: Selection) -> tuple[Uncertain, xr.DataArray]:
        """χ and its doubts. At high frequencies the determinants are too noisy to help."""
        chi, doubts = self._summed(self._problem, block)
        if self._longest is self._problem:
            return chi, doubts
        longer, its_doubts = self._summed(self._longest, block)
        agrees = abs(central(chi.value - longer.value)) < 2 * longer.total
        is_kept = agrees & (chi.total < longer.total)
        mixed = Uncertain(*(x.where(is_kept, y) for x, y in zip(chi, longer, strict=True)))
        return mixed, xr.where(is_kept, doubts, its_doubts)

    def _summed(self, problem: Problem, block: Selection) -> tuple[Uncertain, xr.DataArray]:
        calibration = problem.calibration
        ratio, U = problem.local.ratio, self.response.screening * problem.U
        known = MatsubaraTerms(problem, block)
        terms = known.terms

        # Two sequences tend to χ: the screened partial sums of Π, and its own series.
        partial = through_each_order(terms)
        screened = partial / (1 + U * partial)
        routes = [screened - times_xi(screened), self.response.screened(terms, problem.U)]
        irreducible = central(known.summed().value)
        chain = abs(U * irreducible).clip(max=1)
        ratios = [ratio.clip(min=calibration.chain_ratio * chain), ratio.clip(min=chain)]
        both = xr.concat(routes, "delta_mu"), xr.concat(ratios, "delta_mu")
        if problem.series.favoured is not None:  # a long series: approximants find the chain's pole
            both = routes[1], ratios[1]
        value, truncation = problem.local.summed(*both)
        denominator = 1 + U * irreducible
        errors = {source: x / abs(denominator) ** 2 for source, x in known.errors.items()}
        chi = Uncertain(value, by_source(truncation=truncation, **errors))
        vaguest = (
            calibration.vaguest_response * abs(central(value)) + 1e-12 * abs(irreducible).max()
        )
        doubts = beyond(chi.total, vaguest) | growing(*both, calibration)
        doubts = doubts | unless(denominator.real > 0, Doubt.ORDERS)
        return chi, doubts | unless(problem.local.is_weak(), Doubt.STRONG)

    def static_values(self, block: Selection) -> tuple[Uncertain, Uncertain, xr.DataArray]:
        """χ(0) and the equal-time correlation T Σ χ(iν) e^{iν0}, and their doubts."""
        local, temperature = self._problem.local, self._problem.model.temperature
        nu, weights = _quadrature(2 * np.pi * temperature, 8 * local.energy)
        chi, doubts = self.at(replace(block, frequency=Frequencies(1j * nu, "n")))
        measure = xr.DataArray(2 * temperature * weights, dims="frequency")
        value = xr.dot(chi.value.real, measure, dim="frequency")
        parts = xr.dot(chi.parts, abs(measure), dim="frequency")
        if self.response.charge:  # half of ⟨[O, O†]⟩, which the even sum lacks
            density = local.density.isel(row=0, column=0)
            value = value + 0.5 - regrouped(density.value)
            parts = in_quadrature(parts, density.parts)
        static = Uncertain(chi.value.real, chi.parts).isel(frequency=0)
        return static, Uncertain(value, parts), doubts.isel(frequency=0)


def _quadrature(spacing: float, energy: float) -> tuple[Array, Array]:
    """Some of the frequencies, and weights for ½f(0) + Σ f(ν) if f falls like 1/ν² beyond `energy`.

    The higher ones thin out, and ν²f is interpolated between them as a function of 1/ν.
    """
    last = ceil(max(4 * _EXPLICIT, 4 * energy / spacing))
    sparse = np.geomspace(_EXPLICIT, last, ceil(3 * log2(last / _EXPLICIT)) + 1)
    n = np.union1d(np.arange(_EXPLICIT), np.round(sparse))
    every = np.arange(1.0, 100 * last)
    spline = CubicSpline(-1 / n[1:], np.diag(n[1:] ** 2))
    beyond = spline(0) / (every[-1] + 0.5)
    sums = sum(x**-2 @ spline(-1 / x) for x in np.array_split(every, 1 + len(every) // 8192))
    return spacing * n, np.concatenate([[0.5], sums + beyond])
