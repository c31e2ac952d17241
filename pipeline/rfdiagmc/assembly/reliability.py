"""Warnings for results that are worse than their error bars say."""

import warnings
from dataclasses import replace

import numpy as np

from rfdiagmc.assembly.frequencies import Frequencies
from rfdiagmc.assembly.jackknife import Array
from rfdiagmc.assembly.series import Series
from rfdiagmc.errors import AccuracyWarning
from rfdiagmc.model.brillouin import site_of

# What may change when the resolution is made twice as coarse: a share of Im Σ, and of Z.
_ROUGH_SIGMA, _ROUGH_WEIGHT = 0.2, 0.05


def warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=4)


def check_smooth(series: Series, frequencies: Frequencies) -> None:
    """Warn if η = 0 shows the noise of the amplitudes, or the lattice, and not a spectrum."""
    if frequencies.is_unbroadened:
        manifest = series.store.manifest
        fine = frequencies.at(np.linspace(*manifest.analysis.omega))
        site = site_of(manifest.scope.k[0], manifest.size)
        a, b = (series.sigma_terms([site], x)[0].sum(1).imag for x in (fine, _coarser(fine)))
        change, size = np.sqrt(np.nansum((a - b) ** 2)), np.sqrt(np.nansum(b**2))
        if change > _ROUGH_SIGMA * size:
            warn(_too_noisy("Im Σ", change / size, fine))


def check_weight(fine: Array, coarse: Array, frequencies: Frequencies) -> None:
    """The same for Z, which as a slope is far more sensitive."""
    change, size = np.nanmax(np.abs(fine - coarse)), np.nanmedian(np.abs(coarse).max(axis=(-2, -1)))
    if change > _ROUGH_WEIGHT * size:
        warn(_too_noisy("Z", change / size, frequencies))


def _coarser(frequencies: Frequencies) -> Frequencies:
    return replace(frequencies, coarsening=2 * frequencies.coarsening)


def _too_noisy(quantity: str, change: float, fine: Frequencies) -> str:
    return (
        f"the amplitudes are too noisy for eta=0: {quantity} changes by {change:.0%} at "
        f"resolution={_coarser(fine).resolution:g}. Use a coarser resolution or eta > 0, "
        "or run on a larger lattice, with more samples if the error bars are large too"
    )
