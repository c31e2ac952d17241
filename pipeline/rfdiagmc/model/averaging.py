"""Averages matrices over a model's symmetries.

Values lie along their first axis by momentum, and the last two are a matrix over the orbitals.
`mirrored` are the same for the spectrum ρ(−ω) in place of ρ(ω).
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from rfdiagmc.model.brillouin import Momentum
from rfdiagmc.model.group import Group
from rfdiagmc.model.operation import Operation
from rfdiagmc.model.zone import Zone

Values = NDArray[Any]


def local_average(group: Group, values: Values, mirrored: Values) -> Values:
    """Of matrices within one cell, with no axis of momenta. Bonds that leave it are not known."""
    both, total, counts = (values, mirrored), 0j, np.zeros(values.shape[-1] ** 2)
    for operation in group.operations:
        sources, phases, vectors = operation.on_elements()
        stays = ~vectors.any(axis=1)
        flat = both[operation.move.mirror].reshape(*values.shape[:-2], -1)
        total, counts = total + flat[..., sources] * phases * stays, counts + stays
    orbits, phases, vectors = _orbits(group)
    orbits = np.unique(np.column_stack([orbits, vectors]), axis=0, return_inverse=True)[1].ravel()
    averaged = _over_orbits(np.reshape(total / counts, (1, *values.shape)), orbits, phases[None])[0]
    return averaged if np.iscomplexobj(values) else averaged.real


def is_fixed(group: Group) -> NDArray[np.bool_]:
    """The elements of a cell's density matrix that symmetry alone gives."""
    generic = np.random.default_rng(0).random((len(group.sectors),) * 2 + (2,)) @ [1, 1j]
    generic = generic + generic.conj().T
    return abs(local_average(group, generic, -generic)) < 1e-9


def sources_of(
    group: Group, k: Sequence[Momentum], known: Sequence[Momentum], size: Sequence[int]
) -> NDArray[np.int64]:
    """[operation, k]: where the image lies among the known momenta of a lattice, or −1."""
    images = np.array([x.move.images(np.array(k)) for x in group.operations])
    sites, wanted = _sites(np.array(known), size), _sites(images, size)
    order = np.argsort(sites)
    places = order[np.searchsorted(sites[order], wanted).clip(max=len(sites) - 1)]
    return np.where((sites[places] == wanted) & (wanted >= 0), places, -1)


def average(
    group: Group,
    k: Sequence[Momentum],
    sources: NDArray[np.int64],
    values: Values,
    mirrored: Values,
) -> Values:
    """At k, from the values at the `sources` of each operation."""
    momenta, shares = np.array(k), 1 / (sources >= 0).sum(axis=0)
    total: Any = 0
    for mirror, known in enumerate((values, mirrored)):
        chosen = [
            x for x in zip(group.operations, sources, strict=True) if x[0].move.mirror == mirror
        ]
        total = total + _pulled(chosen, momenta, shares, known) if chosen else total
    return _internal_average(group, momenta, total)


class Interpolant:
    """Gives values at any momenta from those at a zone's nodes, with all the group's symmetries.

    Most commute with the zone's interpolation, and are imposed once, at the nodes. The others,
    such as those that move orbitals between cells, need an average at each momentum.
    """

    def __init__(self, group: Group, zone: Zone, values: Values, mirrored: Values) -> None:
        self._group, self._zone = group, zone
        commuting, self._others, sources = _split(group, zone)
        pair = [values, mirrored]
        if len(group.sectors) > 1 or any(
            any(x.move.shift) or x.move.mirror for x in commuting.operations
        ):
            whole = [zone.unfolded(x) for x in pair[: 1 + group.has_mirror]]
            pair[0] = average(commuting, zone.nodes, sources, whole[0], whole[-1])
            if any(x.move.mirror for x in self._others):
                pair[1] = average(commuting, zone.nodes, sources, whole[-1], whole[0])
        self._at_nodes = [np.ascontiguousarray(_like(values, x)) for x in pair]

    def at(self, k: Sequence[Momentum]) -> Values:
        if len(self._others) == 1 and not _has_offsets(self._group.internal):
            return self._zone.interpolated(self._at_nodes[0], k)
        momenta, each = np.array(k), np.arange(len(k))
        shares = np.full(len(k), 1 / len(self._others))
        total: Any = 0
        for operation in self._others:
            images = operation.move.images(momenta).tolist()
            there = self._zone.interpolated(self._at_nodes[operation.move.mirror], images)
            total = total + _pulled([(operation, each)], momenta, shares, there)
        return _like(self._at_nodes[0], _internal_average(self._group, momenta, total))


