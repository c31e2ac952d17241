"""Warnings for results that are worse than their error bars say."""

from dataclasses import replace

import numpy as np
import xarray as xr

from rfdiagmc.assembly.blocks import Selection, blockwise
from rfdiagmc.assembly.frequencies import Frequencies
from rfdiagmc.assembly.jackknife import central
from rfdiagmc.assembly.matrices import MATRIX
from rfdiagmc.assembly.series import Series
from rfdiagmc.errors import warn

# What may change when the resolution is made twice as coarse: a share of Im Σ, and of Z.
_ROUGH_SIGMA, _ROUGH_WEIGHT = 0.2, 0.05


def check_smooth(series: Series, selection: Selection) -> None:
    """Warn if η = 0 shows the noise of the amplitudes, or the lattice, and not a spectrum."""
    if not selection.frequency.is_unbroadened:
        return
    fine = selection.frequency.at(np.linspace(*series.store.manifest.analysis.omega))
    probe = replace(selection, k=selection.k[:1], frequency=fine)

    def squares(block: Selection) -> xr.Dataset:
        both = (block, replace(block, frequency=_coarser(block.frequency)))
        a, b = (central(series.terms(x)).sum("order", skipna=False).imag for x in both)
        return xr.Dataset({"change": ((a - b) ** 2).sum(), "whole": (b**2).sum()})

    sums = blockwise(probe, series.lengths(probe), squares, summed=("change", "whole")) ** 0.5
    if sums.change > _ROUGH_SIGMA * sums.whole:
        warn(_too_noisy("Im Σ", float(sums.change / sums.whole), fine))


def check_weight(fine: xr.DataArray, coarse: xr.DataArray, frequencies: Frequencies) -> None:
    """The same for Z, which as a slope is far more sensitive."""
    change, size = abs(fine - coarse).max(), abs(coarse).max(MATRIX, skipna=False).median()
    if change > _ROUGH_WEIGHT * size:
        warn(_too_noisy("Z", float(change / size), frequencies))


def _coarser(frequencies: Frequencies) -> Frequencies:
    return replace(frequencies, coarsening=2 * frequencies.coarsening)


def _too_noisy(quantity: str, change: float, fine: Frequencies) -> str:
    return (
        f"the amplitudes are too noisy for eta=0: {quantity} changes by {change:.0%} at "
        f"resolution={_coarser(fine).resolution:g}. Use a coarser resolution or eta > 0, "
        "or run on a larger lattice, with more samples if the error bars are large too"
    )
