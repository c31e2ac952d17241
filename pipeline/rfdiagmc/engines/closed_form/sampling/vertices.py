"""The tables from which the vertices of a Hugenholtz diagram are evaluated.

An index `part` is the real and the imaginary part, or for a real model the first alone.
"""

from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.diagrams.topology import UNUSED, Topology, count_cycles
from rfdiagmc.engines.closed_form.states import States
from rfdiagmc.model.model import Model

Real = NDArray[np.float64]

# A guided band is chosen by a digit of this radix, whose values are shared out among the bands.
CELLS = 1 << 14
# A small vertex may still matter, by its energies; so this share of the cells is spread evenly.
_EVEN_SHARE = 1 / 8


class Vertices(NamedTuple):
    """The interaction of one model between its eigenstates, numbered site·bands + band."""

    vectors: Real  # [part, state, orbital]
    levels: NDArray[np.int32]  # [state]
    shifts: Real  # [band]
    # The real numbers in U_abcd that are not zero, in ascending order of their indices.
    indices: NDArray[np.int32]  # [entry, (a, b, c, d, part)]
    values: Real  # [entry]
    # In their place for a finite system: [part, the states (b, c, d), orbital a].
    table: Real
    negligible: float  # a vertex below this does not guide, so that round-off never does
    least_cells: int  # of each band


class Schedule(NamedTuple):
    """The order in which one diagram is evaluated. A leg is a line, or lines joined by shifts."""

    legs: NDArray[np.int32]  # [line]: its leg
    shifted: NDArray[np.int32]  # the leg of each state shift
    # [vertex, (a, b, c, d)]: the legs of each inner interaction. No earlier one has its leg a, so
    # it is free to choose that leg's band.
    inner: NDArray[np.int32]
    # [(in, out), (b, c, d)]: the legs of the terminals; for the density, one leg each.
    terminals: NDArray[np.int32]
    # (−spins)^loops, by the direct or exchange pairing at `in`, `out` and the inner vertices from
    # last to first; flat.
    loop_factors: Real


def vertices_of(model: Model, states: States) -> Vertices:
    tensor, vectors = model.tensor, states.vectors.reshape(-1, states.vectors.shape[-1])
    parts = 2 if tensor.imag.any() or vectors.imag.any() else 1

    def split(array: NDArray[Any], axis: int = 0) -> Real:
        return np.ascontiguousarray(np.stack([array.real, array.imag][:parts], axis), np.float64)

    if len(vectors) == len(tensor):  # a finite system, with all its orbitals
        entries, table = split(tensor[:0], -1), tensor
        for matrix in (vectors.conj(), vectors, vectors):
            table = np.einsum("abcd,xb->acdx", table, matrix)
        table = table.reshape(model.orbitals, -1).T
    else:
        entries, table = split(tensor, -1), vectors[:0]
    return Vertices(
        vectors=split(vectors),
        levels=np.array(states.levels.reshape(-1), np.int32),
        shifts=np.array(states.shifts, np.float64),
        indices=np.ascontiguousarray(np.argwhere(entries), np.int32),
        values=entries[entries != 0],
        table=split(table),
        negligible=1e-4 * float(abs(tensor).max()) or 1.0,
        least_cells=max(1, int(CELLS * _EVEN_SHARE / model.orbitals)),
    )


@lru_cache(maxsize=4096)
def band_digits(graph: Topology) -> tuple[int, ...]:
    """Which digit of a point is each line's band. A state shift leaves the band as it is."""
    root = list(range(len(graph.lines)))
    for vertex in range(1, graph.vertices):
        if graph.links[2 * vertex + 1] == UNUSED:
            survivor, merged = (
                root[line] for line, ends in enumerate(graph.lines) if vertex in ends
            )
            root = [survivor if line == merged else line for line in root]
    return tuple(sorted(set(root)).index(line) for line in root)


@lru_cache(maxsize=4096)
def schedule_of(graph: Topology, spins: int) -> Schedule:
    leaving = dict(zip(graph.ports, band_digits(graph), strict=True))
    arriving = {graph.links[port]: leg for port, leg in leaving.items()}
    ports = _ports_towards_terminals(graph)
    shifts = [port for port in ports if graph.links[port ^ 1] == UNUSED]
    inner = [port for port in ports if port not in shifts]
    if (out := graph.external) is None:
        terminals, ends = [[leaving[0]], [arriving[0]]], []
    else:
        terminals = [
            [arriving[1], leaving[0], leaving[1]],
            [leaving[out ^ 1], arriving[out], arriving[out ^ 1]],
        ]
        ends = [0, 1]
    legs = [[leaving[p], leaving[p ^ 1], arriving[p], arriving[p ^ 1]] for p in inner[::-1]]
    return Schedule(
        legs=np.array(band_digits(graph), np.int32),
        shifted=np.array([leaving[port] for port in shifts], np.int32),
        inner=np.array(legs, np.int32).reshape(-1, 4),
        terminals=np.array(terminals, np.int32),
        loop_factors=_loop_factors(graph, ends + [port // 2 for port in inner], spins),
    )


def _ports_towards_terminals(graph: Topology) -> list[int]:
    """For each inner vertex, a port whose line leads to a terminal or to an earlier vertex."""
    reached, ports = [0] if graph.external is None else [1, 0], []
    for vertex in reached:
        for port, (start, end) in zip(graph.ports, graph.lines, strict=True):
            if end == vertex and start not in reached:
                reached.append(start)
                ports.append(port)
    return ports


def _loop_factors(graph: Topology, interactions: list[int], spins: int) -> Real:
    factors = []
    for pairing in product((0, 1), repeat=len(interactions)):
        exchanged = dict(zip(interactions, pairing, strict=True))
        links = [to ^ exchanged.get(to // 2, 0) for to in graph.links]
        factors.append((-spins) ** (count_cycles(links) - 1))
    return np.array(factors, np.float64)
