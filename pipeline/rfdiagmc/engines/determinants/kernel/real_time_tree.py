"""The connected determinant of one sample on the contour 0 → t → 0 → −iβ.

Each spin has a matrix of lines M = −⟨T c c†⟩ between the vertices, in this order:

    0: `out`, at t    1: `in`, at 0    then the real ones, latest first    then the imaginary ones

The last vertex is eliminated by a Schur complement, once for each of its two choices. An imaginary
one is absent or present. A real one lies on the upper branch, as the matrix has it at first, or on
the lower. That *turns* its lines to all later vertices: by g(Δt) going out, and −g(Δt)* coming in,
with g = ⟨{c(Δt), c†}⟩. So all 2^N determinants share their work (Griffin and Tsatsomeros, 2006;
Šimkovic and Ferrero, arXiv:2104.07638). `in` is turned likewise, but stays to the end.

A region for the lines holds each spin's matrix in turn, `stride` slots apart, and so does that for
the turns. `spins` is 1 if both are alike.
"""

from collections.abc import Sequence

from rfdiagmc.engines.determinants.kernel import subsets
from rfdiagmc.engines.determinants.kernel.programme import Lanes, Programme, Region, Value, entry

STRIDE = 2 * 12 * 12
_UNROLLED = 4  # matrices up to this size are finished in one step

Matrix = list[list[Value]]


def add_tree(
    programme: Programme, real: int, imaginary: int, spins: int, lines: int, turns: int, out: int
) -> None:
    """The calls that put ⟨{A(t), A†}⟩ for these vertices into `out`, for each spin.

    The turn of the earlier vertex v against w is at `entry(v, w)`; that of `in` at `entry(1, w)`.
    """
    size = 2 + real
    room = (spins - 1) * STRIDE
    matrices = {n: programme.reserve(room + 2 * n * n) for n in range(2, size + imaginary)}
    turned = programme.reserve(room + 2 * size * size)
    branches = {n: programme.reserve(2 + 4 * spins) for n in range(3, size + 1)}
    vacuum = programme.reserve(1 << imaginary)
    sums = programme.reserve(2 * spins << imaginary)
    pair = programme.reserve(4 * spins)

    def contour(n: int, matrix: int, result: int) -> None:
        if n <= _UNROLLED:
            programme.call(_finish, (n, spins), matrix, turns, result)
            return
        for lower in (0, 1):
            programme.call(_eliminate, (n, spins, lower), matrix, turns, matrices[n - 1])
            contour(n - 1, matrices[n - 1], branches[n] + 2 * spins * lower)
        programme.call(_join, (n, spins), matrix, branches[n], result)

    def thermal(n: int, matrix: int, present: int) -> None:
        if n > size:
            larger = present | 1 << (n - size - 1)
            thermal(n - 1, matrix, present)
            weights = vacuum + present, vacuum + larger
            programme.call(_include, (n, spins), matrix, matrices[n - 1], *weights)
            thermal(n - 1, matrices[n - 1], larger)
            return
        result = sums + 2 * spins * present
        if size <= _UNROLLED:
            programme.call(_finish_both, (size, spins), matrix, turns, vacuum + present, result)
            return
        contour(size, matrix, pair)
        programme.call(_turn_in, (size, spins), matrix, turns, turned)
        contour(size, turned, pair + 2 * spins)
        programme.call(_anticommutator, (spins,), pair, vacuum + present, result)

    programme.call(_begin, (spins,), vacuum, out)
    thermal(size + imaginary, lines, 0)
    inverse, block = subsets.invert(programme, imaginary, vacuum), min(1 << imaginary, 16)
    for first in range(0, 1 << imaginary, block):
        others = inverse + (1 << imaginary) - block - first
        programme.call(_connect, (block, spins), sums + 2 * spins * first, others, out)


def _read(region: Region, size: int, spins: int) -> list[Matrix]:
    return [
        [[region.complex(s * STRIDE + 2 * entry(i, j)) for j in range(size)] for i in range(size)]
        for s in range(spins)
    ]


def _edges(matrix: Matrix, turns: Matrix | None) -> tuple[list[Value], list[Value]]:
    """The last vertex's column and row; on the lower branch, given turns."""
    v = len(matrix) - 1
    column, row = [matrix[w][v] for w in range(v)], matrix[v][:v]
    if turns:
        later = [w for w in range(v) if w != 1]
        for w in later:
            column[w], row[w] = column[w] + turns[v][w], row[w] - turns[v][w].conjugate()
    return column, row


def _complement(matrix: Matrix, turns: Matrix | None, reciprocal: Value) -> Matrix:
    column, row = _edges(matrix, turns)
    row = [x * reciprocal for x in row]
    return [[matrix[i][j] - c * r for j, r in enumerate(row)] for i, c in enumerate(column)]


