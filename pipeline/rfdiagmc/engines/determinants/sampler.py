"""Integrates one stratum of one order over scrambled Sobol points."""

import hashlib
import pickle
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rfdiagmc.engines.determinants import real_time
from rfdiagmc.engines.determinants.imaginary_time import imaginary_time_programme
from rfdiagmc.engines.determinants.kernel.execution import evaluated
from rfdiagmc.engines.determinants.tables import Tables, tables_of
from rfdiagmc.model.impurity import Start
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.memo import Memo
from rfdiagmc.reference.free_impurity import FreeImpurity, Lines

# A zero on the diagonal would be a zero pivot. At half filling this stands in for it, and changes
# the terms by its square; elsewhere the start keeps the diagonal as far from zero.
LEAST_DIAGONAL = 1e-4
_BATCH = 1 << 12
_tables, _lock = Memo[Tables](), threading.Lock()


@dataclass(frozen=True, eq=False)
class Sampler:
    start: Start
    lines: tuple[Lines, ...]
    executor: str

    @classmethod
    def of(cls, free: FreeImpurity, start: Start, executor: str) -> "Sampler":
        return cls(start, free.lines_of(start), executor)

    @cached_property
    def _key(self) -> bytes:
        return hashlib.sha256(pickle.dumps((self.start, [x.green for x in self.lines]))).digest()

    @property
    def tables(self) -> Tables:
        """A process keeps the latest, as they are far larger than the lines."""
        diagonals = tuple(x or LEAST_DIAGONAL for x in self.start.diagonals)
        with _lock:
            return _tables.get(
                (self._key, self.lines[0].beta),
                lambda: tables_of(self.lines, diagonals, self.start.energy),
            )

    def in_real_time(self, order: int, imaginary: int, points: int, seed: list[int]) -> Array:
        """A stratum of B(t) as [spin, time], from so many points at each time after t = 0.

        The times take one sequence of points in turn. The errors of neighbours then cancel, as
        their points together are a better rule than either's.
        """
        real, times, spins = order - 2 - imaginary, self.start.times, len(self.lines)
        programme, tables = real_time.real_time_programme(real, imaginary, spins), self.tables
        first = int(real > 0)  # at t = 0, real vertices have no room
        sums, dimensions = np.zeros((2 * spins, len(times))), real_time.dimensions(real, imaginary)
        for numbers, batch in _sobol(dimensions, points * (len(times) - first), seed):
            places = first + numbers // points
            inputs = real_time.inputs_from(times[places], batch, real)
            outputs = evaluated(self.executor, programme, *tables, inputs)
            starts = np.flatnonzero(np.diff(places, prepend=-1))
            sums[:, places[starts]] += np.add.reduceat(outputs, starts, axis=1)
        return (sums[::2] + 1j * sums[1::2]) / points * real_time.factor(real, imaginary, times)

    def in_imaginary_time(self, order: int, points: int, seed: list[int]) -> Array:
        """[spin, value]: T's instantaneous part, the free energy, and T's rest by frequency."""
        spins, tables = len(self.lines), self.tables
        programme = imaginary_time_programme(order, spins, self.start.frequency_count)
        batches = (batch for _, batch in _sobol(order - 1, points, seed))
        total = sum(evaluated(self.executor, programme, *tables, x).sum(axis=1) for x in batches)
        means = np.reshape(total, (spins, -1)) / points
        return np.concatenate([means[:, :2], means[:, 2::2] + 1j * means[:, 3::2]], axis=1)


def _sobol(dimensions: int, count: int, seed: list[int]) -> Iterator[tuple[Array, Array]]:
    """Batches of points, each with their numbers."""
    from scipy.stats.qmc import Sobol  # it takes half a second to import

    generator, longest = np.random.default_rng(seed), 1 << 30
    for first in range(0, count, _BATCH):
        if not first % longest:
            sequence = Sobol(dimensions, seed=generator)
        numbers = np.arange(first, min(first + _BATCH, count))
        # Whole batches keep SciPy from warning of balance, which holds for each time's points.
        size = len(numbers) if first else 1 << (len(numbers) - 1).bit_length()
        # The middle of its last bit keeps a point off the faces of the cube.
        yield numbers, sequence.random(size)[: len(numbers)] + 0.5 / longest
