"""Runs steps that were written for real numbers on complex ones, with two slots for each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from rfdiagmc.engines.determinants.kernel.programme import Lanes, Programme, Region, Value


@dataclass(frozen=True)
class ComplexPlan:
    """Its slot s is the programme's slots 2s and 2s + 1."""

    programme: Programme

    def reserve(self, slots: int) -> int:
        return (self.programme.reserve(2 * slots + 1) + 1) // 2

    def call(self, step: Callable[..., None], sizes: tuple[int, ...], *starts: int) -> None:
        self.programme.call(_on_pairs(step, len(sizes)), sizes, *(2 * x for x in starts))


@dataclass(frozen=True)
class _Pairs:
    region: Region

    def real(self, slot: int) -> Value:
        return self.region.complex(2 * slot)

    def put(self, slot: int, value: Value) -> None:
        self.region.put_complex(2 * slot, value)

    def beyond(self, other: "_Pairs") -> "_Pairs":
        return _Pairs(self.region.beyond(other.region))


@cache
def _on_pairs(step: Callable[..., None], sizes: int) -> Callable[..., None]:
    def on_pairs(lanes: Lanes, *arguments: Value) -> None:
        step(lanes, *arguments[:sizes], *map(_Pairs, arguments[sizes:]))

    return on_pairs
