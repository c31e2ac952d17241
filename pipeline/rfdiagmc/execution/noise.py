"""The error of Σ that a target or a budget is about."""

from collections.abc import Callable
from dataclasses import replace
from math import hypot

import numpy as np
import xarray as xr

from rfdiagmc.engines.registry import engine_of
from rfdiagmc.numerics.jackknife import standard_error, summarised
from rfdiagmc.runfile.spec import Effort, RunSpec
from rfdiagmc.series.blocks import Selection, blockwise
from rfdiagmc.series.frequencies import Frequencies, first_matsubara
from rfdiagmc.series.impurity import ImpuritySeries
from rfdiagmc.series.impurity_transforms import sigma_terms
from rfdiagmc.series.value import Series
from rfdiagmc.store.store import Store


def variances_by_order(spec: RunSpec, store: Store) -> dict[int, float]:
    scope = store.manifest.scope
    stored = replace(spec, max_order=scope.max_order, matsubara_order=scope.matsubara_order)
    orders = engine_of(store.identity).orders(stored)
    return {order: noise(spec, store, order) ** 2 for order in orders}


def noise(spec: RunSpec, store: Store, only_order: int | None) -> float:
    """The worst over U, δμ and k: of Re Σ or Im Σ at the target frequency, or the rms over ω.

    That of the determinants at iω₀ is added in quadrature, so that both engines share one goal.
    """
    engine, window = engine_of(store.identity), spec.effort.target_window
    series = engine.series(store)
    if isinstance(series, ImpuritySeries):
        return _of_impurity(series, spec.effort, only_order)
    z = np.array([spec.effort.target_frequency])
    if window:
        z = np.linspace(-3, 3, 61, dtype=complex) * spec.expansion.excitation_energy()
    frequency = Frequencies(z, window=window)
    zone = store.manifest.zone("k", spec.max_order) if spec.k.grids else None
    k = zone.nodes if zone else spec.k.listed
    selection = Selection(spec.analysis.U, store.manifest.scope.delta_mu, k, frequency, bool(zone))
    if only_order is not None and only_order > 0:
        return _worst(series, engine.sigma_from(store, only_order), selection)
    closed = 0.0 if only_order else _worst(series, series.sigma.at, selection)
    if (own := series.determinants) is None or own.favoured is None:
        return closed
    lowest = first_matsubara(own.expansion.model.temperature)
    terms = engine.sigma_from(store, only_order) if only_order else own.sigma.at
    selection = replace(selection, delta_mu=(own.favoured,), frequency=lowest)
    return hypot(closed, _worst(own, terms, selection))


def _worst(
    series: Series, terms: Callable[[Selection], xr.DataArray], selection: Selection
) -> float:
    def piece(block: Selection) -> xr.Dataset:
        return summarised(sigma=terms(block).sum("order", skipna=False))

    error = blockwise(selection, series.lengths(selection), piece).sigma_error
    if selection.frequency.window:
        return float((abs(error) ** 2).mean("frequency", skipna=False).max(skipna=False) ** 0.5)
    return max(error.values.real.max(), error.values.imag.max())


def _of_impurity(series: ImpuritySeries, effort: Effort, only_order: int | None) -> float:
    """Of the plain sum, which is as noisy as the resummed one within a small factor."""
    z, window = np.array([effort.target_frequency]), effort.target_window
    if window:
        z = np.linspace(-3, 3, 61, dtype=complex) * series.start.energy
    terms = sigma_terms(series, Frequencies(z, window=window), checked=False)
    error = standard_error(terms.sum(axis=0) if only_order is None else terms[only_order])
    if window:
        return float(np.mean(abs(error) ** 2, axis=-1).max() ** 0.5)
    return max(error.real.max(), error.imag.max())
