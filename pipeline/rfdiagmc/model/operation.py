"""One exact symmetry of a model, as a relation between matrices at two momenta."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Move(NamedTuple):
    """k goes to matrix·k + shift, in units of π. A mirror also takes ω to −ω, and h to −h."""

    matrix: tuple[tuple[int, ...], ...]
    shift: tuple[int, ...]
    transposed: bool = False
    mirror: bool = False

    @property
    def linear(self) -> NDArray[np.int64]:
        return np.array(self.matrix, int).reshape(len(self.shift), len(self.shift))

    def images(self, k: NDArray[Any]) -> NDArray[Any]:
        return k @ self.linear.T + np.array(self.shift, int)

    def then(self, other: "Move") -> "Move":
        return move_of(
            other.linear @ self.linear,
            other.images(np.array(self.shift, int)),
            transposed=self.transposed != other.transposed,
            mirror=self.mirror != other.mirror,
        )


def move_of(
    matrix: NDArray[Any], shift: NDArray[Any], *, transposed: bool = False, mirror: bool = False
) -> Move:
    return Move(tuple(map(tuple, matrix.tolist())), tuple((shift % 2).tolist()), transposed, mirror)


class Operation(NamedTuple):
    """X(k)[a, b] = u[a]·u[b]*·X(k′)[orbitals[a], orbitals[b]], or the same with X(k′) transposed.

    u = phases·exp(iπ offsets·k), since a rotation may carry an orbital into another cell.
    """

    move: Move
    orbitals: NDArray[np.int64]
    phases: NDArray[np.complex128]
    offsets: NDArray[np.int64]  # [orbital, axis]

    @classmethod
    def identity(cls, orbitals: int, dimensions: int) -> "Operation":
        move = move_of(np.eye(dimensions, dtype=int), np.zeros(dimensions, int))
        offsets = np.zeros((orbitals, dimensions), int)
        return cls(move, np.arange(orbitals), np.ones(orbitals, complex), offsets)

    def then(self, other: "Operation") -> "Operation":
        offsets = other.offsets[self.orbitals]
        phases = other.phases[self.orbitals] * (-1.0) ** (offsets @ np.array(self.move.shift, int))
        offsets = offsets @ self.move.linear
        if self.move.transposed:
            phases, offsets = phases.conj(), -offsets
        return Operation(
            self.move.then(other.move),
            other.orbitals[self.orbitals],
            self.phases * phases,
            self.offsets + offsets,
        )

    def on_elements(self) -> tuple[NDArray[np.int64], NDArray[Any], NDArray[np.int64]]:
        """For each element of a flattened matrix: its source, its phase and its lattice vector."""
        count = len(self.orbitals)
        rows, columns = self.orbitals[:, None], self.orbitals
        sources = columns * count + rows if self.move.transposed else rows * count + columns
        vectors = self.offsets[:, None] - self.offsets
        return (
            sources.ravel(),
            np.outer(self.phases, self.phases.conj()).ravel(),
            vectors.reshape(count**2, vectors.shape[-1]),
        )
