"""The cut formula of docs/explanation/method.md, traced into a programme.

A graph enters the formula only through the weights θ(a < b) of its pairs of vertices, and the
energies only through 1/ω(X) and the pattern of subsets with ω(X) = 0. So one programme serves
every topology with that many vertices, and needs no regulator.

Sets here are bit masks over all vertices, terminals included.
"""

from collections.abc import Iterator
from functools import cache, lru_cache
from math import comb, factorial

from rfdiagmc.engines.closed_form.kernel.programme import ONE, Layout, Programme, Series, Tracer

IN, OUT = 1, 2


@lru_cache(maxsize=4096)
def cut_programme(layout: Layout, pattern: int, first_taylor: int) -> Programme:
    """The programme for samples where ω(X) = 0 for just the subsets X whose bit `pattern` sets.

    It gives the Taylor coefficients from `first_taylor` on, without the sign of the loops.
    """
    formula = _Formula(layout, pattern)
    amplitudes = formula.poles() if layout.terminals == 2 else formula.closed_graph()
    outputs = [
        (value, subset >> layout.terminals, power - 1, index)
        for (subset, power), series in amplitudes.items()
        for index, value in enumerate(series[first_taylor:])
    ]
    return formula.trace.finish(outputs)


def _members(vertices: int) -> Iterator[int]:
    while vertices:
        lowest = vertices & -vertices
        yield lowest
        vertices ^= lowest


def _subsets(vertices: int) -> Iterator[int]:
    subset = vertices
    while subset:
        yield subset
        subset = (subset - 1) & vertices
    yield 0


class _Formula:
    """Laurent coefficients are traced on demand, so nothing is kept that cannot contribute."""

    def __init__(self, layout: Layout, pattern: int) -> None:
        self.layout = layout
        self.pattern = pattern
        self.trace = Tracer(layout)
        self.internal = (layout.subsets - 1) << layout.terminals
        self.one = (ONE, *self.trace.zero[1:])
        self.depth = cache(self._depth)
        self.theta = cache(self._theta)
        self.forward = cache(self._forward)
        self.backward = cache(self._backward)
        self.side = cache(self._side)

    def poles(self) -> dict[tuple[int, int], Series]:
        """The amplitude of (z − P)^−power for each cut S, by (S, power)."""
        trace = self.trace
        amplitudes: dict[tuple[int, int], Series] = {}
        for left in _subsets(self.internal):
            right = self.internal ^ left
            early, late = self.theta(left | IN, right | OUT), self.theta(right | OUT, left | IN)
            for p in range(1, self.depth(left) + 2):
                for q in range(1, self.depth(right) + 2):
                    residue = self._residue(left, right, p, q)
                    for power, weight in self._pole_weights(p, q, early, late).items():
                        known = amplitudes.get((left, power))
                        amplitudes[left, power] = trace.product(residue, weight, known)
        return amplitudes

    def closed_graph(self) -> dict[tuple[int, int], Series]:
        """The residue of e^{βλ} Left(λ, λ)/λ with S = I: the value of a graph with no `out`."""
        trace, depth = self.trace, self.depth(self.internal)
        total = trace.zero
        for n in range(depth + 1):
            for j in range(depth - n + 1):
                term = self.side(self.internal, IN, j, -n - j)
                total = trace.scaled(trace.constant(1 / factorial(n), n), term, total)
        # It is filed under the cut with all vertices on one side, whose pole is at zero.
        return {(self.internal, 1): total}

    def _residue(self, left: int, right: int, p: int, q: int) -> Series:
        """M_pq, the coefficient of u^{1−p} λ^{1−q} in Left·Right."""
        total = self.trace.zero
        for i in range(self.depth(left) - p + 2):
            for j in range(self.depth(right) - q + 2):
                factors = self.side(left, IN, j, 1 - p - i), self.side(right, OUT, i, 1 - q - j)
                total = self.trace.product(*factors, total)
        return total

    def _pole_weights(self, p: int, q: int, early: Series, late: Series) -> dict[int, Series]:
        """What multiplies M_pq, by the power of the pole; `early` is θ(L<R), `late` θ(R<L)."""
        terms = [(late, q, p, r, (-1) ** r) for r in range(p)]
        terms += [(early, p, q, r, (-1) ** (p + self.layout.bosonic)) for r in range(q)]
        weights: dict[int, Series] = {}
        for theta, own, other, r, sign in terms:
            n = other - 1 - r
            factor = self.trace.constant(sign * comb(own + r - 1, r) / factorial(n), n)
            weights[own + r] = self.trace.scaled(factor, theta, weights.get(own + r))
        return weights

    def _side(self, subset: int, terminal: int, f_power: int, b_power: int) -> Series:
        """One coefficient of Σ_X F(X) θ(X < terminal < S∖X) B(S∖X): of Left, or of Right."""
        product, total = self.trace.product, self.trace.zero
        for before in _subsets(subset):
            after = subset ^ before
            if b_power >= -self.depth(after):
                head = product(self.forward(before, f_power), self.theta(before, terminal))
                tail = product(self.theta(terminal, after), self.backward(after, b_power))
                total = product(product(head, self.theta(before, after)), tail, total)
        return total

    def _forward(self, subset: int, power: int) -> Series:
        """The coefficient of x^power in F(X; x), from (x + ω) F = Σ_v F(X∖v) θ(X∖v < v)."""
        trace = self.trace
        if not subset:
            return self.one if power == 0 else trace.zero
        if power < 0 or self._vanishes(subset):
            return trace.zero
        total = trace.scaled(trace.constant(-1), self.forward(subset, power - 1))
        for v in _members(subset):
            total = trace.product(self.forward(subset ^ v, power), self.theta(subset ^ v, v), total)
        return trace.scaled(self._inverse(subset), total)

    def _backward(self, subset: int, power: int) -> Series:
        """The coefficient of x^power in B(X; x), from (x − ω) B = Σ_v θ(v < X∖v) B(X∖v)."""
        trace = self.trace
        if not subset:
            return self.one if power == 0 else trace.zero
        if power < -self.depth(subset):
            return trace.zero
        vanishes = self._vanishes(subset)
        minus = trace.constant(-1)
        total = trace.zero if vanishes else trace.scaled(minus, self.backward(subset, power - 1))
        for v in _members(subset):
            onward = self.backward(subset ^ v, power + vanishes)
            total = trace.product(self.theta(v, subset ^ v), onward, total)
        if vanishes:
            return total
        return trace.scaled(trace.multiply_add(minus, self._inverse(subset)), total)

    def _theta(self, earlier: int, later: int) -> Series:
        if not earlier or not later:
            return self.one
        a, b = earlier & -earlier, later & -later
        if (a, b) == (earlier, later):
            first = self.layout.pair(a.bit_length() - 1, b.bit_length() - 1)
            return tuple(range(first, first + self.layout.taylor))
        # Terminals are split off first: the factors that remain are shared by many cuts.
        if a != earlier and (b == later or not a & self.internal):
            return self.trace.product(self.theta(a, later), self.theta(earlier ^ a, later))
        return self.trace.product(self.theta(earlier, b), self.theta(earlier, later ^ b))

    def _depth(self, subset: int) -> int:
        """The length of the longest chain of vanishing subsets within this one."""
        if not subset:
            return 0
        return self._vanishes(subset) + max(self.depth(subset ^ v) for v in _members(subset))

    def _vanishes(self, subset: int) -> bool:
        return bool(self.pattern >> (subset >> self.layout.terminals) & 1)

    def _inverse(self, subset: int) -> int:
        return self.layout.inverse(subset >> self.layout.terminals)
