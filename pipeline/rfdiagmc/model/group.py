"""All exact symmetries of a model that take orbitals to orbitals."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.model.matching import Matcher
from rfdiagmc.model.model import Model
from rfdiagmc.model.operation import Move, Operation, move_of
from rfdiagmc.model.symmetry import LARGEST_GROUP, lattice_maps

_PROBES = 6


@dataclass(frozen=True, eq=False)
class Group:
    """On the orbitals of a result."""

    operations: tuple[Operation, ...]  # one for each move; the identity is first
    internal: tuple[Operation, ...]  # generators of those that do not move, which may be very many
    sectors: NDArray[Any]  # by orbital: no element joins two of them

    @property
    def has_mirror(self) -> bool:
        """Whether particles and holes are alike."""
        return any(x.move.mirror for x in self.operations)

    @property
    def is_trivial(self) -> bool:
        return len(self.operations) == 1 and not self.internal and not np.ptp(self.sectors)

    def without_mirror(self) -> "Group":
        return replace(self, operations=tuple(x for x in self.operations if not x.move.mirror))


def group_of(model: Model, centre: float | None = None) -> Group:
    """With particle–hole symmetry, if the model has it about this energy."""
    matcher = Matcher(model, centre or 0.0)
    internal, moves = matcher.internal(), list(_moves(model, matcher, mirrors=centre is not None))
    identity = Operation.identity(model.bands, len(model.size))
    found, generators, failed = {identity.move: identity}, list[Operation](), set[Move]()
    for move in moves:
        if move in found or move in failed:
            continue
        new = matcher.operation(move)
        if new and (larger := _generated(identity, [*generators, new], set(moves))):
            found, generators = larger, [*generators, new]
        else:
            failed |= {move.then(x) for x in found}

    columns, sectors = np.array(model.columns), matcher.sectors
    places = np.zeros(model.bands, int)
    places[columns] = range(len(columns))
    first = (sectors[columns, None] == sectors[columns]).argmax(axis=1)

    def restricted(x: Operation) -> Operation:
        offsets = x.offsets[columns]  # of which only differences within a sector matter
        images = places[x.orbitals[columns]]
        return Operation(x.move, images, x.phases[columns], offsets - offsets[first])

    return Group(
        tuple(map(restricted, found.values())), tuple(map(restricted, internal)), sectors[columns]
    )


def _generated(
    identity: Operation, generators: list[Operation], allowed: set[Move]
) -> dict[Move, Operation] | None:
    found, queue = {identity.move: identity}, [identity]
    for known in queue:
        for generator in generators:
            if (move := known.move.then(generator.move)) not in found:
                if move not in allowed:
                    return None
                found[move] = known.then(generator)
                queue.append(found[move])
    return found


def _moves(model: Model, matcher: Matcher, *, mirrors: bool) -> Iterator[Move]:
    """Those that keep the first two moments of the levels at a few momenta."""
    size, h, axes = np.array(model.size, int), model.hamiltonian, len(model.size)
    matrices = lattice_maps(model.size) if axes else np.zeros((1, 0, 0), int)
    probes = np.random.default_rng(0).integers(1 << 30, size=(_PROBES, axes)) % size
    sites = (probes @ matrices.swapaxes(1, 2) % size).transpose(2, 0, 1)
    first, second = (np.broadcast_to(x[*sites], sites.shape[1:]) for x in _moments(h, matcher))
    # An odd lattice lacks k + π, but not the infinite one that it stands for.
    shifts = [(0, 1) if n > 1 and not (n % 2 and model.is_finite) else (0,) for n in model.size]
    tolerance, kept = 100 * model.bands * matcher.tolerance, []
    for shift in (np.array(x, int) for x in product(*shifts)):
        here = matcher.h_at(2 * probes / size + shift)
        trace, norm = _moments(here, matcher)
        for mirror in (False, True)[: 1 + mirrors]:
            missed = abs(first - (-trace if mirror else trace)) + abs(second - norm)
            kept.append((shift, mirror, matrices[missed.max(axis=1) <= tolerance]))
    is_flat = len(kept[0][2]) > LARGEST_GROUP  # along some direction, or the lattice is tiny
    for shift, mirror, fitting in kept:
        for matrix in fitting[abs(fitting).sum(axis=(1, 2)) == axes] if is_flat else fitting:
            for transposed in (False, True)[: 1 + (model.bands > 1)]:
                yield move_of(matrix, matrix @ shift, transposed=transposed, mirror=mirror)


def _moments(h: NDArray[Any], matcher: Matcher) -> tuple[NDArray[Any], NDArray[Any]]:
    h = h - matcher.centre * np.eye(h.shape[-1])
    return np.trace(h, axis1=-2, axis2=-1).real, np.sqrt((abs(h) ** 2).sum(axis=(-2, -1)))
