"""Checks on the arguments and the results of the closed forms."""

import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rfdiagmc.errors import AccuracyWarning, InputError

EPSILON = float(np.finfo(float).eps)


def integer(name: str, value: object, minimum: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} must be an integer of at least {minimum}, not {value!r}")
    return int(value)


def finite_array(name: str, values: ArrayLike, dtype: type[float] | type[complex]) -> NDArray[Any]:
    kinds, wanted = ("iuf", "real") if dtype is float else ("iufc", "real or complex")
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a regular array of numbers, not {values!r}") from None
    if array.dtype.kind not in kinds:
        raise InputError(f"{name} must be {wanted}, not {values!r}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, not {array[~np.isfinite(array)][0]}")
    return array.astype(dtype)


def inverse_temperature(beta: float) -> float:
    value = finite_array("beta", beta, float)
    if value.ndim or value <= 0:
        raise InputError(f"beta must be one positive number, not {beta!r}")
    return float(value)


def integrand(
    powers: Sequence[int], name: str, exponents: ArrayLike
) -> tuple[list[int], list[complex]]:
    """One power and one exponent for each time. `name` is what the caller calls the exponents."""
    try:
        checked = [integer(f"powers[{i}]", power) for i, power in enumerate(powers)]
    except TypeError:
        raise InputError(f"powers must be a sequence of integers, not {powers!r}") from None
    values = finite_array(name, exponents, complex)
    if values.shape != (len(checked),):
        raise InputError(
            f"powers and {name} need one entry for each time, "
            f"but there are {len(checked)} powers and {name} has shape {values.shape}"
        )
    return checked, values.tolist()


def require_finite(values: ArrayLike, cause: str) -> None:
    if not np.isfinite(values).all():
        raise InputError(f"the result overflows double precision: {cause}")


def warn_if_cancelled(values: ArrayLike, magnitudes: ArrayLike, envelope: ArrayLike) -> None:
    """Warn if terms whose moduli sum to `magnitudes` have cancelled half the digits away.

    A value below the `envelope` of its integrand is small because the integrand oscillates. It is
    judged against the envelope, so that an honest zero does not warn.
    """
    size = np.maximum(np.maximum(np.abs(values), envelope), np.finfo(float).tiny)
    with np.errstate(over="ignore"):
        error = np.max(EPSILON * np.asarray(magnitudes) / size, initial=0.0)
    if error > EPSILON**0.5:
        warnings.warn(
            f"the terms of the closed form cancel, leaving a relative error of up to {error:.0e}: "
            "a sum of consecutive exponents is small but not zero. "
            "Make it exactly zero, or move it away from zero",
            AccuracyWarning,
            stacklevel=3,
        )
