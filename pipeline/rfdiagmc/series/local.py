"""The terms that depend on neither momentum nor frequency."""

from typing import NamedTuple

import xarray as xr

from rfdiagmc.numerics.matrices import MATRIX, identity
from rfdiagmc.numerics.power_series import through_each_order, times_xi
from rfdiagmc.reference.expansion import KINDS, Expansion
from rfdiagmc.series.blocks import Selection


class Local(NamedTuple):
    insertion: xr.DataArray  # g from order 0: the series moves every free level by δμ + ξ·g(ξ)
    density: xr.DataArray  # per spin, from order 0
    static: xr.DataArray  # the instantaneous part of Σ, from order 1
    level_shift: xr.DataArray  # what G⁻¹ loses beside Σ: the part of `static` that μ lacks
    uniform: xr.DataArray  # the part of that which moves all orbitals alike
    total: xr.DataArray  # the density's trace over all orbitals


def local_terms(
    expansion: Expansion,
    block: Selection,
    orders: range,
    insertion: xr.DataArray,
    density: xr.DataArray,
    total: xr.DataArray,
) -> Local:
    """All that follows from these, for a Σ with these `orders`."""

    def one_order_up(series: xr.DataArray) -> xr.DataArray:
        moved = series.assign_coords(order=range(1, series.sizes["order"] + 1))
        return moved.reindex(order=orders, fill_value=0)

    model = expansion.model
    static = block.along("U") * model.instantaneous(one_order_up(density))
    first = static.order == 1
    uniform = one_order_up(insertion) + block.along("delta_mu") * first
    shift = static if expansion.tadpoles else xr.zeros_like(static)
    if expansion.hartree_fock:
        shift = static.where(~first, xr.DataArray(expansion.mean_field, dims=MATRIX))
        # The diagrams have the μ of the rounded levels, and G that of the true ones.
        uniform = uniform + (model.mu - expansion.hartree_fock.mu) * first
    shift = shift + uniform * identity(model.orbitals)
    return Local(insertion, density, static, shift, uniform, total)


def true_mu(expansion: Expansion, local: Local, block: Selection) -> xr.DataArray:
    """The chemical potential of H through each order of the density, from order 0."""
    density = through_each_order(local.density).isel(row=0, column=0).real
    if KINDS[expansion.kind].tadpoles:
        return expansion.model.mu + 0 * density
    if expansion.hartree_fock:
        inserted = through_each_order(local.insertion.reindex(order=density.order, fill_value=0))
        return expansion.hartree_fock_mu(block.along("U")) - times_xi(inserted) + 0 * density
    if expansion.filling is None:
        return expansion.model.mu + density * block.along("U")
    # μ(ξ) = μ₀ − δμ − ξ g(ξ) + ξ U n(ξ), where δμ and U n are known to all orders.
    inserted = times_xi(through_each_order(local.insertion))
    shift = (inserted + block.along("delta_mu")).where(density.order > 0, 0)
    return expansion.model.mu - shift + block.along("U") * expansion.filling / 2
