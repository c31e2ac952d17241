"""From a windowed series on a finite lattice to the unbroadened Σ of the infinite one.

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

from rfdiagmc.assembly.jackknife import central
from rfdiagmc.estimation.domains import InTime
from rfdiagmc.estimation.truncation import Summed
from rfdiagmc.estimation.uncertain import TINY

# What lies beyond the window, as a multiple of what lies within its edge.
_BEYOND_EDGE = 1.5
# Higher orders have more lines that feel the grid, and longer correlations that feel the size.
MORE_LINES = 2.0

Signals = dict[str, list[xr.DataArray]]  # by source: their powers add up to its square


class SecondOrders(NamedTuple):
    rounded: xr.DataArray
    unrounded: xr.DataArray
    large: xr.DataArray


@dataclass(frozen=True, eq=False)
class Windowed:
    signal: xr.DataArray
    errors: Signals
    ratio: xr.DataArray
    length: xr.DataArray


@dataclass(frozen=True, eq=False)
class Lattice:
    series: Summed
    early: InTime  # the times of the series; they are the first of `whole`
    whole: InTime
    second: SecondOrders  # `large` is on all times, the others on the early ones
    complete: bool
    horizon: float
    undamped: bool
    screened: bool  # whether the higher orders weaken the second, at all times after the first

    def best(self, lengths: list[float]) -> Windowed:
        """With the window, for each k, that makes the whole uncertainty least."""
        early, costs = self.early, []
        # All real frequencies count alike; of the Matsubara ones, the lowest needs the window most.
        lowest = replace(early, target=early.target.at(np.array([1j * early.decay])))
        at_one = early.target.is_matsubara
        light = self if at_one else replace(self, series=self.series.condensed())

        def size(signal: xr.DataArray) -> xr.DataArray:
            each = lowest.power(signal) if at_one else early.excess(signal)
            return each.sum([name for name in each.dims if name != "k"], skipna=False)

        for length in lengths:
            signal, errors, _ = light._early_part(xr.DataArray(length))
            noise = size(central(signal)) - size(signal)
            sizes = [size(x) for signals in errors.values() for x in signals]
            # Second order dies away in the same way, and its tail is free of noise.
            tail = self._large_early * (1 - early.window(length))
            costs.append(sum(sizes, 4 * noise) + size(tail * light._doubt(length, early.time)))
        chosen = xr.concat(costs, "length").fillna(np.inf).argmin("length")
        return self.windowed(xr.DataArray(lengths, dims="length")[chosen])

    def windowed(self, length: xr.DataArray) -> Windowed:
        added, errors, ratio = self._early_part(length)
        padding = {"time": (0, len(self.whole.grid) - len(self.early.grid))}
        errors = {
            source: [x.pad(padding, constant_values=0) for x in signals]
            for source, signals in errors.items()
        }
        large, window = self.second.large, self.whole.window(self.horizon)
        tail = large * (window - self.whole.window(length)).clip(min=0)
        doubt = self._doubt(length, self.whole.time)
        unseen = large * (window - self.whole.window(self.horizon / 2))
        signal = added.pad(padding, constant_values=0) + large * window
        if self.undamped:
            signal, unseen = signal - tail * doubt, unseen * (1 - doubt)
        if self.screened:
            signal = signal - tail * self._screened_share(length)
        errors["window"] += [unseen, tail * doubt]
        return Windowed(signal, errors, ratio, length)

    @property
    def _large_early(self) -> xr.DataArray:
        return self.second.large.isel(time=slice(len(self.early.grid)))

    @cached_property
    def _added(self) -> xr.DataArray:
        """What the series has beyond the second order of its own lattice and grid."""
        rounded, unrounded, _ = self.second
        own = rounded if self.complete else rounded + self._large_early - unrounded
        return self.series.signal - own

    def _screened_share(self, length: xr.DataArray) -> xr.DataArray:
        """How much of the second order the higher ones have taken away by the window's edge."""
        window, second = self.early.window(length), self._large_early
        edge = self.early.within(window * (1 - window))
        overlap = (edge.norm(second - self._added) - edge.norm(second + self._added)) / 4
        return (overlap / (edge.norm(second) + TINY)).clip(0, 1)

    def _doubt(self, length: xr.DataArray | float, time: xr.DataArray) -> xr.DataArray:
        """The share of the lowest order's tail that the higher ones, seen or not, may change."""
        window = self.early.window(length)
        domain = self.early.within(window * (1 - window) if self.undamped else window)
        seen = domain.excess(self._added) / (domain.norm(self._large_early) + TINY)
        share = (
            seen + self.series.ratio(domain).clip(max=1) ** (2 * len(self.series.terms))
        ) ** 0.5
        # What they have taken away by the window's edge, they go on taking at the same rate.
        return 1 - (1 - share.clip(max=0.9)) ** (time / length) if self.undamped else share

    def _early_part(self, length: xr.DataArray) -> tuple[xr.DataArray, Signals, xr.DataArray]:
        window, added = self.early.window(length), self._added
        within = self.early.within(window)
        ratio = self.series.ratio(within)
        rounded, unrounded, _ = self.second
        # Second order is corrected for these. The higher ones are not, and count by their share.
        share = MORE_LINES * ratio * window
        errors = {
            "truncation": [x * window for x in self.series.rest(ratio, within)],
            "window": [added * (_BEYOND_EDGE * 4 * window * (1 - window))],
            "grid": [(rounded - unrounded) * share],
            "lattice": [(unrounded - self._large_early) * share],
        }
        return added * window, errors, ratio
