"""Runs a step on symbols, which write it down as vector instructions in LLVM's language."""

import struct
from collections.abc import Callable
from typing import Any


def assembly(step: Callable[..., None], sizes: tuple[int, ...], regions: int, width: int) -> str:
    """Of the function `step(table, sums, memory, starts)`, on vectors of this width.

    The regions start so many bytes into the memory. It returns where the list of them ends.
    """
    trace = _Trace(width)
    step(trace, *sizes, *(_Region(trace, (i,)) for i in range(regions)))
    end = trace.emit(f"getelementptr i64, ptr %starts, i64 {regions}")
    vector, suffix = trace.vector, f"v{width}f64"
    return "\n".join(
        [
            f"declare {vector} @llvm.fmuladd.{suffix}({vector}, {vector}, {vector})",
            f"declare {vector} @llvm.floor.{suffix}({vector})",
            "define ptr @step(ptr %table, ptr %sums, ptr %memory, ptr %starts) nounwind",
            'alignstack(64) "min-legal-vector-width"="512" "no-stack-arg-probe" {',
            *trace.lines,
            f"ret ptr {end}\n}}",
        ]
    )


class _Real:
    """Its `name` emits whatever has not been emitted yet."""

    def __init__(self, trace: "_Trace", name: Callable[[], str]) -> None:
        self.trace, self.name = trace, name

    def __add__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, _Complex) else self.trace.sum(self, other, 1)

    def __sub__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, _Complex) else self.trace.sum(self, other, -1)

    def __rsub__(self, other: Any) -> "_Real":
        return self.trace.sum(other, self, -1)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, _Complex):
            return NotImplemented
        return _Products(self.trace, [(1, self, self.trace.symbol(other))])

    def __truediv__(self, other: Any) -> "_Real":
        return self.trace.operation("fdiv", self, other)

    def __rtruediv__(self, other: Any) -> "_Real":
        return self.trace.operation("fdiv", other, self)

    def __neg__(self) -> "_Real":
        return self.trace.operation("fneg", self)

    __radd__, __rmul__ = __add__, __mul__


class _Products(_Real):
    """A signed sum of products. It waits to be added to something, as that fuses with it."""

    def __init__(self, trace: "_Trace", terms: list[tuple[int, _Real, _Real]]) -> None:
        super().__init__(trace, self._emitted)
        self.terms, self.value = terms, ""

    def _emitted(self) -> str:
        if not self.value:
            (sign, a, b), *others = self.terms
            first = self.trace.operation("fmul", a if sign > 0 else -a, b)
            self.value = self.trace.fused(first, others, 1).name()
        return self.value


class _Complex:
    def __init__(self, real: Any, imag: Any) -> None:
        self.real, self.imag = real, imag

    def conjugate(self) -> "_Complex":
        return _Complex(self.real, -self.imag)

    def __neg__(self) -> "_Complex":
        return _Complex(-self.real, -self.imag)

    def __add__(self, other: Any) -> "_Complex":
        if isinstance(other, _Complex):
            return _Complex(self.real + other.real, self.imag + other.imag)
        return _Complex(self.real + other, self.imag)

    def __sub__(self, other: "_Complex") -> "_Complex":
        return _Complex(self.real - other.real, self.imag - other.imag)

    def __rsub__(self, other: float) -> "_Complex":
        return _Complex(other - self.real, -self.imag)

    def __mul__(self, other: Any) -> "_Complex":
        if not isinstance(other, _Complex):
            return _Complex(self.real * other, self.imag * other)
        a, b, c, d, trace = self.real, self.imag, other.real, other.imag, self.real.trace
        return _Complex(
            _Products(trace, [(1, a, c), (-1, b, d)]), _Products(trace, [(1, a, d), (1, b, c)])
        )

    def __rtruediv__(self, other: float) -> "_Complex":
        return self.conjugate() * (other / (self.real * self.real + self.imag * self.imag))

    __radd__, __rmul__ = __add__, __mul__


