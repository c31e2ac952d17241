"""A lattice in space: its named momenta, and distances between momenta."""

from collections.abc import Sequence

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
