"""What the estimate does differently for a series around a Hartree–Fock start."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from rfdiagmc.assembly.blocks import Selection
from rfdiagmc.assembly.frequencies import Frequencies
from rfdiagmc.assembly.jackknife import Array, beyond_noise, central
from rfdiagmc.assembly.matrices import MATRIX, identity
from rfdiagmc.assembly.series import Series, instantaneous, start_mu
from rfdiagmc.estimation.free_systems import FreeSystems, is_cluster
from rfdiagmc.estimation.numbers import summed_terms
from rfdiagmc.estimation.truncation import WILDEST_RATIO
from rfdiagmc.estimation.uncertain import Uncertain, by_source, in_quadrature
from rfdiagmc.observables import SIGMA


class Shifts(NamedTuple):
    static: Uncertain
    level: Uncertain
    uniform: xr.DataArray
    mu: Uncertain


def useful_order(series: Series, block: Selection) -> int:
    """The top order; or the second, for a metal whose later terms are all larger than that.

    A divergent series is nearest to the truth at its smallest term. With several orbitals the
    screening of the charge makes it diverge early, with alternating signs.
    """
    calculation, top = series.store.calculation, series.orders[-1]
    if not calculation.start or calculation.gap or is_cluster(calculation.model) or top < 3:
        return top
    powers = _powers(series, block)
    small = powers[2:] <= WILDEST_RATIO**2 * powers[1]
    return top if small.any() or np.isnan(powers[2]) else 2


def stalls(series: Series, block: Selection, order: int) -> bool:
    """Whether this term is no smaller than the last. That may vanish by symmetry, so two count."""
    if not series.store.calculation.start or order < 4:
        return False
    earlier, previous, top = _powers(series, block)[order - 3 : order]
    return bool(top > max(previous, earlier / 4, 0))


def _powers(series: Series, block: Selection) -> Array:
    """The squared size of each term from order 1, at iω₀ and the store's first momentum."""
    calculation, manifest = series.store.calculation, series.store.manifest
    z, k = 1j * np.pi * calculation.model.temperature, manifest.momenta(SIGMA)[:1]
    first = Frequencies(np.array([z]), calculation.energy_step, "n")
    probe = replace(block, k=k, frequency=first, interpolated=manifest.interpolates(SIGMA, k))
    return beyond_noise(series.terms(probe)).sum(MATRIX, skipna=False).squeeze().values


def shifts(
    series: Series, block: Selection, order: int, free: FreeSystems, ratio: xr.DataArray
) -> Shifts:
    """The first order is the Hartree–Fock field, and is known. Only the rest is in doubt."""
    calculation, local, (U,) = series.store.calculation, series.local(block), block.U
    model, unit = calculation.model, identity(calculation.model.orbitals)
    assert calculation.start

    # The top order of the density gives one more of the static Σ, which measures what is missing.
    top = central(local.density).isel(U=0, delta_mu=0).reindex(order=[order]).fillna(0)
    beyond = abs(U * instantaneous(model, top.isel(order=0, drop=True)))
    # The grid and the lattice's size change the field, and at fixed filling μ.
    fields = {
        source: abs(U * instantaneous(model, xr.DataArray(a.density - b.density, dims=MATRIX)))
        for source, (a, b) in free.pairs.items()
    }
    of_field = by_source(truncation=beyond, **fields)
    of_mu = by_source(**{x: abs(a.mu - b.mu) * unit for x, (a, b) in free.pairs.items()})

    def estimate(terms: xr.DataArray, *parts: xr.DataArray) -> Uncertain:
        every_resample = xr.zeros_like(local.total.isel(order=0, drop=True))
        terms = (terms.sel(order=slice(order)) + every_resample).isel(U=0)
        rest, truncation = summed_terms(terms.where(terms.order > 1, 0), ratio)
        value = terms.isel(order=0, delta_mu=0, drop=True) + rest
        return Uncertain(value, in_quadrature(by_source(truncation=truncation), *parts))

    uniform = estimate(
        local.uniform, in_quadrature(of_field, of_mu).max(MATRIX) * calculation.feedback
    )
    mu = start_mu(calculation, U) + model.mu - calculation.start.mu - uniform.value
    static, level = estimate(local.static, of_field), estimate(local.level_shift, of_field, of_mu)
    return Shifts(static, level, uniform.value, Uncertain(mu, uniform.parts))
