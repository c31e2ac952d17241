"""The estimate of a molecule's first ionisation energy and electron affinity."""

import numpy as np
import xarray as xr

from rfdiagmc.errors import InputError
from rfdiagmc.model.filling import COLD
from rfdiagmc.numerics.jackknife import Array, central
from rfdiagmc.properties.gap_edges import gap_edges
from rfdiagmc.resummation.calibration import Calibration
from rfdiagmc.resummation.doubts import Doubt, beyond, unless
from rfdiagmc.resummation.local import CalibratedSeries
from rfdiagmc.resummation.uncertain import Uncertain, by_source
from rfdiagmc.series.blocks import Selection


def ionisation(calibrated: CalibratedSeries, block: Selection) -> tuple[xr.Dataset, int]:
    """And the highest order that is finished."""
    series, calibration = calibrated.series, calibrated.calibration
    expansion, edges = series.expansion, gap_edges(series, block)
    assert expansion.gap and expansion.hartree_fock
    terms = central(series.sigma.at(block))
    order = int(terms.notnull().all(set(terms.dims) - {"order"}).values.cumprod().sum())
    if order < 2:
        raise InputError(
            "an estimate needs the second order: run with series.max_order = 2 or more"
        )
    gap = expansion.gap[1] - expansion.gap[0]
    moved = abs(expansion.levels - expansion.hartree_fock.energies).max()
    steps = np.array([np.diff(central(x).values.ravel()[:order]) for x in edges.energies.values()])
    # The two levels feel the same orders, so a term that is small in one may be so by accident.
    sizes = np.maximum(abs(steps), abs(steps).max(axis=0) * calibration.sibling_share)
    found: dict[str, xr.DataArray] = {}
    weight = central(edges.weights).sel(order=order, drop=True)
    doubts = unless(weight > calibration.least_level_weight, Doubt.INCOHERENT)
    for (name, energies), step, size in zip(edges.energies.items(), steps, sizes, strict=True):
        truncation = np.linalg.norm(calibration.ionisation.parts([gap, *size], 1.0))
        # Each pole of Σ is made of three levels, and lies a gap away at least.
        parts = {"truncation": np.maximum(truncation, _geometric_tail(step, calibration))}
        parts["grid"] = 2 * moved / gap * size.sum()
        value = energies.sel(order=order, drop=True)
        each = {source: xr.full_like(central(value), x) for source, x in parts.items()}
        answer = Uncertain(value, by_source(**each))
        found |= answer.variables(name)
        doubts = doubts | beyond(answer.total, calibration.vaguest_ionisation * gap)
    doubts = doubts | unless(gap > COLD * expansion.model.temperature, Doubt.WARM)
    doubts = doubts | unless(not expansion.is_unstable, Doubt.EXCITED)
    return xr.Dataset(found | {"doubts": doubts}), order


def _geometric_tail(terms: Array, calibration: Calibration) -> float:
    if len(terms) == 1:
        return 0.0
    ratio = np.clip(terms[-1] / (terms[-2] or np.inf), 0, calibration.slowest_tail)
    return float(calibration.geometric_tail * abs(terms[-1]) * ratio / (1 - ratio))
