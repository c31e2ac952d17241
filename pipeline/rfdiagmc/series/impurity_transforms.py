"""The terms of an impurity's Σ at any time or frequency that its samples reach."""

import numpy as np

from rfdiagmc.errors import InputError
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.real_time import TimeGrid, window_function
from rfdiagmc.series.frequencies import Frequencies
from rfdiagmc.series.impurity import ImpuritySeries, interpolation

_FADED = 0.01  # what the smoothing may leave of the last time
_RIDGE = 1e-6
_BLOCK = 2048


def sigma_terms(series: ImpuritySeries, frequencies: Frequencies, *, checked: bool = True) -> Array:
    """[order, resample, spin, frequency]. If `checked`, what needs later times is refused."""
    if checked:
        _check_reach(series.start.last_time, frequencies)
    blocks = (frequencies[x : x + _BLOCK] for x in range(0, len(frequencies), _BLOCK))
    return np.concatenate([_terms(series, block) for block in blocks], axis=-1)


def _check_reach(last: float, frequencies: Frequencies) -> None:
    remedy = "raise series.max_time, or ask the estimate"
    if frequencies.axis == "time" and frequencies.z.real.max() > last * (1 + 1e-9):
        raise InputError(f"the terms end at the time {last:g}; {remedy}")
    if frequencies.axis == "omega" and _fading(np.array(last), frequencies) > _FADED:
        raise InputError(
            f"the terms end at the time {last:g}, so on the real axis they need window ≤ "
            f"{0.6 * last:.2g} or eta ≥ {5 / last:.2g}; {remedy}, which needs neither"
        )


def _fading(times: Array, frequencies: Frequencies) -> Array:
    window = window_function(times, frequencies.window) if frequencies.window else 1.0
    return window * np.exp(-frequencies.eta * times)


def _terms(series: ImpuritySeries, frequencies: Frequencies) -> Array:
    z, last = frequencies.z, series.start.last_time
    if frequencies.axis == "time":
        return series.sigma_time @ interpolation(series.times, z.real)
    grid = TimeGrid.covering(last, 1 / series.times[1])
    early = series.sigma_time @ interpolation(series.times, grid.times)
    if frequencies.window:
        early = early * window_function(grid.times, frequencies.window)
    terms = early @ grid.transform(z if z.imag.any() else z.real)
    if z.real.any() or frequencies.window:
        return terms
    # The sampled frequencies tell what the later times add, and their decays span any other's.
    sampled, wanted = series.frequencies.imag, z.imag
    late = series.sigma_matsubara - early @ grid.transform(series.frequencies)
    both = np.add.outer(sampled, np.concatenate([sampled, wanted]))
    overlaps = np.exp(-both * last) / both
    gram = overlaps[:, : len(sampled)] + _RIDGE * last * np.eye(len(sampled))
    weights = np.linalg.solve(gram, overlaps[:, len(sampled) :])
    is_sampled = np.isclose(sampled[:, None], wanted, 1e-9, 0)
    return terms + late @ np.where(is_sampled.any(axis=0), is_sampled, weights)
