"""Shares the samples between orders and strata, where they cut the error of the answer most.

A small pilot gives each stratum's variance v and the model its cost c. The variance falls as
n^−1.3, so the best counts go as (v/c)^(1/2.3). The pilot has streams of its own, and no clock.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rfdiagmc.engines.determinants.family import sample_seconds
from rfdiagmc.engines.determinants.sampler import Sampler
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.real_time import window_function
from rfdiagmc.progress import counted, staged
from rfdiagmc.reference.free_impurity import in_real_time
from rfdiagmc.series.impurity import second_order

_EXPONENT = 1.3
_REPEATS, _POINTS, _CIRCLE_POINTS = 5, 16, 512
_MATSUBARA_WEIGHT = 30.0  # on its variance: it alone knows the lowest frequencies
_NOISE = 1e-4  # of the peak, below which samples gain nothing more
_SECONDS, _SECONDS_GROWTH = 70.0, 2.3  # at order 10, and the factor for each order
_LEAST_SHARE = 1e-3


class Demand(NamedTuple):
    """Of one order. Its last stratum is the one on the circle."""

    variances: Array  # that one sample would have, as a share of the answer
    costs: Array

    @property
    def counts(self) -> Array:
        """The best, up to a factor that all orders share."""
        return (self.variances / self.costs + 1e-300) ** (1 / (1 + _EXPONENT))

    @property
    def shares(self) -> tuple[float, ...]:
        shares = (self.counts / self.counts.sum()).clip(min=_LEAST_SHARE)
        return tuple(float(f"{x:.2g}") for x in shares / shares.sum())


@staged("Sharing out the samples")
def demands(sampler: Sampler, U: float, orders: Iterable[int]) -> dict[int, Demand]:
    start, spins = sampler.start, len(sampler.lines)
    times = start.times
    window = window_function(times, min(0.6 * start.last_time, 7 / start.energy)) * np.gradient(
        times
    )
    kernel = window[:, None] * np.exp(1j * np.outer(times, np.linspace(-4, 4, 33) * start.energy))
    lines = in_real_time(sampler.lines, times)
    peak = abs(second_order(lines, start.diagonals) @ kernel).max() + 1e-100
    lowest = abs(sampler.in_imaginary_time(2, _CIRCLE_POINTS, [0])[:, 2]).max() + 1e-100

    def demand(order: int) -> Demand:
        strata = range(order - 1) if order > 2 else range(0)
        seeds, power = [[0, 0, 0, 0, 0, order, x] for x in range(_REPEATS)], U ** (order - 2)
        in_time = [
            np.array([sampler.in_real_time(order, x, _POINTS, [*seed, x]) for seed in seeds])
            for x in strata
        ]
        circle = np.array([sampler.in_imaginary_time(order, _CIRCLE_POINTS, x) for x in seeds])
        terms = [x @ kernel * (power / peak) for x in in_time]
        terms.append(circle[..., 2:3] * (power / lowest))
        variances = np.array([x.var(axis=0, ddof=1).mean() for x in terms])
        variances[:-1] *= (_POINTS * len(times)) ** _EXPONENT
        variances[-1] *= _MATSUBARA_WEIGHT * _CIRCLE_POINTS**_EXPONENT
        return Demand(
            variances, np.array([sample_seconds(order, x, spins) for x in (*strata, None)])
        )

    return {order: demand(order) for order in counted(list(orders))}


def usual_samples(each: dict[int, Demand], seeds: int, share: float = 1.0) -> dict[int, int]:
    """For each seed: enough to make the noise negligible, unless that takes over a minute or so.

    `share` is that of the usual time which may be spent.
    """
    variances, costs, counts = (
        np.concatenate([getattr(x, name) for x in each.values()])
        for name in ("variances", "costs", "counts")
    )
    enough = ((variances / counts**_EXPONENT).sum() / seeds / _NOISE**2) ** (1 / _EXPONENT)
    seconds = share * _SECONDS * _SECONDS_GROWTH ** (max(each) - 10)
    factor = min(enough, max(seconds, share * 5) / (seeds * (counts @ costs)))
    return {n: max(256, int(float(f"{factor * x.counts.sum():.2g}"))) for n, x in each.items()}
