"""What is fixed for the life of a store: the model, the kind of series and the energy grid."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.model.bands import inverted
from rfdiagmc.model.filling import free_chemical_potential
from rfdiagmc.model.model import Model, States, eigenstates
from rfdiagmc.model.symmetry import Symmetry, symmetries


class Kind(NamedTuple):
    """A series. `assembly/insertions.py` has what it inserts into the lines."""

    key: str  # of [model], which it holds fixed
    tadpoles: bool  # whether Hartree and Fock terms are expanded, or taken to be within μ
    feedback: bool  # whether one band's insertion depends on the density


KINDS = {
    "hartree": Kind("mu_tilde", tadpoles=False, feedback=False),
    "bare": Kind("mu", tadpoles=True, feedback=True),
    "filling": Kind("filling", tadpoles=False, feedback=True),
}


@dataclass(frozen=True, eq=False)
class Calculation:
    model: Model
    kind: str
    energy_step: float
    method: str
    state_shifts: tuple[float, ...]
    diagrams: tuple[tuple[int, int], ...]  # (order, index) of the chosen ones; empty for all
    per_topology: bool
    topologies_per_task: int | None
    filling: float | None = None  # electrons per unit cell; the model's μ is then the free μ₀

    @cached_property
    def states(self) -> States:
        return eigenstates(self.model, self.energy_step, self.state_shifts)

    @property
    def tadpoles(self) -> bool:
        """Whether they are sampled as diagrams; in one band they factor out."""
        return KINDS[self.kind].tadpoles and not self.model.is_hubbard

    @property
    def feedback(self) -> bool:
        return KINDS[self.kind].feedback and self.model.is_hubbard

    @cached_property
    def has_inversion(self) -> bool:
        """Whether the rounded band is even in k."""
        levels = self.states.levels.reshape(*self.model.size, -1)
        return np.array_equal(levels, inverted(levels, len(self.model.size)))

    @cached_property
    def carries_no_current(self) -> bool:
        """Whether symmetry keeps the current from coupling to the density."""
        velocity = self.model.velocity
        assert velocity is not None
        even = velocity + inverted(velocity, len(self.model.size))
        return self.has_inversion and bool(abs(even).max() <= 1e-12 * abs(velocity).max() + 1e-14)

    @cached_property
    def symmetries(self) -> tuple[Symmetry, ...]:
        # Unequal state shifts tell degenerate bands apart by their orbitals.
        return symmetries(self.model, permuting=len(set(self.state_shifts)) < 2)

    def excitation_energy(self, levels: NDArray[np.float64] | None = None) -> float:
        """The typical energy of two particles and a hole; `levels` are measured from μ."""
        if levels is None:
            levels = (self.states.lowest + self.states.levels) * self.energy_step - self.model.mu
        return max(float(np.sqrt(3 * np.mean(levels**2))), self.model.temperature)

    def at_filling(self, filling: float) -> "Calculation":
        """With μ₀, which gives this filling on the rounded band at U = 0."""
        model, energies = self.model, (self.states.lowest + self.states.levels) * self.energy_step
        density = filling / (model.spins * model.orbitals)
        mu = free_chemical_potential(energies, model.temperature, density)
        return replace(self, model=replace(model, mu=mu), filling=filling)
