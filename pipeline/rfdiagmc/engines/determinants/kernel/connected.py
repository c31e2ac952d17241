"""The connected vacuum diagrams F on some vertices, and their derivatives.

With the determinants d and the vacuum z = d² of `irreducible.py`, F is the logarithm of z under the
product ⋆ of `subsets.py`. So any derivative of it is ∂z ⋆ w, with w the inverse of z.
"""

from collections.abc import Iterable
from itertools import combinations

from rfdiagmc.engines.determinants.kernel import subsets
from rfdiagmc.engines.determinants.kernel.irreducible import Diagrams, bits
from rfdiagmc.engines.determinants.kernel.programme import Lanes, Region, Value

_TERMS = 16  # of a sum, in one call


class Connected:
    """Each method adds calls to the programme, and returns the slots of what they give."""

    def __init__(self, diagrams: Diagrams) -> None:
        self._diagrams, self._plan = diagrams, diagrams.programme
        self._inverse = subsets.invert(self._plan, diagrams.size, diagrams.vacuum)
        self._all, self._zero = bits(diagrams.whole), self._plan.reserve(1)

    def value(self) -> int:
        vacuum = self._diagrams.vacuum
        return self._sum((vacuum + x, self._rest(x)) for x in _splits(self._all) if x & 1)

    def diagonal_slope(self) -> int:
        """Along a shift of one spin's whole diagonal."""
        return self._sum(
            (ends + (len(subset) + 1) * a, self._rest(bits(subset)))
            for subset, ends in self._diagrams.ends.items()
            for a in range(len(subset))
        )

    def slope(self, changes: int) -> int:
        """Along this change of one spin's lines."""
        size, traces = self._diagrams.size, {}
        for subset, ends in self._diagrams.ends.items():
            traces[subset] = self._plan.reserve(1)
            rows = (changes + size * x for x in subset)
            self._plan.call(_trace, (len(subset),), traces[subset], ends, *rows, *subset)
        return self._sum((trace, self._rest(bits(x))) for x, trace in traces.items())

    def curvatures(self) -> dict[tuple[int, int], tuple[int, int, int]]:
        """In the diagonal elements i and j, for the same spin and for opposite ones.

        Each lacks the third, which is the product of the two slopes and is to be subtracted.
        """
        d, whole = self._diagrams.determinants, self._diagrams.whole
        slopes = [self._slopes(1 << i) for i in whole]
        found = {}
        for j, i in combinations(whole, 2):
            a, b = 1 << i, 1 << j
            both = [x for x in _splits(self._all) if x & a and x & b]
            found[i, j] = (
                self._sum((d + x - a - b, d + x, self._rest(x)) for x in both),
                self._sum((d + x - a, d + x - b, self._rest(x)) for x in both),
                self._sum(
                    (slope, slopes[j][self._all - x])
                    for x, slope in slopes[i].items()
                    if self._all - x in slopes[j]
                ),
            )
        return found

    def _slopes(self, vertex: int) -> dict[int, int]:
        """Of F in one diagonal element, on each subset that has the vertex and two more."""
        d, others = self._diagrams.determinants, self._all - vertex
        parts = [x for x in subsets.subsets_of(others) if x.bit_count() > 1]
        whole = {x: self._sum([(d + x, d + x + vertex)]) for x in parts}
        return {
            part + vertex: self._sum(
                (whole[x], self._inverse + part - x) for x in _splits(part) if x in whole
            )
            for part in parts
            if (others - part).bit_count() > 2
        }

    def _rest(self, subset: int) -> int:
        return self._inverse + self._all - subset

    def _sum(self, terms: Iterable[tuple[int, ...]]) -> int:
        """Of the products of these slots."""
        listed, total, before = list(terms), self._plan.reserve(1), self._zero
        for first in range(0, len(listed), _TERMS):
            some = listed[first : first + _TERMS]
            count, factors = 1 << (len(some) - 1).bit_length(), len(some[0])
            slots = [x for term in some for x in term]
            slots += [self._zero] * (count * factors - len(slots))
            self._plan.call(_add_products, (count, factors), total, before, *slots)
            before = total
        return total


def _splits(whole: int) -> list[int]:
    """The subsets that do not leave a single vertex, on which w vanishes."""
    return [x for x in subsets.subsets_of(whole) if (whole - x).bit_count() != 1]


def _trace(lanes: Lanes, size: int, result: Region, ends: Region, *places: Region) -> None:
    """Of the product with a part of a larger matrix, whose diagonal is empty."""
    sums: list[Value] = [0.0] * size
    for i, row in enumerate(places[:size]):
        for j in (x for x in range(size) if x != i):
            sums[j] = sums[j] + row.beyond(places[size + j]).real(0) * ends.real(size * j + i)
    result.put(0, sum(sums[1:], sums[0]))


def _add_products(
    lanes: Lanes, count: int, factors: int, total: Region, before: Region, *slots: Region
) -> None:
    sums: list[Value] = [before.real(0)]  # four of them, which do not wait for each other
    for term in range(count):
        first, *others = slots[factors * term :][:factors]
        value = first.real(0)
        for other in others:
            value = value * other.real(0)
        if term % 4 < len(sums):
            sums[term % 4] = sums[term % 4] + value
        else:
            sums.append(value)
    total.put(0, sum(sums[1:], sums[0]))
