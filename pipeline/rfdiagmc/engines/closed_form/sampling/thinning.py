"""Drops most of the samples that are likely to be small, and weights up the others of their kind.

A sample is kept with the probability 2^−h and then counts 2^h times, so the mean is unbiased for
every frequency and every δμ, whatever h is. It grows with two measures that need only the levels:

- the *violation*: particles run forward in time and holes backward. If they all run the same way
  round a short cycle, no order in time suits them, and the Fermi factors fall like e^{−βε} for the
  least |ε| on the cycle;
- the *distance* Σ|ε| of all lines from the Fermi level, which matters at low frequency.

All is in integers, so that every executor and processor keeps the same samples.
"""

from functools import lru_cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.diagrams.polarisations import Graph

UNIT = 1 << 20


class Thinning(NamedTuple):
    """h = ⌊(per_distance·distance + per_violation·violation − offset)/UNIT⌋, from 0 to `most`."""

    zero: int  # the level that is nearest to the Fermi level
    per_distance: int
    per_violation: int
    offset: int
    most: int


@lru_cache(maxsize=4096)
def short_cycles(graph: Graph) -> NDArray[np.int8]:
    """Those of two or three lines, as [cycle, line]: ±1 by a line's direction on it, or 0."""
    cycles = []
    for count in (2, 3):
        for chosen in combinations(range(len(graph.lines)), count):
            ends = [graph.lines[line] for line in chosen]
            if len({vertex for line in ends for vertex in line}) != count:
                continue
            for signs in product((1,), *[(1, -1)] * (count - 1)):
                starts, stops = zip(
                    *(x[::s] for x, s in zip(ends, signs, strict=True)), strict=True
                )
                if len(set(starts)) == count and set(starts) == set(stops):
                    cycles.append(np.zeros(len(graph.lines), np.int8))
                    cycles[-1][list(chosen)] = signs
    return np.array(cycles, np.int8).reshape(-1, len(graph.lines))
