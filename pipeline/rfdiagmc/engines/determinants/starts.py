"""Chooses the free impurity around which the series is expanded, and what is measured of it.

The start is Hartree's, which keeps the terms far smaller than a start at the true density does. But
Hartree's theory orders where the impurity cannot: in the spin if U > 0, and in the charge if U < 0.
So that channel is given no feedback.
"""

from collections.abc import Callable
from dataclasses import replace
from math import ceil, log2

import numpy as np
from scipy.interpolate import make_interp_spline

from rfdiagmc import limits
from rfdiagmc.engines.determinants.sampler import LEAST_DIAGONAL, Sampler
from rfdiagmc.errors import InputError
from rfdiagmc.model.impurity import Impurity, Start
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.reference.free_impurity import FreeImpurity, falling_root, in_real_time
from rfdiagmc.resummation.calibration import CALIBRATION
from rfdiagmc.resummation.long_series import summed_number
from rfdiagmc.series.impurity import ImpuritySeries, interpolation, second_order

# In units of 1/E. Discrete levels are only looked at through a window, and so need less.
_USUAL_TIME, _TIME_OF_LEVELS, _TIMES_IN_ONE = 13.0, 10.0, 4.0
_ROUGH = 5e-4  # the rms share of second order that so few times may lose
_SEARCH_ORDER, _SEARCH_POINTS, _SEARCH_STEPS, _SEARCH_TOLERANCE = 9, 1 << 15, 12, 2e-5


def chosen_start(impurity: Impurity, last_time: float | None, executor: str) -> Start:
    free = FreeImpurity(impurity.bath, impurity.temperature)
    if impurity.level is not None:
        start = start_at(impurity, free, impurity.level, last_time)
    elif impurity.is_half_filled:
        start = start_at(impurity, free, -impurity.U / 2, last_time)
    else:
        start = _at_filling(impurity, free, last_time, executor)
    return _with_enough_times(free, start)


def start_at(
    impurity: Impurity,
    free: FreeImpurity,
    level: float,
    last_time: float | None = None,
    energy: float | None = None,
) -> Start:
    """A loop gives the `energy`, so that all its impurities are sampled alike."""
    U, is_symmetric = impurity.U, impurity.is_half_filled and not impurity.field

    def levels(alphas: Array) -> Array:
        return level + impurity.zeeman + U * alphas[::-1]

    def densities(alphas: Array) -> Array:
        return np.array([free.density(x) for x in levels(alphas)])

    alphas = np.full(impurity.spins, 0.5)
    if not is_symmetric:
        alphas = _hartree(densities, impurity.spins, U)
        while abs(densities(alphas) - alphas).min() < LEAST_DIAGONAL:
            alphas = alphas - LEAST_DIAGONAL
    diagonals = (densities(alphas) - alphas) * (not is_symmetric)
    energy = energy or max(min(map(free.energy, levels(alphas))), abs(U) / 8)
    _check_scales(impurity, energy, last_time)
    usual = _TIME_OF_LEVELS if impurity.bath.is_discrete else _USUAL_TIME
    last_time = last_time or float(f"{usual / energy:.2g}")
    highest = max(1.0, 1.5 * energy / (2 * np.pi * impurity.temperature))
    return Start(
        level=level,
        free_levels=tuple(levels(alphas).tolist()),
        alphas=tuple(alphas.tolist()),
        diagonals=tuple(diagonals.tolist()),
        is_symmetric=bool(is_symmetric),
        energy=energy,
        last_time=last_time,
        time_count=8 * max(2, round(_TIMES_IN_ONE * energy * last_time / 8)),
        frequency_count=max(3, 2 + ceil(log2(highest))),
    )


def _hartree(densities: Callable[[Array], Array], spins: int, U: float) -> Array:
    charge, spin = np.ones(spins), np.array([1.0, -1.0])[:spins] * (spins - 1)
    stable, unstable = (charge, spin) if U > 0 else (spin, charge)

    def along(direction: Array, alphas: Array) -> float:
        return float(np.mean(direction * (densities(alphas) - 0.5)))

    alphas = 0.5 + stable * falling_root(lambda x: along(stable, 0.5 + x * stable) - x, 0.5)
    return alphas + unstable * along(unstable, alphas)


def _check_scales(impurity: Impurity, energy: float, last_time: float | None) -> None:
    if energy > limits.IMPURITY_COLDNESS * impurity.temperature:
        lowest = limits.rounded_up(energy / limits.IMPURITY_COLDNESS)
        raise InputError(f"model.temperature must be at least {lowest:g} for this impurity")
    if last_time and not 2 <= last_time * energy <= limits.IMPURITY_TIME:
        raise InputError(
            f"series.max_time must be from {limits.rounded_up(2 / energy, 2):g} to "
            f"{0.95 * limits.IMPURITY_TIME / energy:.2g} for this impurity, not {last_time:g}"
        )


def _with_enough_times(free: FreeImpurity, start: Start) -> Start:
    """A bath with weight far from the Fermi level makes the terms oscillate faster."""
    times = np.linspace(0, start.last_time, 513)
    exact = second_order(in_real_time(free.lines_of(start), times), start.diagonals)
    joined = make_interp_spline(times, exact, axis=-1)(start.times) @ interpolation(
        start.times, times
    )
    is_rough = np.sqrt(np.mean(abs(joined - exact) ** 2)) > _ROUGH * abs(exact[:, 0]).max()
    return replace(start, time_count=start.time_count * 8 // 5) if is_rough else start


def _at_filling(
    impurity: Impurity, free: FreeImpurity, last_time: float | None, executor: str
) -> Start:
    """By secants on the density's series, whose points are the same at every level."""
    assert impurity.filling is not None
    wanted = impurity.filling / 2

    def excess(start: Start) -> float:
        sampler, orders = Sampler.of(free, start, executor), range(2, _SEARCH_ORDER + 1)
        sums = {n: sampler.in_imaginary_time(n, _SEARCH_POINTS, [n])[None] for n in orders}
        terms = ImpuritySeries(impurity, start, _SEARCH_ORDER, {}, sums).density
        return float(summed_number(terms, 1, CALIBRATION.long_series).value.mean()) - wanted

    def free_excess(level: float) -> float:
        return float(np.mean([free.density(level + x) for x in impurity.zeeman])) - wanted

    level = falling_root(free_excess, impurity.temperature)
    step = 0.01 * free.energy(level)
    slope = (free_excess(level - step) - free_excess(level + step)) / (2 * step)
    slope = max(slope / (1 + abs(impurity.U) * slope), 1e-12)
    start = start_at(impurity, free, level - impurity.U * wanted, last_time)
    found = excess(start)
    for _ in range(_SEARCH_STEPS):
        if abs(found) < _SEARCH_TOLERANCE * min(1, 10 * wanted, 10 * (1 - wanted)):
            break
        step = float(np.clip(found / slope, -start.energy / 2, start.energy / 2))
        start, before = start_at(impurity, free, start.level + step, last_time), found
        found = excess(start)
        slope = max((before - found) / step, slope / 4)
    return replace(start, compressibility=slope)
