"""The diagrams of a Hubbard response that cannot be cut in two at one interaction.

Chains of them make up the rest. Vertex 0 is `in`, the operator O†, and vertex 1 is `out`::

    particle–hole:  (0) ⇄ … ⇄ (1)        pair:  (0) ⇉ … ⇉ (1)
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.diagrams.equivalence import shape_of
from rfdiagmc.diagrams.generation import Links, connected_graphs, has_cut_vertex
from rfdiagmc.diagrams.topology import UNUSED, Lines, Topology, count_cycles, routing_of


@dataclass(frozen=True)
class Polarisation:
    """One for all diagrams that differ by the spins of their lines, or are mirror images."""

    lines: tuple[tuple[int, int], ...]
    weights: tuple[int, ...]  # the sum of their signs, for each operator
    current: bool = False  # whether `in` and `out` carry a velocity

    @property
    def vertices(self) -> int:
        return len(self.lines) // 2 + 1

    @property
    def multiplicity(self) -> int:
        return max(map(abs, self.weights))

    @cached_property
    def routing(self) -> NDArray[np.int32]:
        return routing_of(self.lines, 1)


Graph = Topology | Polarisation


@cache
def particle_hole(order: int) -> tuple[Polarisation, ...]:
    """With weights for spin and for charge: Π↑↑ ∓ Π↑↓."""

    def diagrams() -> Iterator[tuple[Lines, tuple[int, ...]]]:
        # `out` goes on each line of each diagram of the density of up spins.
        for links in connected_graphs(order, 0, root_ports=1, by_spin=True, self_loops=not order):
            if 1 in links:  # a down line cannot end at the root
                continue
            lines, sign = _lines(links, 0), (-1) ** count_cycles(links)
            for port, (start, end) in lines.items():
                others = [line for other, line in lines.items() if other != port]
                yield [(start, 1), (1, end), *others], (sign * (-1) ** port, sign)

    return _merged(diagrams())


@cache
def current(order: int) -> tuple[Polarisation, ...]:
    """With the weight of charge."""
    graphs = (graph for graph in particle_hole(order) if graph.weights[1])
    return tuple(replace(graph, weights=graph.weights[1:], current=True) for graph in graphs)


@cache
def pair(order: int) -> tuple[Polarisation, ...]:
    """Vacuum diagrams, with the root split into its two exits and its two entries."""
    graphs = connected_graphs(order, 0, root_ports=2, by_spin=True, self_loops=True)
    return _merged((list(_lines(x, 1).values()), ((-1) ** count_cycles(x),)) for x in graphs)


def _lines(links: Links, root_entry: int) -> dict[int, tuple[int, int]]:
    """By port, with the interactions numbered from 2."""
    return {
        port: (port // 2 + 1 if port > 1 else 0, to // 2 + 1 if to > 1 else root_entry)
        for port, to in enumerate(links)
        if to != UNUSED
    }


def _merged(diagrams: Iterable[tuple[Lines, tuple[int, ...]]]) -> tuple[Polarisation, ...]:
    classes: dict[tuple[int, ...], list[tuple[Lines, tuple[int, ...]]]] = {}
    for lines, weights in diagrams:
        if all(start != end for start, end in lines) and not has_cut_vertex(lines):
            classes.setdefault(shape_of(lines), []).append((lines, weights))
    graphs = (
        Polarisation(tuple(members[0][0]), tuple(np.sum([w for _, w in members], 0).tolist()))
        for members in classes.values()
    )
    return tuple(graph for graph in graphs if graph.multiplicity)
