"""Sums the terms of a function over the orders and over the scan of δμ.

Each δμ gives another series with the same sum. The partial sums are averaged, with most weight
where the top terms are smallest, and their spread is one more measure of the remainder.
"""

from dataclasses import dataclass

import xarray as xr

from rfdiagmc.numerics.jackknife import central, error_of
from rfdiagmc.resummation.calibration import Calibration
from rfdiagmc.resummation.domains import Domain
from rfdiagmc.resummation.exponent import Reexpanded
from rfdiagmc.resummation.growth import final_ratio
from rfdiagmc.resummation.uncertain import TINY, weights_for


@dataclass(frozen=True, eq=False)
class PartialSum:
    total: xr.DataArray
    terms: list[xr.DataArray]  # from the lowest order, each averaged over the scan
    corrections: list[xr.DataArray]  # what each later order added to the total
    undamped: list[xr.DataArray]  # the same without the exponential factor
    spread: xr.DataArray  # of the scan about the total, weighted, along delta_mu
    detuning: xr.DataArray  # the first-order insertion, which second order alone does not feel
    calibration: Calibration
    counts_noise: bool  # whether a term counts as a standard error larger than it seems

    def ratio(self, domain: Domain) -> xr.DataArray:
        """Of successive terms, from the first or at the end. Too few of them add a guess."""
        base = domain.excess(self.terms[0]) + TINY
        ratios = [
            (self._size(term, domain) / base) ** (0.5 / gap)
            for gap, term in enumerate(self.terms[1:], 1)
        ]
        if len(self.terms) < 3:
            guess, duration = domain.first_guess(central(self.terms[0]))
            ratios.append(guess + self.detuning * duration * (len(self.terms) == 1))
        if len(self.terms) > self.calibration.growing_terms + 1:  # fewer add nothing to the above
            sizes, errors = (
                xr.concat([domain.norm(part(x)) ** 0.5 for x in self.terms], "order")
                for part in (central, error_of)
            )
            resamples = self.total.sizes["resample"]
            ratios.append(final_ratio(sizes, errors, resamples, self.calibration))
        return xr.concat(xr.broadcast(*ratios), "gap").max("gap", skipna=False)

    def remainder(self, ratio: xr.DataArray, domain: Domain) -> list[xr.DataArray]:
        """Functions whose powers add up to that of the missing orders."""
        r, rule = ratio.clip(max=1), self.calibration.function
        absent: xr.DataArray | float = 0.0
        if len(self.terms) >= len(rule.first):
            previous, top = map(domain.excess, self.corrections[-2:])
            absent = (1 - top / (previous * r**2 / 4 + TINY)).clip(min=0)
        later = [central(x) if self.counts_noise else x for x in self.corrections]
        extra = self.calibration.absent_top_term * absent
        return [*rule.parts([central(self.terms[0]), *later], r, extra), self.spread]

    def _size(self, term: xr.DataArray, domain: Domain) -> xr.DataArray:
        if not self.counts_noise:
            return domain.excess(term)
        return (domain.norm(central(term)) ** 0.5 + domain.norm(error_of(term)) ** 0.5) ** 2


def partial_sum(
    terms: list[xr.DataArray],
    reexpanded: Reexpanded,
    detuning: xr.DataArray,
    domain: Domain,
    calibration: Calibration,
    *,
    counts_noise: bool,
) -> PartialSum:
    """The sum of the `reexpanded` terms, with the δμ compared within the domain."""
    (lowest, *later), factor = reexpanded
    # Without the factor: a strong damping must not pass for convergence.
    costs = [domain.norm(term) / 2**age for age, term in enumerate(later[:-3:-1])]
    weights = weights_for(sum(costs[1:], costs[0]) if costs else detuning**2)

    def averaged(values: xr.DataArray) -> xr.DataArray:
        return (values * weights).sum("delta_mu", skipna=False)

    each = sum(later, lowest) * factor
    total = averaged(each)
    return PartialSum(
        total=total,
        terms=[averaged(term) for term in terms],
        corrections=[averaged(term * factor) for term in later],
        undamped=[averaged(term) for term in later],
        spread=central((each - total) * weights**0.5),
        detuning=central(averaged(abs(detuning))),
        calibration=calibration,
        counts_noise=counts_noise,
    )
