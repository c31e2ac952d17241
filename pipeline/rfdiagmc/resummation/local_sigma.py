"""A local self-energy as a positive spectrum, with all that may be wrong with it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.resummation.doubts import Doubt


class Changes(NamedTuple):
    """A quantity, whose own axes come last."""

    value: Array  # [resample, …]
    modes: Array  # [mode, …]: independent changes, each of the size that nine in ten stay within

    def linear(self, function: Callable[[Array], Array]) -> "Changes":
        return Changes(function(self.value), function(self.modes))

    def through(self, value: Array, slope: Array) -> "Changes":
        """Some function of it, given its value and its slope at the central resample."""
        return Changes(value + slope * (self.value - self.value[0]), slope * self.modes)


@dataclass(frozen=True, eq=False)
class LocalSigma:
    """All its quantities have the same modes, so that their errors may cancel or add up."""

    omega: Array  # between which the spectrum is straight
    spectrum: Changes  # −Im Σ/π as [spin, frequency]
    density: Changes  # [spin]
    double_occupancy: Changes
    level: Changes
    sources: dict[str, Array]  # the share of each mode's square that is due to each
    last_time: float  # that the series knows
    ends_early: bool  # whether it would have known later ones, had they been sampled
    order: int
    doubts: Doubt  # that hold for all which follows from it

    def by_source(self, modes: Array) -> dict[str, Array]:
        squares = modes.real**2 + modes.imag**2 if np.iscomplexobj(modes) else modes**2
        return {x: np.tensordot(shares, squares, 1) ** 0.5 for x, shares in self.sources.items()}
