"""The estimates that depend on neither k nor the frequency: μ, the density and the static Σ."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from rfdiagmc.assembly.blocks import Selection
from rfdiagmc.assembly.jackknife import central
from rfdiagmc.assembly.matrices import MATRIX, identity, trace
from rfdiagmc.assembly.series import Series, instantaneous, start_mu
from rfdiagmc.calculation import KINDS, Calculation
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
    if calculation.filling is None or not model.is_hubbard:
        density, truncation = summed_terms(local.density.isel(U=0), ratio)
    else:
        first = local.density.isel(U=0, delta_mu=0, order=0, drop=True)
        density, truncation = xr.full_like(first, calculation.filling / 2), 0 * unit
    if calculation.filling is None:
        count = summed_terms(local.total.isel(U=0), ratio)[0] if model.kept else trace(density)
        occupied = float(central(count).real) / model.bands
    else:
        occupied = calculation.filling / (model.spins * model.bands)
    free = free_systems(calculation, float(np.clip(occupied, _SPARSEST, 1 - _SPARSEST)))
    pairs = {"grid": (free.rounded, free.unrounded), "lattice": (free.unrounded, free.large)}
    changes = {x: xr.DataArray(a.density - b.density, dims=MATRIX) for x, (a, b) in pairs.items()}
    n = Uncertain(density, by_source(truncation=truncation, **{x: abs(changes[x]) for x in pairs}))
    static = Uncertain(
        U * instantaneous(model, density), abs(U) * instantaneous(model, n.parts, bound=True)
    )

    if calculation.start:
        return _around_start(series, block, n, free, ratio)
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
        return Constants(n, static, level, None, free, ratio)
    kept = 0 if KINDS[calculation.kind].tadpoles else 1
    mu = model.mu + kept * (static.value - level.value).isel(row=0, column=0).real
    parts = kept * in_quadrature(static.parts, level.parts).isel(row=0, column=0)
    return Constants(n, static, level, Uncertain(mu, parts), free, ratio)


def _around_start(
    series: Series, block: Selection, n: Uncertain, free: FreeSystems, ratio: xr.DataArray
) -> Constants:
    """The first order is the Hartree–Fock field, and is known. Only the rest is in doubt."""
    calculation, local, (U,) = series.store.calculation, series.local(block), block.U
    model, unit = calculation.model, identity(calculation.model.orbitals)

    def summed(terms: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
        terms = terms.isel(U=0, missing_dims="ignore") + xr.zeros_like(
            n.value.isel(row=0, column=0).real
        )
        first = terms.isel(order=0, delta_mu=0, drop=True)
        rest, truncation = summed_terms(terms.where(terms.order > 1, 0), ratio)
        return first + rest, truncation

    # The top order of the density gives one more of the static Σ, which measures what is missing.
    beyond = 0 * unit
    if local.density.order[-1] == local.static.order[-1]:
        top = central(local.density).isel(U=0, delta_mu=0, order=-1, drop=True)
        beyond = abs(U * instantaneous(model, top.fillna(0)))
    # The grid and the lattice's size change the field, and at fixed filling μ.
    pairs = {"grid": (free.rounded, free.unrounded), "lattice": (free.unrounded, free.large)}
    fields = {
        x: abs(U * instantaneous(model, xr.DataArray(a.density - b.density, dims=MATRIX)))
        for x, (a, b) in pairs.items()
    }
    moved = {x: abs(a.mu - b.mu) * unit for x, (a, b) in pairs.items()}
    of_field, of_mu = by_source(truncation=beyond, **fields), by_source(**moved)

    def estimate(terms: xr.DataArray, *parts: xr.DataArray) -> Uncertain:
        value, truncation = summed(terms)
        return Uncertain(value, in_quadrature(by_source(truncation=truncation), *parts))

    static, level = estimate(local.static, of_field), estimate(local.level_shift, of_field, of_mu)
    largest = in_quadrature(of_field, of_mu).max(MATRIX) * calculation.feedback
    uniform = estimate(local.uniform, largest)
    assert calculation.start
    mu = start_mu(calculation, U) + model.mu - calculation.start.mu - uniform.value
    return Constants(n, static, level, Uncertain(mu, uniform.parts), free, ratio, uniform.value)


def is_weak(calculation: Calculation, known: Constants, U: float, decay: float = 0.0) -> bool:
    """Whether one band's series has a chance, at frequencies this far from the real axis."""
    n = central(known.density.value).item()
    energy = calculation.excitation_energy(known.free.rounded)
    return bool(abs(U) * abs(n * (1 - n)) ** 0.5 <= STRONGEST * np.hypot(energy, decay / 2))
