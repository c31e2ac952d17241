"""Evaluates the vertices of a diagram, and draws the bands that they favour, in NumPy.

Arrays are [part, …, sample]. Each sum has a fixed order, in real arithmetic and without BLAS, so
that a sample's bits depend on nothing else.
"""

from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.engines.closed_form.sampling.vertices import CELLS, Real, Schedule, Vertices

Index = NDArray[np.int32]


def weighted_samples(
    vertices: Vertices, schedule: Schedule, found: Index, digits: Index, guided: bool, factor: float
) -> tuple[Index, Real]:
    """levels[line, sample] and weights[sample, channel] of the samples whose weight is not zero.

    `found` is the first state at each line's momentum, and `digits` the band of each leg; if
    `guided`, that of an inner vertex's leg a is a cell instead. The sum of all diagrams is
    Hermitian, so only the Hermitian part H of a weight is kept, as the real matrix Re H + Im H.
    """
    vectors = np.ascontiguousarray(vertices.vectors.transpose(0, 2, 1))
    parts, orbitals, _ = vectors.shape
    states = np.empty_like(digits)
    states[schedule.legs] = found
    states += digits
    scale = np.full(found.shape[1], factor)
    spin_sum = np.zeros((parts, len(schedule.loop_factors), 1))
    spin_sum[0, :, 0] = schedule.loop_factors
    for a, *others in schedule.inner:
        opened = _opened(vertices, vectors, states[others])
        if guided:
            states[a] -= digits[a]
            choices = [_closed(opened, vectors, states[a] + band) for band in range(orbitals)]
            band, cells = _drawn(vertices, choices, digits[a])
            states[a] += band
            scale *= CELLS / orbitals / cells
        closed = _closed(opened, vectors, states[a])
        spin_sum = sum(_times(spin_sum[:, p::2], closed[:, p, None]) for p in range(2))  # type: ignore[assignment]
    for leg in schedule.shifted:
        scale *= vertices.shifts[states[leg] % orbitals]

    columns, rows = (_opened(vertices, vectors, states[legs]) for legs in schedule.terminals)
    pairings = rows.shape[1]
    matrix: Any = 0
    for q in range(pairings):
        right: Any = sum(
            _times(spin_sum[:, p * pairings + q, None], _conjugate(columns[:, p]))
            for p in range(pairings)
        )
        matrix = matrix + _times(rows[:, q, :, None], right[:, None])
    packed = matrix[0] + matrix[0].swapaxes(0, 1)
    if parts == 2:
        packed += matrix[1] - matrix[1].swapaxes(0, 1)
    weights = packed.reshape(orbitals**2, -1) * (scale / 2)
    allowed = weights.any(axis=0)
    levels = vertices.levels.take(states.compress(allowed, axis=1))[schedule.legs]
    return levels, np.ascontiguousarray(weights.T[allowed])


def _drawn(vertices: Vertices, choices: list[Real], cell: Index) -> tuple[Any, Real]:
    """The band that owns each cell, and how many cells it owns: more if its vertex is larger."""
    sizes = []
    for closed in choices:
        direct, exchange = closed[:, 0], closed[:, 1]
        # Half the sum over the spins of the squared vertex.
        square = sum(direct * direct + exchange * exchange - direct * exchange)
        sizes.append(np.sqrt(square) + vertices.negligible)
    running = np.cumsum([np.zeros(len(cell)), *sizes], axis=0)
    per_size = (CELLS - len(sizes) * vertices.least_cells) / running[-1]
    # Symmetry makes simple fractions, which the offset keeps away from the steps of the floor.
    edges = np.floor(running * per_size + 0.382)
    edges += np.arange(len(edges))[:, None] * vertices.least_cells
    band = (edges[1:] <= cell).sum(axis=0, dtype=np.int32)
    return band, np.diff(edges, axis=0)[band, np.arange(len(cell))]


def _closed(opened: Real, vectors: Real, a: Index) -> Real:
    """The vertex between four states, as [part, pairing, sample]."""
    terms = _times(opened, _conjugate(vectors.take(a, axis=2))[:, None])
    return sum(terms.transpose(2, 0, 1, 3), np.zeros(()))


def _opened(vertices: Vertices, vectors: Real, states: Index) -> Real:
    """U_abcd and U_abdc between the states b, c, d, as [part, pairing, orbital a, sample]."""
    if len(states) == 1:
        return vectors.take(states[0], axis=2)[:, None]
    (b, c, d), (parts, orbitals, _) = states, vectors.shape
    if vertices.table.size:
        triples = (b * orbitals + np.stack([c, d])) * orbitals + np.stack([d, c])
        return np.ascontiguousarray(vertices.table.take(triples, axis=1).swapaxes(2, 3))
    u_b, u_c, u_d = (vectors.take(state, axis=2) for state in states)
    u_b, pairs = _conjugate(u_b), _times(u_c[:, :, None], u_d[:, None])
    pairs = np.stack([pairs, pairs.swapaxes(1, 2)]).transpose(2, 3, 1, 0, 4)
    opened = np.zeros((parts, 2, orbitals, len(b)))
    entries = zip(vertices.indices.tolist(), vertices.values.tolist(), strict=True)
    for (i, j), group in groupby(entries, lambda entry: entry[0][:2]):
        total = np.zeros((parts, 2, len(b)))
        for (_, _, k, m, imaginary), value in group:
            if imaginary:
                total[0] -= value * pairs[k, m, 1]
                total[1] += value * pairs[k, m, 0]
            else:
                total += value * pairs[k, m]
        opened[:, :, i] += _times(total, u_b[:, j, None])
    return opened


def _times(x: Real, y: Real) -> Real:
    if len(x) == 1:
        return x * y
    product = x[0] * y
    product[0] -= x[1] * y[1]
    product[1] += x[1] * y[0]
    return product


def _conjugate(x: Real) -> Real:
    return x if len(x) == 1 else np.stack([x[0], -x[1]])
