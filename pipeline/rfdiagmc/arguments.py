"""Checks of the arguments that the methods of a result share."""

import reprlib
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.errors import InputError


def real_values(name: str, value: Any) -> NDArray[np.float64]:
    """A number or a list of numbers, as an array of one dimension."""
    try:
        values = np.atleast_1d(np.asarray(value))
    except ValueError:
        values = np.empty(0)
    real = values.dtype.kind in "iuf"
    if not (real and values.ndim == 1 and values.size and np.isfinite(values).all()):
        raise InputError(
            f"{name} must be a finite real number or a list of them, not {reprlib.repr(value)}"
        )
    return values.astype(float)


def real_number(name: str, value: Any) -> float:
    if np.ndim(value):
        raise InputError(f"{name} must be one number")
    return float(real_values(name, value)[0])


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)
