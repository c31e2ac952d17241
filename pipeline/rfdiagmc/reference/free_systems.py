"""The free electrons of a run, as it had them and as they should be: unrounded, and infinite.

What differs between them measures the errors of the energy grid and of the lattice's size.
"""

from dataclasses import dataclass
from functools import cached_property
from math import floor
from typing import Any

import numpy as np

from rfdiagmc import limits
from rfdiagmc.model.bands import resampled_band, top_speed
from rfdiagmc.model.filling import Free, free_chemical_potential
from rfdiagmc.model.model import Model, diagonalised
from rfdiagmc.model.symmetry import has_mirrors
from rfdiagmc.reference.expansion import Expansion
from rfdiagmc.reference.lines import BareLines
from rfdiagmc.reference.second_order import nanoseconds_each, second_order

# Of the large lattice: its sites, and what its second order may cost for each time.
_MOST_SITES, _MOST_NANOSECONDS = 1 << 14, 4_000_000
_MEDIUM = {1: 1024, 2: 48, 3: 14}  # sites along each axis, by dimension


@dataclass(frozen=True, eq=False)
class FreeSystems:
    model: Model
    rounded: Free
    unrounded: Free
    large: Free  # as large as can be afforded; for a cluster, the cluster
    medium: Free  # as large as one band's third order can afford
    complete: bool  # whether the first two are on the run's own lattice, and not a smaller one

    def recurrence_time(self, free: Free) -> float:
        """Until which one of them behaves as if it were infinite."""
        axes = zip(free.size, top_speed(self.model.hamiltonian), strict=True)
        return min((length / (2 * speed) for length, speed in axes if speed), default=np.inf)

    @cached_property
    def field_variance(self) -> float:
        """Σ₂(t = 0) at U = 1, on average over the orbitals: n(1 − n) for one band."""
        origin = [(0.0,) * len(self.model.size)]
        second = second_order(self.model, BareLines(self.large, np.zeros(1)), origin)
        return max(float(second[0, 0].diagonal().real.mean()), 0.0)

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
    own, large, medium = lattice_sizes(model)

    states = {model.size: (expansion.eigenstates.energies, expansion.eigenstates.vectors)}
    for size in {own, large, medium} - {model.size}:
        matrices = resampled_band(model.hamiltonian, size)
        energies, vectors = diagonalised(
            matrices, settle=bool(np.ptp(expansion.eigenstates.shifts))
        )
        states[size] = energies, vectors.take(model.columns, axis=2)

    def system(size: tuple[int, ...], mu: float | None, *, on_grid: bool = False) -> Free:
        shifts, (energies, vectors) = expansion.eigenstates.shifts, states[size]
        energies = (expansion.eigenstates.rounding(energies) if on_grid else energies) + shifts
        mu = mu if expansion.eigenstates.centre is None else expansion.eigenstates.centre
        if mu is None:
            mu = free_chemical_potential(energies, model.temperature, density)
        return Free(size, energies - mu, vectors, model.temperature, mu)

    on_grid = system(
        own,
        model.mu if expansion.hartree_fock and not expansion.feedback else None,
        on_grid=True,
    )
    mu = on_grid.mu if expansion.filling is None or expansion.gap else None
    others = {size: system(size, mu) for size in {own, large, medium}}
    return FreeSystems(
        model, on_grid, others[own], others[large], others[medium], own == model.size
    )


def lattice_sizes(model: Model) -> tuple[tuple[int, ...], ...]:
    """The run's lattice or a smaller one, one that is at least a third longer, and a medium one."""
    if model.is_finite:
        return (model.size,) * 3
    # An axis of one site is no axis; one along which nothing moves needs no more than one.
    open_axes = [bool(speed) for speed in top_speed(model.hamiltonian)]
    sites = min(_MOST_SITES, _MOST_NANOSECONDS // nanoseconds_each(model))
    sites = min(sites, limits.MATRIX_ELEMENTS // model.bands**2)
    dimensions = max(1, sum(open_axes))
    # An odd length would break the symmetry between particles and holes.
    longest = max(6, min(1024, floor(sites ** (1 / dimensions) + 1e-9)) // 2 * 2)
    axes, is_box = list(zip(model.size, open_axes, strict=True)), has_mirrors(model)

    def near(wanted: int) -> tuple[int, ...]:
        # Between a lattice's momenta only a box keeps its symmetries, so others hold the run's.
        fitting = (wanted if is_box or n > wanted else wanted // n * n for n, _ in axes)
        return tuple(x if moves else n for x, (n, moves) in zip(fitting, axes, strict=True))

    large = near(longest)
    own = tuple(
        min(n, x * 3 // 8 * 2) if moves else n for x, (n, moves) in zip(large, axes, strict=True)
    )
    return own, large, near(_MEDIUM[dimensions]) if model.bands == 1 else large
