"""The cheap first look at a sample: the density of its vertices, and some signs of its size.

The lines follow the drawing tables as [star, τ, direction]. The signs are all positive:
the density itself; the sums over spanning trees of the lines' sizes, and of their squares; the sum
of those squares; and a Gram determinant, which is small where the diagrams will cancel.
"""

from functools import cache

from rfdiagmc.engines.determinants.kernel.programme import Lanes, Programme, Region, Value
from rfdiagmc.engines.determinants.lattice.vertices import (
    CONSTANTS,
    VERTEX,
    Constant,
    add_vertices,
    separation,
)

SIGNS = 5
_LEAST_LINE = 1e-12
_GRAM_RIDGE = 0.01  # as the lines are taken from the nearest time


@cache
def sketch_programme(order: int, dimensions: int) -> Programme:
    programme = Programme(CONSTANTS, order, SIGNS)
    vertices, lines = add_vertices(programme, order, dimensions), programme.reserve(order**2)
    bonds, outputs = programme.reserve(3 * order**2), programme.first_output
    for i in range(order):
        for j in range(i):
            ends = vertices + VERTEX * i, vertices + VERTEX * j
            places = lines + order * i + j, lines + order * j + i, bonds + 3 * (order * i + j)
            programme.call(_pair, (dimensions,), 0, *ends, *places)
    for kind in range(3):
        programme.call(_spanning_trees, (order,), bonds + kind, outputs + kind)
    programme.call(_gram, (order,), lines, outputs + 3)
    return programme


def _pair(lanes: Lanes, dimensions: int, constants: Region, *regions: Region) -> None:
    later, earlier, forwards, backwards, bonds = regions
    row, tau, sign = separation(lanes, dimensions, constants, later, earlier)
    cell, reach, height, _ = lanes.gather(row, 4)
    cell = cell + lanes.floor(tau * constants.real(Constant.PER_TAU) + 0.5)
    forth, back = lanes.gather(cell * 2.0 + constants.real(Constant.LINES), 2)
    forwards.put(0, -(sign * forth))
    backwards.put(0, sign * back)
    distance = reach + lanes.minimum(tau, constants.real(Constant.BETA) - tau)
    bonds.put(0, height / (distance * distance))
    bonds.put(1, lanes.maximum(forth, -forth) + lanes.maximum(back, -back) + _LEAST_LINE)
    bonds.put(2, forth * forth + back * back + _LEAST_LINE**2)


def _spanning_trees(lanes: Lanes, order: int, given: Region, result: Region) -> None:
    """Kirchhoff's determinant, by removing one vertex at a time. Nothing is ever subtracted."""
    bonds = [[given.real(3 * (order * i + j)) for j in range(i)] for i in range(order)]
    total: Value = 1.0
    for last in range(order - 1, 0, -1):
        pivot = sum(bonds[last][1:], bonds[last][0])
        total, reciprocal = total * pivot, 1.0 / pivot
        for i in range(1, last):
            share = bonds[last][i] * reciprocal
            bonds[i] = [x + share * y for x, y in zip(bonds[i], bonds[last], strict=False)]
    result.put(0, total)


def _gram(lanes: Lanes, order: int, lines: Region, results: Region) -> None:
    """The trace of M Mᵀ, and then its determinant."""

    def product(i: int, j: int) -> Value:
        total: Value = _LEAST_LINE**2 * (i == j)
        for k in (x for x in range(order) if x not in (i, j)):
            total = total + lines.real(order * i + k) * lines.real(order * j + k)
        return total

    gram = [[product(i, j) for j in range(i + 1)] for i in range(order)]
    results.put(0, sum(row[-1] for row in gram))
    for row in gram:
        row[-1] = row[-1] * (1 + _GRAM_RIDGE)
    total: Value = 1.0
    for last in range(order - 1, -1, -1):
        total, reciprocal = total * gram[last][last], 1.0 / gram[last][last]
        for i in range(last):
            share = gram[last][i] * reciprocal
            gram[i] = [x - share * y for x, y in zip(gram[i], gram[last], strict=False)]
    results.put(1, total)
