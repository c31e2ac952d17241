"""From an impurity's series to its self-energy.

1. The series is summed at each time, and at a few Matsubara frequencies (`long_series.py`).
2. A positive spectrum is fitted to both (`causal_fit.py`). The error of the sum grows with time, so
   no window has to be chosen: the fit believes each time as far as it deserves.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular
from scipy.special import softmax

from rfdiagmc import limits
from rfdiagmc.numerics.jackknife import Array, standard_error
from rfdiagmc.numerics.polylines import areas, cauchy_weights, fourier_weights
from rfdiagmc.reference.impurity_second_order import dressed_second_order, grid_for
from rfdiagmc.resummation.calibration import CALIBRATION, Calibration, LongSeries
from rfdiagmc.resummation.causal_fit import Data, Fitted, causal_fit
from rfdiagmc.resummation.doubts import Doubt
from rfdiagmc.resummation.local_sigma import Changes, LocalSigma
from rfdiagmc.resummation.long_series import Sum, summed_function, summed_number
from rfdiagmc.resummation.prior import Prior
from rfdiagmc.series.impurity import ImpuritySeries

_MODES = 256
_EVERY = 4  # one in so many of the series' times is a datum
_FLOOR = 1e-4  # of Σ: the tables and the convolutions are no better
_SMOOTHNESS, _AMPLITUDES = (0.75, 1.25, 1.75, 2.25, 3.0, 4.0), np.geomspace(0.04, 1.3, 8)
_FAINT = 1e-4  # of the reference's peak: how much it may have missed where it has nothing
_UNKNOWN = 0.1  # of Σ(t = 0): an error from which a time no longer counts as known


class _Fit(NamedTuple):
    spectrum: Changes
    sources: Array
    last_time: float


def fitted_sigma(
    series: ImpuritySeries, calibration: Calibration = CALIBRATION, omega: Array | None = None
) -> LocalSigma:
    """For a series with no NaN."""
    impurity, start, tuned = series.impurity, series.start, calibration.long_series
    omega = grid_for(impurity, start) if omega is None else omega
    stride = 1 + start.is_symmetric
    references = dressed_second_order(impurity, start, omega, tuned.dressing)
    fits = [_of_spin(series, spin, omega, x, calibration) for spin, x in enumerate(references)]
    density = summed_number(series.density, stride, tuned)
    # Its order 0 is no part of the pattern of the others, which at half filling are the odd ones.
    free, *others = series.double_occupancy[..., None]
    double = summed_number(np.array(others), stride, tuned)

    count, spins = sum(len(x.spectrum.modes) for x in fits), impurity.spins
    modes = np.zeros((count + spins + 2, spins, len(omega)))
    for spin, (fit, rows) in enumerate(zip(fits, np.split(modes[:count], spins), strict=True)):
        rows[:, spin] = fit.spectrum.modes
    # Each number has a mode of its own: the densities, the double occupancy and the level.
    own = np.eye(len(modes), spins + 2, -count)
    spectra = np.stack([x.spectrum.value for x in fits], axis=1)
    level = Changes(np.full(series.resamples, start.level), 0 * own[:, -1])
    of_density = own[:, :spins] * density.truncation
    if start.compressibility and impurity.filling:
        # The level was found from a shorter series, and is off as far as the density is.
        excess = density.value.mean(axis=1) - impurity.filling / 2
        miss = np.hypot(excess[0], density.truncation.max())
        noise = (excess - excess[0]) / start.compressibility
        level = Changes(level.value + noise, own[:, -1] * miss / start.compressibility)
        modes[-1] = -level.modes[-1] * np.gradient(spectra[0], omega, axis=-1)
        of_density[-1] = -miss
    shares = np.concatenate([*(x.sources for x in fits), np.eye(3)[:, [0] * (spins + 2)]], axis=1)
    last_time = min(x.last_time for x in fits)
    return LocalSigma(
        omega=omega,
        spectrum=Changes(spectra, modes),
        density=Changes(density.value, of_density),
        double_occupancy=Changes(
            (free + double.value)[:, 0], own[:, -2] * double.truncation + of_density[:, 0] / 2
        ),
        level=level,
        sources=dict(zip(("truncation", "grid", "window"), shares, strict=True)),
        last_time=last_time,
        ends_early=last_time == series.times[-1] < 0.6 * limits.IMPURITY_TIME / start.energy,
        order=series.max_order,
        doubts=_doubts(series, last_time, tuned),
    )


def _doubts(series: ImpuritySeries, last_time: float, tuned: LongSeries) -> Doubt:
    strength, doubts = abs(series.impurity.U) / series.start.energy, Doubt(0)
    if strength > tuned.strongest:
        doubts |= Doubt.STRONG
    if last_time * series.start.energy < min(
        tuned.shortest, series.times[-1] * series.start.energy
    ):
        doubts |= Doubt.GROWS
    return doubts | Doubt.SHORT if series.max_order == 2 and strength else doubts


def _of_spin(
    series: ImpuritySeries, spin: int, omega: Array, reference: Array, calibration: Calibration
) -> _Fit:
    start, tuned, area = series.start, calibration.long_series, areas(omega)
    times, stride = series.times[::_EVERY], 1 + start.is_symmetric
    terms = series.sigma_time[2:, :, spin, ::_EVERY]
    if not (size := abs(terms[0, 0, 0])) > 1e-200:
        nothing = np.zeros((series.resamples, len(omega)))
        return _Fit(Changes(nothing, nothing[:1]), np.eye(3)[:, :1], start.last_time)
    in_time = summed_function(terms / size, times * start.energy, stride, tuned)
    on_axis = summed_number(series.sigma_matsubara[2:, :, spin] / size, stride, tuned)
    # Higher orders are as rough as the second, in proportion to their size.
    rough = series.interpolation_error[spin, ::_EVERY] * series.impurity.U**2 / size
    rough = rough * abs(terms[1:, 0]).sum(axis=0).max(initial=0) / size
    covariances = _covariances(times * start.energy, in_time, on_axis, rough, tuned.error_memory)
    values = np.concatenate([in_time.value, on_axis.value], axis=-1)
    kernel = np.vstack([fourier_weights(omega, times), cauchy_weights(omega, series.frequencies)])

    reference = _with_floor(reference, omega, series)
    reference *= abs(values[0, 0]) / (area @ reference)
    known = np.sqrt(np.einsum("sjj->j", covariances).real[: len(times)]) < _UNKNOWN
    known = np.logical_and.accumulate(known) | (times == 0)
    data = Data(values[None, None], lambda *_: covariances)
    prior = _prior(reference, omega, series, calibration)

    def fit(shapes: Array) -> Fitted:
        return causal_fit(reference[:, None, None], shapes, kernel.T, data, 1.0)

    first = fit(prior.modes(_MODES)).weights[:, 0, 0]
    linear = values[0] + kernel @ (first * (np.log(first / reference) - 1))
    sines = prior.sines(_MODES)
    power = _likely_power(prior, kernel * first @ sines, linear, covariances.sum(axis=0), tuned)
    fitted = fit(shapes := sines * np.sqrt(power))

    posterior, spectrum = fitted.posteriors[0, 0], fitted.weights[:, 0, 0]
    directions = (posterior.scale[:, None] * shapes @ posterior.directions).T
    truncation, grid, _, unseen = posterior.variances  # the noise comes by the resamples
    variances = np.array([truncation, grid, unseen])
    total = variances.sum(axis=0) + 1e-300
    value = spectrum + posterior.noise @ directions
    modes = tuned.posterior * np.sqrt(total)[:, None] * directions
    if start.is_symmetric:
        value, modes = ((x + x[:, ::-1]) / 2 for x in (value, 2**0.5 * modes))
    return _Fit(Changes(size * value, size * modes), variances / total, float(times[known][-1]))


def _covariances(times: Array, in_time: Sum, on_axis: Sum, rough: Array, memory: float) -> Array:
    """From the truncation, the grid of times and the noise, as [source, datum, datum]."""

    def lasting(sizes: Array, time: float) -> Array:
        x = abs(times[:, None] - times) / time * 3**0.5
        return np.outer(sizes, sizes) * (1 + x) * np.exp(-x)

    def noise(values: Array) -> Array:
        return np.nan_to_num(abs(standard_error(values)))

    near = np.exp(-((times[:, None] - times) ** 2))
    in_time_noise = np.sqrt(near @ noise(in_time.value) ** 2 / near.sum(axis=1))
    rough = np.sqrt(near @ rough**2 / near.sum(axis=1))
    floor, truncation = _FLOOR * abs(on_axis.value[0]), on_axis.truncation
    return np.array(
        [
            block_diag(lasting(in_time.truncation, memory), np.diag(truncation**2)),
            np.diag(np.concatenate([rough**2 + _FLOOR**2, floor**2])),
            block_diag(lasting(in_time_noise, memory / 3), np.diag(noise(on_axis.value) ** 2)),
        ]
    )


def _with_floor(reference: Array, omega: Array, series: ImpuritySeries) -> Array:
    """Higher orders reach frequencies that the second does not, and a factor cannot fill a void."""
    energy, thermal = series.start.energy, (np.pi * series.impurity.temperature) ** 2
    shape = (omega**2 + thermal) / energy**2 / (1 + (omega / (3 * energy)) ** 2) ** 4
    return reference + _FAINT * reference.max() * shape


def _prior(
    reference: Array, omega: Array, series: ImpuritySeries, calibration: Calibration
) -> Prior:
    energy, temperature = series.start.energy, series.impurity.temperature
    bulk = np.diff(np.arcsinh(omega / (5 * energy))) * 5 / calibration.prior_length
    low = np.diff(np.arcsinh(omega / (2 * np.pi * temperature))) * calibration.prior_low_energy
    change = np.diff(np.log(reference + 0.02 * reference.max())) * calibration.prior_features
    places = np.concatenate([[0], np.cumsum(np.hypot(bulk + low, change))])
    return Prior(places, _SMOOTHNESS[1])


def _likely_power(
    prior: Prior, jacobian: Array, values: Array, covariance: Array, tuned: LongSeries
) -> Array:
    """How large and how rough log ρ/ρ_ref is: the mean of some priors, by how well each explains
    the data. So a Σ(t) that has died out is trusted to stay so, and one that rings on is not."""
    lower = cholesky(covariance.real / 2, lower=True)
    whitened = solve_triangular(lower, np.column_stack([jacobian, values]), lower=True)
    whitened = np.vstack([whitened.real, whitened.imag])
    design, data = whitened[:, :-1], whitened[:, -1]
    powers, evidence = [], []
    for smoothness in (x for x in _SMOOTHNESS if x <= tuned.smoothest):
        power = replace(prior, smoothness=smoothness).power(_MODES)
        squares, directions = np.linalg.eigh(design * power @ design.T)
        for amplitude in _AMPLITUDES:
            variances = 1 + amplitude**2 * squares.clip(min=0)
            powers.append(amplitude**2 * power)
            evidence.append(-((data @ directions) ** 2 / variances + np.log(variances)).sum() / 2)
    return softmax(np.array(evidence) / tuned.doubt_of_evidence) @ np.array(powers)
