"""Vector instructions for Numba, on stretches of flat float64 arrays, with no bounds checks.

A loop of a few dozen elements would spend most of its time testing whether its arrays overlap.
`width` must be a compile-time constant.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


class _Vectors:
    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.context, self.builder = context, builder
        self.types, self.arguments = signature.args, arguments
        self.width = signature.args[-1].literal_value
        self.type = ir.VectorType(ir.DoubleType(), self.width)

    def _pointer(self, position: int) -> Any:
        """The address given by the array at this position and the offset that follows it."""
        context, builder = self.context, self.builder
        array = context.make_array(self.types[position])(context, builder, self.arguments[position])
        offset = self.arguments[position + 1]
        offset = context.cast(builder, offset, self.types[position + 1], types.intp)
        return builder.bitcast(builder.gep(array.data, [offset]), self.type.as_pointer())

    def load(self, position: int) -> Any:
        return self.builder.load(self._pointer(position), typ=self.type, align=8)

    def store(self, position: int, value: Any) -> None:
        self.builder.store(value, self._pointer(position), align=8)

    def repeated(self, position: int) -> Any:
        lane = ir.IntType(32)
        first = self.builder.insert_element(self.type(None), self.arguments[position], lane(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(lane, self.width)(None))

    def fused(self, a: Any, b: Any, c: Any) -> Any:
        signature = ir.FunctionType(self.type, [self.type] * 3)
        name = f"llvm.fmuladd.v{self.width}f64"
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, [a, b, c])


@intrinsic(prefer_literal=True)
def multiply_add(
    _: Any, d: Any, i: Any, a: Any, j: Any, b: Any, k: Any, c: Any, m: Any, width: Any
) -> Any:
    """d[i:] = a[j:]·b[k:] + c[m:]"""

    def emit(*state: Any) -> None:
        vectors = _Vectors(*state)
        vectors.store(0, vectors.fused(vectors.load(2), vectors.load(4), vectors.load(6)))

    return types.void(d, i, a, j, b, k, c, m, width), emit


@intrinsic(prefer_literal=True)
def multiply(_: Any, d: Any, i: Any, a: Any, j: Any, b: Any, k: Any, width: Any) -> Any:
    """d[i:] = a[j:]·b[k:]"""

    def emit(*state: Any) -> None:
        vectors = _Vectors(*state)
        vectors.store(0, vectors.builder.fmul(vectors.load(2), vectors.load(4)))

    return types.void(d, i, a, j, b, k, width), emit


@intrinsic(prefer_literal=True)
def add_scaled(_: Any, d: Any, i: Any, a: Any, j: Any, factor: Any, width: Any) -> Any:
    """d[i:] += a[j:]·factor"""

    def emit(*state: Any) -> None:
        vectors = _Vectors(*state)
        vectors.store(0, vectors.fused(vectors.load(2), vectors.repeated(4), vectors.load(0)))

    return types.void(d, i, a, j, types.float64, width), emit


@intrinsic(prefer_literal=True)
def divide(_: Any, d: Any, i: Any, numerator: Any, a: Any, j: Any, width: Any) -> Any:
    """d[i:] = numerator/a[j:]"""

    def emit(*state: Any) -> None:
        vectors = _Vectors(*state)
        vectors.store(0, vectors.builder.fdiv(vectors.repeated(2), vectors.load(3)))

    return types.void(d, i, types.float64, a, j, width), emit


@intrinsic(prefer_literal=True)
def fill(_: Any, d: Any, i: Any, value: Any, width: Any) -> Any:
    """d[i:] = value"""

    def emit(*state: Any) -> None:
        vectors = _Vectors(*state)
        vectors.store(0, vectors.repeated(2))

    return types.void(d, i, types.float64, width), emit


@intrinsic(prefer_literal=True)
def copy(_: Any, d: Any, i: Any, a: Any, j: Any, width: Any) -> Any:
    """d[i:] = a[j:]"""

    def emit(*state: Any) -> None:
        vectors = _Vectors(*state)
        vectors.store(0, vectors.load(2))

    return types.void(d, i, a, j, width), emit


@intrinsic
def call(_: Any, address: Any, d: Any, i: Any) -> Any:
    """Call the machine code at this address with the arrays d and d[i:]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[1])(context, builder, arguments[1]).data
        kind = ir.FunctionType(ir.VoidType(), [data.type] * 2)
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        builder.call(function, [data, builder.gep(data, [arguments[2]])])

    return types.void(types.intp, d, types.intp), emit
