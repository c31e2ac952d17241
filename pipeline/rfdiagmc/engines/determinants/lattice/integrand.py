"""All diagrams of one sample, and what they add to Σ(r, τ) or to χ(r, τ).

The inputs are those of `vertices.py`, and then the sample's weight. The lines follow the drawing
tables as [part, star, τ, (forth, back, and their derivatives in a factor on the band)].

The sums are [part, star, τ, 2]. Each pair of vertices is added just where its line was read, so a
sample serves every momentum and frequency. For Σ the two numbers are its directions, and for χ
they are equal and opposite spins.
"""

from functools import cache
from itertools import combinations

from rfdiagmc.engines.determinants.kernel.complex_slots import ComplexPlan
from rfdiagmc.engines.determinants.kernel.connected import Connected
from rfdiagmc.engines.determinants.kernel.irreducible import Diagrams
from rfdiagmc.engines.determinants.kernel.programme import Lanes, Plan, Programme, Region, Value
from rfdiagmc.engines.determinants.lattice.vertices import (
    CONSTANTS,
    VERTEX,
    Constant,
    add_vertices,
    separation,
)

NUMBERS = 3  # Σ's instantaneous part, the free energy, and its slope in a factor on the band
LISTED = 3  # for each pair: its cell, and its two numbers
_PLACE = 3  # slots: the cell, the share of the next time, and the sign


@cache
def lattice_programme(
    order: int, dimensions: int, parts: int, *, of_response: bool, listing: bool = False
) -> Programme:
    """Its outputs are the numbers. With `listing` the pairs follow them, and are not added up."""
    pairs = [(i, j) for j, i in combinations(range(order), 2)]
    programme = Programme(CONSTANTS, order + 1, NUMBERS + LISTED * len(pairs) * listing)
    plan: Plan = programme if parts == 1 else ComplexPlan(programme)
    vertices, weight = add_vertices(programme, order, dimensions), programme.first_input + order
    lines, changes = plan.reserve(order**2), plan.reserve(order**2)
    places = {pair: programme.reserve(_PLACE) for pair in pairs}
    for (i, j), place in places.items():
        ends = vertices + VERTEX * i, vertices + VERTEX * j
        both = (parts * (x + y) for x in (lines, changes) for y in (order * i + j, order * j + i))
        programme.call(_lines, (dimensions, parts), 0, *ends, place, *both)

    diagrams = Diagrams(plan, order, lines, with_ends=not of_response)
    connected, outputs = Connected(diagrams), programme.first_output
    found: dict[tuple[int, int], tuple[int, ...]]
    if of_response:
        found = dict(connected.curvatures())
    else:
        numbers = [connected.value(), connected.slope(changes)]
        sigma = diagrams.reduce()
        numbers += [sigma + (order + 1) * i for i in range(order)]
        programme.call(_numbers, (order, parts), weight, outputs, *(parts * x for x in numbers))
        found = {(i, j): (sigma + order * i + j, sigma + order * j + i) for i, j in pairs}
    for index, pair in enumerate(pairs):
        listed, values = outputs + NUMBERS + LISTED * index * listing, found[pair]
        regions = 0, weight, places[pair], listed, *(parts * x for x in values)
        programme.call(_measure, (parts, of_response, listing), *regions)
    return programme


def _lines(lanes: Lanes, dimensions: int, parts: int, constants: Region, *regions: Region) -> None:
    later, earlier, place, *elements = regions
    row, tau, sign = separation(lanes, dimensions, constants, later, earlier)
    steps = tau * constants.real(Constant.PER_TAU)
    node = lanes.floor(steps)
    cell, share = lanes.gather(row, 1)[0] + node, steps - node
    for slot, value in enumerate((cell, share, sign)):
        place.put(slot, value)
    each = []
    for part in range(parts):
        first = cell + constants.real(Constant.CELLS) if part else cell
        ends = lanes.gather(first * 4.0 + constants.real(Constant.LINES), 8)
        each.append([sign * (x + share * (y - x)) for x, y in zip(ends, ends[4:], strict=False)])
    for element, value in zip(elements, zip(*each, strict=True), strict=True):
        if parts > 1:
            element.put_complex(0, lanes.complex(*value))
        else:
            element.put(0, *value)


def _numbers(
    lanes: Lanes, order: int, parts: int, weight: Region, outputs: Region, *numbers: Region
) -> None:
    free, slope, *diagonal = (x.complex(0).real if parts > 1 else x.real(0) for x in numbers)
    outputs.put(0, weight.real(0) * sum(diagonal[1:], diagonal[0]))
    outputs.put(1, weight.real(0) * free)
    outputs.put(2, weight.real(0) * slope * 2.0)  # both spins feel the band


def _measure(lanes: Lanes, parts: int, of_response: int, listing: int, *regions: Region) -> None:
    constants, weight, place, listed, *found = regions
    values: list[Value] = [x.complex(0) if parts > 1 else x.real(0) for x in found]
    if of_response:
        values = [(values[2] - x) * weight.real(0) for x in values[:2]]
    else:
        signed = weight.real(0) * place.real(2)
        values = [x * signed for x in values]
    by_part = [[x.real for x in values], [x.imag for x in values]] if parts > 1 else [values]
    if listing:
        for slot, value in enumerate((place.real(0), *by_part[0])):
            listed.put(slot, value)
        return
    for part, both in enumerate(by_part):
        cell = place.real(0) + constants.real(Constant.CELLS) if part else place.real(0)
        later = [x * place.real(1) for x in both]
        lanes.add_at(cell * 2.0, [*(x - y for x, y in zip(both, later, strict=True)), *later])
