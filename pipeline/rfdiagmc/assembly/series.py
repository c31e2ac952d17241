"""The terms of a store's series, for one block of a selection at a time."""

from collections.abc import Sequence
from functools import cached_property, partial
from math import prod
from typing import NamedTuple

import xarray as xr

from rfdiagmc.assembly.blocks import Selection, fitting
from rfdiagmc.assembly.composition import composed, through_each_order, times_xi
from rfdiagmc.assembly.diagram_sums import (
    AMPLITUDE_BYTES,
    DiagramSums,
    Sums,
    count_sums,
    density_sums,
    key_of,
    resamples,
)
from rfdiagmc.assembly.insertions import insertion
from rfdiagmc.assembly.matrices import MATRIX, identity
from rfdiagmc.calculation import KINDS, Calculation
from rfdiagmc.errors import InputError
from rfdiagmc.model.interaction import hartree_fock
from rfdiagmc.model.model import Model
from rfdiagmc.observables import SIGMA
from rfdiagmc.store.manifest import Family
from rfdiagmc.store.store import Store

# Of the terms of one block; the stages hold about six such arrays at once.
_BLOCK_BYTES = 1 << 24


class Local(NamedTuple):
    """The terms that depend on neither k nor the frequency."""

    insertion: xr.DataArray  # g, and the density, from order 0
    density: xr.DataArray
    static: xr.DataArray  # the instantaneous part of Σ, from order 1
    level_shift: xr.DataArray  # what G⁻¹ loses beside Σ: the part of `static` that μ lacks
    uniform: xr.DataArray  # the part of that which moves all orbitals alike, kept or not
    total: xr.DataArray  # the density's trace over all orbitals


class Series:
    def __init__(self, store: Store) -> None:
        self.store, self.sums = store, DiagramSums(store)
        self.families = store.manifest.sums(SIGMA)
        self.orders = range(1, store.manifest.scope.max_order + 1)
        self._latest: tuple[object, Local] | None = None

    def lengths(self, selection: Selection) -> dict[str, int]:
        """Of the blocks in which to work through a selection."""
        return block_lengths(self.store, self.families, len(self.orders), selection)

    def terms(self, block: Selection, only_order: int | None = None) -> xr.DataArray:
        """Σ by order; with `only_order`, from just the diagrams with that many vertices."""
        local = self.local(block)
        sums = {
            key_of(family, self.store.calculation): self.sums.at(family, block)
            for family in self.families
            if only_order in (None, family.total_order)
        }
        if sums:
            return composed(sums, block.along("U"), local.insertion, self.orders)
        nothing = xr.zeros_like(local.static, complex)
        return nothing.expand_dims(k=len(block.k), frequency=len(block.frequency))

    def sigma(self, block: Selection) -> xr.Dataset:
        """Σ through each order, and the shifts that go with it."""
        local = self.local(block)
        terms = {"sigma": self.terms(block), "level_shift": local.level_shift}
        terms["uniform"] = local.uniform
        return xr.Dataset({name: through_each_order(x) for name, x in terms.items()})

    def local(self, block: Selection) -> Local:
        if self._latest is None or self._latest[0] != (block.U, block.delta_mu):
            self._latest = (block.U, block.delta_mu), self._local(block)
        return self._latest[1]

    def count_sums(self, delta_mu: tuple[float, ...]) -> Sums:
        return self._at(self._count_sums, delta_mu)

    def density_sums(self, delta_mu: tuple[float, ...]) -> Sums:
        return self._at(self._density_sums, delta_mu)

    def _at(self, sums: Sums, delta_mu: tuple[float, ...]) -> Sums:
        places = [self._positions[value] for value in delta_mu]
        return {key: values.isel(delta_mu=places) for key, values in sums.items()}

    def _local(self, block: Selection) -> Local:
        calculation, model = self.store.calculation, self.store.calculation.model
        U, delta_mu = block.along("U"), block.along("delta_mu")
        counts, orders = self.count_sums(block.delta_mu), self.store.manifest.scope.density_order
        g = insertion(calculation, counts, U, delta_mu)
        density = composed(self.density_sums(block.delta_mu), U, g, range(orders + 1))
        static = U * instantaneous(model, self._one_order_up(density))
        first = static.order == 1
        uniform = self._one_order_up(g) + delta_mu * first
        shift = static if calculation.tadpoles else xr.zeros_like(static)
        if calculation.start:
            shift = static.where(~first, xr.DataArray(calculation.field, dims=MATRIX))
            # The diagrams have the μ of the rounded levels, and G that of the true ones.
            uniform = uniform + (model.mu - calculation.start.mu) * first
        shift = shift + uniform * identity(model.orbitals)
        return Local(g, density, static, shift, uniform, composed(counts, U, g, range(orders + 1)))

    def _one_order_up(self, series: xr.DataArray) -> xr.DataArray:
        """ξ times a series from order 0, in the orders of Σ."""
        moved = series.assign_coords(order=range(1, series.sizes["order"] + 1))
        return moved.reindex(order=self.orders, fill_value=0)

    @cached_property
    def _positions(self) -> dict[float, int]:
        return {value: index for index, value in enumerate(self.store.manifest.scope.delta_mu)}

    @cached_property
    def _density_sums(self) -> Sums:
        if self.store.calculation.diagrams:
            raise InputError(
                "this store holds chosen diagrams only: read them with Result.diagrams(), "
                "or run without series.diagrams"
            )
        return density_sums(self.store, self.store.manifest.scope.delta_mu)

    @cached_property
    def _count_sums(self) -> Sums:
        return count_sums(self.store, self._density_sums, self.store.manifest.scope.delta_mu)


