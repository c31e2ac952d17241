"""The loops of `numpy_loops`, compiled. They give the same numbers."""

import numpy as np
from numba import int32, uint32, uint64
from numpy.typing import NDArray

from rfdiagmc.engines.closed_form.kernel.compiler import compiled

_STRETCH = 512


@compiled
def rule_points(
    shift: NDArray[np.uint64],
    step: NDArray[np.uint64],
    count: int,
    radices: NDArray[np.int32],
    scrambled: bool,
) -> NDArray[np.int32]:
    points = np.empty((len(radices), count), np.int32)
    for row in range(len(radices)):
        x, stride, radix = shift[row], step[row], uint64(uint32(radices[row]))
        if scrambled:
            for i in range(uint64(count)):
                y = (x ^ x >> uint64(30)) * uint64(0xBF58476D1CE4E5B9)
                y = (y ^ y >> uint64(27)) * uint64(0x94D049BB133111EB)
                points[row, i] = (y >> uint64(32)) * radix >> uint64(32)
                x += stride
        else:
            for i in range(uint64(count)):
                points[row, i] = (x >> uint64(32)) * radix >> uint64(32)
                x += stride
    return points


@compiled
def look_up_lines(
    points: NDArray[np.int32],
    routing: NDArray[np.int32],
    external: NDArray[np.int32],
    size: NDArray[np.int32],
    table: NDArray[np.int32],
) -> NDArray[np.int32]:
    found = np.empty((len(routing), points.shape[1]), np.int32)
    site, component = np.empty(_STRETCH, np.uint32), np.empty(_STRETCH, np.uint32)
    for start in range(0, points.shape[1], _STRETCH):
        first = uint64(start)
        count = uint64(min(_STRETCH, points.shape[1] - start))
        for line in range(len(routing)):
            for i in range(_STRETCH):
                site[i] = 0
            for axis in range(len(size)):
                length = uint32(size[axis])
                origin = uint32(routing[line, 0] * external[axis] % size[axis])
                for i in range(_STRETCH):
                    component[i] = origin
                for loop in range(routing.shape[1] - 1):
                    sign, row = routing[line, 1 + loop], points[loop * len(size) + axis]
                    # Of two unsigned candidates, the one that did not wrap around is the less.
                    if sign > 0:
                        for i in range(count):
                            total = uint32(component[i] + uint32(row[first + i]))
                            component[i] = min(total, uint32(total - length))
                    elif sign < 0:
                        for i in range(count):
                            total = uint32(component[i] - uint32(row[first + i]))
                            component[i] = min(total, uint32(total + length))
                for i in range(_STRETCH):
                    site[i] = site[i] * length + component[i]
            for i in range(count):
                found[line, first + i] = table[site[i]]
    return found


@compiled
def thinned(
    levels: NDArray[np.int32],
    dice: NDArray[np.int32],
    cycles: NDArray[np.int8],
    rule: NDArray[np.int32],
    weight: float,
) -> tuple[NDArray[np.int32], NDArray[np.float64], NDArray[np.uint32]]:
    zero, per_distance, per_violation, offset, most = rule
    lines, samples = levels.shape
    accepted, halvings = np.empty(samples + 1, np.uint32), np.empty(samples + 1, np.int32)
    distance, violation = np.empty(_STRETCH, np.int32), np.empty(_STRETCH, np.int32)
    low, high = np.empty(_STRETCH, np.int32), np.empty(_STRETCH, np.int32)
    total = uint64(0)
    for start in range(0, samples, _STRETCH):
        first, count = uint64(start), uint64(min(_STRETCH, samples - start))
        for i in range(_STRETCH):
            distance[i], violation[i] = 0, 0
        for line in range(lines):
            for i in range(count):
                distance[i] += abs(int32(levels[line, first + i] - zero))
        for cycle in cycles:
            for i in range(_STRETCH):
                low[i], high[i] = 1 << 30, -(1 << 30)
            for line in range(lines):
                if cycle[line]:
                    sign = int32(cycle[line])
                    for i in range(count):
                        along = int32(sign * int32(levels[line, first + i] - zero))
                        low[i], high[i] = min(low[i], along), max(high[i], along)
            for i in range(_STRETCH):
                violation[i] = max(violation[i], max(low[i], int32(-high[i])))
        for i in range(_STRETCH):
            score = int32(per_distance * distance[i] + per_violation * violation[i] - offset)
            low[i] = min(max(int32(score >> 20), int32(0)), most)
        for i in range(count):
            accepted[total], halvings[total] = first + i, low[i]
            total += uint64(dice[first + i] < (1 << most) >> low[i])
    found, weights = np.empty((lines, total), np.int32), np.empty((total, 1))
    for line in range(lines):
        for i in range(total):
            found[line, i] = levels[line, accepted[i]]
    for i in range(total):
        weights[i, 0] = weight * (1 << halvings[i])
    return found, weights, accepted[: np.int64(total)]
