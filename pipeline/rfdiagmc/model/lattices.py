"""The lattices that have names. Their hoppings follow from the distances between the sites."""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.model.geometry import Cell


class NamedLattice(NamedTuple):
    cell: Cell
    sites: tuple[tuple[float, ...], ...]  # in units of the lattice vectors

    @property
    def is_hypercubic(self) -> bool:
        return np.array_equal(self.cell, np.eye(len(self.cell)))

    def hoppings(self, t: float, t_prime: float) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """R and h(R): −t to the nearest sites, and −t′ to the next nearest."""
        vectors, sites = np.array([*product(range(-2, 3), repeat=len(self.cell))]), self.sites
        bonds = vectors[:, None, None] + np.array(sites) - np.array(sites)[:, None]
        lengths = np.linalg.norm(bonds @ self.cell, axis=-1).round(9)
        _, nearest, next_nearest, *_ = np.unique(lengths)
        return vectors, -t * (lengths == nearest) - t_prime * (lengths == next_nearest)


_HEXAGONAL = ((1.0, 0.0), (0.5, 3**0.5 / 2))
LATTICES = {
    "chain": NamedLattice(((1.0,),), ((0,),)),
    "square": NamedLattice(((1.0, 0.0), (0.0, 1.0)), ((0, 0),)),
    "triangular": NamedLattice(_HEXAGONAL, ((0, 0),)),
    "honeycomb": NamedLattice(_HEXAGONAL, ((0, 0), (1 / 3, 1 / 3))),
    "kagome": NamedLattice(_HEXAGONAL, ((0, 0), (0.5, 0), (0, 0.5))),
    "cubic": NamedLattice(((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)), ((0, 0, 0),)),
    "bcc": NamedLattice(((-0.5, 0.5, 0.5), (0.5, -0.5, 0.5), (0.5, 0.5, -0.5)), ((0, 0, 0),)),
    "fcc": NamedLattice(((0.0, 0.5, 0.5), (0.5, 0.0, 0.5), (0.5, 0.5, 0.0)), ((0, 0, 0),)),
}
