"""The checks that every spectrum given by points must pass, whatever it was read from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rfdiagmc import limits
from rfdiagmc.errors import InputError
from rfdiagmc.formats.columns import TOO_MANY_ROWS
from rfdiagmc.formats.matsubara import matsubara_temperature

# Relative to the largest value: how far below zero is noise, and how far is not worth a word.
NOISE, _ROUNDOFF = 1e-3, 1e-14


class Sampled(NamedTuple):
    """A spectrum that is linear between its points, and zero outside them."""

    omega: NDArray[np.float64]  # strictly ascending
    spectrum: NDArray[np.float64]  # never negative
    cautions: tuple[str, ...]  # for the caller to show


class Source(NamedTuple):
    """How messages name the data."""

    name: str
    lines: Sequence[int] | None  # of each row; arrays have indices instead
    quantity: str
    sign: int = 1  # of the quantity, where the spectrum is positive
    axis: str = "ω"

    def place(self, row: int) -> str:
        return f"index {row}" if self.lines is None else f"line {self.lines[row]}"

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.name}, {self.place(row)}: {cause}")


def checked(omega: NDArray[np.float64], values: NDArray[np.float64], source: Source) -> Sampled:
    """`values` of the source's quantity, made positive and put in ascending order."""
    if len(omega) > limits.SPECTRUM_ROWS:
        raise source.error(limits.SPECTRUM_ROWS, TOO_MANY_ROWS)
    if len(omega) < 2:
        where = f"{source.name}, {source.place(0)}" if len(omega) else source.name
        raise InputError(f"{where}: too few rows; a spectrum needs at least two points")
    check_finite(omega, source.axis, source)
    check_finite(values, source.quantity, source)
    if temperature := matsubara_temperature(omega, values):
        raise source.error(
            0,
            f"these are Matsubara frequencies (2n+1)πT with T = {temperature:.4g}, and data on "
            "the real axis are needed. If they are real frequencies, add a point at zero",
        )
    step = _direction(omega, source)
    spectrum = source.sign * values
    _check_sign(spectrum, source)
    omega, spectrum = omega[::step].copy(), spectrum[::step]
    kept = np.where(spectrum > 0, spectrum, 0.0)
    if spectrum.min() >= -_ROUNDOFF * spectrum.max():
        return Sampled(omega, kept, ())
    share = np.trapezoid(kept - spectrum, omega) / np.trapezoid(kept, omega)
    caution = (
        f"{source.name}: {source.quantity} has the wrong sign at {(spectrum < 0).sum()} of "
        f"{len(omega)} points, by up to {-spectrum.min():.2g}; this was taken for noise and set "
        f"to zero, which adds {share:.2g} of the weight"
    )
    return Sampled(omega, kept, (caution,))


def check_finite(values: NDArray[np.float64], quantity: str, source: Source) -> None:
    if (bad := np.flatnonzero(~(np.abs(values) <= limits.MAGNITUDE))).size:
        raise source.error(
            bad[0],
            f"{quantity} is {values[bad[0]]:g}; it must be finite, "
            f"and at most {limits.MAGNITUDE:g} in size",
        )


def _direction(omega: NDArray[np.float64], source: Source) -> int:
    steps = np.sign(np.diff(omega))
    # The majority decides, so that the row out of place is the one that is named.
    direction = 1 if steps.sum() >= 0 else -1
    if (bad := np.flatnonzero(steps != direction)).size:
        row = bad[0] + 1
        here, before = f"{source.axis} = {omega[row]:.12g}", source.place(row - 1)
        if not steps[row - 1]:
            raise source.error(
                row,
                f"{here} repeats {before}; print more digits, or give a step two distinct points",
            )
        raise source.error(
            row,
            f"{here} is out of order after {omega[row - 1]:.12g} at {before}; "
            "the points must ascend or descend throughout, and form one spectrum",
        )
    return direction


def _check_sign(spectrum: NDArray[np.float64], source: Source) -> None:
    if not spectrum.any():
        raise InputError(
            f"{source.name}: {source.quantity} is zero everywhere, "
            f"from {source.place(0)} to {source.place(len(spectrum) - 1)}"
        )
    worst, peak = int(spectrum.argmin()), spectrum.max()
    if spectrum[worst] < -NOISE * peak:
        cause = (
            f"{source.quantity} = {source.sign * spectrum[worst]:.4g} has the wrong sign: "
            f"it must be {'≥' if source.sign > 0 else '≤'} 0"
        )
        if peak <= -NOISE * spectrum[worst]:
            raise source.error(worst, f"{cause}. All points have that sign; multiply them by −1")
        raise source.error(worst, f"{cause}, up to noise of {NOISE:g} of the largest value")
