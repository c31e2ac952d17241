"""A kernel is written once, as a list of calls of small steps.

A *slot* holds one real number for each of many samples, and a complex number takes two slots. A
*step* is a plain function `step(lanes, *sizes, *regions)`, whose regions each begin at some slot.
It reads them, uses + − × and `Lanes`, and writes them. Its loops depend on its sizes alone. So it
can run on NumPy arrays, or be traced once into straight-line vector code.

A value that was read stands for its slot, and not for a copy: do not use it after writing there.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

Value = Any  # real or complex, for each sample


class Region(Protocol):
    def real(self, slot: int) -> Value: ...
    def complex(self, slot: int) -> Value: ...
    def put(self, slot: int, value: Value) -> None: ...
    def put_complex(self, slot: int, value: Value) -> None: ...

    def beyond(self, other: Any) -> "Region":
        """The region whose start is the sum of both starts, as of a row and a column."""


class Lanes(Protocol):
    def minimum(self, a: Value, b: Value) -> Value: ...
    def maximum(self, a: Value, b: Value) -> Value: ...
    def floor(self, a: Value) -> Value: ...
    def complex(self, real: Value, imag: Value) -> Value: ...

    def gather(self, place: Value, count: int) -> list[Value]:
        """So many consecutive numbers of the table, from a place that is a whole number."""

    def add_at(self, place: Value, values: list[Value]) -> None:
        """To consecutive numbers of the sums, which are apart from the table. Four at most."""


class Call(NamedTuple):
    step: Callable[..., None]
    sizes: tuple[int, ...]
    starts: tuple[int, ...]  # of its regions


class Plan(Protocol):
    """What calls are added to."""

    def reserve(self, slots: int) -> int: ...
    def call(self, step: Callable[..., None], sizes: tuple[int, ...], *starts: int) -> None: ...


@dataclass(eq=False)
class Programme:
    """Its first slots hold the constants, then the inputs, then the outputs.

    A slot that no step writes is zero.
    """

    constants: int
    inputs: int
    outputs: int
    calls: list[Call] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.first_input = self.constants
        self.first_output = self.first_input + self.inputs
        self.slots = self.first_output + self.outputs

    def reserve(self, slots: int) -> int:
        """The first of so many new slots."""
        self.slots += slots
        return self.slots - slots

    def call(self, step: Callable[..., None], sizes: tuple[int, ...], *starts: int) -> None:
        self.calls.append(Call(step, sizes, starts))


def entry(row: int, column: int) -> int:
    """The place of a matrix element, such that each leading block is a matrix of its own.

    0 3 7
    1 2 8
    4 5 6
    """
    return row * row + column if row >= column else column * column + column + 1 + row
