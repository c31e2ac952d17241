"""Powers of the bare fermionic propagator, G₀^l(ε, iω) = 1/(iω − ε)^l, in imaginary time.

With s = sgn(τ′ − τ),

    G₀^l(ε, τ − τ′) = s e^{−ε(τ−τ′)} n_F(sε) Σ_{ζ+ς<l} c^s_{l,ζ,ς}(ε) τ^ζ τ′^ς.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rfdiagmc.errors import InputError
from rfdiagmc.integrals import _checks


def propagator_power(
    l: int,  # noqa: E741
    energy: ArrayLike,
    tau: ArrayLike,
    tau_prime: ArrayLike,
    beta: float,
) -> Any:
    """G₀^l(energy, τ − τ′), the Fourier transform of 1/(iω − energy)^l for fermions.

    Parameters
    ----------
    l
        The power, from 1 up.
    energy, tau, tau_prime
        The level, and two times in [0, β]; arrays broadcast. Equal times mean τ = τ′ + 0, which
        matters only for l = 1.
    beta
        The inverse temperature. No value of β·energy overflows.

    Returns
    -------
    float or ndarray
        In energy^(1 − l).

    Examples
    --------
    >>> rfdiagmc.integrals.propagator_power(1, [0, 1000], 0.0, 0.0, beta=1.0).tolist()
    [-0.5, -1.0]
    """
    degree = _checks.integer("l", l, minimum=1) - 1
    beta = _checks.inverse_temperature(beta)
    energy = _checks.finite_array("energy", energy, float)
    tau, tau_prime = _time("tau", tau, beta), _time("tau_prime", tau_prime, beta)
    try:
        np.broadcast_shapes(energy.shape, tau.shape, tau_prime.shape)
    except ValueError:
        raise InputError(
            "energy, tau and tau_prime do not broadcast: "
            f"their shapes are {energy.shape}, {tau.shape} and {tau_prime.shape}"
        ) from None

    # G₀^l(ε, τ) = (−1)^l G₀^l(−ε, −τ) and antiperiodicity lead to ε ≥ 0 and a time in [0, β],
    # where the exponential decays.
    forward, hole = tau >= tau_prime, energy < 0
    distance = np.abs(tau - tau_prime)
    elapsed = np.where(forward != hole, distance, beta - distance)
    sign = np.where(forward, -1, 1) * np.where(hole, (-1) ** degree, 1)
    energy = np.abs(energy)
    with np.errstate(over="ignore", invalid="ignore"):
        series = _vacancy_series(energy, beta, degree)
        polynomial = series[0]
        for power in range(degree, 0, -1):
            polynomial = series[degree - power + 1] - polynomial * elapsed / power
        value = sign * np.exp(-energy * elapsed) / (1 + np.exp(-beta * energy)) * polynomial
    _checks.require_finite(value, f"beta^(l − 1) is too large, with beta = {beta:.6g} and l = {l}")
    return value[()]


def propagator_coefficient(
    l: int,  # noqa: E741
    zeta: int,
    varsigma: int,
    energy: ArrayLike,
    beta: float,
    *,
    sign: int,
) -> Any:
    """c^sign_{l,ζ,ς}(energy), the coefficient of τ^ζ τ′^ς in G₀^l.

    Parameters
    ----------
    l, energy, beta
        As for `propagator_power`.
    zeta, varsigma
        The powers ζ of τ and ς of τ′.
    sign
        sgn(τ′ − τ): −1 for a line that runs forward in time, +1 for one that runs backward.

    Returns
    -------
    float or ndarray
        In energy^(1 − l + ζ + ς). It is zero for ζ + ς ≥ l.

    Examples
    --------
    >>> print(rfdiagmc.integrals.propagator_coefficient(2, 0, 0, 0.0, beta=4.0, sign=-1))
    2.0
    """
    degree = _checks.integer("l", l, minimum=1) - 1
    zeta, varsigma = _checks.integer("zeta", zeta), _checks.integer("varsigma", varsigma)
    beta = _checks.inverse_temperature(beta)
    energy = _checks.finite_array("energy", energy, float)
    if np.ndim(sign) or sign not in (-1, 1):
        raise InputError(f"sign must be -1 or +1, not {sign!r}")
    order = degree - zeta - varsigma
    if order < 0:
        return np.zeros(energy.shape)[()]
    weight = (-1) ** zeta / (math.factorial(zeta) * math.factorial(varsigma))
    with np.errstate(over="ignore", invalid="ignore"):
        value = weight * (-sign) ** order * _vacancy_series(-sign * energy, beta, order)[order]
    _checks.require_finite(value, f"beta^{order} is too large, with beta = {beta:.6g}")
    return value[()]


def _time(name: str, values: ArrayLike, beta: float) -> NDArray[Any]:
    times = _checks.finite_array(name, values, float)
    outside = (times < 0) | (times > beta)
    if outside.any():
        raise InputError(f"{name} must lie between 0 and beta = {beta}, not at {times[outside][0]}")
    return times


def _vacancy_series(energy: NDArray[Any], beta: float, max_order: int) -> list[NDArray[Any]]:
    """Taylor coefficients in x of n_F(−ε − x) / n_F(−ε) = 1 / (1 + n_F(ε) (e^{−βx} − 1)).

    They equal the paper's alternating sums over Stirling numbers, which lose digits as l grows.
    """
    occupation = np.exp(-np.logaddexp(0, beta * energy))
    exponential = np.cumprod(-beta / np.arange(1, max_order + 1))
    series = [np.ones(np.shape(energy))]
    for _ in range(max_order):
        series.append(
            -occupation * sum(a * b for a, b in zip(exponential, series[::-1], strict=False))
        )
    return series
