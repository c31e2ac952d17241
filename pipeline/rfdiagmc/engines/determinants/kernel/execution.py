"""Runs a programme on either executor. Machine code must first agree with NumPy."""

from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from weakref import WeakKeyDictionary

from rfdiagmc.engines.determinants.kernel import numpy_lanes
from rfdiagmc.engines.determinants.kernel.programme import Call, Programme
from rfdiagmc.notices import in_one_line, notify
from rfdiagmc.numerics.jackknife import Array

Runner = Callable[[Programme, Array, Array, Array], Array]

_runners: WeakKeyDictionary[Programme, Runner] = WeakKeyDictionary()
_checked: set[tuple[object, ...]] = set()
_TOLERANCE = 1e-6  # of the largest output


def compiled_lanes() -> ModuleType:
    return import_module("rfdiagmc.engines.determinants.kernel.vector_lanes")


def evaluated(
    executor: str, programme: Programme, constants: Array, table: Array, inputs: Array
) -> Array:
    """From inputs [sample, input] to outputs [output, sample]."""
    if executor == "numpy":
        return numpy_lanes.run(programme, constants, table, inputs)
    if programme not in _runners:
        try:
            some = inputs[:: max(1, len(inputs) // 8)]
            _check(programme, constants, table, some)
            _runners[programme] = compiled_lanes().run
        except Exception as error:  # whatever stops the compiler, NumPy can still do the work
            notify(
                f"The compiled kernel failed its check ({in_one_line(error)}), so the NumPy "
                "executor is used"
            )
            _runners[programme] = numpy_lanes.run
    return _runners[programme](programme, constants, table, inputs)


def _check(programme: Programme, constants: Array, table: Array, inputs: Array) -> None:
    """A step is the same code wherever it is called, so known ones need no second look."""
    steps = {_kind(call) for call in programme.calls}
    if steps <= _checked:
        return
    found, expected = (
        runner(programme, constants, table, inputs)
        for runner in (compiled_lanes().run, numpy_lanes.run)
    )
    if not (abs(found - expected) <= _TOLERANCE * abs(expected).max() + 1e-12).all():
        raise ArithmeticError("it differs from NumPy")
    _checked.update(steps)


def _kind(call: Call) -> tuple[object, ...]:
    return call.step, call.sizes
