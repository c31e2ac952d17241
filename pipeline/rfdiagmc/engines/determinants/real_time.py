"""The integrand of B(t) = ⟨{A(t), A†}⟩, with A = c↑(n↓ − α), on the unit cube.

Its inputs are t, each real vertex's share of it in descending order, and the numbers from which
the imaginary vertices are drawn. The real part of the contour counts as one point of their chain,
and a further number says which.
"""

from functools import cache
from math import factorial

import numpy as np

from rfdiagmc.engines.determinants.chain import chain
from rfdiagmc.engines.determinants.kernel.programme import Lanes, Programme, Region, Value, entry
from rfdiagmc.engines.determinants.kernel.real_time_tree import STRIDE, add_tree
from rfdiagmc.engines.determinants.tables import CONSTANTS, Constant, Lookup, table_place
from rfdiagmc.numerics.jackknife import Array


def dimensions(real: int, imaginary: int) -> int:
    return real + imaginary + bool(imaginary)


def inputs_from(times: Array, points: Array, real: int) -> Array:
    """For points [sample, dimension] in the unit cube. Sorting would give the integrand kinks."""
    inputs = np.concatenate([times[:, None], points], axis=1)
    for x in range(1, 1 + real):
        share = points[:, x - 1] ** (1 / (1 + real - x))
        inputs[:, x] = share if x == 1 else share * inputs[:, x - 1]
    return inputs


def factor(real: int, imaginary: int, times: Array) -> Array:
    """On the integral over the cube, for a term without its power of U."""
    return (-1) ** imaginary * (1 + imaginary) * (-1j * times) ** real / factorial(real)


@cache
def real_time_programme(real: int, imaginary: int, spins: int) -> Programme:
    """Its outputs are the real and the imaginary part, for each spin."""
    programme, size = Programme(CONSTANTS, 1 + dimensions(real, imaginary), 2 * spins), 2 + real
    # Two slots for each vertex: its time and, if that is imaginary, its place in the table.
    places, weight = programme.reserve(2 * (size + imaginary)), programme.reserve(1)
    lines, turns = (programme.reserve(spins * STRIDE) for _ in range(2))
    programme.call(_real_times, (real,), programme.first_input, places)
    numbers = programme.first_input + 1 + real
    programme.call(_imaginary_times, (imaginary,), 0, numbers, places + 2 * size, weight)
    for spin in range(spins):
        for i in range(size + imaginary):
            matrix, own = lines + spin * STRIDE, places + 2 * i
            programme.call(_diagonal, (spin,), 0, matrix + 2 * entry(i, i))
            for j in range(i):
                # `in` is earlier than all, though its place is second.
                a, b = (j, i) if j == 1 and i < size else (i, j)
                ends = matrix + 2 * entry(a, b), matrix + 2 * entry(b, a)
                if i < size:
                    sizes = (spin, turns - lines)
                    programme.call(_real_line, sizes, 0, places + 2 * a, places + 2 * b, *ends)
                else:
                    step = _mixed_line if j < size else _imaginary_line
                    programme.call(step, (spin,), 0, own, places + 2 * j, *ends)
    sums = programme.reserve(2 * spins)
    add_tree(programme, real, imaginary, spins, lines, turns, sums)
    programme.call(_weighted, (spins,), sums, weight, programme.first_output)
    return programme


def _descending(lanes: Lanes, values: list[Value]) -> list[Value]:
    for sweep in range(len(values)):
        for x in range(sweep % 2, len(values) - 1, 2):
            a, b = values[x : x + 2]
            values[x : x + 2] = lanes.maximum(a, b), lanes.minimum(a, b)
    return values


def _real_times(lanes: Lanes, real: int, inputs: Region, places: Region) -> None:
    shares = [inputs.real(1 + x) for x in range(real)]
    for vertex, time in enumerate([inputs.real(0), 0.0, *(inputs.real(0) * x for x in shares)]):
        places.put(2 * vertex, time)


def _imaginary_times(
    lanes: Lanes, count: int, constants: Region, numbers: Region, places: Region, weight: Region
) -> None:
    if not count:
        weight.put(0, 1.0)
        return
    beta, reach = constants.real(Constant.BETA), constants.real(Constant.CLUSTER)
    later, product = chain(lanes, [numbers.real(1 + x) for x in range(count)], beta, reach)
    chosen, times = lanes.floor(numbers.real(0) * (1 + count)), [0.0, *later]

    def is_after(x: int) -> Value:
        return lanes.minimum(lanes.maximum(chosen - x, 0.0), 1.0)

    origin = sum(is_after(x) * (times[x + 1] - times[x]) for x in range(count))
    turned = [is_after(x) * beta + (time - origin) for x, time in enumerate(times)]
    for vertex, time in enumerate(_descending(lanes, turned)[:-1]):
        tau = lanes.minimum(lanes.maximum(time, 0.0), beta)
        places.put(2 * vertex, tau)
        places.put(2 * vertex + 1, table_place(tau, beta, reach))
    weight.put(0, product)


def _diagonal(lanes: Lanes, spin: int, constants: Region, element: Region) -> None:
    element.put_complex(0, constants.real(Constant.DIAGONAL + spin))


def _real_line(
    lanes: Lanes,
    spin: int,
    turn: int,
    constants: Region,
    early: Region,
    late: Region,
    back: Region,
    forth: Region,
) -> None:
    greater, lesser = Lookup(lanes, constants, spin).real(late.real(0) - early.real(0))
    forth.put_complex(0, -greater)
    back.put_complex(0, lesser.conjugate())
    back.put_complex(turn, greater + lesser)


def _mixed_line(
    lanes: Lanes,
    spin: int,
    constants: Region,
    imaginary: Region,
    real: Region,
    forth: Region,
    back: Region,
) -> None:
    greater, lesser = Lookup(lanes, constants, spin).mixed(real.real(0), imaginary.real(1))
    forth.put_complex(0, -greater.conjugate())
    back.put_complex(0, lesser)


def _imaginary_line(
    lanes: Lanes,
    spin: int,
    constants: Region,
    early: Region,
    late: Region,
    back: Region,
    forth: Region,
) -> None:
    greater, lesser = Lookup(lanes, constants, spin).imaginary(late.real(0) - early.real(0))
    forth.put_complex(0, -greater)
    back.put_complex(0, lesser)


def _weighted(lanes: Lanes, spins: int, sums: Region, weight: Region, outputs: Region) -> None:
    for spin in range(spins):
        value = sums.complex(2 * spin) * weight.real(0)
        outputs.put(2 * spin, value.real)
        outputs.put(2 * spin + 1, value.imag)
