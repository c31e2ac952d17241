"""Straight-line programmes of one instruction, d = a·b + c, and the tracer that records them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

ZERO = 0
ONE = 1

# The Taylor coefficients of a quantity in the shift σ of all energies, as traced values.
Series = tuple[int, ...]


@dataclass(frozen=True)
class Layout:
    """Where an executor puts the inputs of a programme, after the registers `ZERO` and `ONE`.

    The first `terminals` vertices are `in` and `out`, or the root of a closed graph. A subset
    of the other, internal, vertices is a bit mask over those alone.
    """

    vertices: int
    terminals: int
    taylor: int  # the number of Taylor coefficients in a series
    # Between bosonic operators the anticommutator is computed, which keeps the poles at zero.
    bosonic: bool = False

    @property
    def subsets(self) -> int:
        return 1 << (self.vertices - self.terminals)

    def pair(self, earlier: int, later: int) -> int:
        """The first register of the series θ(earlier < later)."""
        return 2 + (earlier * self.vertices + later) * self.taylor

    def inverse(self, subset: int) -> int:
        """The register of 1/ω(subset); it is not read where ω = 0."""
        return self.pair(self.vertices, 0) + subset

    @property
    def size(self) -> int:
        return self.inverse(self.subsets)


@dataclass(frozen=True, eq=False)
class Programme:
    """Instructions, and what to do before and after them."""

    code: NDArray[np.uint32]  # rows of registers (d, a, b, c)
    outputs: NDArray[np.uint32]  # rows (register, subset S of the cut, power − 1, Taylor index)
    constants: tuple[tuple[float, int], ...]  # (c, n) for c·βⁿ, in the registers after the inputs
    registers: int

    def constant_values(self, beta: float) -> NDArray[np.float64]:
        return np.array([factor * beta**power for factor, power in self.constants])


class Tracer:
    """Records arithmetic on numbered values, skipping what is trivial or already known."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.zero: Series = (ZERO,) * layout.taylor
        self._operations: dict[tuple[int, int, int], int] = {}
        self._constants: dict[tuple[float, int], int] = {}

    def constant(self, factor: float, beta_power: int = 0) -> int:
        if (factor, beta_power) == (1, 0):
            return ONE
        return self._constants.setdefault((factor, beta_power), self._next_value())

    def multiply_add(self, a: int, b: int, c: int = ZERO) -> int:
        if a > b:
            a, b = b, a
        if a == ZERO:
            return c
        if a == ONE and c == ZERO:
            return b
        return self._operations.setdefault((a, b, c), self._next_value())

    def scaled(self, factor: int, x: Series, plus: Series | None = None) -> Series:
        """factor·x + plus, for a factor that does not depend on σ."""
        terms = zip(x, plus or self.zero, strict=True)
        return tuple(self.multiply_add(factor, a, b) for a, b in terms)

    def product(self, x: Series, y: Series, plus: Series | None = None) -> Series:
        """x·y + plus. A coefficient has the same bits however long the series are."""
        result = list(plus or self.zero)
        for order in range(len(result)):
            for part in range(order + 1):
                result[order] = self.multiply_add(x[part], y[order - part], result[order])
        return tuple(result)

    def finish(self, outputs: Sequence[tuple[int, int, int, int]]) -> Programme:
        """The programme for these outputs alone, in few enough registers to stay in cache."""
        outputs = [output for output in outputs if output[0] != ZERO]
        needed = {ZERO, ONE, *self._constants.values(), *(output[0] for output in outputs)}
        steps = []
        for operands, value in reversed(self._operations.items()):
            if value in needed:
                last_uses = [x for x in dict.fromkeys(operands) if x not in needed]
                steps.append((value, operands, last_uses))
                needed.update(operands)

        inputs = range(self.layout.size)
        register = {value: i for i, value in enumerate([*inputs, *self._constants.values()])}
        count = len(register)
        free = [value for value in inputs if value not in needed]
        code = []
        for value, (a, b, c), last_uses in reversed(steps):
            free += [register[x] for x in last_uses]
            if not free:
                free.append(count)
                count += 1
            register[value] = free.pop()
            code.append((register[value], register[a], register[b], register[c]))
        placed = [(register[value], *place) for value, *place in outputs]
        return Programme(
            code=np.array(code, dtype=np.uint32).reshape(-1, 4),
            outputs=np.array(placed, dtype=np.uint32).reshape(-1, 4),
            constants=tuple(self._constants),
            registers=count,
        )

    def _next_value(self) -> int:
        return self.layout.size + len(self._operations) + len(self._constants)
