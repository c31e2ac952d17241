"""The sets of diagrams that the series need."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import combinations
from numbers import Integral

from rfdiagmc.diagrams.generation import (
    Links,
    connected_graphs,
    has_tadpole,
    is_irreducible,
    relabelled,
)
from rfdiagmc.diagrams.topology import UNUSED, Topology
from rfdiagmc.errors import InputError

_Test = Callable[[Links], bool]


def topologies(order: int) -> tuple[Topology, ...]:
    """The irreducible, tadpole-free self-energy diagrams of the Hubbard model at one order.

    Parameters
    ----------
    order
        The number of vertices.

    Returns
    -------
    tuple of Topology
        Their sequence is fixed, so an index into it names a diagram.

    Examples
    --------
    >>> [len(rfdiagmc.diagrams.topologies(order)) for order in (2, 3, 4)]
    [1, 2, 12]
    """
    if not isinstance(order, Integral) or order < 2:
        raise InputError(f"the order of a topology is a whole number from 2 up, not {order!r}")
    return _hubbard_self_energy(int(order))


@cache
def _hubbard_self_energy(order: int) -> tuple[Topology, ...]:
    graphs = connected_graphs(order - 1, 0, root_ports=2, by_spin=True, self_loops=False)
    return tuple(_opened(g, 1.0) for g in graphs if is_irreducible(g) and not has_tadpole(g))


@cache
def hubbard_vacuum(order: int) -> tuple[Topology, ...]:
    """The tadpole-free vacuum diagrams, weighted so that ∂_s of their sum is n_{N,0} per spin."""

    def equivalents(links: Links) -> Iterator[Links]:
        for root in range(order):
            yield relabelled(links, root, (), by_spin=True)
            yield relabelled(links, root, range(order), by_spin=True)

    graphs = connected_graphs(order - 1, 0, root_ports=2, by_spin=True, self_loops=False)
    classes = _classes((g for g in graphs if not has_tadpole(g)), equivalents)
    return tuple(Topology(links, None, size / (2 * order)) for links, size in classes)


@cache
def general_self_energy(order: int, two_legs: int, tadpoles: bool) -> tuple[Topology, ...]:
    """The irreducible Hugenholtz diagrams with a frequency dependence, and their symmetry factors.

    With `tadpoles` they hold every Hartree and Fock insertion.
    """
    return _self_energies(order, two_legs, tadpoles, lambda x: tadpoles or not has_tadpole(x))


@cache
def general_density(order: int, two_legs: int, tadpoles: bool) -> tuple[Topology, ...]:
    """The Hugenholtz diagrams of the density matrix, which is measured at the two-leg vertex 0."""
    return _densities(order, two_legs, tadpoles, lambda x: tadpoles or not has_tadpole(x))


@cache
def hartree_fock_self_energy(order: int, loops: int) -> tuple[Topology, ...]:
    """The diagrams around a Hartree–Fock start, with so many more interactions closed by one line.

    The start cancels such a loop, but for what a change of μ adds to it. Larger tadpoles stay.
    """
    return _self_energies(order + loops, 0, bool(loops), lambda x: _self_loops(x) == loops)


@cache
def hartree_fock_density(order: int, loops: int) -> tuple[Topology, ...]:
    return _densities(order + loops, 0, bool(loops), lambda x: _self_loops(x) == loops)


def _self_energies(order: int, two_legs: int, loops: bool, wanted: _Test) -> tuple[Topology, ...]:
    graphs = connected_graphs(order - 1, two_legs, root_ports=2, by_spin=False, self_loops=loops)
    return tuple(
        _opened(links, size / 2**order)
        for links, size in _classes(graphs, _with_exits_swapped)
        if links.index(0) > 1 and wanted(links) and is_irreducible(links)
    )


def _densities(order: int, two_legs: int, loops: bool, wanted: _Test) -> tuple[Topology, ...]:
    graphs = connected_graphs(order, two_legs, root_ports=1, by_spin=False, self_loops=loops)
    classes = _classes(graphs, _with_exits_swapped)
    return tuple(Topology(links, None, size / 2**order) for links, size in classes if wanted(links))


def _self_loops(links: Links) -> int:
    return sum(port // 2 == to // 2 for port, to in enumerate(links))


def _with_exits_swapped(links: Links) -> Iterator[Links]:
    interactions = [v for v in range(len(links) // 2) if links[2 * v + 1] != UNUSED]
    for count in range(len(interactions) + 1):
        for swapped in combinations(interactions, count):
            yield relabelled(links, 0, swapped, by_spin=False)


def _classes(
    graphs: Iterable[Links], equivalents: Callable[[Links], Iterable[Links]]
) -> Iterator[tuple[Links, int]]:
    """The first graph of each class of equivalent ones, with the size of its class."""
    seen: set[Links] = set()
    for links in graphs:
        if links not in seen:
            members = set(equivalents(links))
            seen |= members
            yield links, len(members)


def _opened(links: Links, multiplicity: float) -> Topology:
    """The self-energy diagram whose external line arrives at port 0, with `out` as vertex 1."""
    external = links.index(0)
    out = external // 2
    label = list(range(len(links) // 2))
    label[1], label[out] = out, 1

    def moved(port: int) -> int:
        return UNUSED if port == UNUSED else 2 * label[port // 2] + port % 2

    renumbered = tuple(moved(links[moved(port)]) for port in range(len(links)))
    return Topology(renumbered, moved(external), multiplicity)
