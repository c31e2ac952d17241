"""A lattice in space: its named momenta, and distances between momenta."""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rfdiagmc.model.brillouin import Momentum, Named

Cell = tuple[tuple[float, ...], ...]  # the lattice vectors, as rows; empty for a cubic lattice


def standard_points(cell: Cell) -> tuple[Named, tuple[str, ...]]:
    """The named momenta of Setyawan and Curtarolo, from ASE, and their usual path."""
    from ase import cell as ase_cell
    from ase.dft.kpoints import parse_path_string

    padded = np.zeros((3, 3))
    padded[: len(cell), : len(cell)] = cell
    # Vectors are often typed with three or four digits.
    path = ase_cell.Cell(padded / abs(padded).max()).bandpath(npoints=0, eps=1e-3)
    points = tuple(
        (name.replace("G", "Γ"), tuple((np.round(2 * k[: len(cell)], 12) + 0.0).tolist()))
        for name, k in path.special_points.items()
    )
    return points, tuple(name.replace("G", "Γ") for name in parse_path_string(path.path)[0])


def cartesian(k: ArrayLike, cell: Cell) -> NDArray[np.float64]:
    """Momenta […, axis] in space, in units of π over the unit of length."""
    return np.asarray(k, float) @ np.linalg.inv(cell).T if cell else np.asarray(k, float)


def distances(k: Sequence[Momentum], cell: Cell) -> NDArray[np.float64]:
    """Along a path, from its start."""
    steps = np.linalg.norm(np.diff(cartesian(k, cell), axis=0), axis=1)
    return np.concatenate([[0], np.cumsum(steps)])


def volume(cell: Cell) -> float:
    return float(abs(np.linalg.det(cell))) if cell else 1.0


def first_vectors(vectors: NDArray[np.float64], count: int) -> Cell:
    """The first of three lattice vectors, in axes of the line or plane that they span."""
    first = vectors[:count]
    aligned = abs(first[:, count:]).max(initial=0) <= 1e-6 * abs(first).max()
    within = first[:, :count] if aligned else np.linalg.cholesky(first @ first.T)
    return tuple(map(tuple, within.tolist()))


def horizontal_plane(cell: Cell, dimensions: int) -> NDArray[np.float64]:
    """Rows of momenta: two reciprocal vectors that span the plane k_z = 0, then one across it.

    The third leads to the next such plane of the reciprocal lattice. A cell with no lattice plane
    there gets the plane of its first two reciprocal vectors.
    """
    unit = np.eye(dimensions)
    if len(cell) < 3:
        return unit
    steps = np.array([x for x in product(range(-3, 4), repeat=3) if x > (0, 0, 0)], float)
    ends = cartesian(steps, cell)
    lengths = np.linalg.norm(ends, axis=1)
    flat = abs(ends[:, 2]) <= 1e-3 * lengths
    within = steps[flat][np.argsort(lengths[flat].round(6), kind="stable")]
    pairs = [pair for pair in combinations(within, 2) if np.cross(*pair).any()]
    if not pairs or not within[:, 2].any():
        return unit
    return np.array([*pairs[0], np.array(cell)[:, 2] * abs(ends[~flat, 2]).min()])
