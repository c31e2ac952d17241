"""Both series as one composition: Σ(ξ) = Σ (−ξU)^N (−ξ)^M [ξ g(ξ)]^L D_{N,M,L}.

M counts state shifts. The insertion is g = −δμ; in the bare series of one band, where Hartree
terms factor out, it is g = U n(ξ) − δμ.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from rfdiagmc.assembly.diagram_sums import density_sums, self_energy_sums
from rfdiagmc.assembly.frequencies import Frequencies
from rfdiagmc.assembly.jackknife import Array
from rfdiagmc.errors import InputError
from rfdiagmc.model.interaction import hartree_fock
from rfdiagmc.store.manifest import SIGMA, Site
from rfdiagmc.store.store import Store

_WORKING_BYTES = 1 << 27


class Series:
    """The terms of the series for some values of U, as [estimate, U, order, δμ, …]."""

    def __init__(self, store: Store, U: Array) -> None:
        self.store, self.U = store, U
        self.families = store.manifest.wanted(SIGMA)

    def density_terms(self, counterterm: Array | None = None) -> Array:
        """The density from order 0. Another `counterterm` for δμ gives it at another μ."""
        calculation, orders = self.store.calculation, self.store.manifest.scope.density_order + 1
        sums, terms = self._density_sums, None
        shape = (len(sums[0, 0]), len(self.U), orders, *sums[0, 0].shape[2:])
        # Each pass gets one more order of the Hartree insertion right.
        for _ in range(orders if self._has_hartree_insertions else 1):
            insertion = self._insertion(terms, counterterm)
            terms = np.zeros(shape, float if calculation.model.orbitals == 1 else complex)
            for key, values in sums.items():
                self._add(terms, 0, key, values, insertion)
        assert terms is not None
        return terms

    def static_terms(self) -> Array:
        """The instantaneous part from order 1."""
        model = self.store.calculation.model
        density = self._density[:, :, : self.store.manifest.scope.max_order]
        if model.interaction is not None:
            density = hartree_fock(model.interaction, model.spins, density)
        return self.U[:, None, None, None, None] * density

    def sigma_terms(
        self, sites: Sequence[Site], frequencies: Frequencies, only_order: int | None = None
    ) -> Array:
        """Σ from order 1, as [estimate, U, order, δμ, k, frequency, row, column].

        With `only_order`, it holds just the diagrams with that many vertices.
        """
        manifest = self.store.manifest
        estimates, values, _, shifts, *matrix = self._density.shape
        shape = (
            estimates,
            values,
            manifest.scope.max_order,
            shifts,
            len(sites),
            len(frequencies.z),
        )
        terms = np.zeros((*shape, *matrix), complex)
        insertion = self._insertion(self._density, None)
        for family in self.families:
            if only_order in (None, family.total_order):
                sums = self_energy_sums(
                    self.store, family, sites, range(family.blocks), frequencies
                )
                self._add(terms, 1, (family.order, family.two_legs), sums, insertion)
        return terms

    def groups(self, sites: Sequence[Site], frequencies: int) -> Iterator[Sequence[Site]]:
        """The momenta, a few at a time to bound the memory."""
        manifest = self.store.manifest
        values = 16 * len(self.U) * manifest.scope.max_order * frequencies * manifest.orbitals**2
        cell = max([values, *(family.cell_bytes(family.taylor) for family in self.families)])
        count = max(
            1,
            _WORKING_BYTES // (cell * len(manifest.scope.replicas) * len(manifest.scope.delta_mu)),
        )
        return (sites[start : start + count] for start in range(0, len(sites), count))

    @cached_property
    def _density_sums(self) -> dict[tuple[int, int], Array]:
        if self.store.calculation.diagrams:
            raise InputError(
                "this store holds chosen diagrams only: read them with Result.diagrams(), "
                "or run without series.diagrams"
            )
        return density_sums(self.store)

    @cached_property
    def _density(self) -> Array:
        return self.density_terms()

    @property
    def _has_hartree_insertions(self) -> bool:
        calculation = self.store.calculation
        return calculation.kind == "bare" and calculation.model.is_hubbard

    def _insertion(self, density: Array | None, counterterm: Array | None) -> list[Array]:
        """The coefficients of g, each broadcastable to [estimate, U, δμ]."""
        if counterterm is None:
            counterterm = np.array(self.store.manifest.scope.delta_mu)[None, None]
        if density is None or not self._has_hartree_insertions:
            return [-counterterm]
        hartree = list(self.U[:, None] * np.moveaxis(density[..., 0, 0], 2, 0))
        return [hartree[0] - counterterm, *hartree[1:]]

    def _add(
        self, terms: Array, lowest: int, key: tuple[int, int], sums: Array, g: list[Array]
    ) -> None:
        """Add sums[estimate, L, δμ, …] to the terms, whose orders start at `lowest`."""
        order, two_legs = key
        power = [(-self.U[None, :, None]) ** order * (-1) ** two_legs]
        for insertions in range(sums.shape[1]):
            first = order + two_legs + insertions - lowest
            for index, factor in zip(range(first, terms.shape[2]), power, strict=False):
                factor = factor.reshape(factor.shape + (1,) * (sums.ndim - 3))
                terms[:, :, index] += factor * sums[:, None, insertions]
            power = _product(power, g, terms.shape[2])


def _product(a: list[Array], b: list[Array], terms: int) -> list[Array]:
    return [
        np.asarray(sum(x * b[n - i] for i, x in enumerate(a) if 0 <= n - i < len(b)))
        for n in range(min(terms, len(a) + len(b) - 1))
    ]
