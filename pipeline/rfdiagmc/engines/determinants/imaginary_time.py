"""The integrand of an impurity's T-matrix at Matsubara frequencies, on the unit cube."""

from functools import cache
from math import factorial, pi

from rfdiagmc.engines.determinants.chain import chain
from rfdiagmc.engines.determinants.kernel.imaginary_tree import add_tree
from rfdiagmc.engines.determinants.kernel.programme import Lanes, Programme, Region, Value, entry
from rfdiagmc.engines.determinants.tables import CONSTANTS, Constant, Lookup


@cache
def imaginary_time_programme(order: int, spins: int, frequencies: int) -> Programme:
    """Its outputs are terms without their power of U, for each spin.

    They are the instantaneous part of T, the free energy, and the rest of T, real and
    imaginary, at each of `Start.indices`.
    """
    each = 2 + 2 * frequencies
    programme = Programme(CONSTANTS, order - 1, spins * each)
    times, weight = programme.reserve(order), programme.reserve(1)
    programme.call(_chain, (order,), 0, programme.first_input, times, weight)
    lines = [programme.reserve(order * order) for _ in range(spins)]
    for spin, matrix in enumerate(lines):
        for i in range(order):
            programme.call(_lines_of, (spin, i), 0, times, matrix)
    slopes = add_tree(programme, order, lines)
    phases, powers = (programme.reserve(2 * order) for _ in range(2))
    programme.call(_first_phases, (order,), 0, times, phases, powers)
    outputs = [programme.first_output + spin * each for spin in range(spins)]
    for slope, output in zip(slopes, outputs, strict=True):
        programme.call(_static, (order,), slope, slopes[0] - 1, weight, output)
    current = programme.reserve(2 * order)
    for n in range(frequencies):
        if n:
            programme.call(_next_phases, (order,), phases, powers, current)
        for slope, output in zip(slopes, outputs, strict=True):
            regions = slope, current if n else phases, weight, output + 2 + 2 * n
            programme.call(_projected, (order,), *regions)
    return programme


def _chain(
    lanes: Lanes, order: int, constants: Region, numbers: Region, times: Region, weight: Region
) -> None:
    given = [numbers.real(x) for x in range(order - 1)]
    beta, reach = constants.real(Constant.BETA), constants.real(Constant.CLUSTER)
    later, product = chain(lanes, given, beta, reach)
    for vertex, time in enumerate([0.0, *later]):
        times.put(vertex, time)
    weight.put(0, product if order % 2 else -product)


def _lines_of(
    lanes: Lanes, spin: int, late: int, constants: Region, times: Region, matrix: Region
) -> None:
    matrix.put(entry(late, late), constants.real(Constant.DIAGONAL + spin))
    for early in range(late):
        gap = times.real(late) - times.real(early)
        greater, lesser = Lookup(lanes, constants, spin).imaginary(gap)
        matrix.put(entry(late, early), -greater)
        matrix.put(entry(early, late), lesser)


def unit_phase(lanes: Lanes, turns: Value) -> Value:
    """e^{iπx} for |x| ≤ 1, to round-off: a Taylor series for an eighth of it, squared thrice."""
    x = turns * (pi / 8)
    square, parts = x * x, []
    for first in (12, 13):
        total: Value = 1 / factorial(first)
        for power in range(first - 2, -1, -2):
            total = 1 / factorial(power) - square * total
        parts.append(total)
    phase = lanes.complex(parts[0], parts[1] * x)
    for _ in range(3):
        phase = phase * phase
    return phase


def _first_phases(
    lanes: Lanes, order: int, constants: Region, times: Region, phases: Region, powers: Region
) -> None:
    temperature = 1.0 / constants.real(Constant.BETA)
    for vertex in range(order):
        phase = unit_phase(lanes, times.real(vertex) * temperature)
        phases.put_complex(2 * vertex, phase)
        powers.put_complex(2 * vertex, phase)


def _next_phases(lanes: Lanes, order: int, first: Region, powers: Region, phases: Region) -> None:
    for slot in range(0, 2 * order, 2):
        powers.put_complex(slot, powers.complex(slot) * powers.complex(slot))
        phases.put_complex(slot, powers.complex(slot) * first.complex(slot))


def _static(
    lanes: Lanes, order: int, slope: Region, vacuum: Region, weight: Region, output: Region
) -> None:
    output.put(0, weight.real(0) * sum(slope.real(entry(i, i)) for i in range(order)))
    output.put(1, weight.real(0) * vacuum.real(0))


def _projected(
    lanes: Lanes, order: int, slope: Region, phases: Region, weight: Region, output: Region
) -> None:
    """Σ ∂F/∂M_ij e^{iω(τ_j − τ_i)}, without i = j."""

    def arriving(i: int) -> Value:
        first, *others = (
            phases.complex(2 * j) * slope.real(entry(i, j)) for j in range(order) if j != i
        )
        return phases.complex(2 * i).conjugate() * sum(others, first)

    total = sum(map(arriving, range(1, order)), arriving(0)) * weight.real(0)
    output.put(0, total.real)
    output.put(1, total.imag)
