"""All diagrams of Σ on some vertices, for each pair of them as its ends, with no division.

M holds the lines between the vertices. It is the same for both spins, and its diagonal is empty.
On a subset S, all vacuum diagrams are z = (det M)², and all those with two ends are the matrix
A = det M · adj M. With the product ⋆ of `subsets.py`, Dyson's equation reads

    Σ ⋆ z = A + Σ ⋆ (M A),

which gives Σ on a subset from Σ on smaller ones. So what is disconnected, and what hangs together
by a single line, cancels within each sample (Rossi, arXiv:1802.04743; Moutenet, Wu and Ferrero,
arXiv:1712.10001). All of these vanish on a single vertex, which spares most splits.

The rows Y_k = M_k adj M, for k outside S, serve twice. They give M A, and the adjugate of the next
subset: its row k is −Y_k, with det M on the diagonal.
"""

from enum import IntEnum
from itertools import combinations

from rfdiagmc.engines.determinants.kernel.programme import Lanes, Plan, Region, Value

Subset = tuple[int, ...]


class Kept(IntEnum):
    """Of each subset. Each includes the ones before."""

    DETERMINANTS = 0
    ENDS = 1
    LINKS = 2  # which `Diagrams.reduce` needs


class Diagrams:
    """Adds the calls to a programme. Matrices lie by rows, and hold a subset's members alone."""

    def __init__(self, programme: Plan, size: int, lines: int, kept: Kept) -> None:
        self.programme, self.size, self._lines, self._kept = programme, size, lines, kept
        self.whole = tuple(range(size))
        self.vacuum = programme.reserve(1 << size)  # z, by the bits of the subset
        self.determinants = programme.reserve(1 << size)
        self.ends: dict[Subset, int] = {}  # A, until `reduce` makes Σ of it
        self._links: dict[Subset, int] = {}  # M A, by the vertices outside
        for start in (self.vacuum, self.determinants):  # the single vertices stay zero
            programme.call(_one, (), start)
        # Y of a single vertex is a column of M.
        rows: dict[Subset, list[int]] = {
            (x,): [lines + size * k + x for k in self.whole] for x in self.whole
        }
        most = max(len(list(combinations(self.whole, n))) * n * (size - n) for n in self.whole)
        rooms = [programme.reserve(most) for _ in range(2)]
        for members in range(2, size + 1):
            for place, subset in enumerate(combinations(self.whole, members)):
                self._add(subset, rows, rooms[members % 2] + place * members * (size - members))

    def _add(self, subset: Subset, rows: dict[Subset, list[int]], room: int) -> None:
        programme, members = self.programme, len(subset)
        others = _without(self.whole, subset)
        smaller = [_without(subset, (x,)) for x in subset]
        kept = self._kept if members != self.size - 1 else Kept.DETERMINANTS
        if kept:
            self.ends[subset] = programme.reserve(members * (members, self.size)[kept - 1])
            self._links[subset] = self.ends[subset] + members**2
        programme.call(
            _border,
            (members, len(others), kept),
            *(x + bits(subset) for x in (self.determinants, self.vacuum)),
            room,
            self.ends.get(subset, 0),
            *(self.determinants + bits(x) for x in smaller),
            *(rows[x][k] for x, k in zip(smaller, subset, strict=True)),
            *subset,
            *(self._lines + self.size * k for k in (subset[0], *others)),
        )
        rows[subset] = [room + members * _place(k, others) for k in self.whole]

    def reduce(self) -> int:
        """Return the start of Σ on all vertices."""
        for subset, sigma in self.ends.items():
            members = len(subset)
            for inside in range(2, members - 1):
                for part in combinations(subset, inside):
                    rest = _without(subset, part)
                    others = _without(self.whole, rest)
                    self.programme.call(
                        _split,
                        (inside, len(rest)),
                        self.ends[part],
                        self.vacuum + bits(rest),
                        *(self._links[rest] + len(rest) * _place(k, others) for k in part),
                        *(sigma + members * subset.index(k) for k in part),
                        *map(subset.index, part + rest),
                    )
        return self.ends[self.whole]


def bits(subset: Subset) -> int:
    return sum(1 << x for x in subset)


def _without(subset: Subset, part: Subset) -> Subset:
    return tuple(x for x in subset if x not in part)


def _place(vertex: int, subset: Subset) -> int:
    return sum(x < vertex for x in subset)


def _one(lanes: Lanes, slot: Region) -> None:
    slot.put(0, 1.0)


def _border(lanes: Lanes, size: int, others: int, kept: int, *regions: Region) -> None:
    determinant, vacuum, new_rows, ends = regions[:4]
    minors, old_rows, columns = (regions[4 + size * x :][:size] for x in range(3))
    first, *outside = regions[4 + 3 * size :]

    def add(total: Value, factor: Value, i: int, j: int) -> Value:
        """With the factor times the adjugate's element."""
        if i == j:
            return total + factor * minors[i].real(0)
        return total - factor * old_rows[i].real(j - (j > i))

    value: Value = 0.0
    for i in range(1, size):
        value = add(value, first.beyond(columns[i]).real(0), i, 0)
    determinant.put(0, value)
    vacuum.put(0, value * value)
    for k, lines in enumerate(outside):
        row: list[Value] = [0.0] * size
        for i in range(size):
            line = lines.beyond(columns[i]).real(0)
            row = [add(x, line, i, j) for j, x in enumerate(row)]
        for j, x in enumerate(row):
            new_rows.put(size * k + j, x)
            if kept == Kept.LINKS:
                ends.put(size * (size + k) + j, x * value)
    for i in range(size * bool(kept)):
        for j in range(size):
            ends.put(size * i + j, add(0.0, value, i, j))


def _split(lanes: Lanes, inside: int, outside: int, *regions: Region) -> None:
    """What Σ on a part, and the diagrams on the rest, add to Σ on both together."""
    part, vacuum = regions[:2]
    links, rows, columns = (
        regions[2:][:inside],
        regions[2 + inside :][:inside],
        regions[2 + 2 * inside :],
    )
    at_once = max(1, 20 // (inside + outside))  # rows that fit the registers
    for first in range(0, inside, at_once):
        some = range(first, min(first + at_once, inside))
        places = {(i, j): rows[i].beyond(x) for i in some for j, x in enumerate(columns)}
        values = {key: place.real(0) for key, place in places.items()}
        for k in range(inside):
            for i in some:
                sigma = part.real(inside * i + k)
                values[i, k] -= sigma * vacuum.real(0)
                for j in range(outside):
                    values[i, inside + j] += sigma * links[k].real(j)
        for key, place in places.items():
            place.put(0, values[key])
