"""The free electrons of a run, as it had them and as they should be: unrounded, and infinite.

What differs between them measures the errors of the energy grid and of the lattice's size.
"""

from dataclasses import dataclass
from math import floor, prod

import numpy as np

from rfdiagmc import limits
from rfdiagmc.calculation import Calculation
from rfdiagmc.model.bands import resampled_band, top_speed
from rfdiagmc.model.filling import Free, free_chemical_potential
from rfdiagmc.model.model import Model, diagonalised, on_grid

_FEWEST_SITES = 64  # of a lattice that stands for the infinite one
# The second order by FFT costs about sites × orbitals⁵ for each time.
_MOST_SITES, _MOST_WORK = 1 << 14, 1 << 20


def is_cluster(model: Model) -> bool:
    """Whether the system is taken as it is, and not as a piece of an infinite lattice."""
    return prod(model.size) < _FEWEST_SITES


@dataclass(frozen=True, eq=False)
class FreeSystems:
    rounded: Free
    unrounded: Free
    large: Free  # as large as can be afforded; for a cluster, the cluster
    complete: bool  # whether the first two are on the run's own lattice, and not a smaller one
    horizon: float  # the time until which `large` behaves as if it were infinite

    @property
    def pairs(self) -> dict[str, tuple[Free, Free]]:
        """Those that differ by each source of error."""
        return {"grid": (self.rounded, self.unrounded), "lattice": (self.unrounded, self.large)}


def free_systems(calculation: Calculation, density: float) -> FreeSystems:
    """At the μ that gives this density per state; at fixed filling, each system has its own."""
    model, step = calculation.free_model, calculation.energy_step
    own, large = _sizes(model)

    states = {model.size: (calculation.states.energies, calculation.states.vectors)}
    for size in {own, large} - {model.size}:
        matrices = resampled_band(model.hamiltonian, size)
        energies, vectors = diagonalised(matrices, settle=bool(np.ptp(calculation.states.shifts)))
        states[size] = energies, vectors.take(model.columns, axis=2)

    def system(size: tuple[int, ...], rounded: bool, mu: float | None) -> Free:
        shifts, (energies, vectors) = calculation.states.shifts, states[size]
        energies = (on_grid(energies, step) * step if rounded else energies) + shifts
        if mu is None:
            mu = free_chemical_potential(energies, model.temperature, density)
        return Free(size, energies - mu, vectors, model.temperature, mu)

    rounded = system(
        own, True, model.mu if calculation.start and not calculation.feedback else None
    )
    mu = rounded.mu if calculation.filling is None or calculation.gap else None
    moving = [
        (length, v) for length, v in zip(large, top_speed(model.hamiltonian), strict=True) if v
    ]
    horizon = min((length / (2 * speed) for length, speed in moving), default=np.inf)
    return FreeSystems(
        rounded, system(own, False, mu), system(large, False, mu), own == model.size, horizon
    )


def _sizes(model: Model) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The run's lattice or a smaller one, and one that is at least half as long again."""
    if is_cluster(model):
        return model.size, model.size
    # An axis of one site is no axis; one along which nothing moves needs no more than one.
    open_axes = [bool(speed) for speed in top_speed(model.hamiltonian)]
    sites = min(_MOST_SITES, _MOST_WORK // len(model.interacting) ** 5)
    sites = min(sites, limits.MATRIX_ELEMENTS // model.bands**2)
    longest = max(6, min(1024, floor(sites ** (1 / max(1, sum(open_axes))) + 1e-9)))
    axes = list(zip(model.size, open_axes, strict=True))
    own = tuple(min(length, longest * 3 // 4) if moves else length for length, moves in axes)
    return own, tuple(longest if moves else length for length, moves in axes)
