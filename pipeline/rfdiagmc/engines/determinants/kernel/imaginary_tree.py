"""The connected vacuum diagrams on some vertices in imaginary time, and their self-energy.

All diagrams on a subset S of the vertices are z(S) = det M↑(S) · det M↓(S), and the connected ones
on all of them are F = Σ_{S ∋ 0} z(S) w(V∖S), with w as in `subsets.py`. Cutting one line out of F
leaves the diagrams of the T-matrix, so

    ∂F/∂M↑_ij = Σ_S w(V∖S) det M↓(S) ∂det M↑(S)/∂M↑_ij

holds those from i to j, for every pair at once. One pass down the tree of Schur complements gives
all the determinants, and a second pass carries this derivative back up it.

That pass would magnify round-off by the cube of a small pivot. So such a pivot is moved by some s,
and the move is undone afterwards: the determinants that hold its vertex have gained s times those
that lack it (Griffin and Tsatsomeros, Linear Algebra Appl. 419, 107).
"""

from rfdiagmc.engines.determinants.kernel import subsets
from rfdiagmc.engines.determinants.kernel.programme import Lanes, Programme, Region, Value, entry

_UNROLLED = 3  # matrices up to this size are finished in one step
_BLOCK = 16
_LEAST_PIVOT = 0.01

Matrix = list[list[Value]]


