"""The symmetries of a lattice model that map one momentum to another."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.model.model import Eigenstates, Model

LARGEST_GROUP = 48
_PROBES = 12  # momenta on which a candidate is tried first
_MOST_GUESSES = 200  # of the orbitals' images, for one map of the momenta


class Symmetry(NamedTuple):
    """X(Mk)[a, b] = signs[a]·signs[b]·X(k)[orbitals[a], orbitals[b]], or the transpose of that."""

    matrix: tuple[tuple[int, ...], ...]
    orbitals: tuple[int, ...]
    signs: tuple[int, ...]
    transposed: bool

    def applied(self, values: NDArray[Any], *, signed: bool = True) -> NDArray[Any]:
        """To matrices along the last two axes."""
        moved = values[..., self.orbitals, :][..., self.orbitals]
        moved = moved * np.outer(self.signs, self.signs) if signed else moved
        return moved.swapaxes(-1, -2) if self.transposed else moved


def symmetries(model: Model, *, permuting: bool = True, slack: float = 0.0) -> tuple[Symmetry, ...]:
    """Those that at most permute the orbitals and flip their signs; the identity is first.

    One that needs more, such as phases that depend on k, is not found. That only costs time.
    The elements of h may miss a symmetry by the energy `slack`.
    """
    size, h = np.array(model.size), model.hamiltonian
    tolerance = max(1e-10 * abs(h).max(), slack)
    sites = np.indices(model.size).reshape(len(size), -1)
    probes = sites[:, np.random.default_rng(0).integers(sites.shape[1], size=_PROBES)]
    levels, found = np.linalg.eigvalsh(h[*probes]), []
    matrices = lattice_maps(model.size)
    images = np.linalg.eigvalsh(h[*(matrices @ probes % size[:, None]).swapaxes(0, 1)])
    matrices = matrices[(abs(images - levels) <= tolerance).all(axis=(1, 2))]
    if len(matrices) > LARGEST_GROUP:  # a flat direction, or a tiny lattice
        matrices = matrices[abs(matrices).sum(axis=(1, 2)) == len(size)]
    for matrix in matrices:
        there, here = h[*matrix @ probes % size[:, None]], h[*probes]
        for transposed in (False, True)[: 1 + (model.orbitals > 1)]:
            source = here.swapaxes(-1, -2) if transposed else here
            guesses = islice(_images(there, source, tolerance, permuting, (), ()), _MOST_GUESSES)
            rows = tuple(map(tuple, matrix.tolist()))
            candidates = (Symmetry(rows, *x, transposed) for x in guesses)
            holding = (x for x in candidates if _holds(model, x, sites, tolerance))
            if symmetry := next(holding, None):
                found.append(symmetry)
                break
    known = {x.matrix for x in found}
    products = (np.array(a) @ b for a, b in product(known, repeat=2))
    if all(tuple(map(tuple, x.tolist())) in known for x in products):
        return tuple(found)
    return tuple(x for x in found if np.abs(x.matrix).sum() == len(size))


def downfolded(model: Model, states: Eigenstates) -> Model:
    """A model on the orbitals of the subspace alone, with the symmetries that their free G has.

    Its h is that block of a function of the whole h, chosen to be nothing special.
    """
    levels = states.energies - states.energies.mean()
    scale = levels.std() / 3 or 1.0
    values = levels + scale / 2 * np.sin(levels / scale + 1)
    block = (states.vectors.swapaxes(1, 2) * values[:, None]) @ states.vectors.conj()
    return replace(model, hamiltonian=block.reshape(*model.size, *block.shape[1:]), subspace=())


def has_mirrors(model: Model) -> bool:
    """Whether the bands are even along each axis, as a cubic lattice's are."""
    h = model.hamiltonian
    moments = np.stack([np.trace(h, axis1=-2, axis2=-1).real, (abs(h) ** 2).sum(axis=(-2, -1))], -1)
    mirrored = (np.roll(np.flip(moments, axis), 1, axis) for axis in range(len(model.size)))
    return all(np.allclose(x, moments, rtol=0, atol=1e-4 * abs(moments).max()) for x in mirrored)


def lattice_maps(size: tuple[int, ...]) -> NDArray[np.int64]:
    """The invertible matrices of 0 and ±1 that map this lattice to itself, the identity first."""
    lengths, unit = np.array(size), np.eye(len(size), dtype=np.int64)
    matrices = np.array(list(product((0, 1, -1), repeat=unit.size))).reshape(-1, *unit.shape)
    may_mix = (lengths[:, None] == lengths) & (lengths > 1)
    fits = ((matrices == unit) | may_mix).all(axis=(1, 2))
    matrices = matrices[fits & (np.round(abs(np.linalg.det(matrices))) == 1)]
    return matrices[np.argsort(abs(matrices - unit).sum(axis=(1, 2)), kind="stable")]


def _images(
    there: NDArray[Any],
    here: NDArray[Any],
    tolerance: float,
    permuting: bool,
    orbitals: tuple[int, ...],
    signs: tuple[int, ...],
) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
    """The orbitals and signs, beginning with these, that turn the matrices `here` into `there`."""
    a, count = len(orbitals), here.shape[-1]
    if a == count:
        yield orbitals, signs
        return
    others = (b for b in range(count) if b != a and permuting)
    # A sign that no earlier orbital feels is left to the later ones, which keeps the search short.
    may_flip = permuting and a and (count <= 6 or abs(there[:, a, :a]).max() > tolerance)
    for image, sign in product((a, *others), (1, -1) if may_flip else (1,)):
        chosen, factors = (*orbitals, image), (*signs, sign)
        row = sign * np.array(factors) * here[:, image, chosen]
        if image not in orbitals and abs(row - there[:, a, : a + 1]).max() <= tolerance:
            yield from _images(there, here, tolerance, permuting, chosen, factors)


def _holds(model: Model, symmetry: Symmetry, sites: NDArray[np.int64], tolerance: float) -> bool:
    tensor, signs = model.tensor, np.einsum("a,b,c,d->abcd", *[np.array(symmetry.signs)] * 4)
    moved = tensor[np.ix_(*[symmetry.orbitals] * 4)] * signs
    moved = moved.conj() if symmetry.transposed else moved
    if abs(moved - tensor).max() > 1e-10 * abs(tensor).max():
        return False
    h, images = model.hamiltonian, np.array(symmetry.matrix) @ sites % np.array(model.size)[:, None]
    return bool(abs(symmetry.applied(h[*sites]) - h[*images]).max() <= tolerance)
