"""Removes the disconnected diagrams, by dividing by the vacuum as a series over subsets.

A function of the subsets of some vertices has the slot whose bits are the subset. The product of
two is (a ⋆ b)(V) = Σ_{S ⊂ V} a(S) b(V∖S). All diagrams are the connected ones ⋆ the vacuum z, so
the connected ones are all ⋆ w, where w ⋆ z = 1. That costs 3^n products, taken in small blocks.
"""

from collections.abc import Iterator

from rfdiagmc.engines.determinants.kernel.programme import Lanes, Plan, Region, Value

_BLOCK_BITS = 4


def subsets_of(whole: int) -> Iterator[int]:
    """From the whole set down to the empty one."""
    part = whole
    while part:
        yield part
        part = (part - 1) & whole
    yield 0


def invert(programme: Plan, vertices: int, vacuum: int) -> int:
    """Add the calls that find w from z, whose empty set has 1. Return w's first slot."""
    bits = min(vertices, _BLOCK_BITS)
    inverse, total = programme.reserve(1 << vertices), programme.reserve(1 << bits)
    programme.call(_first_block, (bits,), vacuum, inverse)
    for high in range(1, 1 << (vertices - bits)):
        for part in filter(None, subsets_of(high)):
            factors = vacuum + (part << bits), inverse + ((high ^ part) << bits)
            programme.call(_subtract_product, (bits, part == high), *factors, total)
        programme.call(_product, (bits,), total, inverse, inverse + (high << bits))
    return inverse


def _first_block(lanes: Lanes, bits: int, vacuum: Region, inverse: Region) -> None:
    inverse.put(0, 1.0)
    for whole in range(1, 1 << bits):
        value: Value = 0.0
        for part in filter(None, subsets_of(whole)):
            value = value - vacuum.real(part) * inverse.real(whole ^ part)
        inverse.put(whole, value)


def _subtract_product(
    lanes: Lanes, bits: int, is_first: int, a: Region, b: Region, total: Region
) -> None:
    values: list[Value] = [0.0 if is_first else total.real(x) for x in range(1 << bits)]
    # In this order, neighbouring instructions do not wait for each other.
    for part in range(1 << bits):
        for rest in subsets_of((1 << bits) - 1 - part):
            values[part | rest] = values[part | rest] - a.real(part) * b.real(rest)
    for whole, value in enumerate(values):
        total.put(whole, value)


def _product(lanes: Lanes, bits: int, a: Region, b: Region, result: Region) -> None:
    for whole in range(1 << bits):
        result.put(whole, sum(a.real(x) * b.real(whole ^ x) for x in subsets_of(whole)))
