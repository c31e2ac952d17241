"""One sample of the lattice: its vertices, their lines, and what it adds to T(r, τ).

The inputs are the number of a tree's shape, and one random number for each other vertex than the
root. Its bits choose the site of the step, and what is left of them its time.

The table and the sums both begin with [site, τ, direction]. A sample adds each pair of its vertices
to the sums just where it has read their line, and so serves every momentum and frequency.
"""

from enum import IntEnum
from functools import cache
from math import factorial

from rfdiagmc.engines.determinants.kernel.imaginary_tree import add_tree
from rfdiagmc.engines.determinants.kernel.programme import Lanes, Programme, Region, Value, entry

PARENTS = 16  # numbers in the row of a shape
_VERTEX, _PAIR = 4, 3  # slots: the time and three coordinates; a place, a share and a sign


class Constant(IntEnum):
    BETA = 0
    TEMPERATURE = 1
    PER_TAU = 2
    ROW = 3  # the numbers of one site's lines
    SITES = 4
    # Where these begin in the table:
    ALIASES = 5  # [site, (threshold, other site)]
    STEPS = 6  # [site, (reach, x, y, z)]
    DENSITIES = 7  # [site, (reach, height)]
    SHAPES = 8
    LENGTH = 9  # of the box along each axis, and then their inverses
    PER_LENGTH = 12


CONSTANTS = Constant.PER_LENGTH + 3


@cache
def lattice_programme(order: int, dimensions: int) -> Programme:
    """Its outputs are T's instantaneous part and the free energy, without their power of U."""
    programme = Programme(CONSTANTS, order, 2)
    vertices, weight = programme.reserve(_VERTEX * order), programme.reserve(1)
    # The densities of the steps follow the lines, and the places of the pairs follow those.
    lines = programme.reserve((2 + _PAIR) * order * order)
    programme.call(_vertices, (order, dimensions), 0, programme.first_input, vertices)
    for vertex in range(order):
        programme.call(_lines_of, (order, dimensions, vertex), 0, vertices, lines)
    programme.call(_weight, (order,), lines + order * order, weight)
    (slope,) = add_tree(programme, order, [lines])
    pairs = lines + 2 * order * order
    programme.call(_measure, (order,), slope - 1, pairs, weight, programme.first_output)
    return programme


def _step(lanes: Lanes, constants: Region, number: Value, dimensions: int) -> list[Value]:
    scaled = number * constants.real(Constant.SITES)
    site = lanes.floor(scaled)
    threshold, other = lanes.gather(site * 2.0 + constants.real(Constant.ALIASES), 2)
    rest = scaled - site
    is_other = lanes.floor(rest - threshold) + 1.0
    rest = (rest - is_other * threshold) / (threshold + is_other * (1.0 - threshold * 2.0))
    site = site + is_other * (other - site)
    reach, *vector = lanes.gather(site * 4.0 + constants.real(Constant.STEPS), 4)
    is_back, half = lanes.minimum(lanes.floor(rest * 2.0), 1.0), constants.real(Constant.BETA) * 0.5
    x = (rest * 2.0 - is_back) * half
    time = reach * x / (reach + half - x)
    return [time * (1.0 - is_back * 2.0), *vector[:dimensions]]


def _vertices(
    lanes: Lanes, order: int, dimensions: int, constants: Region, inputs: Region, vertices: Region
) -> None:
    row = inputs.real(0) * float(PARENTS) + constants.real(Constant.SHAPES)
    parents = [x for first in range(0, order, 8) for x in lanes.gather(row + float(first), 8)]
    places: list[list[Value]] = [[0.0] * (1 + dimensions)]
    for vertex in range(1, order):
        place = _step(lanes, constants, inputs.real(vertex), dimensions)
        for earlier in range(1, vertex):
            distance = parents[vertex] - float(earlier)
            is_parent = lanes.maximum(1.0 - distance * distance, 0.0)
            place = [x + is_parent * y for x, y in zip(place, places[earlier], strict=True)]
        turns = lanes.floor(place[0] * constants.real(Constant.TEMPERATURE))
        places.append([place[0] - turns * constants.real(Constant.BETA), *place[1:]])
    for vertex, place in enumerate(places):
        for axis, value in enumerate(place):
            vertices.put(_VERTEX * vertex + axis, value)


def _lines_of(
    lanes: Lanes,
    order: int,
    dimensions: int,
    i: int,
    constants: Region,
    vertices: Region,
    out: Region,
) -> None:
    area, beta = order * order, constants.real(Constant.BETA)
    out.put(entry(i, i), 0.0)
    for j in range(i):
        tau, *vector = (
            vertices.real(_VERTEX * i + x) - vertices.real(_VERTEX * j + x)
            for x in range(1 + dimensions)
        )
        site: Value = None
        for axis, x in enumerate(vector):
            length = constants.real(Constant.LENGTH + axis)
            x = x - length * lanes.floor((x + 0.5) * constants.real(Constant.PER_LENGTH + axis))
            site = x if site is None else site * length + x
        turns = lanes.floor(tau * constants.real(Constant.TEMPERATURE))
        tau, sign = lanes.maximum(tau - turns * beta, 0.0), 1.0 - turns * turns * 2.0
        steps = tau * constants.real(Constant.PER_TAU)
        node = lanes.floor(steps)
        place, share = site * constants.real(Constant.ROW) + node * 2.0, steps - node
        forth, back, next_forth, next_back = lanes.gather(place, 4)
        out.put(entry(i, j), -(sign * (forth + share * (next_forth - forth))))
        out.put(entry(j, i), sign * (back + share * (next_back - back)))
        reach, height = lanes.gather(site * 2.0 + constants.real(Constant.DENSITIES), 2)
        distance = reach + lanes.minimum(tau, beta - tau)
        out.put(area + entry(i, j), height / (distance * distance))
        for slot, value in enumerate((place, share, sign)):
            out.put(2 * area + _PAIR * entry(i, j) + slot, value)


def _weight(lanes: Lanes, order: int, densities: Region, weight: Region) -> None:
    """Kirchhoff's determinant, by removing one vertex at a time. Nothing is ever subtracted."""
    bonds = [[densities.real(entry(i, j)) for j in range(i)] for i in range(order)]
    total: Value = 1.0
    for last in range(order - 1, 0, -1):
        pivot = sum(bonds[last][1:], bonds[last][0])
        total, reciprocal = total * pivot, 1.0 / pivot
        for i in range(1, last):
            share = bonds[last][i] * reciprocal
            bonds[i] = [x + share * y for x, y in zip(bonds[i], bonds[last], strict=False)]
    weight.put(0, -((-1) ** order) * order ** (order - 2) / factorial(order) / total)


def _measure(
    lanes: Lanes, order: int, found: Region, pairs: Region, weight: Region, outputs: Region
) -> None:
    def slope(i: int, j: int) -> Value:
        return found.real(1 + entry(i, j))

    outputs.put(0, weight.real(0) * sum(slope(i, i) for i in range(order)))
    outputs.put(1, weight.real(0) * found.real(0))
    for i in range(order):
        for j in range(i):
            place, share, sign = (pairs.real(_PAIR * entry(i, j) + x) for x in range(_PAIR))
            signed = sign * weight.real(0)
            both = [signed * slope(i, j), signed * slope(j, i)]
            later = [x * share for x in both]
            lanes.add_at(place, [*(x - y for x, y in zip(both, later, strict=True)), *later])
