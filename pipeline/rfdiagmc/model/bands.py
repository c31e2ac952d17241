"""One-body Hamiltonians on a periodic grid, where index i of an axis is k = 2πi/L."""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray


def momentum_grid(size: Sequence[int]) -> tuple[NDArray[np.float64], ...]:
    return np.meshgrid(*(2 * np.pi * np.arange(length) / length for length in size), indexing="ij")


def square_band(size: Sequence[int], t: float, t_prime: float) -> NDArray[np.float64]:
    """ε_k = −2t (cos kx + cos ky) − 4t′ cos kx cos ky, at every size."""
    x, y = np.cos(momentum_grid(size))
    return -2 * t * (x + y) - 4 * t_prime * x * y


def square_velocity(size: Sequence[int], t: float, t_prime: float) -> NDArray[np.float64]:
    grid = np.stack(momentum_grid(size), axis=-1)
    return np.sin(grid) * (2 * t + 4 * t_prime * np.cos(grid[..., ::-1]))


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


def top_speed(hamiltonian: NDArray[Any]) -> list[float]:
    """The largest ∂h/∂k along each axis, in sites per unit of time; zero where it is flat."""
    speeds = []
    for axis, length in enumerate(hamiltonian.shape[:-2]):
        change = np.abs(hamiltonian - np.roll(hamiltonian, 1, axis)).sum(axis=-1).max()
        flat = change <= 1e-12 * np.abs(hamiltonian).max()
        speeds.append(0.0 if flat else float(change * length / (2 * np.pi)))
    return speeds
