"""All diagrams of one sample, and what they add to Σ(r, τ), to χ(r, τ) or to the vacuum's numbers.

The inputs are those of `vertices.py`, and then the sample's weight. The lines follow the drawing
tables as [part, star, τ, direction]. The vacuum has their derivatives in a factor on the band too.

The sums are [part, star, τ, 2]. Each pair of vertices is added just where its line was read, so a
sample serves every momentum and frequency. For Σ the two numbers are its directions, and for χ
they are equal and opposite spins.
"""

from functools import cache
from itertools import combinations

from rfdiagmc.engines.determinants.kernel.complex_slots import ComplexPlan
from rfdiagmc.engines.determinants.kernel.connected import Connected
from rfdiagmc.engines.determinants.kernel.irreducible import Diagrams, Kept
from rfdiagmc.engines.determinants.kernel.programme import Lanes, Plan, Programme, Region, Value
from rfdiagmc.engines.determinants.lattice.vertices import (
    CONSTANTS,
    VERTEX,
    Constant,
    add_vertices,
    separation,
)

SIGMA, VACUUM, RESPONSE = QUANTITIES = "matsubara_sigma", "matsubara_vacuum", "matsubara_response"
NUMBERS = 3  # Σ's instantaneous part, the free energy, and its slope in a factor on the band
LISTED = 3  # for each pair: its cell, and its two numbers
_PLACE = 3  # slots: the cell, the share of the next time, and the sign
_KEPT = {SIGMA: Kept.LINKS, VACUUM: Kept.ENDS, RESPONSE: Kept.DETERMINANTS}


@cache
def lattice_programme(
    quantity: str, order: int, dimensions: int, parts: int, *, listing: bool
) -> Programme:
    """The vacuum's outputs are its numbers. With `listing` the pairs are put out, and not added."""
    pairs, is_vacuum = [(i, j) for j, i in combinations(range(order), 2)], quantity == VACUUM
    count = NUMBERS if is_vacuum else LISTED * len(pairs) if listing else 1
    programme = Programme(CONSTANTS, order + 1, count)
    plan: Plan = programme if parts == 1 else ComplexPlan(programme)
    vertices, weight = add_vertices(programme, order, dimensions), programme.first_input + order
    matrices = [plan.reserve(order**2) for _ in range(1 + is_vacuum)]
    places = {pair: programme.reserve(_PLACE) for pair in pairs}
    for (i, j), place in places.items():
        ends = vertices + VERTEX * i, vertices + VERTEX * j
        elements = [parts * (x + y) for x in matrices for y in (order * i + j, order * j + i)]
        programme.call(_lines, (dimensions, parts, len(elements)), 0, *ends, place, *elements)

    diagrams, outputs = Diagrams(plan, order, matrices[0], _KEPT[quantity]), programme.first_output
    found: dict[tuple[int, int], tuple[int, ...]] = {}
    if is_vacuum:
        connected = Connected(diagrams)
        numbers = connected.diagonal_slope(), connected.value(), connected.slope(matrices[1])
        programme.call(_numbers, (parts,), weight, outputs, *(parts * x for x in numbers))
    elif quantity == RESPONSE:
        found |= Connected(diagrams).curvatures()
    else:
        sigma = diagrams.reduce()
        found = {(i, j): (sigma + order * i + j, sigma + order * j + i) for i, j in pairs}
    for index, (pair, values) in enumerate(found.items()):
        regions = 0, weight, places[pair], outputs + LISTED * index * listing
        sizes = parts, quantity == RESPONSE, listing
        programme.call(_measure, sizes, *regions, *(parts * x for x in values))
    return programme


def _lines(
    lanes: Lanes, dimensions: int, parts: int, count: int, constants: Region, *regions: Region
) -> None:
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
        ends = lanes.gather(first * float(count) + constants.real(Constant.LINES), 2 * count)
        both = zip(ends[:count], ends[count:], strict=True)
        each.append([sign * (x + share * (y - x)) for x, y in both])
    for element, value in zip(elements, zip(*each, strict=True), strict=True):
        if parts > 1:
            element.put_complex(0, lanes.complex(*value))
        else:
            element.put(0, *value)


def _numbers(lanes: Lanes, parts: int, weight: Region, outputs: Region, *numbers: Region) -> None:
    static, free, slope = (x.complex(0).real if parts > 1 else x.real(0) for x in numbers)
    for slot, value in enumerate((static, free, slope * 2.0)):  # both spins feel the band
        outputs.put(slot, weight.real(0) * value)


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
