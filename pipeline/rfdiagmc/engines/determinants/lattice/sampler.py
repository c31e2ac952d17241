"""Integrates one order of Σ, χ or the vacuum on a box, with its Taylor series in a level shift.

Most samples add next to nothing, and a sketch of each tells so for a small part of the cost. So a
sample is kept only with a chance that grows with its likely size, and is weighted by the inverse
of that chance. The mean stays exact, whatever the chances are.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from rfdiagmc.engines.determinants.kernel.execution import evaluated
from rfdiagmc.engines.determinants.lattice.box import Box
from rfdiagmc.engines.determinants.lattice.integrand import RESPONSE, VACUUM, lattice_programme
from rfdiagmc.engines.determinants.lattice.moments import polynomials
from rfdiagmc.engines.determinants.lattice.proposal import drawing_tables
from rfdiagmc.engines.determinants.lattice.sketch import SIGNS, sketch_programme
from rfdiagmc.engines.determinants.lattice.trees import shapes
from rfdiagmc.numerics.jackknife import Array

_BATCH = 1 << 13
_LANES = 8  # the widest vector
_LEAST_CHANCE = 0.1  # of the mean one, so that no weight is wild


class Thinning(NamedTuple):
    """The logarithm of a sample's chance is `level` + `powers` · the logarithms of its signs."""

    rate: float = 1.0  # the mean chance
    level: float = 0.0
    powers: tuple[float, ...] = (0.0,) * SIGNS

    def chances(self, logarithms: Array) -> Array:
        exponent = np.array(self.powers) @ logarithms + self.level
        return np.exp(exponent.clip(np.log(_LEAST_CHANCE * self.rate), 0))


class Batch(NamedTuple):
    inputs: Array  # [sample, input] of those that are kept, with their weights last
    logarithms: Array  # [sign, sample] of all
    kept: Array  # their places among all


@dataclass(frozen=True, eq=False)
class LatticeSampler:
    """Its samples are drawn for the lines at this μ₀."""

    box: Box
    mu: float
    order: int
    quantity: str
    executor: str

    def moments(
        self, thinning: Thinning, draws: int, seed: list[int], count: int, taylor: range
    ) -> Array:
        """[Taylor coefficient, number], from so many draws: see `_packed`.

        The coefficients come from the same samples with other lines, as a polynomial through them.
        """
        drawing = drawing_tables(self.box, self.mu, self.order)
        inputs: Iterable[Array] = _gathered(self.batches(drawing, thinning, draws, seed))
        x, spread = _nodes(taylor.stop)
        spread *= np.pi / self.box.beta
        inputs = list(inputs) if len(x) > 1 else inputs
        values = [self._packed(drawing, inputs, self.mu - spread * each, count) for each in x]
        series = np.linalg.solve(polynomial.polyvander(x, len(x) - 1), np.array(values) / draws)
        return series[taylor] / spread ** np.array(taylor)[:, None]

    def batches(
        self, drawing: tuple[Array, Array], thinning: Thinning, draws: int, seed: list[int]
    ) -> Iterator[Batch]:
        order, generator = self.order, np.random.Generator(np.random.SFC64(seed))
        lines = self.box.lines(self.mu)[0]
        lines = np.copysign(abs(lines), lines.real)
        table = np.concatenate([drawing[1], _padded(np.stack([lines, lines[:, ::-1]], -1)).ravel()])
        programme = sketch_programme(order, len(self.box.layout.shape))
        edges = np.cumsum(shapes(order)[1])[:-1]
        factor = -((-1) ** order) * order ** (order - 2) / factorial(order)
        for first in range(0, draws, _BATCH):
            count = min(_BATCH, draws - first)
            inputs, offsets = generator.random((count, order)), generator.random(2)
            # Each shape gets its share of the batch to within one sample, and so do the chances.
            ends = np.append(np.floor(edges * count + offsets[0]), count).astype(int)
            inputs[:, 0] = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
            signs = evaluated(self.executor, programme, drawing[0], table, inputs)
            chances = thinning.chances(logarithms := np.log(signs + 1e-300))
            passed = (np.cumsum(chances) + offsets[1]).astype(int)
            kept = np.flatnonzero(np.diff(passed, prepend=0))
            weights = factor / (signs[0, kept] * chances[kept])
            yield Batch(np.column_stack([inputs[kept], weights]), logarithms, kept)

    def evaluate(
        self, drawing: tuple[Array, Array], inputs: Iterable[Array], mu: float, sums: Array | None
    ) -> Iterator[Array]:
        """The outputs, in pieces. Without `sums` they list the pairs, or the numbers."""
        layout, (line, change) = self.box.layout, self.box.lines(mu)
        kinds = (line, change)[: 1 + (self.quantity == VACUUM)]
        lines = np.stack([y for x in kinds for y in (-x, x[:, ::-1].conj())], -1)
        parts = (lines.real, lines.imag) if layout.parts > 1 else (lines,)
        table = np.concatenate([drawing[1], *(_padded(x).ravel() for x in parts)])
        sizes = self.order, len(layout.shape), layout.parts
        programme = lattice_programme(self.quantity, *sizes, listing=sums is None)
        for some in inputs:
            # Samples with no weight fill the last vector, and the only one if none was kept.
            whole = np.pad(some, ((0, -len(some) % _LANES + _LANES * (not len(some))), (0, 0)))
            found = evaluated(self.executor, programme, drawing[0], table, whole, sums)
            yield found[:, : len(some)]

    def _packed(
        self, drawing: tuple[Array, Array], inputs: Iterable[Array], mu: float, count: int
    ) -> Array:
        """The vacuum's numbers; or moments [function, part, star, l] of Σ, or of χ↑↑ and χ↑↓."""
        if self.quantity == VACUUM:
            return np.sum([x.sum(axis=1) for x in self.evaluate(drawing, inputs, mu, None)], axis=0)
        layout = self.box.layout
        sums = np.zeros((layout.parts, layout.stars, layout.steps + 2, 2))
        deque(self.evaluate(drawing, inputs, mu, sums.ravel()), 0)
        sums[:, :, -2] += sums[:, :, -1]
        forth = np.moveaxis(sums[:, :, :-1], -1, 0).copy() @ polynomials(layout.steps, count)
        # The way back has β − τ and −r, where the function is the complex conjugate.
        back = forth * (-1) ** np.arange(count) * (-1) ** np.arange(layout.parts)[:, None, None]
        return (forth + back if self.quantity == RESPONSE else forth[0] - back[1]).ravel()


def _nodes(terms: int) -> tuple[Array, float]:
    """For so many Taylor coefficients; and their unit, over πT. Zero is always among them.

    A larger unit would leave more of the later coefficients, and a smaller one more round-off.
    """
    if terms < 3:
        return np.arange(terms, dtype=float), 1e-6
    count = terms if terms == 3 else terms + 1 + terms % 2
    return chebyshev.chebpts1(count), 10 ** max(-2.5, -9 / (count - 1))


def _gathered(batches: Iterable[Batch]) -> Iterator[Array]:
    """The inputs of those that are kept, in pieces that are worth a call of the kernel."""
    waiting: list[Array] = []
    for batch in batches:
        if sum(map(len, waiting)) > _BATCH // 2:
            yield np.concatenate(waiting)
            waiting = []
        waiting.append(batch.inputs)
    yield np.concatenate(waiting)


def _padded(lines: Array) -> Array:
    """With one more τ, for a lookup at the very end."""
    return np.pad(lines, ((0, 0), (0, 1), (0, 0)), "edge")
