"""Hubbard diagrams that have the same value."""

from dataclasses import replace
from functools import cache

from rfdiagmc.diagrams.families import topologies
from rfdiagmc.diagrams.topology import Lines, Topology


@cache
def merged_topologies(order: int) -> dict[int, Topology]:
    """The first of each class of equal topologies by its index, with the class's size as weight."""
    classes: dict[tuple[int, ...], list[int]] = {}
    graphs = topologies(order)
    for index, graph in enumerate(graphs):
        classes.setdefault((graph.sign, *shape_of(graph.lines)), []).append(index)
    return {
        members[0]: replace(graphs[members[0]], multiplicity=len(members))
        for members in classes.values()
    }


def shape_of(lines: Lines) -> tuple[int, ...]:
    """The same for all graphs from `in` to `out` that have the same value, up to their sign.

    Without a field the value does not depend on the spins of the lines. Nor does it change when
    all lines are reversed and `in` and `out` swapped, which transposes a matrix of size one.
    """
    return min(_form(lines, 0, 1), _form([(end, start) for start, end in lines], 1, 0))


def _form(lines: Lines, first: int, last: int) -> tuple[int, ...]:
    """The least breadth-first description of a directed graph with two marked vertices."""
    exits: dict[int, list[int]] = {}
    for start, end in lines:
        exits.setdefault(start, []).append(end)

    def least(reached: tuple[int, ...], done: int) -> tuple[int, ...]:
        if done == len(reached):
            return ()
        ends = exits.get(reached[done], [])
        new = tuple(dict.fromkeys(end for end in ends if end not in reached))
        return min(
            (*sorted((reached + more).index(end) for end in ends), *least(reached + more, done + 1))
            for more in {new, new[::-1]}
        )

    return least((first, last), 0)
