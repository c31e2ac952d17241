"""`numpy_vertices`, compiled. It does the same arithmetic, on blocks that stay in cache.

Work arrays are [part, row, sample of the block]. The helpers become part of the one compiled
function. Indices are unsigned where it matters, which spares Numba's test for negative ones.
"""

from typing import Any

import numpy as np
from numba import uint64
from numba.extending import register_jitable

from rfdiagmc.engines.closed_form.kernel.compiler import compiled
from rfdiagmc.engines.closed_form.sampling.vertices import CELLS

_BLOCK = 128
_WIDTH = _BLOCK + 8  # rows a power of two apart would evict each other

_helper: Any = register_jitable(error_model="numpy", _nrt=False)  # with no reference counts


@compiled
def weighted_samples(
    vertices: Any, schedule: Any, found: Any, digits: Any, guided: bool, factor: float
) -> Any:
    parts, _, n = vertices.vectors.shape
    samples, factors = found.shape[1], schedule.loop_factors
    levels, weights = np.empty(found.shape, np.int32), np.empty((samples, n * n))
    states, scale = np.empty((len(digits), _WIDTH), np.int32), np.empty(_WIDTH)
    # The first two hold the vectors of three states, and products of two.
    legs, pairs = np.empty((parts, 3 * n, _WIDTH)), np.empty((parts, n * n, _WIDTH))
    rows, columns = np.empty((parts, 2 * n, _WIDTH)), np.empty((parts, 2 * n, _WIDTH))
    spin_sum, spare = np.empty((parts, len(factors), _WIDTH)), np.empty((parts, 2, _WIDTH))
    closed, edges = np.empty((parts, 2, _WIDTH)), np.zeros((n + 1, _WIDTH))
    packed, allowed = np.empty((n * n, _WIDTH)), np.empty(_WIDTH, np.bool_)
    pairings = 1 if schedule.terminals.shape[1] == 1 else 2
    accepted = 0

    for start in range(0, samples, _BLOCK):
        first, count = uint64(start), uint64(min(_BLOCK, samples - start))
        for line in range(len(found)):
            leg = schedule.legs[line]
            for s in range(count):
                states[leg, s] = found[line, first + s] + digits[leg, first + s]
        for s in range(count):
            scale[s] = factor
        _clear(spin_sum, len(factors), count)
        for row in range(len(factors)):
            for s in range(count):
                spin_sum[0, row, s] = factors[row]

        for vertex in range(len(schedule.inner)):
            a = schedule.inner[vertex, 0]
            _open(rows, vertices, states, schedule.inner[vertex, 1:], legs, pairs, spare, count)
            if guided:
                cells = digits[a, start:]
                _draw(states[a], scale, vertices, rows, cells, edges, closed, legs, count)
            _close(closed, rows, vertices.vectors, states[a], 0, legs, count)
            for row in range(len(factors) >> (vertex + 1)):
                _clear(spare, 1, count)
                for p in range(2):
                    _add_product(spare, 0, spin_sum, 2 * row + p, closed, p, 1.0, count)
                for part in range(parts):
                    for s in range(count):
                        spin_sum[part, row, s] = spare[part, 0, s]
        for leg in schedule.shifted:
            for s in range(count):
                scale[s] *= vertices.shifts[states[leg, s] % n]

        _open(columns, vertices, states, schedule.terminals[0], legs, pairs, spare, count)
        _open(rows, vertices, states, schedule.terminals[1], legs, pairs, spare, count)
        matrix, right = pairs, legs
        _clear(matrix, n * n, count)
        for q in range(pairings):
            _clear(right, n, count)
            for j in range(n):
                for p in range(pairings):
                    row = p * pairings + q
                    _add_product(right, j, spin_sum, row, columns, p * n + j, -1.0, count)
                for i in range(n):
                    _add_product(matrix, i * n + j, rows, q * n + i, right, j, 1.0, count)
        _pack(packed, allowed, matrix, scale, n, count)

        for s in range(count):
            if allowed[s]:
                for channel in range(n * n):
                    weights[uint64(accepted), channel] = packed[channel, s]
                for line in range(len(found)):
                    state = uint64(states[uint64(schedule.legs[line]), s])
                    levels[line, uint64(accepted)] = vertices.levels[state]
                accepted += 1
    return levels[:, :accepted], weights[:accepted]


