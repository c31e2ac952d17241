"""The terms of one function of momentum and frequency."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf

import xarray as xr

from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.coverage import Coverage


@dataclass(frozen=True, eq=False)
class Terms:
    """They are evaluated when asked for, a block at a time, so that memory stays bounded."""

    orders: range
    coverage: Coverage
    at: Callable[[Selection], xr.DataArray]
    # The lengths of the blocks in which to work through a selection, with room for so many copies.
    block_lengths: Callable[[Selection, int], dict[str, int]]
    # The lowest and highest frequency with any spectral weight, for these δμ.
    support: Callable[[Sequence[float]], tuple[float, float]]
    last_time: float = inf  # up to which they are known in real time

    def lengths(self, selection: Selection) -> dict[str, int]:
        return self.block_lengths(selection, 1)
