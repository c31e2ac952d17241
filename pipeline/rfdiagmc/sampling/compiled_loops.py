"""The loops of `numpy_loops`, compiled. They give the same numbers."""

import numpy as np
from numba import int32, uint32, uint64
from numpy.typing import NDArray

from rfdiagmc.kernel.compiler import compiled

_STRETCH = 512


@compiled
def rule_points(
    shift: NDArray[np.uint64], step: NDArray[np.uint64], count: int, radices: NDArray[np.int32]
) -> NDArray[np.int32]:
    points = np.empty((len(radices), count), np.int32)
    for row in range(len(radices)):
        origin, stride, radix = shift[row], step[row], uint64(uint32(radices[row]))
        for i in range(uint64(count)):
            points[row, i] = ((origin + i * stride) >> uint64(32)) * radix >> uint64(32)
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
    site, component = np.empty(_STRETCH, np.uint32), np.empty(_STRETCH, np.int32)
    for start in range(0, points.shape[1], _STRETCH):
        first = uint64(start)
        count = uint64(min(_STRETCH, points.shape[1] - start))
        for line in range(len(routing)):
            site[:] = 0
            for axis in range(len(size)):
                length = size[axis]
                component[:] = routing[line, 0] * external[axis] % length
                for loop in range(routing.shape[1] - 1):
                    sign, row = routing[line, 1 + loop], loop * len(size) + axis
                    if sign:
                        wrap = int32(length if sign > 0 else 0)
                        for i in range(count):
                            total = int32(component[i] + sign * points[row, first + i] - wrap)
                            component[i] = int32(total + length) if total < 0 else total
                for i in range(count):
                    site[i] = site[i] * length + component[i]
            for i in range(count):
                found[line, first + i] = table[site[i]]
    return found
