"""The inner loops of sampling, in NumPy."""

import numpy as np
from numpy.typing import NDArray


def rule_points(
    shift: NDArray[np.uint64],
    step: NDArray[np.uint64],
    count: int,
    radices: NDArray[np.int32],
    scrambled: bool,
) -> NDArray[np.int32]:
    """The digits ⌊radix·(shift + i·step mod 1)⌋, as [dimension, i]; 2⁶⁴ stands for 1.

    `scrambled` mixes each fraction first, as the generator SplitMix64 does, which makes it random.
    """
    points = np.empty((len(radices), count), np.int32)
    index = np.arange(count, dtype=np.uint64)
    for row, origin, stride, radix in zip(points, shift, step, radices, strict=True):
        fraction = index * stride
        fraction += origin
        if scrambled:
            fraction = (fraction ^ fraction >> 30) * np.uint64(0xBF58476D1CE4E5B9)
            fraction = (fraction ^ fraction >> 27) * np.uint64(0x94D049BB133111EB)
        fraction >>= 32
        fraction *= np.uint64(radix)
        np.right_shift(fraction, 32, out=row, casting="unsafe")
    return points


def look_up_lines(
    points: NDArray[np.int32],
    routing: NDArray[np.int32],
    external: NDArray[np.int32],
    size: NDArray[np.int32],
    table: NDArray[np.int32],
) -> NDArray[np.int32]:
    """The entry of the flat `table` at each line's momentum, as [line, point].

    Row loop·len(size) + axis of `points` is a component of a loop momentum.
    """
    count = points.shape[1]
    found = np.empty((len(routing), count), np.int32)
    for line, signs in enumerate(routing):
        site = np.zeros(count, np.int32)
        for axis, length in enumerate(size):
            component = np.full(count, signs[0] * external[axis])
            for loop in np.flatnonzero(signs[1:]):
                combine = np.add if signs[1 + loop] > 0 else np.subtract
                combine(component, points[loop * len(size) + axis], out=component)
            # NumPy vectorises floor division, but not the remainder.
            site -= component // length
            site *= length
            site += component
        found[line] = table.take(site)
    return found


def thinned(
    levels: NDArray[np.int32],
    dice: NDArray[np.int32],
    cycles: NDArray[np.int8],
    rule: NDArray[np.int32],
    weight: float,
) -> tuple[NDArray[np.int32], NDArray[np.float64], NDArray[np.intp]]:
    """The samples that `thinning.Thinning` keeps, their weights [sample, 1] and their places."""
    zero, per_distance, per_violation, offset, most = rule
    energy, violation = levels - zero, np.zeros(levels.shape[1], np.int32)
    for cycle in cycles:
        along = energy[cycle != 0] * cycle[cycle != 0, None]
        violation = np.maximum(violation, np.maximum(along.min(axis=0), -along.max(axis=0)))
    score = per_distance * np.abs(energy).sum(axis=0, dtype=np.int32) + per_violation * violation
    halvings = np.clip((score - offset) >> 20, 0, most)
    accepted = np.flatnonzero(dice < (1 << most) >> halvings)
    return levels.take(accepted, axis=1), weight * (1 << halvings[accepted, None]), accepted
