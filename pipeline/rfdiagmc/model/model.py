"""A Hamiltonian at a temperature, and its one-body states.

There are two kinds of model behind one interface. The Hubbard term of one band is a number, so
its diagrams merge, its tadpoles factor out and its results are scalars. Any other interaction is
a tensor, and gives matrices over the orbitals.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from math import prod
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from rfdiagmc import limits
from rfdiagmc.errors import InputError
from rfdiagmc.model.interaction import hartree_fock, on_site
from rfdiagmc.numerics.matrices import MATRIX

_FEWEST_CELLS = 64  # of a lattice that stands for the infinite one


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """H = Σ h_ab(k) c†_a c_b + ½ Σ U_abcd c†_a c†_b c_d c_c, with U local to a unit cell.

    A finite system is a lattice of no dimensions. Unless `spin_orbitals` is set, every orbital
    holds two spins, and a has the spin of c and b that of d.
    """

    is_hubbard: ClassVar[bool]
    max_order: ClassVar[int]  # of the self-energy
    may_be_full: ClassVar[bool]  # whether a filling may leave no level empty

    hamiltonian: NDArray[Any]  # [*lattice, orbital, orbital]
    temperature: float
    mu: float  # μ̃ in the Hartree series, and the free μ₀ at fixed filling
    _: KW_ONLY
    interaction: NDArray[Any] | None = None  # as given; a Hubbard model needs none
    spin_orbitals: bool = False
    velocity: NDArray[np.float64] | None = None  # ∂ε/∂k of one band as [*lattice, axis], if known
    # Of a large model: the orbitals that the interaction and all results have. Empty for all.
    subspace: tuple[int, ...] = ()
    field: float = 0.0  # the Zeeman field, which h already holds
    spin_order: str = "interleaved"  # of the spin-orbitals in that field

    @property
    def size(self) -> tuple[int, ...]:
        return self.hamiltonian.shape[:-2]

    @property
    def bands(self) -> int:
        return self.hamiltonian.shape[-1]

    @property
    def orbitals(self) -> int:
        """The side of the matrices of a result."""
        return len(self.subspace) or self.bands

    @property
    def columns(self) -> list[int]:
        """Where those orbitals lie in h."""
        return list(self.subspace or range(self.bands))

    @cached_property
    def interacting(self) -> list[int]:
        """Those among them that the interaction touches."""
        if self.subspace:
            return list(range(self.orbitals))
        return np.flatnonzero(self.tensor.any(axis=(1, 2, 3))).tolist() or [0]

    @property
    def tensor(self) -> NDArray[Any]:
        """U_abcd, of either kind of model."""
        return on_site(1) if self.interaction is None else self.interaction

    @cached_property
    def energies(self) -> NDArray[np.float64]:
        """[site, band]."""
        return np.linalg.eigvalsh(self.hamiltonian).reshape(-1, self.bands)

    @property
    def is_finite(self) -> bool:
        """Whether the system is taken as it is, and not as a piece of an infinite lattice."""
        return prod(self.size) < _FEWEST_CELLS

    @property
    def own_U(self) -> float:
        """The largest energy of two electrons in one orbital, before any factor."""
        tensor = self.tensor
        pairs = np.einsum("abab->ab", tensor)
        pairs = pairs - np.einsum("abba->ab", tensor) if self.spin_orbitals else pairs.diagonal()
        return float(max(pairs.real.ravel(), key=abs))

    @property
    def spins(self) -> int:
        return 1 if self.spin_orbitals else 2

    def embedded(self, matrices: NDArray[Any]) -> NDArray[Any]:
        """Matrices over the orbitals of the subspace, with zeros for the others."""
        return padded(matrices, self.columns, self.bands)

    def with_potential(self, potential: NDArray[Any]) -> Self:
        """With a local potential on the orbitals of the subspace."""
        return replace(self, hamiltonian=self.hamiltonian + self.embedded(potential))

    def mean_field(self, density: NDArray[Any], *, bound: bool = False) -> NDArray[Any]:
        """The Hartree–Fock Σ of density[…, d, b] = ⟨c†_b c_d⟩; or a `bound`, if nothing cancels."""
        return hartree_fock(self.tensor, self.spins, density, bound=bound)

    @abstractmethod
    def instantaneous(self, density: xr.DataArray, *, bound: bool = False) -> xr.DataArray:
        """The Hartree–Fock Σ of a density at U = 1; or a `bound` on it, for one on the density."""

    @abstractmethod
    def as_result(self, data: xr.Dataset) -> xr.Dataset:
        """Matrices over `row` and `column`, in the form that a user gets."""

    @property
    @abstractmethod
    def filling_unit(self) -> str:
        """Where a filling counts its electrons, in words."""


class HubbardModel(Model):
    """One band with U n↑n↓ on every site, at U = 1."""

    is_hubbard = True
    max_order = limits.ORDER
    may_be_full = False  # its μ is found from the holes

    def instantaneous(self, density: xr.DataArray, *, bound: bool = False) -> xr.DataArray:
        return density

    def as_result(self, data: xr.Dataset) -> xr.Dataset:
        return data.isel(row=0, column=0, missing_dims="ignore")

    @property
    def filling_unit(self) -> str:
        return "a site"


class GeneralModel(Model):
    """Any orbitals with any interaction: several bands, a molecule, or one band in a field."""

    is_hubbard = False
    max_order = limits.GENERAL_ORDER
    may_be_full = True  # a Hartree–Fock reference needs no empty level

    def instantaneous(self, density: xr.DataArray, *, bound: bool = False) -> xr.DataArray:
        of = partial(self.mean_field, bound=bound)
        return xr.apply_ufunc(of, density, input_core_dims=[MATRIX], output_core_dims=[MATRIX])

    def as_result(self, data: xr.Dataset) -> xr.Dataset:
        return data

    @property
    def filling_unit(self) -> str:
        return "a cell" if self.size else "in all"


@dataclass(frozen=True, eq=False)
class Eigenstates:
    """The eigenstates of h by flat momentum index and band, in ascending energy."""

    energies: NDArray[np.float64]  # [site, band], neither rounded nor shifted
    vectors: NDArray[np.complex128]  # [site, band, orbital of the subspace]
    shifts: NDArray[np.floating]  # [band]: δμ_α, rounded to the grid
    step: float  # of the energy grid; zero if there is none
    centre: float | None = None  # of particle–hole symmetry, if the series has it imposed

    @property
    def rounded(self) -> NDArray[np.float64]:
        """The energies with their shifts, as the lines of the diagrams have them."""
        return self.rounding(self.energies) + self.shifts

    def rounding(self, energies: NDArray[np.float64]) -> NDArray[np.float64]:
        """A series that is averaged with its mirror image has the mean of two roundings."""
        if self.centre is None:
            return rounded(energies, self.step)
        mirrored = rounded(2 * self.centre - energies, self.step)
        return self.centre + (rounded(energies, self.step) - mirrored) / 2


def padded(matrices: NDArray[Any], places: Sequence[int], size: int) -> NDArray[Any]:
    """Matrices of this size, which have the given ones in the rows and columns `places`."""
    if len(places) == size:
        return matrices
    whole = np.zeros((*matrices.shape[:-2], size, size), matrices.dtype)
    whole[..., np.array(places)[:, None], np.array(places)] = matrices
    return whole


def part_of(
    matrices: NDArray[Any], rows: ArrayLike, columns: ArrayLike | None = None
) -> NDArray[Any]:
    """These rows of each matrix, and the same columns unless others are given."""
    down, across = np.asarray(rows), np.asarray(rows if columns is None else columns)
    return matrices[..., down[:, None], across]


def rounded(energy: NDArray[Any], step: float) -> NDArray[Any]:
    return on_grid(energy, step) * step if step else energy


def on_grid(energy: NDArray[np.floating], step: float) -> NDArray[np.int64]:
    # Without the inner rounding, round-off breaks ties and with them the lattice's symmetry.
    return np.rint(np.round(energy / step, 9)).astype(np.int64)


def coarsening_for(resolution: float, step: float) -> int:
    """How many steps of the grid make up this resolution."""
    coarsening = int(np.clip(round(resolution / step), 1, limits.LEVELS))
    if abs(resolution / step - coarsening) > 1e-6:
        raise InputError(
            f"resolution must be a multiple of the run's energy_step {step:g}, such as "
            f"{coarsening * step:g}; for a finer one, run with a smaller energy_step"
        )
    return coarsening


def eigenstates(model: Model, step: float, state_shifts: Sequence[float]) -> Eigenstates:
    """Diagonalise h, and round its levels and their shifts to the grid."""
    shifts = rounded(np.array(state_shifts or [0.0] * model.bands), step)
    energies, vectors = diagonalised(model.hamiltonian, settle=bool(np.ptp(shifts)))
    return Eigenstates(energies, vectors.take(model.columns, axis=2), shifts, step)


def diagonalised(
    hamiltonian: NDArray[Any], *, settle: bool
) -> tuple[NDArray[Any], NDArray[np.complex128]]:
    """energies[site, band] and vectors[site, band, orbital]; `settle` fixes degenerate ones."""
    matrices = hamiltonian.reshape(-1, *hamiltonian.shape[-2:])
    energies, vectors = np.linalg.eigh(matrices.astype(complex))
    if settle:
        _settle_degenerate(energies, vectors)
    return energies, np.ascontiguousarray(vectors.transpose(0, 2, 1))


def _settle_degenerate(energies: NDArray[np.float64], vectors: NDArray[np.complex128]) -> None:
    """Order degenerate states by their mean orbital index, as their shifts tell them apart."""
    index = np.arange(energies.shape[1])
    apart = np.diff(energies) > 1e-12 * np.abs(energies).max()
    for site in np.flatnonzero(~apart.all(axis=1)):
        for bands in np.split(index, np.flatnonzero(apart[site]) + 1):
            block = vectors[site][:, bands]
            vectors[site][:, bands] = block @ np.linalg.eigh(block.conj().T * index @ block)[1]
