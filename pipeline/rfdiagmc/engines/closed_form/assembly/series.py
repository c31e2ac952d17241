"""The series of a store of pole amplitudes."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from math import prod

import xarray as xr

from rfdiagmc.engines.closed_form.assembly.diagram_sums import (
    AMPLITUDE_BYTES,
    DiagramSums,
    count_sums,
    density_sums,
    key_of,
    pole_support,
    resamples,
)
from rfdiagmc.engines.closed_form.assembly.thermodynamics import thermodynamic_terms
from rfdiagmc.engines.closed_form.calculation import calculation_of
from rfdiagmc.engines.closed_form.family import Diagrams
from rfdiagmc.engines.closed_form.observables import CURRENT, OPERATORS, SIGMA, Observable
from rfdiagmc.engines.composition import Sums, composed
from rfdiagmc.engines.insertions import insertion
from rfdiagmc.errors import InputError
from rfdiagmc.numerics.memo import Memo
from rfdiagmc.numerics.power_series import one_plus, product, quotient, times_xi
from rfdiagmc.series.blocks import Selection, fitting
from rfdiagmc.series.local import Local, local_terms
from rfdiagmc.series.response import Response
from rfdiagmc.series.terms import Terms
from rfdiagmc.series.value import Series
from rfdiagmc.store.store import Store

# Of the terms of one block; the stages hold about six such arrays at once.
_BLOCK_BYTES = 1 << 24


class Assembly:
    """Composes the stored sums of diagrams into terms."""

    def __init__(self, store: Store[Diagrams]) -> None:
        self.store, self.sums, self._local = store, DiagramSums(store), Memo[Local]()
        self.calculation = calculation_of(store)
        self.families = store.manifest.sums(SIGMA.name)
        self._orders = range(1, store.manifest.scope.max_order + 1)

    def series(self) -> Series:
        store, scope = self.store, self.store.manifest.scope
        responses = {}
        for name, (observable, _, screening) in OPERATORS.items():
            orders = range(getattr(scope, observable.order_key) + 1)
            for axis in range(bool(orders) * (1 if screening else len(store.manifest.size))):
                terms = self._terms(
                    observable, orders, partial(self._irreducible, name, axis, orders)
                )
                responses[name, axis] = Response(name, axis, screening, observable.charge, terms)
        return Series(
            self.calculation,
            scope.delta_mu,
            resamples(store),
            self._terms(SIGMA, self._orders, self.sigma),
            self.local,
            responses,
            (lambda x: thermodynamic_terms(store, self.local(x), x))
            if scope.vacuum_order
            else None,
            store.finished,
            not self.calculation.diagrams,
        )

    def sigma(self, block: Selection, only_order: int | None = None) -> xr.DataArray:
        """Σ by order; with `only_order`, from just the diagrams with that many vertices."""
        local = self.local(block)
        sums = {
            key_of(family, self.calculation): self.sums.at(family, block)
            for family in self.families
            if only_order in (None, family.total_order)
        }
        if sums:
            return composed(sums, block.along("U"), local.insertion, self._orders)
        nothing = xr.zeros_like(local.static, complex)
        return nothing.expand_dims(k=len(block.k), frequency=len(block.frequency))

    def local(self, block: Selection) -> Local:
        def compute() -> Local:
            calculation, U = self.calculation, block.along("U")
            counts, orders = self.counts(block), range(self.store.manifest.scope.density_order + 1)
            g = insertion(calculation, counts, U, block.along("delta_mu"))
            density = composed(self._of_block(self._densities, block), U, g, orders)
            total = composed(counts, U, g, orders)
            return local_terms(calculation, block, self._orders, g, density, total)

        return self._local.get((block.U, block.delta_mu), compute)

    def counts(self, block: Selection) -> Sums:
        """The sums of diagrams of the density's trace."""
        return self._of_block(self._counts, block)

    def _of_block(self, sums: Sums, block: Selection) -> Sums:
        places = list(map(self.store.manifest.scope.delta_mu.index, block.delta_mu))
        return {key: values.isel(delta_mu=places) for key, values in sums.items()}

    @cached_property
    def _densities(self) -> Sums:
        if self.calculation.diagrams:
            raise InputError(
                "this store holds chosen diagrams only: read them with Result.diagrams(), "
                "or run without series.diagrams"
            )
        return density_sums(self.store, self.store.manifest.scope.delta_mu)

    @cached_property
    def _counts(self) -> Sums:
        return count_sums(self.store, self._densities, self.store.manifest.scope.delta_mu)

    def _irreducible(self, name: str, axis: int, orders: range, block: Selection) -> xr.DataArray:
        """Π by order. For the current, which no interaction screens, it is χ."""
        (observable, channel, _), U = OPERATORS[name], block.along("U")

        def in_channel(index: int) -> xr.DataArray:
            sums = {
                (x.order, 0): self.sums.at(x, block, channels=[index]).isel(channel=0)
                for x in self.store.manifest.sums(observable.name)
            }
            return composed(sums, U, self.local(block).insertion, orders)

        if observable is not CURRENT:
            return in_channel(channel)
        terms, axes = in_channel(axis), len(self.store.manifest.size)
        static = (block.frequency.z == 0) & block.frequency.is_matsubara
        if static.any() and not self.calculation.current_is_apart:
            # The density is conserved, so only a static field can change it.
            mixed, charge = in_channel(axes + axis), in_channel(2 * axes)
            chains = U * times_xi(quotient(product(mixed, mixed), one_plus(U, charge)))
            terms = terms - chains * xr.DataArray(static, dims="frequency")
        return 2 * terms  # both spins, with no 1/√2 in the operator

    def _terms(
        self, observable: Observable, orders: range, at: Callable[[Selection], xr.DataArray]
    ) -> Terms:
        store, families = self.store, self.store.manifest.sums(observable.name)
        return Terms(
            orders,
            store.manifest.coverage(observable.momenta_key),
            at,
            lambda selection, copies: _lengths(store, families, copies * len(orders), selection),
            partial(pole_support, self.calculation, families),
        )


def _lengths(
    store: Store[Diagrams], families: Sequence[Diagrams], orders: int, selection: Selection
) -> dict[str, int]:
    count = resamples(store)
    cell = 16 * count * orders * store.manifest.orbitals**2
    pair = count * sum(family.cell_bytes(family.taylor) for family in families)
    cells, pairs = _BLOCK_BYTES // cell, AMPLITUDE_BYTES // max(pair, 1)
    zone = (
        families
        and selection.interpolated
        and store.manifest.zone(families[0].observable.momenta_key)
    )
    if not zone:
        return fitting(selection.sizes, cells, pairs)
    # All nodes are evaluated for any momentum, and further momenta read nothing more.
    nodes = len(zone.nodes)
    lengths = fitting(selection.sizes | {"k": 1}, 4 * cells // nodes, pairs // nodes)
    return lengths | {"k": max(1, cells // prod(lengths.values()))}
