"""Cuts off the late times of the higher orders, and judges what that costs.

    Σ(t) = Σ₂(t) + W(t) · [what the higher orders add]

The second order is exact, and is kept to late times. The window W cuts off only the rest, where
its truncation and its noise would outgrow it. A response is treated alike, with its lowest order
in place of Σ₂.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from rfdiagmc.numerics.jackknife import central
from rfdiagmc.resummation.domains import InTime
from rfdiagmc.resummation.partial_sum import PartialSum
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.resummed import Errors
from rfdiagmc.resummation.uncertain import TINY


class LowestOrders(NamedTuple):
    """In each of the free systems."""

    rounded: xr.DataArray
    unrounded: xr.DataArray
    large: xr.DataArray


class Windowed(NamedTuple):
    function: xr.DataArray
    errors: Errors
    ratio: xr.DataArray
    length: xr.DataArray


@dataclass(frozen=True, eq=False)
class Windowing:
    problem: Problem
    summed: PartialSum
    early: InTime  # the times of the series; they are the first of `whole`
    whole: InTime
    lowest: LowestOrders  # `large` is on all times, the others on the early ones
    lowest_order_window: float

    def best(self, lengths: list[float]) -> Windowed:
        """With the window, for each k, that makes the whole uncertainty least."""
        early, costs = self.early, []
        # All real frequencies count alike; of the Matsubara ones, the lowest needs the window most.
        lowest = replace(early, target=early.target.at(np.array([1j * early.decay])))
        at_one = early.target.is_matsubara
        light = self if at_one else replace(self, summed=self.summed.condensed())

        def size(function: xr.DataArray) -> xr.DataArray:
            each = lowest.power(function) if at_one else early.excess(function)
            return each.sum([name for name in each.dims if name != "k"], skipna=False)

        for length in lengths:
            added, errors, _ = light._early_part(xr.DataArray(length))
            noise = size(central(added)) - size(added)
            sizes = [size(x) for functions in errors.values() for x in functions]
            # Second order dies away in the same way, and its tail is free of noise.
            tail = self._large_early * (1 - early.window(length))
            costs.append(sum(sizes, 4 * noise) + size(tail * light._doubt(length, early.time)))
        chosen = xr.concat(costs, "length").fillna(np.inf).argmin("length")
        return self.windowed(xr.DataArray(lengths, dims="length")[chosen])

    def windowed(self, length: xr.DataArray) -> Windowed:
        added, errors, ratio = self._early_part(length)
        errors = {source: list(map(self.padded, x)) for source, x in errors.items()}
        large, window = self.lowest.large, self.whole.window(self.lowest_order_window)
        tail = large * (window - self.whole.window(length)).clip(min=0)
        doubt = self._doubt(length, self.whole.time)
        unseen = large * (window - self.whole.window(self.lowest_order_window / 2))
        function = self.padded(added) + large * window
        if self.problem.subject.undamped:
            function, unseen = function - tail * doubt, unseen * (1 - doubt)
        if self.problem.expansion.hartree_fock:
            function = function - tail * self._screened_share(length)
        errors["window"] += [unseen, tail * doubt]
        return Windowed(function, errors, ratio, length)

    def padded(self, early: xr.DataArray) -> xr.DataArray:
        return early.pad(time=(0, len(self.whole.grid) - len(self.early.grid)), constant_values=0)

    @property
    def _large_early(self) -> xr.DataArray:
        return self.lowest.large.isel(time=slice(len(self.early.grid)))

    @cached_property
    def _added(self) -> xr.DataArray:
        """What the series has beyond the second order of its own lattice and grid."""
        rounded, unrounded, _ = self.lowest
        free = self.problem.local.free
        return self.summed.total - free.as_sampled(rounded, unrounded, self._large_early)

    def _screened_share(self, length: xr.DataArray) -> xr.DataArray:
        """How much of the second order the higher ones have taken away by the window's edge."""
        window, second = self.early.window(length), self._large_early
        edge = self.early.within(window * (1 - window))
        overlap = (edge.norm(second - self._added) - edge.norm(second + self._added)) / 4
        return (overlap / (edge.norm(second) + TINY)).clip(0, 1)

    def _doubt(self, length: xr.DataArray | float, time: xr.DataArray) -> xr.DataArray:
        """The share of the lowest order's tail that the higher ones, seen or not, may change."""
        window, undamped = self.early.window(length), self.problem.subject.undamped
        domain = self.early.within(window * (1 - window) if undamped else window)
        seen = domain.excess(self._added) / (domain.norm(self._large_early) + TINY)
        unseen = self.summed.ratio(domain).clip(max=1) ** (2 * len(self.summed.terms))
        share = (seen + unseen) ** 0.5
        # What they have taken away by the window's edge, they go on taking at the same rate.
        return 1 - (1 - share.clip(max=0.9)) ** (time / length) if undamped else share

    def _early_part(self, length: xr.DataArray) -> tuple[xr.DataArray, Errors, xr.DataArray]:
        window, added, calibration = (
            self.early.window(length),
            self._added,
            self.problem.calibration,
        )
        within = self.early.within(window)
        ratio = self.summed.ratio(within)
        rounded, unrounded, _ = self.lowest
        # Second order is corrected for these. The higher ones are not, and count by their share.
        share = calibration.more_lines * ratio * window
        errors = {
            "truncation": [x * window for x in self.summed.remainder(ratio, within)],
            "window": [added * (calibration.beyond_edge * 4 * window * (1 - window))],
            "grid": [(rounded - unrounded) * share],
            "lattice": [(unrounded - self._large_early) * share],
        }
        return added * window, errors, ratio
