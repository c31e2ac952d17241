"""Checks of the arguments that the methods of a result share."""

import reprlib
from collections.abc import Mapping
from math import prod
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfdiagmc import limits
from rfdiagmc.errors import InputError


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )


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


def check_extent(spectra: Mapping[str, int], others: Mapping[str, int]) -> None:
    """The lengths of a result's axes, by their keys: those of U and the frequency, and the rest."""
    for axes, most in (
        (spectra, limits.SPECTRA_POINTS),
        ({**spectra, **others}, limits.RESULT_VALUES),
    ):
        if (count := prod(axes.values())) > most:
            factors = " × ".join(f"{n:,} {key}" for key, n in axes.items() if n > 1)
            raise InputError(
                f"{factors} make {count:,} values, and the limit is {most:,}; "
                f"ask for {-(-count // most)} times fewer at once"
            )


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)
