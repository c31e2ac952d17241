"""The estimates that depend on neither k nor the frequency: μ, the density and the static Σ."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from rfdiagmc.assembly.blocks import Selection
from rfdiagmc.assembly.jackknife import central
from rfdiagmc.assembly.matrices import MATRIX, identity, trace
from rfdiagmc.assembly.series import Series, instantaneous
from rfdiagmc.calculation import KINDS, Calculation
from rfdiagmc.estimation import around_start
from rfdiagmc.estimation.free_systems import FreeSystems, free_systems
from rfdiagmc.estimation.numbers import expansion_parameter, summed_terms
from rfdiagmc.estimation.uncertain import Uncertain, by_source, in_quadrature

_SPARSEST = 1e-9
# The field that an electron feels, √Σ₂(t = 0), over the energy of an excitation: beyond this the
# top terms no longer measure the rest.
STRONGEST = 0.85


class Constants(NamedTuple):
    density: Uncertain
    static: Uncertain
    level_shift: Uncertain  # what G⁻¹ loses beside Σ
    mu: Uncertain | None  # a general model's Hartree series has none
    free: FreeSystems
    ratio: xr.DataArray  # of successive terms, by δμ
    order: int  # the highest that is of use
    uniform: xr.DataArray | float = 0.0  # the part of `level_shift` that all orbitals share


_latest: WeakKeyDictionary[Series, tuple[object, Constants]] = WeakKeyDictionary()


def constants(series: Series, block: Selection) -> Constants:
    """For the one U of the block."""
    key = (block.U, block.delta_mu)
    if series not in _latest or _latest[series][0] != key:
        _latest[series] = key, _constants(series, block)
    return _latest[series][1]


def _constants(series: Series, block: Selection) -> Constants:
    calculation, (U,) = series.store.calculation, block.U
    model, local = calculation.model, series.local(block)
    unit, ratio = identity(model.orbitals), expansion_parameter(series, block)
    order = around_start.useful_order(series, block)
    if calculation.filling is None or not model.is_hubbard:
        density, truncation = summed_terms(local.density.isel(U=0, order=slice(order + 1)), ratio)
    else:
        first = local.density.isel(U=0, delta_mu=0, order=0, drop=True)
        density, truncation = xr.full_like(first, calculation.filling / 2), 0 * unit
    if calculation.filling is None:
        count = summed_terms(local.total.isel(U=0), ratio)[0] if model.kept else trace(density)
        occupied = float(central(count).real) / model.bands
    else:
        occupied = calculation.filling / (model.spins * model.bands)
    free = free_systems(calculation, float(np.clip(occupied, _SPARSEST, 1 - _SPARSEST)))
    pairs = free.pairs
    changes = {x: xr.DataArray(a.density - b.density, dims=MATRIX) for x, (a, b) in pairs.items()}
    n = Uncertain(density, by_source(truncation=truncation, **{x: abs(changes[x]) for x in pairs}))
    static = Uncertain(
        U * instantaneous(model, density), abs(U) * instantaneous(model, n.parts, bound=True)
    )

    if calculation.start:
        found = around_start.shifts(series, block, order, free, ratio)
        return Constants(n, found.static, found.level, found.mu, free, ratio, order, found.uniform)
    if calculation.filling is not None:
        # The insertion of order L is the shift of order L + 1, and its top order is not known.
        terms = local.insertion.isel(U=0).shift(order=1, fill_value=0)
        shift, truncation = summed_terms(
            (terms + block.along("delta_mu") * (terms.order == 0)) * unit, ratio
        )
        moved = {x: abs(a.mu - b.mu) * unit for x, (a, b) in pairs.items()}
        level = Uncertain(shift, by_source(truncation=truncation, **moved))
    elif KINDS[calculation.kind].tadpoles:
        level = static
    else:
        level = Uncertain(0 * static.value, 0 * static.parts)
    if not (model.is_hubbard or calculation.tadpoles):
        return Constants(n, static, level, None, free, ratio, order)
    kept = 0 if KINDS[calculation.kind].tadpoles else 1
    mu = model.mu + kept * (static.value - level.value).isel(row=0, column=0).real
    parts = kept * in_quadrature(static.parts, level.parts).isel(row=0, column=0)
    return Constants(n, static, level, Uncertain(mu, parts), free, ratio, order)


def is_weak(calculation: Calculation, known: Constants, U: float, decay: float = 0.0) -> bool:
    """Whether one band's series has a chance, at frequencies this far from the real axis."""
    n = central(known.density.value).item()
    energy = calculation.excitation_energy(known.free.rounded)
    return bool(abs(U) * abs(n * (1 - n)) ** 0.5 <= STRONGEST * np.hypot(energy, decay / 2))