@_helper
def _draw(
    state: Any,
    scale: Any,
    vertices: Any,
    opened: Any,
    cells: Any,
    edges: Any,
    closed: Any,
    work: Any,
    count: Any,
) -> None:
    parts, _, n = vertices.vectors.shape
    for s in range(count):
        state[s] -= cells[s]
    for band in range(n):
        _close(closed, opened, vertices.vectors, state, band, work, count)
        _clear(work, 1, count)
        for part in range(parts):
            for s in range(count):
                direct, exchange = closed[part, 0, s], closed[part, 1, s]
                work[0, 0, s] += direct * direct + exchange * exchange - direct * exchange
        for s in range(count):
            edges[band + 1, s] = edges[band, s] + (np.sqrt(work[0, 0, s]) + vertices.negligible)
    for s in range(count):
        work[0, 0, s] = (CELLS - n * vertices.least_cells) / edges[n, s]
    for band in range(1, n + 1):
        for s in range(count):
            edge = np.floor(edges[band, s] * work[0, 0, s] + 0.382)
            edges[band, s] = edge + band * vertices.least_cells
    for s in range(count):
        chosen = 0
        for band in range(1, n):
            chosen += edges[band, s] <= cells[s]
        state[s] += chosen
        scale[s] *= CELLS / n / (edges[uint64(chosen + 1), s] - edges[uint64(chosen), s])


@_helper
def _close(closed: Any, opened: Any, vectors: Any, a: Any, band: int, u_a: Any, count: Any) -> None:
    n = vectors.shape[2]
    _gather(u_a, 0, vectors, a, band, count)
    _clear(closed, 2, count)
    for p in range(2):
        for i in range(n):
            _add_product(closed, p, opened, p * n + i, u_a, i, -1.0, count)


@_helper
def _open(
    opened: Any, vertices: Any, states: Any, legs: Any, u: Any, pairs: Any, total: Any, count: Any
) -> None:
    parts, _, n = vertices.vectors.shape
    if len(legs) == 1:
        _gather(opened, 0, vertices.vectors, states[legs[0]], 0, count)
        return
    if vertices.table.size:
        for p in range(2):
            b, c, d = legs[0], legs[1 + p], legs[2 - p]
            for s in range(count):
                triple = uint64((states[b, s] * n + states[c, s]) * n + states[d, s])
                for part in range(parts):
                    for i in range(n):
                        opened[part, uint64(p * n + i), s] = vertices.table[part, triple, i]
        return
    for leg in range(3):
        _gather(u, leg * n, vertices.vectors, states[legs[leg]], 0, count)
    _clear(pairs, n * n, count)
    for k in range(n):
        for m in range(n):
            _add_product(pairs, k * n + m, u, n + k, u, 2 * n + m, 1.0, count)
    _clear(opened, 2 * n, count)
    _clear(total, 2, count)
    index = vertices.indices
    for e in range(len(index)):
        i, j, k, m, imaginary = index[e, 0], index[e, 1], index[e, 2], index[e, 3], index[e, 4]
        for part in range(parts):
            value = -vertices.values[e] if imaginary > part else vertices.values[e]
            source, direct, exchange = part ^ imaginary, k * n + m, m * n + k
            for s in range(count):
                total[part, 0, s] += value * pairs[source, direct, s]
            for s in range(count):
                total[part, 1, s] += value * pairs[source, exchange, s]
        if e + 1 == len(index) or index[e + 1, 0] != i or index[e + 1, 1] != j:
            for p in range(2):
                _add_product(opened, p * n + i, total, p, u, j, -1.0, count)
            _clear(total, 2, count)


@_helper
def _pack(packed: Any, allowed: Any, matrix: Any, scale: Any, n: int, count: Any) -> None:
    for s in range(count):
        allowed[s] = False
    for channel in range(n * n):
        mirror = channel % n * n + channel // n
        for s in range(count):
            packed[channel, s] = matrix[0, channel, s] + matrix[0, mirror, s]
        if len(matrix) == 2:
            for s in range(count):
                packed[channel, s] += matrix[1, channel, s] - matrix[1, mirror, s]
        for s in range(count):
            packed[channel, s] *= scale[s] / 2
            allowed[s] |= packed[channel, s] != 0


@_helper
def _gather(to: Any, row: int, vectors: Any, state: Any, band: int, count: Any) -> None:
    for part in range(len(to)):
        for i in range(vectors.shape[2]):
            for s in range(count):
                to[part, uint64(row + i), s] = vectors[part, uint64(state[s] + band), i]


@_helper
def _add_product(to: Any, i: Any, x: Any, j: Any, y: Any, k: Any, sign: float, count: Any) -> None:
    """to[i] += x[j]·y[k], with the conjugate of y if `sign` is −1."""
    i, j, k = uint64(i), uint64(j), uint64(k)
    if len(to) == 1:
        for s in range(count):
            to[0, i, s] += x[0, j, s] * y[0, k, s]
        return
    for s in range(count):
        to[0, i, s] += x[0, j, s] * y[0, k, s] - x[1, j, s] * (sign * y[1, k, s])
    for s in range(count):
        to[1, i, s] += x[0, j, s] * (sign * y[1, k, s]) + x[1, j, s] * y[0, k, s]


@_helper
def _clear(array: Any, rows: int, count: Any) -> None:
    for part in range(len(array)):
        for row in range(rows):
            for s in range(count):
                array[part, row, s] = 0.0
