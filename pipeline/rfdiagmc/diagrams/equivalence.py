"""Hubbard self-energy diagrams that have the same value."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from rfdiagmc.diagrams.families import topologies
from rfdiagmc.diagrams.topology import Topology

Lines = Sequence[tuple[int, int]]


@cache
def merged_topologies(order: int) -> dict[int, Topology]:
    """The first of each class of equal topologies by its index, with the class's size as weight.

    Without a field the value does not depend on the spins of the lines. Nor does it change when
    all lines are reversed and `in` and `out` swapped, which transposes a matrix of size one.
    """
    classes: dict[tuple[int, ...], list[int]] = {}
    graphs = topologies(order)
    for index, graph in enumerate(graphs):
        mirrored = [(end, start) for start, end in graph.lines]
        form = min(_form(graph.lines, 0, 1), _form(mirrored, 1, 0))
        classes.setdefault((graph.sign, *form), []).append(index)
    return {
        members[0]: replace(graphs[members[0]], multiplicity=len(members))
        for members in classes.values()
    }


def _form(lines: Lines, first: int, last: int) -> tuple[int, ...]:
    """The least breadth-first description of a directed graph with two marked vertices."""
    exits: dict[int, list[int]] = {}
    for start, end in lines:
        exits.setdefault(start, []).append(end)

    def least(reached: tuple[int, ...], done: int) -> tuple[int, ...]:
        if done == len(reached):
            return ()
        ends = exits[reached[done]]
        new = tuple(dict.fromkeys(end for end in ends if end not in reached))
        return min(
            (*sorted((reached + more).index(end) for end in ends), *least(reached + more, done + 1))
            for more in {new, new[::-1]}
        )

    return least((first, last), 0)
