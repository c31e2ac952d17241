"""Runs a programme on either executor. Machine code must first agree with NumPy."""

from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from weakref import WeakKeyDictionary

import numpy as np

from rfdiagmc.engines.determinants.kernel import numpy_lanes
from rfdiagmc.engines.determinants.kernel.programme import Call, Programme
from rfdiagmc.notices import in_one_line, notify
from rfdiagmc.numerics.jackknife import Array

Runner = Callable[..., Array]

_runners: WeakKeyDictionary[Programme, Runner] = WeakKeyDictionary()
_checked: set[tuple[object, ...]] = set()
_TOLERANCE = 1e-6  # of the largest output


def compiled_lanes() -> ModuleType:
    return import_module("rfdiagmc.engines.determinants.kernel.vector_lanes")


def evaluated(
    executor: str,
    programme: Programme,
    constants: Array,
    table: Array,
    inputs: Array,
    sums: Array | None = None,
) -> Array:
    """From inputs [sample, input] to outputs [output, sample]."""
    if executor == "numpy":
        return numpy_lanes.run(programme, constants, table, inputs, sums)
    if programme not in _runners:
        try:
            some = inputs[:: max(1, len(inputs) // 8)][:8]
            _check(programme, constants, table, some, 0 if sums is None else len(sums))
            _runners[programme] = compiled_lanes().run
        except Exception as error:  # whatever stops the compiler, NumPy can still do the work
            notify(
                f"The compiled kernel failed its check ({in_one_line(error)}), so the NumPy "
                "executor is used"
            )
            _runners[programme] = numpy_lanes.run
    return _runners[programme](programme, constants, table, inputs, sums)


def _check(programme: Programme, constants: Array, table: Array, inputs: Array, sums: int) -> None:
    """A step is the same code wherever it is called, so known ones need no second look."""
    steps = {_kind(call) for call in programme.calls}
    if steps <= _checked:
        return
    added = [np.zeros(sums) for _ in range(2)]
    runners = zip((compiled_lanes().run, numpy_lanes.run), added, strict=True)
    outputs = [run(programme, constants, table, inputs, x if sums else None) for run, x in runners]
    for found, expected in (outputs, added)[: 1 + bool(sums)]:
        if not np.allclose(found, expected, 0, _TOLERANCE * np.abs(expected).max() + 1e-12):
            raise ArithmeticError("it differs from NumPy")
    _checked.update(steps)


def _kind(call: Call) -> tuple[object, ...]:
    return call.step, call.sizes
