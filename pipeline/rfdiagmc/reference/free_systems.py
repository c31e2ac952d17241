"""The free electrons of a run, as it had them and as they should be: unrounded, and infinite.

What differs between them measures the errors of the energy grid and of the lattice's size.
"""

from dataclasses import dataclass
from math import floor
from typing import Any

import numpy as np

from rfdiagmc import limits
from rfdiagmc.model.bands import resampled_band, top_speed
from rfdiagmc.model.filling import Free, free_chemical_potential
from rfdiagmc.model.model import Model, diagonalised, rounded
from rfdiagmc.reference.expansion import Expansion

# The second order by FFT costs about sites × orbitals⁵ for each time.
_MOST_SITES, _MOST_WORK = 1 << 14, 1 << 20


@dataclass(frozen=True, eq=False)
class FreeSystems:
    rounded: Free
    unrounded: Free
    large: Free  # as large as can be afforded; for a cluster, the cluster
    complete: bool  # whether the first two are on the run's own lattice, and not a smaller one
    recurrence_time: float  # the time until which `large` behaves as if it were infinite

    @property
    def all(self) -> tuple[Free, Free, Free]:
        return self.rounded, self.unrounded, self.large

    def as_sampled(self, rounded: Any, unrounded: Any, large: Any) -> Any:
        """A quantity on the run's own lattice and grid, from its values in the three."""
        return rounded if self.complete else rounded + large - unrounded

    @property
    def pairs(self) -> dict[str, tuple[Free, Free]]:
        """Those that differ by each source of error."""
        return {"grid": (self.rounded, self.unrounded), "lattice": (self.unrounded, self.large)}


def free_systems(expansion: Expansion, density: float) -> FreeSystems:
    """At the μ that gives this density per state; at fixed filling, each system has its own."""
    model = expansion.free_model
    own, large = _sizes(model)

    states = {model.size: (expansion.eigenstates.energies, expansion.eigenstates.vectors)}
    for size in {own, large} - {model.size}:
        matrices = resampled_band(model.hamiltonian, size)
        energies, vectors = diagonalised(
            matrices, settle=bool(np.ptp(expansion.eigenstates.shifts))
        )
        states[size] = energies, vectors.take(model.columns, axis=2)

    def system(size: tuple[int, ...], step: float, mu: float | None) -> Free:
        shifts, (energies, vectors) = expansion.eigenstates.shifts, states[size]
        energies = rounded(energies, step) + shifts
        if mu is None:
            mu = free_chemical_potential(energies, model.temperature, density)
        return Free(size, energies - mu, vectors, model.temperature, mu)

    on_grid = system(
        own,
        expansion.energy_step,
        model.mu if expansion.hartree_fock and not expansion.feedback else None,
    )
    mu = on_grid.mu if expansion.filling is None or expansion.gap else None
    moving = [
        (length, v) for length, v in zip(large, top_speed(model.hamiltonian), strict=True) if v
    ]
    recurrence_time = min((length / (2 * speed) for length, speed in moving), default=np.inf)
    return FreeSystems(
        on_grid, system(own, 0, mu), system(large, 0, mu), own == model.size, recurrence_time
    )


def _sizes(model: Model) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The run's lattice or a smaller one, and one that is at least half as long again."""
    if model.is_finite:
        return model.size, model.size
    # An axis of one site is no axis; one along which nothing moves needs no more than one.
    open_axes = [bool(speed) for speed in top_speed(model.hamiltonian)]
    sites = min(_MOST_SITES, _MOST_WORK // len(model.interacting) ** 5)
    sites = min(sites, limits.MATRIX_ELEMENTS // model.bands**2)
    longest = max(6, min(1024, floor(sites ** (1 / max(1, sum(open_axes))) + 1e-9)))
    axes = list(zip(model.size, open_axes, strict=True))
    own = tuple(min(length, longest * 3 // 4) if moves else length for length, moves in axes)
    return own, tuple(longest if moves else length for length, moves in axes)
