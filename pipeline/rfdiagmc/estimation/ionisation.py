"""The estimate of a molecule's first ionisation energy and electron affinity."""

import numpy as np
import xarray as xr

from rfdiagmc.assembly.blocks import Selection
from rfdiagmc.assembly.gap_edges import gap_edges
from rfdiagmc.assembly.jackknife import Array, central
from rfdiagmc.assembly.series import Series
from rfdiagmc.errors import InputError
from rfdiagmc.estimation.uncertain import Uncertain, by_source
from rfdiagmc.model.filling import COLD

_LAST, _PREVIOUS = 1.2, 0.4  # the rest of the series, as shares of its last two terms
# Within the second order relaxation and correlation may cancel, and hide this share of the gap.
_HIDDEN = 0.03
_SLOWEST = 0.7  # the largest ratio that is taken for a geometric tail
_LEAST_WEIGHT, _VAGUEST = 0.7, 0.25  # Z of a level that is one; the uncertainty over the gap


def ionisation(series: Series, block: Selection) -> tuple[xr.Dataset, int]:
    """And the highest order that is finished."""
    calculation, edges = series.store.calculation, gap_edges(series, block)
    assert calculation.gap and calculation.start
    terms = central(series.terms(block))
    order = int(terms.notnull().all(set(terms.dims) - {"order"}).values.cumprod().sum())
    if order < 2:
        raise InputError(
            "an estimate needs the second order: run with series.max_order = 2 or more"
        )
    width = calculation.gap[1] - calculation.gap[0]
    moved = abs(calculation.levels - calculation.start.energies).max()
    steps = np.array([np.diff(central(x).values.ravel()[:order]) for x in edges.energies.values()])
    # The two levels feel the same orders, so a term that is small in one may be so by accident.
    sizes = np.maximum(abs(steps), abs(steps).max(axis=0) / 3)

    found: dict[str, xr.DataArray] = {}
    reliable = central(edges.weights).sel(order=order, drop=True) > _LEAST_WEIGHT
    for (name, energies), step, size in zip(edges.energies.items(), steps, sizes, strict=True):
        # Each pole of Σ is made of three levels, and lies a gap away at least.
        parts = {"truncation": _rest(step, size, width), "grid": 2 * moved / width * size.sum()}
        value = energies.sel(order=order, drop=True)
        each = {source: xr.full_like(central(value), x) for source, x in parts.items()}
        answer = Uncertain(value, by_source(**each))
        found |= answer.variables(name)
        reliable = reliable & (answer.total < _VAGUEST * width)
    cold = width > COLD * calculation.model.temperature
    reliable = reliable & (cold and not calculation.starts_excited)
    return xr.Dataset(found | {"reliable": reliable}), order


def _rest(terms: Array, sizes: Array, gap: float) -> float:
    """What the orders beyond these terms, which begin with the second, may add."""
    if len(terms) == 1:
        return float(np.hypot(_LAST * sizes[0], _HIDDEN * gap))
    ratio = np.clip(terms[-1] / (terms[-2] or np.inf), 0, _SLOWEST)
    tail = 1.5 * abs(terms[-1]) * ratio / (1 - ratio)
    return float(np.maximum(np.hypot(_LAST * sizes[-1], _PREVIOUS * sizes[-2]), tail))
