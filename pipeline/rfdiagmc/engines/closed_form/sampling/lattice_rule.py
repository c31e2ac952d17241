"""Rank-1 lattice rules: the points i·z/M mod 1, for a prime M and a generating vector z."""

from functools import lru_cache
from math import isqrt

import numpy as np
from scipy import fft

# Along one axis, the Fourier mode h is taken to have the variance _DECAY^|h| + _ROUGHNESS/h².
_DECAY = 0.2
_ROUGHNESS = 0.01


@lru_cache(maxsize=32)
def largest_prime(limit: int) -> int:
    """The largest prime up to `limit`, or 1 if there is none."""
    return next((n for n in range(limit, 1, -1) if _prime_factors(n) == {n}), 1)


@lru_cache(maxsize=32)
def generating_vector(points: int, radices: tuple[int, ...]) -> tuple[int, ...]:
    """The vector z, chosen one component at a time to alias the least variance.

    This is the fast construction of Nuyens and Cools: along the powers of a primitive root,
    the error of every candidate is one cyclic correlation.
    """
    if points < 5 or not radices:
        return (1,) * len(radices)
    # The kernels are even, so half of the powers are enough.
    powers = _powers(_primitive_root(points), (points - 1) // 2, points)
    length = fft.next_fast_len(2 * len(powers), real=True)

    @lru_cache(maxsize=3)
    def transformed(radix: int) -> tuple[np.ndarray, np.ndarray]:
        kernel = _autocorrelation(powers / points, radix)
        return kernel, fft.rfft(np.tile(kernel - 1, 2), length)

    product = transformed(radices[0])[0].copy()
    vector = [1]
    for kernel, spectrum in map(transformed, radices[1:]):
        error = fft.irfft(spectrum * fft.rfft(product - 1, length).conj(), length)[: len(powers)]
        # Symmetry makes ties, which round-off must not decide: it differs between machines.
        best = int(np.argmax(error <= error.min() + 1e-10))
        product *= np.roll(kernel, -best)
        vector.append(int(powers[best]))
    return tuple(vector)


def _autocorrelation(x: np.ndarray, radix: int) -> np.ndarray:
    """That of a typical diagram along one axis, which is constant in each of `radix` cells.

    The steps add Fourier modes near the multiples of the radix. A rule that ignores them can be
    ten times worse.
    """
    edges = np.arange(radix + 1) / radix
    at_edges = 1 / (1 + _DECAY**2 - 2 * _DECAY * np.cos(2 * np.pi * edges))
    steps = np.interp(x, edges, at_edges / at_edges[:-1].mean())
    return steps + _ROUGHNESS * 2 * np.pi**2 * (x * x - x + 1 / 6)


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
