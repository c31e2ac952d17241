"""The free electrons of a run, as it had them and as they should be: unrounded, and infinite.

What differs between them measures the errors of the energy grid and of the lattice's size.
"""

from dataclasses import dataclass
from math import floor, prod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from rfdiagmc.calculation import Calculation
from rfdiagmc.model.bands import resampled_band, top_speed
from rfdiagmc.model.filling import free_chemical_potential
from rfdiagmc.model.model import Model, diagonalised, on_grid

_FEWEST_SITES = 64  # of a lattice that stands for the infinite one
# The second order by FFT costs about sites × orbitals⁵ for each time.
_MOST_SITES, _MOST_WORK = 1 << 14, 1 << 20


def is_cluster(model: Model) -> bool:
    """Whether the system is taken as it is, and not as a piece of an infinite lattice."""
    return prod(model.size) < _FEWEST_SITES


@dataclass(frozen=True, eq=False)
class Free:
    size: tuple[int, ...]
    energies: NDArray[np.float64]  # [site, band], from the chemical potential
    vectors: NDArray[np.complex128]  # [site, band, orbital]
    temperature: float
    mu: float

    @property
    def occupation(self) -> NDArray[np.float64]:
        return expit(-self.energies / self.temperature)

    @property
    def density(self) -> NDArray[Any]:
        matrix = np.einsum("kn,kna,knb->ab", self.occupation, self.vectors, self.vectors.conj())
        return matrix / len(self.vectors)


@dataclass(frozen=True, eq=False)
class FreeSystems:
    rounded: Free
    unrounded: Free
    large: Free  # as large as can be afforded; for a cluster, the cluster
    complete: bool  # whether the first two are on the run's own lattice, and not a smaller one
    horizon: float  # the time until which `large` behaves as if it were infinite


def free_systems(calculation: Calculation, density: float) -> FreeSystems:
    """At the μ that gives this density per state; at fixed filling, each system has its own."""
    model, step = calculation.model, calculation.energy_step
    own, large = _sizes(model)

    def system(size: tuple[int, ...], rounded: bool, mu: float | None) -> Free:
        matrices = resampled_band(model.hamiltonian, size)
        shifts = calculation.states.shifts
        energies, vectors = diagonalised(matrices, settle=bool(np.ptp(shifts)))
        energies = (on_grid(energies, step) * step if rounded else energies) + shifts
        if mu is None:
            mu = free_chemical_potential(energies, model.temperature, density)
        return Free(size, energies - mu, vectors, model.temperature, mu)

    rounded = system(own, True, None)
    mu = rounded.mu if calculation.filling is None else None
    moving = [
        (length, v) for length, v in zip(large, top_speed(model.hamiltonian), strict=True) if v
    ]
    horizon = min((length / (2 * speed) for length, speed in moving), default=np.inf)
    return FreeSystems(
        rounded, system(own, False, mu), system(large, False, mu), own == model.size, horizon
    )


def interacting_orbitals(model: Model) -> list[int]:
    if model.interaction is None:
        return [0]
    return np.flatnonzero(model.interaction.any(axis=(1, 2, 3))).tolist() or [0]


def _sizes(model: Model) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The run's lattice or a smaller one, and one that is at least half as long again."""
    if is_cluster(model):
        return model.size, model.size
    # An axis of one site is no axis; one along which nothing moves needs no more than one.
    open_axes = [bool(speed) for speed in top_speed(model.hamiltonian)]
    sites = min(_MOST_SITES, _MOST_WORK // len(interacting_orbitals(model)) ** 5)
    longest = max(6, min(1024, floor(sites ** (1 / max(1, sum(open_axes))) + 1e-9)))
    axes = list(zip(model.size, open_axes, strict=True))
    own = tuple(min(length, longest * 3 // 4) if moves else length for length, moves in axes)
    return own, tuple(longest if moves else length for length, moves in axes)
