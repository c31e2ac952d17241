"""The error of Σ that a target or a budget is about."""

import numpy as np
import xarray as xr

from rfdiagmc.engines.registry import engine_of
from rfdiagmc.numerics.jackknife import summarised
from rfdiagmc.runfile.spec import RunSpec
from rfdiagmc.series.blocks import Selection, blockwise
from rfdiagmc.series.frequencies import Frequencies
from rfdiagmc.store.store import Store


def variances_by_order(spec: RunSpec, store: Store) -> dict[int, float]:
    orders = range(2, max(store.manifest.scope.max_order, 2) + 1)
    return {order: noise(spec, store, order) ** 2 for order in orders}


def noise(spec: RunSpec, store: Store, only_order: int | None) -> float:
    """The worst over U, δμ and k: of Re Σ or Im Σ at the target frequency, or the rms over ω."""
    engine, window = engine_of(store.identity), spec.effort.target_window
    series = engine.series(store)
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