def block_lengths(
    store: Store, families: Sequence[Family], orders: int, selection: Selection
) -> dict[str, int]:
    count = resamples(store)
    cell = 16 * count * orders * store.manifest.orbitals**2
    pair = count * sum(family.cell_bytes(family.taylor) for family in families)
    cells, pairs = _BLOCK_BYTES // cell, AMPLITUDE_BYTES // max(pair, 1)
    zone = (
        store.manifest.zone(families[0].observable) if families and selection.interpolated else None
    )
    if zone is None:
        return fitting(selection.sizes, cells, pairs)
    # All nodes are evaluated for any momentum, and further momenta read nothing more.
    nodes = len(zone.nodes)
    lengths = fitting(selection.sizes | {"k": 1}, 4 * cells // nodes, pairs // nodes)
    return lengths | {"k": max(1, cells // prod(lengths.values()))}


def instantaneous(model: Model, density: xr.DataArray, *, bound: bool = False) -> xr.DataArray:
    """The Hartree–Fock Σ of a density at U = 1; or a `bound` on it, for a bound on the density."""
    if model.interaction is None:
        return density
    field = partial(hartree_fock, model.interaction, model.spins, bound=bound)
    return xr.apply_ufunc(field, density, input_core_dims=[MATRIX], output_core_dims=[MATRIX])


def true_mu(calculation: Calculation, local: Local, block: Selection) -> xr.DataArray:
    """The chemical potential of H through each order of the density, from order 0."""
    density = through_each_order(local.density).isel(row=0, column=0).real
    if KINDS[calculation.kind].tadpoles:
        return calculation.model.mu + 0 * density
    if calculation.start:
        inserted = through_each_order(local.insertion.reindex(order=density.order, fill_value=0))
        return start_mu(calculation, block.along("U")) - times_xi(inserted) + 0 * density
    if calculation.filling is None:
        return calculation.model.mu + density * block.along("U")
    # μ(ξ) = μ₀ − δμ − ξ g(ξ) + ξ U n(ξ), where δμ and U n are known to all orders.
    inserted = through_each_order(local.insertion).shift(order=1, fill_value=0)
    shift = (inserted + block.along("delta_mu")).where(density.order > 0, 0)
    return calculation.model.mu - shift + block.along("U") * calculation.filling / 2


def start_mu(calculation: Calculation, U: xr.DataArray | float) -> xr.DataArray | float:
    """The Hartree–Fock μ. A start that serves other U has a uniform field, which μ follows."""
    assert calculation.start and calculation.field is not None
    shift = float(calculation.field.diagonal().real.mean())
    return calculation.start.mu + (U - calculation.coupling) * shift
