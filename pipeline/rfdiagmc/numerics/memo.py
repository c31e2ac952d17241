"""Keeps the latest results of a costly computation, within a bound on memory."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Memo(Generic[Value]):
    """It holds the newest value, and older ones while their sizes add up to `room` at most."""

    def __init__(self, room: int = 0, size: Callable[[Value], int] = lambda _: 1) -> None:
        self._room, self._size = room, size
        self._values: dict[Hashable, Value] = {}

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        if key not in self._values:
            while sum(map(self._size, self._values.values())) > self._room:
                del self._values[next(iter(self._values))]
            self._values[key] = compute()
        return self._values[key]