def add_tree(programme: Programme, size: int, lines: list[int]) -> list[int]:
    """The calls for the matrices at `lines`, of which there is one if the spins are alike.

    Return the start of ∂F/∂M for each. F itself lies in the slot before the first.
    """
    count, block = 1 << size, min(1 << size, _BLOCK)
    matrices = {n: programme.reserve(n * n) for n in range(size)}
    minors = [programme.reserve(count) for _ in lines]

    def undo(n: int, matrix: int, source: int, target: int) -> None:
        length = min(1 << n - 1, 2 * _BLOCK)
        for x in range(0, 1 << n - 1, length):
            programme.call(
                _undo_move, (length,), matrix + entry(n - 1, n - 1), source + x, target + x
            )

    def down(n: int, matrix: int, found: int) -> None:
        if n <= _UNROLLED:
            programme.call(_small_minors, (n,), matrix, found)
            return
        down(n - 1, matrix, found)
        programme.call(_eliminate, (n,), matrix, matrices[n - 1], found, found + (1 << n - 1))
        down(n - 1, matrices[n - 1], found + (1 << n - 1))
        undo(n, matrix, found, found + (1 << n - 1))

    for matrix, found in zip(lines, minors, strict=True):
        programme.call(_begin, (), found)
        down(size, matrix, found)
    vacuum, seeds = programme.reserve(count), programme.reserve(count)
    for x in range(0, count, block):
        programme.call(_multiply, (block, 0), minors[0] + x, minors[-1] + x, vacuum + x)
    inverse = subsets.invert(programme, size, vacuum)
    # A slope is preceded by the value of which it is the slope.
    slopes = {n: programme.reserve(1 + n * n) for n in range(size)}

    def up(n: int, matrix: int, seed: int, slope: int) -> None:
        if n <= _UNROLLED:
            programme.call(_small_slope, (n,), matrix, seed, slope)
            return
        undo(n, matrix, seed + (1 << n - 1), seed)
        up(n - 1, matrix, seed, slope)
        programme.call(_eliminate_alone, (n,), matrix, matrices[n - 1])
        up(n - 1, matrices[n - 1], seed + (1 << n - 1), slopes[n - 1])
        programme.call(_pull_back, (n,), matrix, slopes[n - 1], slope)

    results = [programme.reserve(1 + size * size) for _ in lines]
    for matrix, others, result in zip(lines, reversed(minors), results, strict=True):
        for x in range(0, count, block):
            rest = inverse + count - block - x
            programme.call(_multiply, (block, 1), others + x, rest, seeds + x)
        up(size, matrix, seeds, result)
    half = min(block, count // 2)
    for x in range(count // 2, count, half):
        sizes = (half, x == count // 2)
        programme.call(_connect, sizes, vacuum + x, inverse + count - half - x, results[0])
    return [result + 1 for result in results]


def _read(region: Region, size: int, start: int = 0) -> Matrix:
    return [[region.real(start + entry(i, j)) for j in range(size)] for i in range(size)]


def _begin(lanes: Lanes, found: Region) -> None:
    found.put(0, 1.0)


def _multiply(lanes: Lanes, block: int, backwards: int, a: Region, b: Region, out: Region) -> None:
    for x in range(block):
        out.put(x, a.real(x) * b.real(block - 1 - x if backwards else x))


def _connect(lanes: Lanes, block: int, is_first: int, z: Region, w: Region, out: Region) -> None:
    terms = (z.real(x) * w.real(block - 1 - x) for x in range(block))
    out.put(0, sum(terms, 0.0 if is_first else out.real(0)))


def _move(lanes: Lanes, pivot: Value) -> Value:
    is_small = lanes.floor(lanes.minimum(lanes.maximum(pivot * pivot - _LEAST_PIVOT**2, -0.5), 0.0))
    return is_small * (-2 * _LEAST_PIVOT)


def _pivot(lanes: Lanes, lines: Region, size: int) -> Value:
    pivot = lines.real(entry(size - 1, size - 1))
    return pivot + _move(lanes, pivot)


def _undo_move(lanes: Lanes, length: int, pivot: Region, source: Region, target: Region) -> None:
    move = _move(lanes, pivot.real(0))
    for x in range(length):
        target.put(x, target.real(x) - move * source.real(x))


def _eliminate_alone(lanes: Lanes, size: int, lines: Region, rest: Region) -> None:
    matrix, last = _read(lines, size), size - 1
    reciprocal = 1.0 / _pivot(lanes, lines, size)
    for j in range(last):
        scaled = matrix[last][j] * reciprocal
        for i in range(last):
            rest.put(entry(i, j), matrix[i][j] - matrix[i][last] * scaled)


def _eliminate(
    lanes: Lanes, size: int, lines: Region, rest: Region, before: Region, after: Region
) -> None:
    after.put(0, before.real(0) * _pivot(lanes, lines, size))
    _eliminate_alone(lanes, size, lines, rest)


class _Minors:
    """Of a small matrix, by Laplace's expansion, which divides by no pivot."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix
        self._known: dict[tuple[tuple[int, ...], ...], Value] = {}

    def of(self, rows: tuple[int, ...], columns: tuple[int, ...]) -> Value:
        if len(rows) < 2:
            return self._matrix[rows[0]][columns[0]] if rows else 1.0
        if (rows, columns) not in self._known:
            total = self._matrix[rows[0]][columns[0]] * self.of(rows[1:], columns[1:])
            for place, j in enumerate(columns[1:], 1):
                term = self._matrix[rows[0]][j] * self.of(rows[1:], _without(columns, j))
                total = total - term if place % 2 else total + term
            self._known[rows, columns] = total
        return self._known[rows, columns]


def _members(subset: int) -> tuple[int, ...]:
    return tuple(x for x in range(subset.bit_length()) if subset >> x & 1)


def _without(members: tuple[int, ...], one: int) -> tuple[int, ...]:
    return tuple(x for x in members if x != one)


def _small_minors(lanes: Lanes, size: int, lines: Region, found: Region) -> None:
    minors = _Minors(_read(lines, size))
    for subset in range(1, 1 << size):
        found.put(subset, found.real(0) * minors.of(_members(subset), _members(subset)))


def _small_slope(lanes: Lanes, size: int, lines: Region, seeds: Region, slope: Region) -> None:
    minors, sets = _Minors(_read(lines, size)), list(map(_members, range(1 << size)))
    slope.put(0, sum(seeds.real(x) * minors.of(own, own) for x, own in enumerate(sets)))
    for i in range(size):
        for j in range(size):
            total: Value = 0.0
            for x, own in enumerate(sets):
                if i in own and j in own:
                    term = seeds.real(x) * minors.of(_without(own, i), _without(own, j))
                    total = total - term if (own.index(i) + own.index(j)) % 2 else total + term
            slope.put(1 + entry(i, j), total)


def _pull_back(lanes: Lanes, size: int, lines: Region, inner: Region, slope: Region) -> None:
    """Add p·f(M − c r/p) to the slope, given f and its slope. p, c and r are the last vertex's."""
    last, matrix = size - 1, _read(lines, size)
    pivot, given = _pivot(lanes, lines, size), _read(inner, last, 1)
    row: list[Value] = [0.0] * last
    both: Value = 0.0
    for i in range(last):
        column: Value = 0.0
        for j in range(last):
            column = column - given[i][j] * matrix[last][j]
            row[j] = row[j] - matrix[i][last] * given[i][j]
            slope.put(1 + entry(i, j), slope.real(1 + entry(i, j)) + pivot * given[i][j])
        slope.put(1 + entry(i, last), column)
        both = both - column * matrix[i][last]
    for j in range(last):
        slope.put(1 + entry(last, j), row[j])
    slope.put(1 + entry(last, last), inner.real(0) + both / pivot)
    slope.put(0, slope.real(0) + pivot * inner.real(0))
