"""Connected graphs in breadth-first labelling, and the tests that select among them."""

from collections.abc import Container, Iterator

from rfdiagmc.diagrams.topology import UNUSED, Lines

Links = tuple[int, ...]


def connected_graphs(
    interactions: int, two_legs: int, *, root_ports: int, by_spin: bool, self_loops: bool
) -> Iterator[Links]:
    """Each connected graph that is rooted at vertex 0, once.

    The counts of vertices leave out the root. Ports are linked in ascending order and a vertex
    is numbered when it is first reached, so no two results differ by their labels alone. With
    `by_spin` a line keeps its side of the port pair. Without it the two entries of a vertex are
    interchangeable, except at the root, and a line takes the first free one.
    """
    links = [UNUSED] * (2 * (1 + interactions + two_legs))
    widths = [root_ports]
    taken: set[int] = set()

    def entries(port: int) -> Iterator[int]:
        for vertex, width in enumerate(widths):
            if vertex == port // 2 and not self_loops:
                continue
            sides = [port % 2] if by_spin else range(width)
            free = [2 * vertex + side for side in sides if 2 * vertex + side not in taken]
            yield from free[:1] if vertex else free

    def link(port: int, entry: int, left: dict[int, int]) -> Iterator[Links]:
        links[port] = entry
        taken.add(entry)
        yield from extend(port + (1 if widths[port // 2] == 2 else 2), left)
        taken.remove(entry)
        links[port] = UNUSED

    def extend(port: int, left: dict[int, int]) -> Iterator[Links]:
        if port == 2 * len(widths):
            if port == len(links):
                yield tuple(links)
            return
        for entry in list(entries(port)):
            yield from link(port, entry, left)
        for width, count in left.items():
            if count:
                entry = 2 * len(widths) + (port % 2 if by_spin else 0)
                widths.append(width)
                yield from link(port, entry, left | {width: count - 1})
                widths.pop()

    return extend(0, {2: interactions, 1: two_legs})


def relabelled(links: Links, root: int, swapped: Container[int], *, by_spin: bool) -> Links:
    """The graph as `connected_graphs` gives it from `root`, with some vertices' exits swapped."""
    reached = [root]
    result: list[int] = []
    for vertex in reached:
        exits = links[2 * vertex : 2 * vertex + 2]
        for side, entry in enumerate(exits[::-1] if vertex in swapped else exits):
            if entry == UNUSED:
                result.append(UNUSED)
                continue
            if entry // 2 not in reached:
                reached.append(entry // 2)
            first = 2 * reached.index(entry // 2)
            if by_spin:
                result.append(first + side)
            else:
                result.append(first + (first in result) if first else entry % 2)
    return tuple(result)


def has_tadpole(links: Links) -> bool:
    """Whether some vertices hang on the rest by a single vertex."""
    return has_cut_vertex(_lines(links))


def has_cut_vertex(lines: Lines) -> bool:
    vertices = {vertex for line in lines for vertex in line}
    return any(
        not _connected([line for line in lines if v not in line], vertices - {v}) for v in vertices
    )


def is_irreducible(links: Links) -> bool:
    """Whether the graph, opened at port 0, stays connected when any one line is cut."""
    external = links.index(0)
    # Only a line that carries the external particle can be the sole link between two parts.
    port = 0
    while port != external:
        if not _connected(_lines(links, (external, port)), set(range(len(links) // 2))):
            return False
        port = links[port]
    return True


def _lines(links: Links, without: Container[int] = ()) -> list[tuple[int, int]]:
    return [(p // 2, to // 2) for p, to in enumerate(links) if to != UNUSED and p not in without]


def _connected(lines: Lines, vertices: set[int]) -> bool:
    reached, size = {min(vertices)}, 0
    while size != len(reached):
        size = len(reached)
        for line in lines:
            if not reached.isdisjoint(line):
                reached.update(line)
    return reached == vertices