def _write_complement(
    matrix: Matrix, turns: Matrix | None, reciprocal: Value, target: Region, start: int
) -> None:
    column, row = _edges(matrix, turns)
    for j, element in enumerate(row):
        scaled = element * reciprocal
        for i, c in enumerate(column):
            target.put_complex(start + 2 * entry(i, j), matrix[i][j] - c * scaled)


def _joined(matrices: Sequence[Matrix], upper: list[Value], lower: list[Value]) -> list[Value]:
    pivots = matrices[0][-1][-1] * matrices[-1][-1][-1]
    return [pivots * (a - b) for a, b in zip(upper, lower, strict=True)]


def _summed(matrices: list[Matrix], turns: list[Matrix]) -> list[Value]:
    """Over the branches. The outer spin has no line out of `out`, and none into `in`."""
    if len(matrices[0]) == 2:
        both = [m[0][1] * m[1][0] - m[0][0] * m[1][1] for m in matrices]
        return [m[0][1] * other for m, other in zip(matrices, reversed(both), strict=True)]
    each = [(m, turn, 1.0 / m[-1][-1]) for m, turn in zip(matrices, turns, strict=True)]
    upper = _summed([_complement(m, None, x) for m, _, x in each], turns)
    lower = _summed([_complement(m, turn, x) for m, turn, x in each], turns)
    return _joined(matrices, upper, lower)


def _with_in_turned(matrix: Matrix, turns: Matrix) -> Matrix:
    other = [list(row) for row in matrix]
    for w in (0, *range(2, len(matrix))):
        other[w][1] = matrix[w][1] + turns[1][w]
        other[1][w] = matrix[1][w] - turns[1][w].conjugate()
    return other


def _begin(lanes: Lanes, spins: int, vacuum: Region, out: Region) -> None:
    vacuum.put(0, 1.0)
    for spin in range(spins):
        out.put_complex(2 * spin, 0.0)


def _include(
    lanes: Lanes, size: int, spins: int, lines: Region, rest: Region, before: Region, after: Region
) -> None:
    """An imaginary vertex, whose pivot is real."""
    matrices = _read(lines, size, spins)
    pivots = [m[-1][-1].real for m in matrices]
    after.put(0, before.real(0) * pivots[0] * pivots[-1])
    for spin, matrix in enumerate(matrices):
        _write_complement(matrix, None, 1.0 / pivots[spin], rest, spin * STRIDE)


def _eliminate(
    lanes: Lanes, size: int, spins: int, lower: int, lines: Region, turns: Region, rest: Region
) -> None:
    each = zip(_read(lines, size, spins), _read(turns, size, spins), strict=True)
    for spin, (matrix, turn) in enumerate(each):
        reciprocal = 1.0 / matrix[-1][-1]
        _write_complement(matrix, turn if lower else None, reciprocal, rest, spin * STRIDE)


def _both(region: Region, spins: int) -> tuple[list[Value], list[Value]]:
    values = [region.complex(2 * x) for x in range(2 * spins)]
    return values[:spins], values[spins:]


def _put(region: Region, values: Sequence[Value]) -> None:
    for spin, value in enumerate(values):
        region.put_complex(2 * spin, value)


def _join(lanes: Lanes, size: int, spins: int, lines: Region, both: Region, result: Region) -> None:
    _put(result, _joined(_read(lines, size, spins), *_both(both, spins)))


def _finish(
    lanes: Lanes, size: int, spins: int, lines: Region, turns: Region, result: Region
) -> None:
    _put(result, _summed(_read(lines, size, spins), _read(turns, size, spins)))


def _finish_both(
    lanes: Lanes, size: int, spins: int, lines: Region, turns: Region, z: Region, result: Region
) -> None:
    matrices, turn = _read(lines, size, spins), _read(turns, size, spins)
    upper = _summed(matrices, turn)
    lower = _summed(list(map(_with_in_turned, matrices, turn)), turn)
    _put(result, [(a - b) * z.real(0) for a, b in zip(upper, lower, strict=True)])


def _turn_in(
    lanes: Lanes, size: int, spins: int, lines: Region, turns: Region, turned: Region
) -> None:
    each = map(_with_in_turned, _read(lines, size, spins), _read(turns, size, spins))
    for spin, matrix in enumerate(each):
        for i, row in enumerate(matrix):
            for j, value in enumerate(row):
                turned.put_complex(spin * STRIDE + 2 * entry(i, j), value)


def _anticommutator(lanes: Lanes, spins: int, both: Region, z: Region, result: Region) -> None:
    _put(result, [(a - b) * z.real(0) for a, b in zip(*_both(both, spins), strict=True)])


def _connect(
    lanes: Lanes, block: int, spins: int, sums: Region, inverse: Region, out: Region
) -> None:
    for spin in range(spins):
        total = out.complex(2 * spin)
        for x in range(block):
            total = total + sums.complex(2 * (spins * x + spin)) * inverse.real(block - 1 - x)
        out.put_complex(2 * spin, total)
