"""Sums the terms over the orders and the scan, and judges what the later orders would add."""

from dataclasses import dataclass, replace

import xarray as xr

from rfdiagmc.assembly.jackknife import central, error_of
from rfdiagmc.estimation.domains import Domain
from rfdiagmc.estimation.uncertain import TINY, weights_for

# With r the ratio of successive terms, the rest of the series is taken to be these times
# r^½·e_K, r^{3/2}·e_{K−1} and r^{K−1}·Σ₂. One term alone can vanish by accident or by symmetry.
_TOP, _PREVIOUS = 0.85, 1.8
_UNSEEN = {2: 1.3, 3: 1.5, 4: 0.5}
_UNSEEN_BEYOND = 0.15
# Added where the top term is absent, as at half filling: the one before was partly fitted away.
_UNSEEN_IF_ABSENT = 0.3
WILDEST_RATIO = 1.25  # of successive terms; beyond it the top ones no longer measure the rest


@dataclass(frozen=True, eq=False)
class Summed:
    signal: xr.DataArray
    terms: list[xr.DataArray]  # from order 2, each averaged over the scan
    last: list[xr.DataArray]  # the last one or two corrections that were added
    spread: xr.DataArray  # of the scan about the signal, weighted, along delta_mu
    detuning: xr.DataArray  # the first-order insertion, which second order alone does not feel
    wary: bool = False  # whether a term counts as a standard error larger than it seems

    def condensed(self) -> "Summed":
        """With two resamples that give the same error at each time: enough to compare windows."""

        def few(values: xr.DataArray) -> xr.DataArray:
            if values.sizes["resample"] <= 3:
                return values
            return central(values) + error_of(values) * xr.DataArray([0, 1, -1], dims="resample")

        terms, last = ([few(term) for term in x] for x in (self.terms, self.last))
        return replace(self, signal=few(self.signal), terms=terms, last=last)

    def ratio(self, domain: Domain) -> xr.DataArray:
        """Of successive terms. Below fourth order there are too few, and it is guessed too."""
        base = domain.excess(self.terms[0]) + TINY
        ratios = [
            (self._size(term, domain) / base) ** (0.5 / gap)
            for gap, term in enumerate(self.terms[1:], 1)
        ]
        if len(self.terms) < 3:
            guess, lasts = domain.first_guess(central(self.terms[0]))
            ratios.append(guess + self.detuning * lasts * (len(self.terms) == 1))
        return xr.concat(xr.broadcast(*ratios), "gap").max("gap", skipna=False)

    def _size(self, term: xr.DataArray, domain: Domain) -> xr.DataArray:
        if not self.wary:
            return domain.excess(term)
        return (domain.norm(central(term)) ** 0.5 + domain.norm(error_of(term)) ** 0.5) ** 2

    def rest(self, ratio: xr.DataArray, domain: Domain) -> list[xr.DataArray]:
        """Signals whose powers add up to that of the missing orders."""
        r, order = ratio.clip(max=1), len(self.terms) + 1
        share: xr.DataArray | float = _UNSEEN.get(order, _UNSEEN_BEYOND)
        if order not in _UNSEEN:
            previous, top = map(domain.excess, self.last)
            share += _UNSEEN_IF_ABSENT * (1 - top / (previous * r**2 / 4 + TINY)).clip(min=0)
        unseen = share * r ** (order - 1) * central(self.terms[0])
        factors = (_TOP * r**0.5, _PREVIOUS * r**1.5)
        last = [central(x) if self.wary else x for x in self.last[::-1]]
        seen = [factor * term for factor, term in zip(factors, last, strict=False)]
        return [*seen, unseen, self.spread]


def summed(
    terms: list[xr.DataArray],
    reexpanded: list[xr.DataArray],
    factor: xr.DataArray | float,
    detuning: xr.DataArray,
    domain: Domain,
) -> Summed:
    """The sum of `reexpanded` times `factor`, from the δμ where its top terms are smallest."""
    corrections = reexpanded[1:][-2:]
    # Without the factor: a strong damping must not pass for convergence.
    costs = [domain.norm(term) / 2**age for age, term in enumerate(corrections[::-1])]
    weights = weights_for(sum(costs[1:], costs[0]) if costs else detuning**2)

    def averaged(values: xr.DataArray) -> xr.DataArray:
        return (values * weights).sum("delta_mu", skipna=False)

    each = sum(reexpanded[1:], reexpanded[0]) * factor
    signal = averaged(each)
    return Summed(
        signal=signal,
        terms=[averaged(term) for term in terms],
        last=[averaged(term * factor) for term in corrections],
        spread=central((each - signal) * weights**0.5),
        detuning=central(averaged(abs(detuning))),
    )
