"""Why an estimate is not reliable.

Each point carries its causes as the bits of an integer, which is zero where it is reliable. They
combine by `|`. A user is told the first one, so a cause comes before those that follow from it.
"""

from enum import IntFlag, auto
from typing import Any, NamedTuple

import numpy as np
import xarray as xr


class Doubt(IntFlag):
    SHARP_LINES = auto()
    NO_DC_LIMIT = auto()
    EXCITED = auto()
    REFILLED = auto()
    WARM = auto()
    STRONG = auto()
    GROWS = auto()
    SHORT = auto()
    UNMEASURED = auto()
    ORDERS = auto()
    ACAUSAL = auto()
    VAGUE = auto()
    NEAR_POLE = auto()
    INCOHERENT = auto()
    VAGUE_VALUE = auto()
    VAGUE_RATE = auto()
    UNCONVERGED = auto()  # last, as exports number the reasons; it is never given with another


class Cause(NamedTuple):
    words: str
    remedy: str | None  # None: whatever shrinks the largest part of the uncertainty


_WEAKER = "Lower U, or raise the temperature."
CAUSES = {
    Doubt.SHARP_LINES: Cause("the spectrum is a set of sharp lines", "Give eta= or window=."),
    Doubt.NO_DC_LIMIT: Cause("a finite system has no dc limit", "Use 64 cells or more."),
    Doubt.EXCITED: Cause(
        "a state lies below the start", "If the ground state has a spin, give that as MS2."
    ),
    Doubt.REFILLED: Cause(
        "the first order refills the levels", "Give model.filling, or move series.delta_mu."
    ),
    Doubt.WARM: Cause("the gap is not far above the temperature", "Lower model.temperature."),
    Doubt.STRONG: Cause("the interaction is too strong for the series", "Lower U."),
    Doubt.GROWS: Cause("the terms grow with the order", _WEAKER),
    Doubt.SHORT: Cause("second order cannot judge the rest", "Raise series.max_order to 3."),
    Doubt.UNMEASURED: Cause("the noise is not known", "Raise sampling.seeds to 8."),
    Doubt.ORDERS: Cause("the response is past an instability", _WEAKER),
    Doubt.ACAUSAL: Cause(
        "the absorption is negative", "Smooth more with eta= or window=, or raise the order."
    ),
    Doubt.VAGUE: Cause("the uncertainty is too large", None),
    Doubt.NEAR_POLE: Cause("a line may be off by more than its width", None),
    Doubt.INCOHERENT: Cause("there is no quasiparticle", "Look at the spectral function instead."),
    Doubt.VAGUE_VALUE: Cause("the uncertainty exceeds half of the value", None),
    Doubt.VAGUE_RATE: Cause("the uncertainty exceeds half of the rate", None),
    Doubt.UNCONVERGED: Cause(
        "the loop has not converged", "Raise dmft.max_iterations, or lower U."
    ),
}
_BITS = xr.DataArray(np.array(list(Doubt), np.uint32), dims="cause")


def unless(sound: Any, doubt: Doubt) -> xr.DataArray:
    """The doubt wherever `sound` is false."""
    return ~xr.DataArray(sound) * np.uint32(doubt)


def beyond(uncertainty: xr.DataArray, allowed: Any, doubt: Doubt = Doubt.VAGUE) -> xr.DataArray:
    return unless(uncertainty.notnull(), Doubt.UNMEASURED) | unless(uncertainty <= allowed, doubt)


def without(doubts: xr.DataArray, doubt: Doubt) -> xr.DataArray:
    return doubts & ~np.uint32(doubt)


def anywhere(doubts: xr.DataArray, dimension: str) -> xr.DataArray:
    return doubts.reduce(np.bitwise_or.reduce, dimension)


def foremost(doubts: xr.DataArray) -> xr.DataArray:
    """The lowest bit alone."""
    return doubts & (~doubts + np.uint32(1))


def by_cause(doubts: xr.DataArray) -> xr.DataArray:
    """One at the foremost, along `cause`: a form that can be averaged."""
    return (foremost(doubts) == _BITS).astype(float)


def prevailing(shares: xr.DataArray, tolerated: float) -> xr.DataArray:
    """From such an average, the commonest cause where all together exceed the tolerated share."""
    return _BITS[shares.argmax("cause")] * (shares.sum("cause") > tolerated)
