"""The error of Σ that a target or a budget is about."""

import numpy as np
import xarray as xr

from rfdiagmc.assembly.blocks import Selection, blockwise
from rfdiagmc.assembly.frequencies import Frequencies
from rfdiagmc.assembly.jackknife import summarised
from rfdiagmc.assembly.series import Series
from rfdiagmc.observables import SIGMA
from rfdiagmc.runfile.spec import RunSpec
from rfdiagmc.store.store import Store


def variances_by_order(spec: RunSpec, store: Store) -> dict[int, float]:
    orders = range(2, max(store.manifest.scope.max_order, 2) + 1)
    return {order: noise(spec, store, order) ** 2 for order in orders}


def noise(spec: RunSpec, store: Store, only_order: int | None) -> float:
    """The worst over U, δμ and k: of Re Σ or Im Σ at the target frequency, or the rms over ω."""
    series, window = Series(store), spec.effort.target_window
    z = np.array([spec.effort.target_frequency])
    if window:
        z = np.linspace(-3, 3, 61, dtype=complex) * spec.calculation.excitation_energy()
    frequency = Frequencies(z, spec.calculation.energy_step, window=window)
    zone = store.manifest.zone(SIGMA, spec.max_order) if spec.k.grids else None
    k = zone.nodes if zone else spec.k.listed
    selection = Selection(spec.analysis.U, store.manifest.scope.delta_mu, k, frequency, bool(zone))

    def piece(block: Selection) -> xr.Dataset:
        return summarised(sigma=series.terms(block, only_order).sum("order", skipna=False))

    error = blockwise(selection, series.lengths(selection), piece).sigma_error
    if window:
        return float((abs(error) ** 2).mean("frequency", skipna=False).max(skipna=False) ** 0.5)
    return max(error.values.real.max(), error.values.imag.max())
