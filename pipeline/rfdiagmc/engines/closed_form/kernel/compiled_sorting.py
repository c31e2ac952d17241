"""Finds the degeneracy of each sample and sorts by it, in Numba loops.

Indices are unsigned where it matters, which spares Numba's test for negative ones.
"""

from typing import Any

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from rfdiagmc.engines.closed_form.kernel.batch import Batch, Degeneracies
from rfdiagmc.engines.closed_form.kernel.compiler import compiled
from rfdiagmc.engines.closed_form.kernel.programme import Layout

_STRETCH = 256


def degeneracies(batch: Batch, layout: Layout) -> Degeneracies:
    transfers = _transfers(batch.ends, batch.starts, batch.levels, layout.vertices)
    return Degeneracies(transfers, *_distinct(_patterns(transfers[layout.terminals :])))


@compiled
def _transfers(ends: Any, starts: Any, levels: Any, vertices: int) -> Any:
    transfers = np.zeros((vertices, levels.shape[1]), np.int32)
    for graph in range(len(ends)):
        for start in range(starts[graph], starts[graph + 1], 4 * _STRETCH):
            first, count = uint64(start), uint64(min(4 * _STRETCH, starts[graph + 1] - start))
            for line in range(ends.shape[1]):
                created, annihilated = ends[graph, line, 0], ends[graph, line, 1]
                for i in range(count):
                    transfers[created, first + i] += levels[line, first + i]
                for i in range(count):
                    transfers[annihilated, first + i] -= levels[line, first + i]
    return transfers


@compiled
def _patterns(transfers: Any) -> Any:
    internal, samples = transfers.shape
    patterns = np.empty(samples, np.uint64)
    sums = np.zeros((1 << internal, _STRETCH), np.int32)
    # In two halves, as twice as many 32-bit numbers fit a vector.
    halves = np.empty((2, _STRETCH), np.uint32)
    for start in range(0, samples, _STRETCH):
        first, count = uint64(start), uint64(min(_STRETCH, samples - start))
        for i in range(_STRETCH):
            halves[0, i], halves[1, i] = 0, 0
        for vertex in range(internal):
            for lower in range(1 << vertex):
                subset = (1 << vertex) + lower
                half, bit = subset >> 5, np.uint32(1 << (subset & 31))
                for i in range(count):
                    total = np.int32(sums[lower, i] + transfers[vertex, first + i])
                    sums[subset, i] = total
                    halves[half, i] |= bit if total == 0 else np.uint32(0)
        for i in range(count):
            patterns[first + i] = uint64(halves[1, i]) << uint64(32) | uint64(halves[0, i])
    return patterns


@compiled
def _distinct(patterns: Any) -> Any:
    """np.unique with its inverse, by a hash table, in the order of first appearance."""
    distinct = np.empty(len(patterns), np.uint64)
    which = np.empty(len(patterns), np.uint32)
    bits = 8
    while True:  # a table that gets crowded is begun again, larger
        table = np.zeros(1 << bits, np.uint32)
        count = 0
        for sample in range(len(patterns)):
            pattern = patterns[sample]
            slot = pattern * uint64(0x9E3779B97F4A7C15) >> uint64(64 - bits)
            while table[slot] and distinct[table[slot] - uint64(1)] != pattern:
                slot = (slot + uint64(1)) & uint64(len(table) - 1)
            if not table[slot]:
                if 8 * count > len(table):
                    break
                distinct[count] = pattern
                count += 1
                table[slot] = count
            which[sample] = table[slot] - 1
        else:
            return distinct[:count], which
        bits += 4


@compiled
def sorted_by(
    ranks: NDArray[np.uint32], pattern: NDArray[np.uint32]
) -> tuple[NDArray[np.uint32], NDArray[np.int64]]:
    counts = np.zeros(len(ranks), np.int64)
    for row in pattern:
        counts[row] += 1
    starts = np.zeros(len(ranks) + 1, np.int64)
    for row in range(len(ranks)):
        starts[ranks[row] + uint64(1)] = counts[row]
    starts = np.cumsum(starts)
    free = starts[ranks].astype(np.uint64)
    order = np.empty(len(pattern), np.uint32)
    for sample in range(len(pattern)):
        row = pattern[sample]
        order[free[row]] = sample
        free[row] += uint64(1)
    return order, starts
