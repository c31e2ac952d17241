"""The estimates that depend on neither k nor the frequency: μ, the density and the static Σ."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from rfdiagmc.assembly.blocks import Selection
from rfdiagmc.assembly.jackknife import central
from rfdiagmc.assembly.matrices import MATRIX, identity, trace
from rfdiagmc.assembly.series import Series, instantaneous
from rfdiagmc.calculation import KINDS
from rfdiagmc.estimation.free_systems import FreeSystems, free_systems
from rfdiagmc.estimation.uncertain import (
    Uncertain,
    by_source,
    in_quadrature,
    squared,
    weights_for,
)

_SHARES = (1, 0.7, 0.03)  # of the squares of the last three terms, from the top
_SPARSEST = 1e-9


class Constants(NamedTuple):
    density: Uncertain
    static: Uncertain
    level_shift: Uncertain  # what G⁻¹ loses beside Σ
    mu: Uncertain | None  # a general model's Hartree series has none
    free: FreeSystems


def constants(series: Series, block: Selection) -> Constants:
    """For the one U of the block."""
    calculation, (U,) = series.store.calculation, block.U
    model, local = calculation.model, series.local(block)
    unit = identity(model.orbitals)
    if calculation.filling is None:
        density, truncation = _summed(local.density.isel(U=0))
    else:
        first = local.density.isel(U=0, delta_mu=0, order=0, drop=True)
        density, truncation = xr.full_like(first, calculation.filling / 2), 0 * unit
    occupied = float(trace(central(density)).real) / model.orbitals
    free = free_systems(calculation, float(np.clip(occupied, _SPARSEST, 1 - _SPARSEST)))
    pairs = {"grid": (free.rounded, free.unrounded), "lattice": (free.unrounded, free.large)}
    changes = {x: xr.DataArray(a.density - b.density, dims=MATRIX) for x, (a, b) in pairs.items()}
    n = Uncertain(density, by_source(truncation=truncation, **{x: abs(changes[x]) for x in pairs}))
    static = Uncertain(
        U * instantaneous(model, density), abs(U) * instantaneous(model, n.parts, bound=True)
    )

    if calculation.filling is not None:
        # The insertion of order L is the shift of order L + 1, and its top order is not known.
        terms = local.insertion.isel(U=0).shift(order=1, fill_value=0)
        shift, truncation = _summed((terms + block.along("delta_mu") * (terms.order == 0)) * unit)
        moved = {x: abs(a.mu - b.mu) * unit for x, (a, b) in pairs.items()}
        level = Uncertain(shift, by_source(truncation=truncation, **moved))
    elif KINDS[calculation.kind].tadpoles:
        level = static
    else:
        level = Uncertain(0 * static.value, 0 * static.parts)
    if not (model.is_hubbard or calculation.tadpoles):
        return Constants(n, static, level, None, free)
    kept = 0 if KINDS[calculation.kind].tadpoles else 1
    mu = model.mu + kept * (static.value - level.value).isel(row=0, column=0).real
    parts = kept * in_quadrature(static.parts, level.parts).isel(row=0, column=0)
    return Constants(n, static, level, Uncertain(mu, parts), free)


def _summed(terms: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The sum from the δμ where the top terms are smallest, and how far it may be off."""
    terms = terms.drop_vars("order", errors="ignore").dropna("order")
    top = terms.isel(order=slice(max(1, terms.sizes["order"] - len(_SHARES)), None))
    shares = xr.DataArray(list(_SHARES[: top.sizes["order"]][::-1]), dims="order")
    cost = (squared(top) * shares).sum("order") + (1e-13 * abs(terms).max()) ** 2
    weights = weights_for(cost.sum(MATRIX))
    each = terms.sum("order")
    value = (each * weights).sum("delta_mu")
    return value, central(((cost + squared(each - value)) * weights).sum("delta_mu")) ** 0.5