class _Trace:
    def __init__(self, width: int) -> None:
        self.width, self.vector = width, f"<{width} x double>"
        self.lines: list[str] = []
        self._offsets: dict[int, str] = {}
        self._starts: dict[tuple[int, ...], str] = {(): "%memory"}

    def start(self, regions: tuple[int, ...]) -> str:
        """The address at the sum of these regions' starts."""
        if regions not in self._starts:
            if (last := regions[-1]) not in self._offsets:
                place = self.emit(f"getelementptr i64, ptr %starts, i64 {last}")
                self._offsets[last] = self.emit(f"load i64, ptr {place}")
            self._starts[regions] = self.emit(
                f"getelementptr i8, ptr {self.start(regions[:-1])}, i64 {self._offsets[last]}"
            )
        return self._starts[regions]

    def emit(self, instruction: str) -> str:
        self.lines.append(f"%v{len(self.lines)} = {instruction}")
        return f"%v{len(self.lines) - 1}"

    def named(self, name: str) -> _Real:
        return _Real(self, lambda: name)

    def symbol(self, value: Any) -> _Real:
        if isinstance(value, _Real):
            return value
        number = "double 0x" + struct.pack(">d", value).hex()
        return self.named(f"<{', '.join([number] * self.width)}>")

    def operation(self, name: str, *operands: Any) -> _Real:
        names = ", ".join(self.symbol(x).name() for x in operands)
        return self.named(self.emit(f"{name} {self.vector} {names}"))

    def intrinsic(self, name: str, *operands: _Real) -> _Real:
        names = ", ".join(f"{self.vector} {x.name()}" for x in operands)
        return self.named(self.emit(f"call {self.vector} @llvm.{name}.v{self.width}f64({names})"))

    def sum(self, a: Any, b: Any, sign: int) -> _Real:
        if isinstance(b, _Products) and not b.value:
            return self.fused(self.symbol(a), b.terms, sign)
        if isinstance(a, _Products) and not a.value:
            return self.fused(self.symbol(b if sign > 0 else -b), a.terms, 1)
        return self.operation("fadd" if sign > 0 else "fsub", a, b)

    def fused(self, start: _Real, terms: list[tuple[int, _Real, _Real]], sign: int) -> _Real:
        for own, a, b in terms:
            start = self.intrinsic("fmuladd", a if own == sign else -a, b, start)
        return start

    def _chosen(self, comparison: str, a: Any, b: Any) -> _Real:
        first, second = self.symbol(a).name(), self.symbol(b).name()
        test = self.emit(f"fcmp {comparison} {self.vector} {first}, {second}")
        choices = f"{self.vector} {first}, {self.vector} {second}"
        return self.named(self.emit(f"select <{self.width} x i1> {test}, {choices}"))

    def minimum(self, a: Any, b: Any) -> _Real:
        return self._chosen("olt", a, b)

    def maximum(self, a: Any, b: Any) -> _Real:
        return self._chosen("ogt", a, b)

    def floor(self, a: _Real) -> _Real:
        return self.intrinsic("floor", a)

    def complex(self, real: Any, imag: Any) -> _Complex:
        return _Complex(self.symbol(real), self.symbol(imag))

    def gather(self, place: _Real, count: int) -> list[_Real]:
        """One load for each lane, and a transposition. `count` is a power of two."""
        integers, length = f"<{self.width} x i32>", count
        places, rows = self.emit(f"fptosi {self.vector} {place.name()} to {integers}"), []
        for lane in range(self.width):
            index = self.emit(f"extractelement {integers} {places}, i32 {lane}")
            address = self.emit(f"getelementptr double, ptr %table, i32 {index}")
            rows.append(self.emit(f"load <{count} x double>, ptr {address}, align 8"))
        while length < self.width:
            pairs = zip(rows[::2], rows[1::2], strict=True)
            rows = [self._shuffled(a, b, length, range(2 * length)) for a, b in pairs]
            length *= 2
        # Each pass moves one bit of the place within a row to the top of the whole index.
        for _ in range(count.bit_length() - 1):
            neighbours = list(zip(rows[::2], rows[1::2], strict=True))
            halves = (range(odd, 2 * length, 2) for odd in (0, 1))
            rows = [self._shuffled(a, b, length, half) for half in halves for a, b in neighbours]
        if length > self.width:
            pieces = [range(x, x + self.width) for x in range(0, length, self.width)]
            rows = [self._shuffled(row, row, length, piece) for row in rows for piece in pieces]
        return [self.named(row) for row in rows]

    def add_at(self, place: _Real, values: list[Any]) -> None:
        """The transposition of `gather` backwards, and then lane by lane, as places may repeat."""
        integers, count, width = f"<{self.width} x i32>", len(values), self.width
        places = self.emit(f"fptosi {self.vector} {place.name()} to {integers}")
        rows, length = [self.symbol(x).name() for x in values], width
        while len(rows) > 1:
            pairs = zip(rows[::2], rows[1::2], strict=True)
            rows = [self._shuffled(a, b, length, range(2 * length)) for a, b in pairs]
            length *= 2
        kind = f"<{count} x double>"
        for lane in range(width):
            added = self._shuffled(rows[0], rows[0], length, range(lane, length, width))
            index = self.emit(f"extractelement {integers} {places}, i32 {lane}")
            address = self.emit(f"getelementptr double, ptr %sums, i32 {index}")
            before = self.emit(f"load {kind}, ptr {address}, align 8")
            total = self.emit(f"fadd {kind} {before}, {added}")
            self.lines.append(f"store {kind} {total}, ptr {address}, align 8")

    def _shuffled(self, a: str, b: str, length: int, places: range) -> str:
        kind, mask = f"<{length} x double>", ", ".join(f"i32 {x}" for x in places)
        return self.emit(f"shufflevector {kind} {a}, {kind} {b}, <{len(places)} x i32> <{mask}>")


class _Region:
    def __init__(self, trace: _Trace, regions: tuple[int, ...]) -> None:
        self._trace, self._regions = trace, regions

    def beyond(self, other: "_Region") -> "_Region":
        return _Region(self._trace, self._regions + other._regions)

    def _address(self, slot: int) -> str:
        vector, start = self._trace.vector, self._trace.start(self._regions)
        return self._trace.emit(f"getelementptr {vector}, ptr {start}, i64 {slot}")

    def real(self, slot: int) -> _Real:
        # Loaded at each use: a value that is held for long would only be spilled.
        trace = self._trace
        return _Real(trace, lambda: trace.emit(f"load {trace.vector}, ptr {self._address(slot)}"))

    def complex(self, slot: int) -> _Complex:
        return _Complex(self.real(slot), self.real(slot + 1))

    def put(self, slot: int, value: Any) -> None:
        self._store(slot, self._trace.symbol(value).name())

    def put_complex(self, slot: int, value: Any) -> None:
        parts = (value.real, value.imag) if isinstance(value, _Complex) else (value, 0.0)
        for offset, name in enumerate([self._trace.symbol(x).name() for x in parts]):
            self._store(slot + offset, name)

    def _store(self, slot: int, name: str) -> None:
        address = self._address(slot)
        self._trace.lines.append(f"store {self._trace.vector} {name}, ptr {address}")