@lru_cache(maxsize=8)
def _split(group: Group, zone: Zone) -> tuple[Group, list[Operation], NDArray[np.int64]]:
    """The subgroup that commutes with interpolation, one operation of each coset, and sources."""
    kept = {tuple(map(tuple, x.matrix)) for x in zone.symmetries}
    commuting = [
        x
        for x in group.operations
        if x.move.matrix in kept
        and not (np.array(x.move.shift) * zone.grid % 2).any()
        and not _has_offsets([x])
    ]
    if _has_offsets(group.internal):  # which operation stands for a move is then a matter of chance
        commuting = commuting[:1]
    others, covered = [], set()
    for operation in group.operations:
        if operation.move not in covered:
            others.append(operation)
            covered |= {operation.move.then(x.move) for x in commuting}
    subgroup = Group(tuple(commuting), group.internal, group.sectors)
    points = 2 * np.indices(zone.grid).reshape(len(zone.grid), -1).T / zone.grid
    return subgroup, others, sources_of(subgroup, zone.nodes, points.tolist(), zone.grid)


def _has_offsets(operations: Sequence[Operation]) -> bool:
    return any(x.offsets.any() for x in operations)


def _like(original: Values, values: Values) -> Values:
    """The spectrum of one orbital is real, and must stay so."""
    return values.real if original.shape[-1] == 1 and np.isrealobj(original) else values


def _sites(k: NDArray[Any], size: Sequence[int]) -> NDArray[np.int64]:
    """Flat indices, and −1 off the lattice."""
    steps, lengths = k * np.array(size) / 2, np.array(size, int)
    strides = np.cumprod([1, *size])[:-1].astype(int)
    sites = np.rint(steps).astype(int) % lengths @ strides
    return np.where((abs(steps - np.rint(steps)) < 1e-5).all(axis=-1), sites, -1)


def _pulled(
    chosen: Sequence[tuple[Operation, NDArray[np.int64]]], k: Values, shares: Values, known: Values
) -> Values:
    """The sum of what these operations bring to each k from their sources."""
    count, entries = known.shape[-1] ** 2, []
    for operation, places in chosen:
        (here,), (sources, phases, vectors) = np.nonzero(places >= 0), operation.on_elements()
        weights = shares[here, None] * phases * np.exp(1j * np.pi * k[here] @ vectors.T)
        rows = here[:, None] * count + np.arange(count)
        entries.append((weights, rows, places[here, None] * count + sources))
    weights, rows, columns = (np.concatenate(x).ravel() for x in zip(*entries, strict=True))
    return _applied(
        csr_array((weights, (rows, columns)), (len(k) * count, len(known) * count)), known
    )


def _applied(matrix: csr_array, values: Values) -> Values:
    """A matrix that acts on momenta and elements together."""
    moved = np.moveaxis(values, (-2, -1), (1, 2))
    result = matrix @ moved.reshape(matrix.shape[1], -1)
    return np.moveaxis(result.reshape(-1, *moved.shape[1:]), (1, 2), (-2, -1))


def _internal_average(group: Group, k: Values, values: Values) -> Values:
    if not group.internal and not np.ptp(group.sectors):
        return values
    orbits, phases, vectors = _orbits(group)
    return _over_orbits(values, orbits, phases * np.exp(1j * np.pi * k @ vectors.T))


def _over_orbits(values: Values, orbits: NDArray[np.int64], phases: Values) -> Values:
    """Each element becomes its phase[k, element] times one number for its orbit."""
    count, rows = len(orbits), np.arange(phases.size)
    columns = (np.arange(len(phases))[:, None] * count + orbits).ravel()
    weights = phases / np.sqrt(np.bincount(orbits)[orbits])
    spread = csr_array((weights.ravel(), (rows, columns)), (phases.size, phases.size))
    return _applied(spread, _applied(spread.conj().T.tocsr(), values))


@lru_cache(maxsize=8)
def _orbits(group: Group) -> tuple[NDArray[np.int64], Values, NDArray[np.int64]]:
    """Of the elements under the internal symmetries, with phases and vectors from the first.

    The phase is zero where the element must vanish.
    """
    count, generators = len(group.sectors) ** 2, [x.on_elements() for x in group.internal]
    orbits, phases = np.full(count, -1), (group.sectors[:, None] == group.sectors).ravel() + 0j
    vectors = np.zeros((count, group.operations[0].offsets.shape[1]), int)
    for first in range(count):
        members = [first] if orbits[first] < 0 else []
        orbits[members] = first
        for known in members:
            for sources, factors, steps in generators:
                if orbits[new := sources[known]] < 0:
                    orbits[new], vectors[new] = first, vectors[known] - steps[known]
                    phases[new] = phases[known] / factors[known]
                    members.append(new)
    for sources, factors, steps in generators:
        closes = (vectors == vectors[sources] + steps).all(axis=1)
        clashes = closes & (abs(phases - factors * phases[sources]) > 1e-6)
        phases[np.isin(orbits, orbits[clashes])] = 0
    return orbits, phases, vectors
