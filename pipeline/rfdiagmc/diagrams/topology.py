"""One diagram: its lines, its sign and the routing of its momenta."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNUSED = -1

Lines = Sequence[tuple[int, int]]


@dataclass(frozen=True)
class Topology:
    """A diagram without its momenta and times.

    Two lines pass through vertex v, by the ports 2v and 2v + 1; in the Hubbard model these are
    spin up and spin down. The line that leaves by port p arrives at port `links[p]`. A two-leg
    vertex has `UNUSED` for its second port.

    In a self-energy diagram, vertex 0 is `in` and vertex 1 is `out`. The external line closes
    the graph: it leaves `out` by the port `external` and arrives at port 0::

        --> (0) ===== (1) -->

    Attributes
    ----------
    links
        For each port, the port at which its line arrives.
    external
        The port of the external line, or None for a diagram without one.
    multiplicity
        The weight of the diagram in a sum.
    """

    links: tuple[int, ...]
    external: int | None = None
    multiplicity: float = 1.0

    @property
    def vertices(self) -> int:
        """The number of vertices."""
        return len(self.links) // 2

    @cached_property
    def ports(self) -> tuple[int, ...]:
        """The port by which each internal line leaves."""
        return tuple(p for p, to in enumerate(self.links) if to != UNUSED and p != self.external)

    @cached_property
    def lines(self) -> tuple[tuple[int, int], ...]:
        """The vertices where each internal line is created and annihilated."""
        return tuple((port // 2, self.links[port] // 2) for port in self.ports)

    @cached_property
    def loops(self) -> int:
        """The number of fermion loops, apart from the one through port 0."""
        return count_cycles(self.links) - 1

    @property
    def sign(self) -> int:
        """−1 for an odd number of fermion loops, else 1."""
        return (-1) ** self.loops

    @cached_property
    def routing(self) -> NDArray[np.int32]:
        """The matrix that takes (external momentum, loop momenta…) to those of the lines."""
        return routing_of(self.lines, 0 if self.external is None else 1)

    def draw(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the diagram.

        Parameters
        ----------
        ax
            Where to draw; by default on new axes.

        Returns
        -------
        Axes
            With the picture.

        Examples
        --------
        >>> rfdiagmc.diagrams.topologies(4)[3].draw().figure.savefig("diagram.png")
        """
        from rfdiagmc.diagrams.drawing import draw_graph

        return draw_graph(self.lines, [p % 2 for p in self.ports], self.external is not None, ax)


def routing_of(lines: Lines, out: int) -> NDArray[np.int32]:
    """For an external momentum that enters at vertex 0 and leaves at the vertex `out`."""
    unit = np.eye(len(lines), dtype=np.int32)
    # The signed lines of a spanning tree that lead from vertex 0 to each vertex.
    path = {0: np.zeros_like(unit[0])}
    tree = set()
    reached = [0]
    for vertex in reached:
        for line, (start, end) in enumerate(lines):
            for near, far, direction in ((start, end, 1), (end, start, -1)):
                if near == vertex and far not in path:
                    path[far] = path[near] + direction * unit[line]
                    reached.append(far)
                    tree.add(line)
    cycles = [
        unit[line] + path[start] - path[end]
        for line, (start, end) in enumerate(lines)
        if line not in tree
    ]
    routing = np.column_stack([path[out], _shortened(np.stack(cycles, axis=1))])
    routing.flags.writeable = False
    return routing


def _shortened(loops: NDArray[np.int32]) -> NDArray[np.int32]:
    """loops[line, loop] after the exchanges of tree lines that make the loops shorter.

    Each line then depends on fewer loop momenta, which suits a lattice rule.
    """
    while True:
        line, loop = np.nonzero(loops)
        # Make that line's momentum the loop momentum.
        unit = np.eye(loops.shape[1], dtype=np.int32)
        pivot = (loops[line] - unit[loop]) * loops[line, loop, None]
        candidates = loops - loops.T[loop][:, :, None] * pivot[:, None]
        lengths = np.count_nonzero(candidates, axis=(1, 2))
        if lengths.min() >= np.count_nonzero(loops):
            return loops
        loops = candidates[lengths.argmin()]


def count_cycles(links: Sequence[int]) -> int:
    """The number of closed paths that `links` makes of the ports in use."""
    unseen = {port for port, to in enumerate(links) if to != UNUSED}
    cycles = 0
    while unseen:
        cycles += 1
        port = links[unseen.pop()]
        while port in unseen:
            unseen.remove(port)
            port = links[port]
    return cycles
