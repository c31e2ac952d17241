"""The steps that place a sample's vertices, from its random numbers.

The inputs are the number of a tree's shape, and one random number for each other vertex than the
root. Its first bits choose the site of the step, and what is left of them its time.
"""

from enum import IntEnum

from rfdiagmc.engines.determinants.kernel.programme import Lanes, Programme, Region, Value

PARENTS = 11  # numbers in the row of a shape
VERTEX = 4  # slots: the time and three coordinates


class Constant(IntEnum):
    BETA = 0
    TEMPERATURE = 1
    PER_TAU = 2
    SITES = 3
    CELLS = 4  # stars × times
    # Where these begin in the table, after the aliases [site, (threshold, other site)]:
    STEPS = 5  # [site, (a, x, y, z)]
    ROWS = 6  # [site, (its star's first cell, a, c, nothing)]
    SHAPES = 7
    LINES = 8
    LENGTH = 9  # of the box along each axis, and then their inverses
    PER_LENGTH = 12


CONSTANTS = Constant.PER_LENGTH + 3


def add_vertices(programme: Programme, order: int, dimensions: int) -> int:
    """Return where they begin. The root stays at zero."""
    vertices = programme.reserve(VERTEX * order)
    for vertex in range(1, order):
        programme.call(_vertex, (vertex, dimensions), 0, programme.first_input, vertices)
    return vertices


def separation(
    lanes: Lanes, dimensions: int, constants: Region, later: Region, earlier: Region
) -> tuple[Value, Value, Value]:
    """The place of its site's row in the table, its τ from 0 to β, and −1 if that took a turn."""
    site: Value = None
    for axis in range(dimensions):
        x, length = later.real(1 + axis) - earlier.real(1 + axis), Constant.LENGTH + axis
        turns = lanes.floor((x + 0.5) * constants.real(Constant.PER_LENGTH + axis))
        x = x - constants.real(length) * turns
        site = x if site is None else site * constants.real(length) + x
    tau = later.real(0) - earlier.real(0)
    turns = lanes.floor(tau * constants.real(Constant.TEMPERATURE))
    tau = lanes.maximum(tau - turns * constants.real(Constant.BETA), 0.0)
    return site * 4.0 + constants.real(Constant.ROWS), tau, 1.0 - turns * turns * 2.0


def _vertex(
    lanes: Lanes, vertex: int, dimensions: int, constants: Region, inputs: Region, vertices: Region
) -> None:
    place = _step(lanes, constants, inputs.real(vertex), dimensions)
    if vertex > 1:
        row = inputs.real(0) * float(PARENTS) + constants.real(Constant.SHAPES)
        parent = lanes.gather(row + float(vertex), 1)[0]
    for earlier in range(1, vertex):
        distance = parent - float(earlier)
        is_parent = lanes.maximum(1.0 - distance * distance, 0.0)
        place = [x + is_parent * vertices.real(VERTEX * earlier + a) for a, x in enumerate(place)]
    turns = lanes.floor(place[0] * constants.real(Constant.TEMPERATURE))
    place[0] = place[0] - turns * constants.real(Constant.BETA)
    for axis, value in enumerate(place):
        vertices.put(VERTEX * vertex + axis, value)


def _step(lanes: Lanes, constants: Region, number: Value, dimensions: int) -> list[Value]:
    scaled = number * constants.real(Constant.SITES)
    site = lanes.minimum(lanes.floor(scaled), constants.real(Constant.SITES) - 1.0)
    threshold, other = lanes.gather(site * 2.0, 2)
    rest = lanes.minimum(scaled - site, 1 - 1e-15)
    is_other = lanes.floor(rest - threshold) + 1.0
    rest = (rest - is_other * threshold) / (threshold + is_other * (1.0 - threshold * 2.0))
    site = site + is_other * (other - site)
    reach, *vector = lanes.gather(site * 4.0 + constants.real(Constant.STEPS), 4)
    is_back, half = lanes.minimum(lanes.floor(rest * 2.0), 1.0), constants.real(Constant.BETA) * 0.5
    x = (rest * 2.0 - is_back) * half
    time = reach * x / (reach + half - x)
    return [time * (1.0 - is_back * 2.0), *vector[:dimensions]]
