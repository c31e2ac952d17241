"""One-body Hamiltonians on a periodic grid, where index i of an axis is k = 2πi/L."""

from collections.abc import Callable, Sequence
from itertools import combinations
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray


def momentum_grid(size: Sequence[int]) -> tuple[NDArray[np.float64], ...]:
    return np.meshgrid(*(2 * np.pi * np.arange(length) / length for length in size), indexing="ij")


def cubic_band(size: Sequence[int], t: float, t_prime: float) -> NDArray[np.float64]:
    """ε_k = −2t Σ cos k_i − 4t′ Σ_{i<j} cos k_i cos k_j at every size; a chain has −2t′ cos 2k."""
    cosines = np.cos(momentum_grid(size))
    if len(size) == 1:
        return -2 * t * cosines[0] - 2 * t_prime * (2 * cosines[0] ** 2 - 1)
    return -2 * t * cosines.sum(axis=0) - sum(
        4 * t_prime * x * y for x, y in combinations(cosines, 2)
    )


def cubic_velocity(size: Sequence[int], t: float, t_prime: float) -> NDArray[np.float64]:
    grid = np.stack(momentum_grid(size), axis=-1)
    cosines = np.cos(grid)
    others = cosines.sum(axis=-1, keepdims=True) - cosines if len(size) > 1 else 2 * cosines
    return np.sin(grid) * (2 * t + 4 * t_prime * others)


def velocity_of(
    size: Sequence[int], vectors: NDArray[np.integer], hoppings: NDArray[Any]
) -> NDArray[np.float64]:
    """∂ε/∂k of one band as [*lattice, axis], from hoppings[R]."""
    return from_real_space(size, vectors, 1j * vectors[:, : len(size)] * hoppings[:, None]).real


def inverted(values: NDArray[Any], dimensions: int) -> NDArray[Any]:
    """f(−k)."""
    axes = tuple(range(dimensions))
    return np.roll(np.flip(values, axes), 1, axes)


def from_real_space(
    size: Sequence[int], vectors: NDArray[np.integer], matrices: NDArray[Any]
) -> NDArray[np.complex128]:
    """h(k) = Σ_R e^{ik·R} h(R), with k = 0 along the axes that `size` leaves out."""
    folded = np.zeros((*size, *matrices.shape[1:]), complex)
    np.add.at(folded, tuple((vectors[:, : len(size)] % size).T), matrices)
    return np.fft.ifftn(folded, axes=range(len(size))) * prod(size)


def tabulated(size: Sequence[int], function: Callable[..., Any], *, scalar: bool) -> NDArray[Any]:
    """The values of function(kx, ky, …): numbers if `scalar`, else matrices."""
    grid = momentum_grid(size)
    if scalar:
        try:
            return np.broadcast_to(function(*grid), size)
        except (TypeError, ValueError):
            pass  # It takes one momentum at a time; a real fault comes up again below.
    values = np.array([function(*k) for k in zip(*(axis.ravel() for axis in grid), strict=True)])
    return values.reshape(*size, *values.shape[1:])


def resampled_band(hamiltonian: NDArray[Any], size: Sequence[int]) -> NDArray[Any]:
    """h(k) on another grid, from the shortest hoppings that give it on its own."""
    for axis, length in enumerate(size):
        if (old := hamiltonian.shape[axis]) != length:
            vectors = np.fft.fftfreq(old, 1 / old)
            waves = np.exp(2j * np.pi * np.outer(np.arange(length) / length, vectors))
            waves = np.where(2 * abs(vectors) == old, waves.real, waves)
            hoppings = np.fft.fft(hamiltonian, axis=axis) / old
            hamiltonian = np.moveaxis(np.tensordot(waves, hoppings, (1, axis)), 0, axis)
    return hamiltonian


def band_at(hamiltonian: NDArray[Any], k: NDArray[np.float64]) -> NDArray[Any]:
    """h at the momenta k[point, axis], in units of π; off the lattice, as in `resampled_band`."""
    size = hamiltonian.shape[:-2]
    steps = k * size / 2
    if np.allclose(steps, np.rint(steps), rtol=0, atol=1e-9):
        sites = np.rint(steps).astype(int) % np.array(size, int)
        return np.broadcast_to(hamiltonian[*sites.T], (len(k), *hamiltonian.shape[-2:]))
    hoppings = np.fft.fftn(hamiltonian, axes=range(len(size))) / prod(size)
    sizes = abs(hoppings).max(axis=(-2, -1))
    places = np.argwhere(sizes > 1e-13 * sizes.max())
    vectors, found = (places + np.array(size) // 2) % size - np.array(size) // 2, []
    for some in np.array_split(k, 1 + len(k) * vectors.size // (1 << 20)):
        waves = np.exp(1j * np.pi * some[:, None] * vectors)
        waves = np.where(2 * abs(vectors) == size, waves.real, waves).prod(axis=-1)
        found.append(np.tensordot(waves, hoppings[*places.T], 1))
    return np.concatenate(found)


def top_speed(hamiltonian: NDArray[Any]) -> list[float]:
    """The largest ∂h/∂k along each axis, in sites per unit of time; zero where it is flat."""
    speeds = []
    for axis, length in enumerate(hamiltonian.shape[:-2]):
        change = np.abs(hamiltonian - np.roll(hamiltonian, 1, axis)).sum(axis=-1).max()
        flat = change <= 1e-12 * np.abs(hamiltonian).max()
        speeds.append(0.0 if flat else float(change * length / (2 * np.pi)))
    return speeds
