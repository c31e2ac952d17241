"""What a series expands around: a model, a kind of series, and the free electrons of its lines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import expit

from rfdiagmc.errors import InputError
from rfdiagmc.model.filling import Free, free_chemical_potential
from rfdiagmc.model.group import Group, group_of
from rfdiagmc.model.impurity import Impurity, Start
from rfdiagmc.model.model import Eigenstates, HubbardModel, Model, eigenstates
from rfdiagmc.model.symmetry import Symmetry, downfolded, symmetries
from rfdiagmc.reference.hartree_fock import filled
from rfdiagmc.reference.stability import lowest_excitation


class Kind(NamedTuple):
    """A series. Each inserts its own g(ξ) into the lines."""

    key: str  # of [model], which it holds fixed
    tadpoles: bool  # whether Hartree and Fock terms are expanded, or taken to be within μ
    feedback: bool  # whether one band's insertion depends on the density
    self_consistent: bool = False  # whether a general model starts from its Hartree–Fock solution


KINDS = {
    "hartree": Kind("mu_tilde", tadpoles=False, feedback=False),
    "bare": Kind("mu", tadpoles=True, feedback=True),
    "filling": Kind("filling", tadpoles=False, feedback=True, self_consistent=True),
    "hartree-fock": Kind("mu", tadpoles=False, feedback=False, self_consistent=True),
}
_REFILLED = (0.9, 0.4)  # the change of occupation that no series survives: of a level, of a band
_DEEP = 5.0  # a level that is so many times further from μ than all nearer ones is a core level


@dataclass(frozen=True, eq=False)
class Expansion:
    model: Model
    kind: str
    energy_step: float = 0.0  # to which the engine rounds the free levels, if it does
    state_shifts: tuple[float, ...] = ()
    filling: float | None = None  # electrons per unit cell; the model's μ is then the free μ₀
    mean_field: NDArray[Any] | None = None  # the Hartree–Fock matrix, if the lines have h + it
    only_U: float | None = None  # the [analysis] U, if that matrix was made for it and no other
    # An impurity's `model` is its orbital alone, and its series is said by these two.
    impurity: Impurity | None = None
    start: Start | None = None

    @classmethod
    def of_impurity(cls, impurity: Impurity, start: Start | None = None) -> Self:
        orbital = HubbardModel(np.full((1, 1), impurity.level or 0.0), impurity.temperature, 0.0)
        return cls(orbital, "bare", impurity=impurity, start=start)

    @property
    def coupling(self) -> float:
        """The factor on the interaction that the Hartree–Fock matrix has."""
        return 1.0 if self.only_U is None else self.only_U

    @cached_property
    def free_model(self) -> Model:
        """With the h that the lines of the diagrams have."""
        return self.model if self.mean_field is None else self.model.with_potential(self.mean_field)

    @cached_property
    def eigenstates(self) -> Eigenstates:
        return eigenstates(self.free_model, self.energy_step, self.state_shifts)

    @cached_property
    def hartree_fock(self) -> Free | None:
        """The Hartree–Fock electrons, without rounding, if the series starts from them."""
        if self.mean_field is None:
            return None
        return filled(self.model, self.eigenstates.energies, self.eigenstates.vectors, self.filling)

    def hartree_fock_mu(self, U: xr.DataArray | float) -> xr.DataArray | float:
        """A start that serves other U has a uniform mean field, which μ follows."""
        assert self.hartree_fock and self.mean_field is not None
        shift = float(self.mean_field.diagonal().real.mean())
        return self.hartree_fock.mu + (U - self.coupling) * shift

    def first_insertion(self, free: Free, U: float, delta_mu: float) -> float:
        """g(0) of one band whose lines, with this δμ in them, are these electrons."""
        n = free.occupation
        if self.filling is None:
            return U * free.count * self.feedback - delta_mu
        return (free.count - self.filling / 2) * free.temperature / float((n * (1 - n)).mean())

    @property
    def knows_mu(self) -> bool:
        """With several orbitals, μ̃ stands for a whole matrix, and no μ follows from it."""
        return self.kind != "hartree" or self.model.is_hubbard

    @property
    def gap(self) -> tuple[float, float] | None:
        return self.hartree_fock.gap if self.hartree_fock else None

    @cached_property
    def is_unstable(self) -> bool:
        """Whether a finite system has a state below its start, which no order then reaches."""
        if (
            not (self.hartree_fock and self.gap)
            or self.hartree_fock.full
            or self.model.size
            or self.model.subspace
        ):
            return False
        # Turning a spin or a partly filled shell costs nothing, and must not count.
        lowest = lowest_excitation(self.model, self.hartree_fock, self.coupling)
        return lowest < 1e-3 * (self.gap[0] - self.gap[1])

    @property
    def sigma_orbitals(self) -> list[int]:
        """Those of a result on which Σ is sampled and stored."""
        reduced = self.mean_field is not None
        return self.model.interacting if reduced else list(range(self.model.orbitals))

    @property
    def tadpoles(self) -> bool:
        """Whether all are sampled as diagrams; in one band they factor out."""
        return KINDS[self.kind].tadpoles and not self.model.is_hubbard

    @property
    def feedback(self) -> bool:
        """Whether the insertion depends on the density. In a gap, μ stays where it is."""
        if self.mean_field is not None:
            return self.filling is not None and not self.gap
        return KINDS[self.kind].feedback and self.model.is_hubbard

    @cached_property
    def symmetries(self) -> tuple[Symmetry, ...]:
        model = downfolded(self.model, self.eigenstates) if self.model.subspace else self.free_model
        # Real band structures miss their symmetry by a little, which the grid would round away.
        slack = self.energy_step / 20 if self.mean_field is not None or self.model.subspace else 0.0
        # Unequal state shifts tell degenerate bands apart by their orbitals.
        return symmetries(model, permuting=len(set(self.state_shifts)) < 2, slack=slack)

    @cached_property
    def band_centre(self) -> float:
        """The mean of the levels of the lines, without rounding."""
        return float(np.einsum("...aa->...a", self.free_model.hamiltonian).real.mean())

    def exact_symmetries(self, U: Sequence[float]) -> Group:
        """Those of the sum of the series, at each of these U."""
        group, model = self._group, self.model
        if not group.has_mirror or self.filling is not None:
            return group
        # The bare series alone has a μ that includes the field of the half-filled band.
        field = model.embedded(model.mean_field(np.eye(model.orbitals) / 2))
        field = field * KINDS[self.kind].tadpoles
        offset = (model.mu - self.band_centre) * np.eye(model.bands)
        tolerance = 1e-10 * (abs(self.free_model.hamiltonian).max() + abs(model.mu))
        is_half_filled = all(abs(x * field - offset).max() <= tolerance for x in U)
        return group if is_half_filled else group.without_mirror()

    @cached_property
    def _group(self) -> Group:
        model = self.free_model
        if self.state_shifts:
            # The lines need the symmetry too. Two matrices have those of a generic sum of them.
            vectors, shifts = self.eigenstates.vectors, self.eigenstates.shifts
            added = (vectors.swapaxes(1, 2) * shifts) @ vectors.conj() / np.pi
            h = model.hamiltonian + added.reshape(model.hamiltonian.shape)
            return group_of(replace(model, hamiltonian=h))
        half = model.spins * model.bands / 2
        may_mirror = self.filling is None or abs(self.filling - half) <= 1e-12 * half
        return group_of(model, self.band_centre if may_mirror else None)

    def centred(self) -> Self:
        """For a series with particle–hole symmetry, which neither grid nor lattice then breaks."""
        mu = self.model.mu if self.filling is None else self.band_centre
        other = replace(self, model=replace(self.model, mu=mu))
        vars(other)["eigenstates"] = replace(self.eigenstates, centre=self.band_centre)
        return other

    @property
    def levels(self) -> NDArray[np.float64]:
        """Those of the lines at δμ = 0, measured from μ, as [site, band]."""
        return self.eigenstates.rounded - self.model.mu

    def valence(self, delta_mu: float = 0.0) -> tuple[float, float]:
        """The range of the levels around μ, without a core or the bands that results hardly see."""
        model = self.model
        levels = np.ravel(self.eigenstates.energies + self.eigenstates.shifts + delta_mu - model.mu)
        if model.subspace:
            shares = (abs(self.eigenstates.vectors) ** 2).sum(axis=2).ravel()
            levels = np.quantile(levels, [0.02, 0.98], weights=shares, method="inverted_cdf")
        elif not model.size:
            distances = np.sort(abs(levels))
            deep = distances[2:] > _DEEP * np.maximum(distances[1:-1], 10 * model.temperature)
            levels = levels[abs(levels) < distances[2:][deep].min(initial=np.inf)]
        return float(levels.min()), float(levels.max())

    def excitation_energy(self, free: Free | None = None) -> float:
        """The typical energy of two particles and a hole, among these electrons or its own."""
        levels = self.levels if free is None else free.energies
        shares = None
        if len(self.sigma_orbitals) < self.model.bands:
            vectors = (free or self.eigenstates).vectors[:, :, self.sigma_orbitals]
            shares = (abs(vectors) ** 2).sum(axis=2)
        return max(float(3 * np.average(levels**2, weights=shares)) ** 0.5, self.model.temperature)

    def crosses_mu(self, U: float, shifts: Sequence[float]) -> bool:
        """Whether at each δμ the first order fills or empties a level, or much of a band."""
        model, states = self.model, self.eigenstates
        if not self.tadpoles:
            return False
        for delta_mu in shifts:
            free = Free(model.size, self.levels + delta_mu, states.vectors, model.temperature, 0.0)
            static = U * model.mean_field(free.density)
            shift = (states.vectors.conj() @ static * states.vectors).sum(axis=2).real
            moved = expit(-(free.energies + shift - states.shifts - delta_mu) / model.temperature)
            if abs(moved - free.occupation).mean(axis=0).max() <= _REFILLED[bool(model.size)]:
                return False
        return True

    def check_coupling(self, U: float, key: str) -> None:
        """A Hartree–Fock start serves other U only if its field moves all levels alike."""
        if self.mean_field is None or self.coupling == U:
            return
        if self.only_U is not None:
            raise InputError(
                f"{key} must be {self.only_U:g}, not {U:g}: the Hartree–Fock start belongs to one "
                "U, as it does in a field, at a given μ or with unequal sites. "
                "Give each U a run and a store of its own"
            )
        uneven = self.model.embedded(self.mean_field) - self.mean_field[0, 0] * np.eye(
            self.model.bands
        )
        if self.filling is None or abs(uneven).max() > self.energy_step / 100:
            raise InputError(
                f"{key} must be 1, not {U:g}: it is a factor on the model's own interaction, and "
                "the Hartree–Fock start belongs to that. Change it in [model], and run again"
            )

    def given_twice(self, factors: Sequence[float], key: str) -> str | None:
        """What becomes of the model's own U, if these change it."""
        own, others = self.model.own_U, [x for x in factors if x != 1]
        if not others or np.isclose(own, 1) or not own:
            return None
        more = ", and so on" * (len(others) > 1)
        return (
            f"the model's own U = {own:g} times the factor {key} = {others[0]:g} "
            f"makes U = {own * others[0]:g}{more}"
        )

    def at_filling(self, filling: float) -> Self:
        """With μ₀, which gives this filling on the rounded band at U = 0."""
        model, free = self.model, self.eigenstates
        start = self.mean_field is not None and filled(model, free.energies, free.vectors, filling)
        if start and start.gap:
            mu = start.mu
        else:
            density = filling / (model.spins * model.bands)
            mu = free_chemical_potential(free.rounded, model.temperature, density)
        other = replace(self, model=replace(model, mu=mu), filling=filling)
        vars(other)["eigenstates"] = (
            free  # they do not depend on μ, and cost seconds in a large model
        )
        return other
