"""The cells of a grid of frequencies, and finer ones within them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rfdiagmc.numerics.jackknife import Array


class Cells(NamedTuple):
    low: Array
    high: Array

    @property
    def widths(self) -> Array:
        return self.high - self.low


class Grid:
    """Frequencies in any order. Cells end halfway between them, and as far beyond the ends."""

    def __init__(self, omega: Array) -> None:
        self._points = points = np.unique(omega)
        self.has_cells = len(points) > 1
        padded = np.pad(points, 1, mode="reflect", reflect_type="odd")
        self._edges = (padded[:-1] + padded[1:]) / 2

    def cells(self, omega: Array) -> Cells:
        index = np.searchsorted(self._points, omega)
        return Cells(self._edges[index], self._edges[index + 1])


@dataclass(frozen=True)
class Ruler:
    """Counts equal steps out to ±`reach`, and from there steps that grow with the frequency."""

    step: float
    reach: float

    def position(self, omega: Array) -> Array:
        x = abs(omega) / self.reach
        return np.sign(omega) * (x.clip(max=1) + np.log(x.clip(min=1))) * self.reach / self.step

    def frequency(self, position: Array) -> Array:
        x = abs(position) * self.step / self.reach
        return np.sign(position) * x.clip(max=1) * np.exp((x - 1).clip(min=0)) * self.reach

    def divided(self, cells: Cells) -> Array:
        """Ascending nodes that include the ends of the cells, and are a step apart within them."""
        low, high = self.position(cells.low), self.position(cells.high)
        counts = np.ceil(high - low).astype(int)
        inner = [np.linspace(*x, endpoint=False)[1:] for x in zip(low, high, counts, strict=True)]
        return np.unique(np.concatenate([*cells, self.frequency(np.concatenate(inner))]))


def ranges(starts: Array, stops: Array) -> tuple[Array, Array]:
    """All pairs (i, j) with starts[i] ≤ j < stops[i]."""
    counts = stops - starts
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) + (stops - counts.cumsum())[rows]


def averaging(cells: Cells, nodes: Array) -> sparse.csc_array:
    """From the means between nodes, which include the cells' ends, to those over the cells."""
    low, high = (np.searchsorted(nodes, x) for x in cells)
    # Frequencies that differ by round-off can leave a cell with no width.
    low = np.minimum(low, len(nodes) - 2)
    rows, columns = ranges(low, np.maximum(high, low + 1))
    widths = np.diff(nodes)[columns]
    shares = widths / np.bincount(rows, widths)[rows]
    return sparse.csc_array((shares, (rows, columns)), shape=(len(low), len(nodes) - 1))
