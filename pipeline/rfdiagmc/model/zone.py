"""A uniform grid over the Brillouin zone: its irreducible points, and interpolation from them.

A function is taken to be the sum of the shortest lattice vectors' waves that has its values on the
grid. What the outermost of them hold measures the error.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import product
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfdiagmc import limits
from rfdiagmc.model.brillouin import Momentum, site_of
from rfdiagmc.model.symmetry import Symmetry

_AT_ONCE = 1 << 20  # momenta × lattice vectors


class Zone:
    """Values lie along their first axis, and the last two are a matrix over the orbitals."""

    def __init__(self, grid: tuple[int, ...], symmetries: Sequence[Sequence[Any]]) -> None:
        self.grid, self.group, lengths = grid, tuple(symmetries), np.array(grid)
        every = (Symmetry(*x) for x in symmetries)
        self.symmetries = [x for x in every if not (x.matrix * (lengths[:, None] != lengths)).any()]
        self._points = np.indices(grid).reshape(len(grid), -1)
        # The symmetries form a group, so the least image of a point is the same for all its star.
        images = [np.array(x.matrix) @ self._points % lengths[:, None] for x in self.symmetries]
        places = np.array([np.ravel_multi_index(tuple(x), grid) for x in images])
        self._first, self._node, self.multiplicity = np.unique(
            places.min(axis=0), return_inverse=True, return_counts=True
        )
        first = self._first
        self._operation = (places[:, first[self._node]] == np.arange(prod(grid))).argmax(axis=0)
        self.nodes: tuple[Momentum, ...] = tuple(
            map(tuple, (2 * self._points.T[first] / lengths).tolist())
        )

    @property
    def shares(self) -> NDArray[np.float64]:
        return self.multiplicity / prod(self.grid)

    def nearest(self, k: Sequence[Momentum]) -> NDArray[np.intp]:
        """The nodes of the grid points next to these momenta."""
        index = np.rint(np.array(k) * self.grid / 2).astype(int)
        return self._node[np.ravel_multi_index(tuple(index.T), self.grid, mode="wrap")]

    def unfolded(self, values: NDArray[Any], *, signed: bool = True) -> NDArray[Any]:
        """From the nodes to all points of the grid, whose last axis runs fastest."""
        values = values[self._node]
        for index, symmetry in enumerate(self.symmetries[1:], 1):
            here = self._operation == index
            values[here] = symmetry.applied(values[here], signed=signed)
        return values

    def interpolated(
        self, values: NDArray[Any], k: Sequence[Momentum], *, signed: bool = True
    ) -> NDArray[Any]:
        """From the nodes to any momenta. Sizes, unlike matrix elements, are not `signed`."""
        return self._summed(values, np.array(k), np.ones(len(self._vectors[0]), bool), signed)

    def recentred(self, values: NDArray[Any], lattice: Sequence[int]) -> NDArray[Any]:
        """At the nodes, from values at the momenta of the lattice that are nearest to them.

        These differ if the grid does not divide the lattice. The same waves are then made to pass
        through the values where they were taken.
        """
        if not np.mod(lattice, self.grid).any():
            return values
        taken = np.array([site_of(k, lattice) for k in self.nodes])[self._node]
        maps = np.array([x.matrix for x in self.symmetries])[self._operation]
        k = 2 * np.einsum("pab,pb->pa", maps, taken) / lattice
        vectors, shares = self._vectors
        weights = (np.exp(1j * np.pi * k @ vectors.T) @ self._to_vectors(vectors, shares)).real
        rows = np.linalg.inv(weights)[self._first]
        return np.tensordot(rows, self.unfolded(values), 1)

    def outer_shell(
        self, values: NDArray[Any], k: Sequence[Momentum], lattice: Sequence[int]
    ) -> NDArray[Any]:
        """What the outermost waves add. An axis on which the grid is the lattice has none."""
        grid = np.array(self.grid)
        outer = ((abs(self._vectors[0]) >= grid // 2) & (grid < lattice)).any(axis=1)
        return self._summed(values, np.array(k), outer, True)

    def averaged(self, matrices: NDArray[Any], *, signed: bool = True) -> NDArray[Any]:
        """A sum over the whole grid, from one over the nodes with their shares."""
        return np.mean([x.applied(matrices, signed=signed) for x in self.symmetries], axis=0)

    def _summed(
        self, values: NDArray[Any], k: NDArray[np.float64], chosen: NDArray[np.bool_], signed: bool
    ) -> NDArray[Any]:
        vectors, shares = (x[chosen] for x in self._vectors)
        to_vectors = self._to_vectors(vectors, shares)
        if values.shape[-1] == 1:
            to_vectors = to_vectors @ (self._node[:, None] == np.arange(len(self.nodes)))
        else:
            values = self.unfolded(values, signed=signed)
        flat = np.ascontiguousarray(values).reshape(len(values), -1)
        result = np.empty((len(k), flat.shape[1]), flat.dtype)
        count = max(1, _AT_ONCE // max(len(vectors), 1))
        for start in range(0, len(k), count):
            # R and −R have equal shares, so the weights are real.
            weights = (np.exp(1j * np.pi * k[start : start + count] @ vectors.T) @ to_vectors).real
            result[start : start + count] = (weights @ flat.view(float)).view(flat.dtype)
        return result.reshape(len(k), *values.shape[1:])

    def _to_vectors(self, vectors: NDArray[Any], shares: NDArray[Any]) -> NDArray[Any]:
        return np.exp(-2j * np.pi * (vectors / self.grid) @ self._points) * shares[:, None]

    @cached_property
    def _vectors(self) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The shortest of each class of lattice vectors, with 1/(grid points × equally short)."""
        grid = np.array(self.grid)
        metric = sum(np.array(x.matrix) @ np.transpose(x.matrix) for x in self.symmetries)
        steps = np.array(list(product((0, -1, 1, -2), repeat=len(grid))))
        images = self._points.T[:, None] + steps * grid
        lengths = np.einsum("pia,ab,pib->pi", images, metric, images)
        shortest = lengths == lengths.min(axis=1, keepdims=True)
        shares = shortest / shortest.sum(axis=1, keepdims=True) / prod(self.grid)
        return images[shortest], shares[shortest]


zone_of = lru_cache(maxsize=32)(Zone)


def fitting_grid(size: Sequence[int], wanted: int) -> tuple[int, ...]:
    """The coarsest with at least so many points along each axis, that lies on the lattice.

    Where that is far too fine, as for a prime size, the grid lies between the lattice's momenta.
    """
    divisors = (next((x for x in range(wanted, n) if n % x == 0), n) for n in size)
    grid = tuple(x if x <= max(3 * wanted, 16) else wanted for x in divisors)
    return grid if prod(grid) <= limits.ZONE_POINTS else tuple(min(wanted, n) for n in size)


def mesh(lengths: Sequence[int]) -> NDArray[np.float64]:
    """Momenta [*lengths, axis] from −π to π with both ends; an axis of length one stays at 0."""
    axes = (np.linspace(-1, 1, n) if n > 1 else np.zeros(1) for n in lengths)
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
