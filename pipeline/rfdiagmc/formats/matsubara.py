"""Tells data at Matsubara frequencies from data on the real axis, which files lay out alike."""

import numpy as np
from numpy.typing import NDArray

_LOWEST_MULTIPLES = range(1, 100, 2)
# In units of πT, and relative to the frequency: files are often printed with five or six digits.
_SLACK, _RELATIVE_SLACK = 0.02, 1e-4
_HIGHEST_MULTIPLE = 2000  # beyond it, the slack would let any frequency pass
_STRETCHES = 16


def matsubara_temperature(omega: NDArray[np.float64], values: NDArray[np.float64]) -> float | None:
    """T, if `values` look like ±Im of a Green's function at some of the (2n+1)πT, in any order.

    The grid alone cannot decide: an even number of equidistant points around zero, or the centres
    of a histogram's bins, are odd multiples of half their step too.
    """
    above, below = values[omega > 0], values[omega < 0]
    if not omega.all():
        return None
    # Im Δ(iω) is odd, while a spectrum has one sign.
    if above.size and below.size and np.median(above) * np.median(below) >= 0:
        return None
    side = omega > 0 if above.size >= below.size else omega < 0
    frequencies, first = np.unique(np.abs(omega[side]), return_index=True)
    if len(frequencies) < 3 or not _never_falls(frequencies * np.abs(values[side][first])):
        return None
    steps = np.diff(frequencies)
    adjacent = 2 * int(frequencies[0] / steps[steps < 1.5 * steps.min()].mean()) + 1
    # A few frequencies would fit one of many units by chance.
    for lowest in (1, adjacent, *(_LOWEST_MULTIPLES if len(frequencies) >= 8 else ())):
        if unit := _unit(frequencies, lowest):
            return unit / np.pi
    return None


def _never_falls(moment: NDArray[np.float64]) -> bool:
    """ω |Im Δ(iω)| rises towards the weight of the bath. Medians see through noise."""
    stretches = np.array_split(moment, min(_STRETCHES, len(moment)))
    medians = np.array([np.median(stretch) for stretch in stretches])
    return bool((medians > 0.8 * np.maximum.accumulate(medians)).all())


def _unit(frequencies: NDArray[np.float64], lowest: int) -> float | None:
    """The unit of which all are odd multiples, the first being `lowest` of it."""
    unit = float(frequencies[0]) / lowest
    count, previous = 0, 0.0
    for frequency in frequencies.tolist():
        if frequency > _HIGHEST_MULTIPLE * unit:
            break
        multiple = frequency / unit
        odd = 2 * (multiple // 2) + 1
        if odd == previous or abs(multiple - odd) > _SLACK + _RELATIVE_SLACK * odd:
            return None
        # A higher frequency gives the unit to more digits.
        unit, count, previous = frequency / odd, count + 1, odd
    return unit if count >= 3 else None
