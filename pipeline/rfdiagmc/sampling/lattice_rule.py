"""Rank-1 lattice rules: the points i·z/M mod 1, for a prime M and a generating vector z."""

from functools import lru_cache
from math import isqrt

import numpy as np
from scipy import fft

# The Fourier mode h of a diagram is taken to have the variance Π_d _DECAY^|h_d|.
_DECAY = 0.25


@lru_cache(maxsize=32)
def largest_prime(limit: int) -> int:
    """The largest prime up to `limit`, or 1 if there is none."""
    return next((n for n in range(limit, 1, -1) if _prime_factors(n) == {n}), 1)


@lru_cache(maxsize=32)
def generating_vector(points: int, dimensions: int) -> tuple[int, ...]:
    """The vector z, chosen one component at a time to alias the least variance.

    This is the fast construction of Nuyens and Cools: along the powers of a primitive root,
    the error of every candidate is one cyclic correlation.
    """
    if points < 5:
        return (1,) * dimensions
    # The kernel is even, so half of the powers are enough.
    powers = _powers(_primitive_root(points), (points - 1) // 2, points)
    kernel = (1 - _DECAY**2) / (1 + _DECAY**2 - 2 * _DECAY * np.cos(2 * np.pi * powers / points))
    length = fft.next_fast_len(2 * len(powers), real=True)
    spectrum = fft.rfft(np.tile(kernel - 1, 2), length)
    product = kernel.copy()
    vector = [1]
    while len(vector) < dimensions:
        error = fft.irfft(spectrum * fft.rfft(product - 1, length).conj(), length)[: len(powers)]
        # Symmetry makes ties, which round-off must not decide: it differs between machines.
        best = int(np.argmax(error <= error.min() + 1e-9))
        product *= np.roll(kernel, -best)
        vector.append(int(powers[best]))
    return tuple(vector)


def _powers(base: int, count: int, modulus: int) -> np.ndarray:
    powers = np.ones(1, np.int64)
    while len(powers) < count:
        powers = np.concatenate([powers, powers * pow(base, len(powers), modulus) % modulus])
    return powers[:count]


def _primitive_root(prime: int) -> int:
    exponents = [(prime - 1) // factor for factor in _prime_factors(prime - 1)]
    return next(g for g in range(2, prime) if all(pow(g, e, prime) != 1 for e in exponents))


def _prime_factors(number: int) -> set[int]:
    for divisor in range(2, isqrt(number) + 1):
        if number % divisor == 0:
            return {divisor} | _prime_factors(number // divisor)
    return {number}
