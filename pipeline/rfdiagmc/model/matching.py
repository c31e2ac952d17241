"""Finds where the orbitals must go for a move of the momenta to leave h and the interaction alone.

Orbitals are placed one by one. Each has a hopping to an earlier one if it can, which leaves it few
images, and gives the phase and the cell of each.
"""

from collections.abc import Iterator
from functools import cache
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from rfdiagmc.model.model import Model
from rfdiagmc.model.operation import Move, Operation

_EXACT = 1e-10  # of the largest energy: a symmetry that is missed by more is none
# Placements, for one move by orbital and in all. A search that gives up only costs a symmetry.
_PATIENCE, _MOST_STEPS = 12, 3000

Choice = tuple[int, complex, NDArray[np.int64]]  # an orbital's image, phase and offset


class _Step(NamedTuple):
    orbital: int
    parent: int | None  # the earlier orbital to which it hops most
    mate: int | None  # an earlier one that the interaction ties to the same cell


class Matcher:
    """A mirror turns h − `centre` into its negative."""

    def __init__(self, model: Model, centre: float) -> None:
        self._size, n = np.array(model.size, int), model.bands
        self.centre, self.tolerance = centre, _EXACT * float(abs(model.hamiltonian).max())
        h = model.hamiltonian - centre * np.eye(n)
        self._hoppings = np.fft.fftn(h, axes=range(len(model.size))).reshape(-1, n, n)
        self._hoppings = self._hoppings / prod(model.size)
        self._strides = np.array([prod(model.size[i + 1 :]) for i in range(len(model.size))], int)
        self._sizes = abs(self._hoppings)

        self._tensor, columns = model.tensor, np.array(model.columns)
        self._inside = np.full(n, -1)
        self._inside[columns] = range(len(columns))
        self._tensor_tolerance = _EXACT * float(abs(self._tensor).max())
        present = abs(self._tensor) > self._tensor_tolerance
        tied = np.zeros((n, n), bool)
        tied[np.ix_(columns, columns)] = sum(present.any(axis=x) for x in ((2, 3), (1, 3), (1, 2)))
        bonds = self._sizes.max(axis=0)
        bonds[bonds <= self.tolerance] = 0
        # Orbitals of different sectors know nothing of each other.
        self.sectors = connected_components(tied | (bonds > 0), directed=False)[1]
        self._steps = _ordered(bonds, connected_components(tied, directed=False)[1])
        self._rank = np.argsort([step.orbital for step in self._steps])

        terms = columns[np.argwhere(present)]
        last = self._rank[terms].max(axis=1)
        self._terms = [terms[last == level].T for level in range(n)]
        strengths = np.full(n, -1.0)
        strengths[columns] = np.sqrt((abs(self._tensor) ** 2).sum(axis=(1, 2, 3)))
        self._alike = _close(strengths, 1e3 * self._tensor_tolerance)
        self._alike &= _close(np.sqrt((self._sizes**2).sum(axis=(0, 2))), 1e3 * self.tolerance)
        self._row = cache(self._hoppings_from)
        self._left, self._left_in_all = 0, _MOST_STEPS

    def operation(self, move: Move) -> Operation | None:
        return self._attempt(self._identity()._replace(move=move), 0)

    def internal(self) -> list[Operation]:
        """Generators of all that leave k alone, each of which fixes as many orbitals as it can."""
        found: list[Operation] = []
        orbits = np.arange(len(self._steps))
        for level, (a, *_) in reversed(list(enumerate(self._steps))):
            for image, phase, offset in list(self._choices(self._identity(), level)):
                trivial = abs(phase - 1) < 1e-6 and not offset.any()
                if trivial if image == a else orbits[image] == orbits[a]:
                    continue
                trial = self._identity()
                if self._placed(trial, level, (image, phase, offset)) and (
                    operation := self._attempt(trial, level + 1)
                ):
                    found.append(operation)
                    for b, c in enumerate(operation.orbitals):
                        orbits[orbits == orbits[c]] = orbits[b]
        return found

    def vectors(self, sites: NDArray[np.int64]) -> NDArray[np.int64]:
        """The shortest lattice vectors with these flat indices."""
        half = self._size // 2
        return (sites[:, None] // self._strides + half) % self._size - half

    def h_at(self, k: NDArray[Any]) -> NDArray[Any]:
        """On the lattice or off it."""
        sites = np.flatnonzero(self._sizes.max(axis=(1, 2)) > 1e-4 * self.tolerance)
        waves = (np.exp(1j * np.pi * (self.vectors(sites) @ x)) for x in k)
        hoppings = self._hoppings[sites]
        constant = self.centre * np.eye(len(self._steps))
        return np.array([np.tensordot(x, hoppings, 1) + constant for x in waves])

    def _identity(self) -> Operation:
        return Operation.identity(len(self._steps), len(self._size))

    def _attempt(self, trial: Operation, level: int) -> Operation | None:
        self._left = _PATIENCE * (len(self._steps) + 4)
        return trial if self._completed(trial, level) else None

    def _completed(self, trial: Operation, level: int) -> bool:
        """Fills in the orbitals from this level on."""
        if level == len(self._steps):
            return True
        self._left, self._left_in_all = self._left - 1, self._left_in_all - 1
        for choice in self._choices(trial, level):
            if min(self._left, self._left_in_all) < 0:
                break
            if self._placed(trial, level, choice) and self._completed(trial, level + 1):
                return True
        return False

    def _placed(self, trial: Operation, level: int, choice: Choice) -> bool:
        """Places an orbital, and tells whether the interaction among those so far is kept."""
        a, terms = self._steps[level].orbital, self._terms[level]
        trial.orbitals[a], trial.phases[a], trial.offsets[a] = choice
        moved, phases = self._tensor[*self._inside[trial.orbitals[terms]]], trial.phases[terms]
        moved = moved.conj() if trial.move.transposed else moved
        moved = moved * phases[0] * phases[1] * (phases[2] * phases[3]).conj()
        change = abs(moved - self._tensor[*self._inside[terms]])
        return bool(change.max(initial=0) <= self._tensor_tolerance)

    def _choices(self, trial: Operation, level: int) -> Iterator[Choice]:
        """Those that keep the hoppings among the orbitals so far; the plainest come first."""
        (a, _, mate), (images, phases, offsets) = self._steps[level], self._guesses(trial, level)
        if mate is not None:
            together = ~((offsets - trial.offsets[mate]) % self._size).any(axis=1)
            images, phases = images[together], phases[together]
            offsets = np.tile(trial.offsets[mate], (len(images), 1))
        vectors, others, values = (x[self._rank[self._row(a)[1]] <= level] for x in self._row(a))
        own = others == a
        apart = np.where(own[:, None], 0, offsets[:, None] - trial.offsets[others])
        inverse = np.rint(np.linalg.inv(trial.move.linear)).astype(int)
        columns = np.where(own, images[:, None], trial.orbitals[others])
        moved = self._moved(trial.move, (vectors - apart) @ inverse, images[:, None], columns)
        moved = moved * np.where(own, 1, phases[:, None] * trial.phases[others].conj())
        fits = np.flatnonzero((abs(moved - values) <= self.tolerance).all(axis=1))
        for i in fits[np.lexsort((images[fits] != a, abs(offsets[fits]).sum(axis=1)))]:
            yield images[i], phases[i], offsets[i]

    def _guesses(self, trial: Operation, level: int) -> tuple[NDArray[Any], ...]:
        a, parent, mate = self._steps[level]
        free = self._alike[a].copy()
        free[trial.orbitals[self._rank < level]] = False
        if parent is None:
            signs = [1 + 0j] if mate is None else [1 + 0j, -1 + 0j]
            images = np.flatnonzero(free).repeat(len(signs))
            offset = np.zeros_like(self._size) if mate is None else trial.offsets[mate]
            return images, np.resize(signs, len(images)), np.tile(offset, (len(images), 1))
        site = self._sizes[:, a, parent].argmax(axis=0, keepdims=True)
        value, there = self._hoppings[site[0], a, parent], trial.orbitals[parent]
        vectors, images, values = self._row(there)
        equal = free[images] & (abs(abs(values) - abs(value)) <= self.tolerance)
        # These are the hoppings from the parent's image, and h is Hermitian.
        vectors, images = vectors[equal] * (1 if trial.move.transposed else -1), images[equal]
        phases = value * trial.phases[parent] / self._moved(trial.move, vectors, images, there)
        offsets = self.vectors(site) + trial.offsets[parent] - vectors @ trial.move.linear
        return images, phases / abs(phases), offsets

    def _moved(self, move: Move, vectors: NDArray[Any], rows: Any, columns: Any) -> NDArray[Any]:
        rows, columns = (columns, rows) if move.transposed else (rows, columns)
        signs = 1 - 2 * ((vectors @ np.array(move.shift, int) + move.mirror) % 2)
        return signs * self._hoppings[vectors % self._size @ self._strides, rows, columns]

    def _hoppings_from(self, a: int) -> tuple[NDArray[Any], ...]:
        sites, others = np.nonzero(self._sizes[:, a] > self.tolerance)
        return self.vectors(sites), others, self._hoppings[sites, a, others]


def _ordered(bonds: NDArray[np.float64], clusters: NDArray[Any]) -> list[_Step]:
    steps: list[_Step] = []
    placed = np.zeros(len(bonds), bool)
    for _ in bonds:
        tied = np.isin(clusters, clusters[placed])
        strongest = (bonds * placed).max(axis=1)
        a = int(np.lexsort((~tied, -strongest, placed))[0])
        parent = int((bonds[a] * placed).argmax()) if strongest[a] else None
        mate = int((placed & (clusters == clusters[a])).argmax()) if tied[a] else None
        steps.append(_Step(a, parent, mate))
        placed[a] = True
    return steps


def _close(values: NDArray[np.float64], tolerance: float) -> NDArray[np.bool_]:
    return abs(values[:, None] - values) <= tolerance
