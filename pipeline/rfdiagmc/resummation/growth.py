"""Whether the terms of a series around Hartree–Fock still shrink."""

from dataclasses import replace

import numpy as np

from rfdiagmc.numerics.jackknife import Array, beyond_noise
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.resummation.calibration import Calibration
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import first_matsubara
from rfdiagmc.series.value import Series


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
