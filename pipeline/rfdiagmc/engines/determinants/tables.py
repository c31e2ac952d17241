"""The lines of an impurity as one flat table, and the steps' way to look them up.

A node holds a line in both directions, and a lookup joins neighbouring nodes by straight lines.
The nodes are moved by −h² f″/12, so that the error of that has no mean and adds no bias.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from rfdiagmc.engines.determinants.kernel.programme import Lanes, Region, Value
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.threads import one_blas_thread
from rfdiagmc.reference.free_impurity import Lines

_REAL_STEPS, _COARSENING, _MIXED_STEPS = 1536, 4, 160
_IMAGINARY_DENSITY, _MOST_IMAGINARY_STEPS = 100, 1 << 19  # steps in 1/energy, and in all
_MIXED = 4 * (_REAL_STEPS + 2)
_MIXED_ROW = 4 * (_REAL_STEPS // _COARSENING + 2)
_IMAGINARY = _MIXED + _MIXED_ROW * (_MIXED_STEPS + 2)


class Constant(IntEnum):
    """The first slots of a programme."""

    BETA = 0
    PER_TIME = 1  # steps of the real table
    PER_TAU = 2
    SPIN_DOWN = 3  # where its table begins
    DIAGONAL = 4  # n₀ − α, for each spin
    CLUSTER = 6  # the imaginary time over which vertices stay together


CONSTANTS = max(Constant) + 1


class Tables(NamedTuple):
    constants: Array
    values: Array


@one_blas_thread()
def tables_of(lines: tuple[Lines, ...], diagonals: tuple[float, ...], energy: float) -> Tables:
    """For the lines of each spin, or of one if they are alike."""
    beta, last_time = lines[0].beta, lines[0].last_time
    steps = int(np.clip(_IMAGINARY_DENSITY * beta * energy, 1024, _MOST_IMAGINARY_STEPS))
    each = [_of_one_spin(x, energy, steps) for x in lines]
    constants = (beta, _REAL_STEPS / last_time, steps / beta, len(each[0]))
    return Tables(
        np.array([*constants, diagonals[0], diagonals[-1], 1 / energy]), np.concatenate(each)
    )


def table_place(tau: Value, beta: Value, reach: Value) -> Value:
    """From 0 to 1. The nodes crowd towards τ = 0 and β, where the lines change fastest."""

    def rising(x: Value) -> Value:
        return x / (reach * 0.5 + x) + x / (reach * 6.0 + x)

    return (rising(tau) - rising(beta - tau)) * (0.5 / rising(beta)) + 0.5


def _table_times(beta: float, reach: float) -> Array:
    wanted = np.linspace(0, 1, _MIXED_STEPS + 1)
    low, high = np.zeros_like(wanted), np.full_like(wanted, beta)
    for _ in range(60):
        below = table_place(middle := (low + high) / 2, beta, reach) < wanted
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return low


def _of_one_spin(lines: Lines, energy: float, steps: int) -> Array:
    beta, times = lines.beta, np.linspace(0, lines.last_time, _REAL_STEPS + 1)
    real = unbiased(lines.at(times, np.array([0, beta])), 0)
    tau = _table_times(beta, 1 / energy)
    mixed = unbiased(unbiased(lines.at(times[::_COARSENING], tau).T, 0), 1)
    # Smooth in the logarithm of the distance from either end, however wide the band is.
    ends = 1e-4 / energy
    places = np.linspace(-1, 1, 401) * np.log1p(beta / ends)
    known = (beta + 2 * ends) / (1 + np.exp(-places)) - ends
    spline = make_interp_spline(places, lines.at(np.zeros(1), known.clip(0, beta))[0].real, 5)
    wanted = np.linspace(0, beta, steps + 1)
    imaginary = unbiased(spline(np.log((wanted + ends) / (beta - wanted + ends))), 0)
    pieces = (
        _padded(real, 1).view(float),
        _padded(np.stack([mixed, mixed[::-1]], axis=-1), 2).view(float),
        _padded(np.stack([imaginary, imaginary[::-1]], axis=-1), 1),
    )
    return np.concatenate([x.ravel() for x in pieces])


def unbiased(values: Array, axis: int) -> Array:
    bend = np.diff(values, 2, axis)
    widths = [(int(x == axis),) * 2 for x in range(values.ndim)]
    return values - np.pad(bend, widths, mode="edge") / 12


def _padded(values: Array, axes: int) -> Array:
    """A lookup at the very end reads one node further, with no weight."""
    widths = [(0, int(x < axes)) for x in range(values.ndim)]
    return np.ascontiguousarray(np.pad(values, widths, mode="edge"))


@dataclass(frozen=True)
class Lookup:
    """Within a step. Each line is P, which is the way forwards, and P at β − τ for the way back."""

    lanes: Lanes
    constants: Region
    spin: int = 0

    def _cell(self, x: Value) -> tuple[Value, Value]:
        whole = self.lanes.floor(x)
        return whole, x - whole

    def _between(self, place: Value, share: Value, count: int) -> list[Value]:
        place = place + self.constants.real(Constant.SPIN_DOWN) if self.spin else place
        x = self.lanes.gather(place, 2 * count)
        return [a + share * (b - a) for a, b in zip(x[:count], x[count:], strict=True)]

    def _pairs(self, parts: list[Value]) -> list[Value]:
        return [self.lanes.complex(*parts[:2]), self.lanes.complex(*parts[2:])]

    def real(self, time: Value) -> list[Value]:
        node, share = self._cell(time * self.constants.real(Constant.PER_TIME))
        return self._pairs(self._between(node * 4, share, 4))

    def imaginary(self, tau: Value) -> list[Value]:
        node, share = self._cell(tau * self.constants.real(Constant.PER_TAU))
        return self._between(node * 2 + _IMAGINARY, share, 2)

    def mixed(self, time: Value, u: Value) -> list[Value]:
        per_time = self.constants.real(Constant.PER_TIME)
        (node, share), (row, across) = map(
            self._cell,
            (time * per_time * (1 / _COARSENING), self.lanes.maximum(u, 0.0) * _MIXED_STEPS),
        )
        place = row * _MIXED_ROW + (node * 4 + _MIXED)
        near, far = (self._between(place + x, share, 4) for x in (0, _MIXED_ROW))
        return self._pairs([a + across * (b - a) for a, b in zip(near, far, strict=True)])
