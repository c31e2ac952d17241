"""The error of Σ that a target or a budget is about."""

from dataclasses import replace

import numpy as np
import xarray as xr

from rfdiagmc.engines.registry import engine_of
from rfdiagmc.numerics.jackknife import standard_error, summarised
from rfdiagmc.runfile.spec import Effort, RunSpec
from rfdiagmc.series.blocks import Selection, blockwise
from rfdiagmc.series.frequencies import Frequencies
from rfdiagmc.series.impurity import ImpuritySeries
from rfdiagmc.series.impurity_transforms import sigma_terms
from rfdiagmc.store.store import Store


def variances_by_order(spec: RunSpec, store: Store) -> dict[int, float]:
    orders = engine_of(store.identity).orders(
        replace(spec, max_order=store.manifest.scope.max_order)
    )
    return {order: noise(spec, store, order) ** 2 for order in orders}


def noise(spec: RunSpec, store: Store, only_order: int | None) -> float:
    """The worst over U, δμ and k: of Re Σ or Im Σ at the target frequency, or the rms over ω."""
    engine, window = engine_of(store.identity), spec.effort.target_window
    series = engine.series(store)
    if isinstance(series, ImpuritySeries):
        return _of_impurity(series, spec.effort, only_order)
    terms = series.sigma.at if only_order is None else engine.sigma_from(store, only_order)
    z = np.array([spec.effort.target_frequency])
    if window:
        z = np.linspace(-3, 3, 61, dtype=complex) * spec.expansion.excitation_energy()
    frequency = Frequencies(z, window=window)
    zone = store.manifest.zone("k", spec.max_order) if spec.k.grids else None
    k = zone.nodes if zone else spec.k.listed
    selection = Selection(spec.analysis.U, store.manifest.scope.delta_mu, k, frequency, bool(zone))

    def piece(block: Selection) -> xr.Dataset:
        return summarised(sigma=terms(block).sum("order", skipna=False))

    error = blockwise(selection, series.lengths(selection), piece).sigma_error
    if window:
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
