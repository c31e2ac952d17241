"""Point sets: rows of digits, each uniform below its radix, that index momenta and states."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from types import ModuleType

import numpy as np
from numpy.random import PCG64, SeedSequence
from numpy.typing import NDArray

from rfdiagmc.engines.closed_form.sampling.lattice_rule import generating_vector, largest_prime

# Building a rule takes time and memory in proportion to its size; more samples use more shifts.
_LARGEST_RULE = 1 << 22


@dataclass(frozen=True)
class PointSet:
    """`count` points in `pieces` equal pieces. A point does not depend on how it is asked for."""

    count: int
    pieces: int
    digits: Callable[[int, int], NDArray[np.int32]]  # of the points start…stop within one piece


def full_sum(radices: NDArray[np.int32]) -> PointSet:
    def digits(start: int, stop: int) -> NDArray[np.int32]:
        points = np.empty((len(radices), stop - start), np.int32)
        undivided = np.arange(start, stop)
        for row, radix in zip(points, radices.tolist(), strict=True):
            higher = undivided // radix
            row[:], undivided = undivided - higher * radix, higher
        return points

    return PointSet(prod(radices.tolist()), 1, digits)


def uniform(radices: NDArray[np.int32], samples: int, stream: SeedSequence) -> PointSet:
    generator = PCG64(stream)
    origin = generator.state

    def digits(start: int, stop: int) -> NDArray[np.int32]:
        points = np.empty((len(radices), stop - start), np.int32)
        for dimension, radix in enumerate(radices.tolist()):
            # Raw bits are the one output that NumPy keeps the same in all its versions.
            generator.state = origin
            words = generator.advance(dimension * 0x9E3779B97F4A7C15 + start).random_raw(
                stop - start
            )
            words >>= 32
            words *= radix
            np.right_shift(words, 32, out=points[dimension], casting="unsafe")
        return points

    return PointSet(samples, 1, digits)


def scrambled(
    radices: NDArray[np.int32], samples: int, stream: SeedSequence, loops: ModuleType
) -> PointSet:
    """Uniform points from a counter, so that they can be made many at once."""
    # Each dimension has a random start, and a random odd step so that no two can overlap.
    shift, step = PCG64(stream).random_raw((2, len(radices)))
    step |= np.uint64(1)

    def digits(start: int, stop: int) -> NDArray[np.int32]:
        return loops.rule_points(shift + step * np.uint64(start), step, stop - start, radices, True)

    return PointSet(samples, 1, digits)


def shifted_rule(
    radices: NDArray[np.int32], samples: int, stream: SeedSequence, loops: ModuleType
) -> PointSet:
    """A lattice rule of up to `samples` points on the unit torus, cut into cells.

    The random shift makes every point uniform, so the mean is unbiased whatever the radices.
    """
    pieces = -(-samples // _LARGEST_RULE)
    size = largest_prime(samples // pieces)
    vector = generating_vector(size, tuple(radices.tolist()))
    step = np.array([(z % size << 64) // size for z in vector], np.uint64)
    shifts = PCG64(stream).random_raw((pieces, len(radices)))

    def digits(start: int, stop: int) -> NDArray[np.int32]:
        piece, first = divmod(start, size)
        origin = shifts[piece] + step * np.uint64(first)
        return loops.rule_points(origin, step, stop - start, radices, False)

    return PointSet(size * pieces, pieces, digits)
