"""Whether the terms of a series still shrink."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from rfdiagmc.numerics.jackknife import Array, beyond_noise
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.resummation.calibration import Calibration
from rfdiagmc.resummation.uncertain import TINY
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import first_matsubara
from rfdiagmc.series.value import Series


def final_ratio(
    sizes: xr.DataArray, errors: xr.DataArray, resamples: int, calibration: Calibration
) -> xr.DataArray:
    """The ratio at which the terms along `order` surely grow at their end; zero if they are few.

    A root test compares each term with the first, and is blind to a series that falls and rises
    again. So one of the top two is compared with each of a few before it, and the least growth
    counts. A term that vanishes, by symmetry or by accident, then decides nothing.
    """
    seeds, count = resamples - 1, calibration.growing_terms
    margin = stdtrit(seeds - 1, calibration.growth_confidence) if seeds > 1 else 0.0

    def ratio(size: Array, error: Array) -> Array:
        noise = margin * np.nan_to_num(error)
        floor = calibration.negligible_term * size.max(axis=-1, keepdims=True) + TINY
        least, most = (size - noise).clip(min=0), np.maximum(size + noise, floor)
        found, length = np.zeros(size.shape[:-1]), size.shape[-1]
        for top in range(max(count, length - 2), length):
            gaps = np.arange(1, min(top, count + 1) + 1)
            each = (least[..., top, None] / most[..., top - gaps]) ** (1 / gaps)
            # Where every other term vanishes, one more is needed to make a trend.
            odd = least[..., [top - 1, top - 3]].max(axis=-1)
            sparse = odd <= calibration.vanishing_share * most[..., top - 2]
            slowest = np.where(sparse, each.min(axis=-1), each[..., :count].min(axis=-1))
            found = np.maximum(found, slowest)
        return found

    return xr.apply_ufunc(ratio, *xr.broadcast(sizes, errors), input_core_dims=[["order"]] * 2)


def useful_order(series: Series, block: Selection, calibration: Calibration) -> int:
    """The top order; or the second, for a metal whose later terms are all larger than that.

    A divergent series is nearest to the truth at its smallest term. With several orbitals the
    screening of the charge makes it diverge early, with alternating signs.
    """
    expansion, top = series.expansion, series.sigma.orders[-1]
    if not expansion.hartree_fock or expansion.gap or expansion.model.is_finite or top < 3:
        return top
    powers = _powers(series, block)
    small = powers[2:] <= calibration.wildest_ratio**2 * powers[1]
    return top if small.any() or np.isnan(powers[2]) else 2


def stalls(series: Series, block: Selection, order: int) -> bool:
    """Whether this term is no smaller than the last. That may vanish by symmetry, so two count."""
    if not series.expansion.hartree_fock or order < 4:
        return False
    earlier, previous, top = _powers(series, block)[order - 3 : order]
    return bool(top > max(previous, earlier / 4, 0))


def _powers(series: Series, block: Selection) -> Array:
    """The squared size of each term from order 1, at iω₀ and the first momentum."""
    coverage, first = series.sigma.coverage, first_matsubara(series.expansion.model.temperature)
    k = coverage.default[:1]
    probe = replace(block, k=k, frequency=first, interpolated=coverage.interpolates(k))
    return beyond_noise(series.sigma.at(probe)).sum(MATRIX, skipna=False).squeeze().values
