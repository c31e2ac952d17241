"""Integrates one order of the lattice's T-matrix, and its Taylor series in a shift of the levels."""

import hashlib
import threading
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rfdiagmc.engines.determinants.kernel.execution import evaluated
from rfdiagmc.engines.determinants.lattice.box import Box
from rfdiagmc.engines.determinants.lattice.integrand import (
    CONSTANTS,
    PARENTS,
    Constant,
    lattice_programme,
)
from rfdiagmc.engines.determinants.lattice.proposal import alias_table, proposal
from rfdiagmc.engines.determinants.lattice.trees import shapes
from rfdiagmc.engines.determinants.tables import unbiased
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.memo import Memo
from rfdiagmc.numerics.threads import one_blas_thread

FREQUENCIES = 32
NUMBERS = 3  # T's instantaneous part, the free energy, and its slope in a factor on the band
_BATCH = 1 << 13
_kept, _lock = Memo[Array](1 << 26, lambda x: x.nbytes), threading.Lock()


class Sums(NamedTuple):
    numbers: Array
    dynamic: Array  # T[site, n]


@dataclass(frozen=True, eq=False)
class LatticeSampler:
    box: Box
    executor: str

    @cached_property
    def _key(self) -> tuple[object, ...]:
        box = self.box
        return (
            hashlib.sha256(box.energies.tobytes()).digest(),
            box.energies.shape,
            box.beta,
            box.steps,
        )

    def _lines(self, mu: float, *, by_hopping: bool = False) -> Array:
        """As [site, τ, direction], with one more τ for a lookup at the very end."""

        def table() -> Array:
            lines = self.box.lines(mu, by_hopping=by_hopping).reshape(-1, self.box.steps + 1)
            lines = unbiased(lines, 1)
            return np.pad(np.stack([lines, lines[:, ::-1]], -1), ((0, 0), (0, 1), (0, 0)), "edge")

        with _lock:
            return _kept.get((self._key, mu, by_hopping), table)

    def _drawing(self, mu: float) -> Array:
        """The aliases, the steps and the densities, one after the other."""
        lines, box = self._lines(mu)[:, :-1, 0], self.box

        def tables() -> Array:
            shares, reaches, heights = proposal(box, lines)
            vectors = np.pad(box.vectors, ((0, 0), (0, 3 - box.energies.ndim)))
            both = np.column_stack([reaches, vectors]), np.column_stack([reaches, heights])
            return np.concatenate([x.ravel() for x in (alias_table(shares), *both)])

        with _lock:
            return _kept.get((self._key, mu, "drawing"), tables)

    def _tables(self, order: int, mu: float, drawn_at: float) -> tuple[Array, Array]:
        box, lines, sites = self.box, self._lines(mu), self.box.energies.size
        parents = np.pad(shapes(order)[0], ((0, 0), (0, PARENTS - order)))
        constants, lengths = np.ones(CONSTANTS), np.array(box.energies.shape)
        constants[: Constant.ALIASES] = (
            box.beta,
            1 / box.beta,
            box.steps / box.beta,
            lines[0].size,
            sites,
        )
        constants[Constant.ALIASES : Constant.LENGTH] = lines.size + sites * np.array([0, 2, 6, 8])
        constants[Constant.LENGTH :][: len(lengths)] = lengths
        constants[Constant.PER_LENGTH :][: len(lengths)] = 1 / lengths
        return constants, np.concatenate([lines.ravel(), self._drawing(drawn_at), parents.ravel()])

    def sums(self, order: int, mu: float, drawn_at: float, samples: int, seed: list[int]) -> Sums:
        """With lines at this μ₀. Samples that are `drawn_at` the same one are the same."""
        box, generator = self.box, np.random.Generator(np.random.SFC64(seed))
        programme, tables = (
            lattice_programme(order, box.energies.ndim),
            self._tables(order, mu, drawn_at),
        )
        samples, edges = -(-samples // 8) * 8, np.cumsum(shapes(order)[1])[:-1]
        pairs, numbers = np.zeros((box.energies.size, box.steps + 2, 2)), np.zeros(2)
        for first in range(0, samples, _BATCH):
            count = min(_BATCH, samples - first)
            inputs = generator.random((count, order))
            # Each shape gets its share of the batch, to within one sample.
            ends = np.append(np.floor(edges * count + inputs[0, 0]), count).astype(int)
            inputs[:, 0] = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
            numbers += evaluated(self.executor, programme, *tables, inputs, pairs.ravel()).sum(
                axis=1
            )
        reached = np.flatnonzero(pairs.any(axis=(1, 2)))
        omega = np.pi * (2 * np.arange(FREQUENCIES) + 1) / box.steps
        phases = (
            np.exp(1j * np.outer(np.arange(box.steps + 2), omega)) / np.sinc(omega / 2 / np.pi) ** 2
        )
        dynamic = np.zeros((len(pairs), FREQUENCIES), complex)
        with one_blas_thread():
            dynamic[reached] = pairs[reached, :, 0] @ phases.conj() + pairs[reached, :, 1] @ phases
            # Both spins feel the band, and the line forwards enters the matrix with a minus.
            by_hopping = (pairs[reached] * self._lines(mu, by_hopping=True)[reached]).sum(
                axis=(0, 1)
            )
        return Sums(
            np.append(numbers, 2 * (by_hopping[1] - by_hopping[0])) / samples, dynamic / samples
        )
