"""The lattice's half of the loop: from a self-energy to the impurity that it implies.

    G(ω) = ∫ dε ρ(ε)/(ζ − ε),    ζ = ω − shift − Σ(ω),    Δ = ζ − ⟨ε⟩ − 1/G.

The shift is U n − μ. It is found anew for each Σ, so that the lattice has the given filling, or
the density that gives this shift back. Σ's spectrum is then the loop's only unknown.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rfdiagmc.model.baths import Polyline
from rfdiagmc.model.impurity import Impurity
from rfdiagmc.model.local_lattice import LocalLattice
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.polylines import areas, cauchy_transform, cauchy_weights, subdivided
from rfdiagmc.reference.free_impurity import Occupation, falling_root, rising_energy
from rfdiagmc.reference.impurity_second_order import frequency_grid, node_weights

_BATH_NODES = 3  # for each of Σ's: a band's edges are sharper than anything in Σ


class Filled(NamedTuple):
    mu: float
    density: float  # per spin
    shift: float


@dataclass(frozen=True, eq=False)
class Closure:
    lattice: LocalLattice
    omega: Array  # between which Σ's spectrum is straight
    energy: float  # the scale E of the band at this filling, which all iterations keep

    @classmethod
    def of(cls, lattice: LocalLattice) -> "Closure":
        free, states, T = cls(lattice, np.empty(0), 0.0), lattice.band.states, lattice.temperature
        shift = free._filled(free.occupation.z).shift
        energy = max(rising_energy(lambda z: states.at(z - shift), T), abs(lattice.U) / 8)
        reach = 4 * abs(states.omega + shift).max() + 2 * abs(lattice.U) + 4 * energy
        return cls(lattice, frequency_grid(T, energy, reach), energy)

    @cached_property
    def occupation(self) -> Occupation:
        return Occupation(self.lattice.temperature, self.lattice.band.moments[1] ** 0.5)

    @cached_property
    def _on_axis(self) -> Array:
        return cauchy_weights(self.omega, self.omega + 0j)

    def sigma(self, spectrum: Array) -> Array:
        """At `omega`."""
        return self._on_axis @ spectrum

    def filled(self, spectrum: Array) -> Filled:
        z = self.occupation.z
        return self._filled(z - cauchy_transform(self.omega, spectrum, z))

    def _filled(self, dressed: Array) -> Filled:
        lattice, (mean, variance) = self.lattice, self.lattice.band.moments
        if lattice.is_half_filled:
            return Filled(mean + lattice.U / 2, 0.5, -mean)

        def density(shift: float) -> float:
            return float(self.occupation.of(lattice.band.states.at(dressed - shift)))

        if (mu := lattice.mu) is not None:
            found = 0.5 + falling_root(lambda x: density(lattice.U * (0.5 + x) - mu) - 0.5 - x, 0.2)
            return Filled(mu, found, lattice.U * found - mu)
        assert lattice.filling
        wanted = lattice.filling / 2
        shift = falling_root(lambda x: density(x - mean) - wanted, variance**0.5) - mean
        return Filled(lattice.U * wanted - shift, wanted, shift)

    def impurity(self, spectrum: Array) -> Impurity:
        lattice, (mean, variance) = self.lattice, self.lattice.band.moments
        filled, omega = self.filled(spectrum), subdivided(self.omega, _BATH_NODES)
        z = omega + 1e-9j * self.energy  # so that a bound state keeps its weight
        zeta = z - filled.shift - cauchy_transform(self.omega, spectrum, z)
        delta = zeta - mean - 1 / lattice.band.states.at(zeta)
        weights = node_weights(omega, 1 / delta)
        if lattice.is_half_filled:
            weights = weights + weights[::-1]
        # The bath's weight is the band's variance, whatever Σ is.
        bath = Polyline(omega, weights * (variance / weights.sum()) / areas(omega))
        level = -lattice.U / 2 if lattice.is_half_filled else mean - filled.mu
        return Impurity(bath, lattice.U, lattice.temperature, level)
