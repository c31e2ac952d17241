"""A sum of lines, each spread into a Gaussian of its own width, that can be read over any cells.

Positions and widths are in steps. There is a fine histogram for each of a few widths, and a line is
shared between the two nearest positions and the two nearest widths. All shares are positive.
"""

import numpy as np
from scipy import ndimage, sparse

from rfdiagmc.numerics.cells import Cells, ranges
from rfdiagmc.numerics.jackknife import Array

NARROWEST = 0.6  # lines a step apart are then smooth to 0.2%
TAILS = 6.0  # in widths
_FINE = 4  # bins in a step


class Smearing:
    """Of matrices of some `size`, at positions from 0 to `steps`."""

    def __init__(self, steps: int, widest: float, size: int) -> None:
        doublings = np.ceil(2 * np.log2(max(widest / NARROWEST, 1)))
        self._variances = np.append(0, NARROWEST**2 * 2 ** np.arange(doublings + 1))
        self._bins, self._size = _FINE * steps + 2, size
        self._sums = np.zeros(
            (len(self._variances) * self._bins, size**2), float if size == 1 else complex
        )

    def add(self, positions: Array, widths: Array, weights: Array) -> None:
        kinds = np.interp(widths.ravel() ** 2, self._variances, range(len(self._variances)))
        kind, by_kind = _shared(kinds, len(self._variances))
        place, by_place = _shared(_FINE * positions.ravel(), self._bins)
        rows = (kind[:, :, None] * self._bins + place[:, None]).ravel()
        shares = (by_kind[:, :, None] * by_place[:, None]).ravel()
        starts, shape = np.arange(0, len(rows) + 1, 4), (len(self._sums), len(kinds))
        sharing = sparse.csc_array((shares, rows, starts), shape=shape)
        self._sums += sharing @ weights.reshape(len(kinds), -1)

    def histogram(self, widened: float = 1.0) -> Array:
        sums = self._sums.reshape(len(self._variances), self._bins, -1)
        widths = widened * _FINE * self._variances**0.5
        return sums[0] + sum(
            ndimage.gaussian_filter1d(x, width, axis=0, mode="constant", truncate=TAILS / widened)
            for x, width in zip(sums[1:], widths[1:], strict=True)
        )

    def within(self, histogram: Array, cells: Cells) -> Array:
        """The weight in each cell, with the histogram taken as linear between its bins."""
        low, high = (_FINE * x for x in cells)
        ends = (np.floor(low), np.floor(high) + 2)
        rows, columns = ranges(*(x.clip(0, self._bins).astype(int) for x in ends))
        shares = _below(high[rows] - columns) - _below(low[rows] - columns)
        reading = sparse.csr_array((shares, (rows, columns)), shape=(len(low), self._bins))
        return (reading @ histogram).reshape(-1, self._size, self._size)


def _shared(positions: Array, count: int) -> tuple[Array, Array]:
    """The two neighbours of each position, and their shares."""
    below = np.nan_to_num(positions).astype(int).clip(max=count - 2)
    above = positions - below
    return np.column_stack([below, below + 1]), np.column_stack([1 - above, above])


def _below(x: Array) -> Array:
    """The area of the unit triangle on the left of x."""
    x = x.clip(-1, 1)
    return np.where(x < 0, (1 + x) ** 2 / 2, 1 - (1 - x) ** 2 / 2)
