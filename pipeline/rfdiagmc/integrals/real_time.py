"""Nested real-time integrals, as functions of the outermost upper limit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rfdiagmc.integrals import _checks
from rfdiagmc.integrals._recursion import envelope, integrate, resolution

# The Taylor series serves up to |t| Σ|E| = 8, where its last term, 8^50/50!, is below rounding.
_SERIES_REACH = 8.0
_SERIES_LENGTH = 51


@dataclass(frozen=True)
class _Integrand:
    powers: tuple[int, ...]
    exponents: tuple[complex, ...]

    @property
    def rate(self) -> float:
        return sum(map(abs, self.exponents))

    def short_time_integral(self, t: NDArray[Any]) -> NDArray[Any]:
        """The integral as t^degree times a Taylor series in rate·t."""
        orders = np.arange(_SERIES_LENGTH)
        series, degree = (orders == 0).astype(complex), 0
        for power, exponent in zip(self.powers, self.exponents, strict=True):
            exponential = np.cumprod(np.r_[1, exponent / (self.rate or 1) / orders[1:]])
            degree += power + 1
            series = np.convolve(series, exponential)[:_SERIES_LENGTH] / (degree + orders)
        return t**degree * np.polyval(series[::-1], self.rate * t)


@dataclass(frozen=True)
class ExponentialSum:
    """The function Σ_i amplitudes[i] · t^powers[i] · exp(i·energies[i]·t).

    Made by `real_time_integral`. Each (energy, power) appears once, sorted by real part, imaginary
    part and power.

    Attributes
    ----------
    energies, powers, amplitudes
        One entry for each term.
    """

    energies: tuple[complex, ...]
    powers: tuple[int, ...]
    amplitudes: tuple[complex, ...]
    _magnitudes: tuple[float, ...] = field(repr=False, kw_only=True)
    _integrand: _Integrand = field(repr=False, kw_only=True)

    def __call__(self, t: ArrayLike) -> Any:
        """Evaluate the function.

        Parameters
        ----------
        t
            A real time, or an array of any shape.

        Returns
        -------
        complex or ndarray
            In the shape of `t`.

        Examples
        --------
        >>> rfdiagmc.integrals.real_time_integral([1], [0.0])([1, 2]).real.tolist()
        [0.5, 2.0]
        """
        t = _checks.finite_array("t", t, float)
        integrand = self._integrand
        values, magnitudes = np.zeros(t.shape, complex), np.zeros(t.shape)
        with np.errstate(all="ignore"):
            for energy, power, amplitude, magnitude in zip(
                self.energies, self.powers, self.amplitudes, self._magnitudes, strict=True
            ):
                factor = t**power * np.exp(1j * energy * t)
                values += amplitude * factor
                magnitudes += magnitude * np.abs(factor)
            # The integral vanishes as a high power of t, so at short times the terms cancel.
            short = np.abs(t) * integrand.rate <= _SERIES_REACH
            values[short], magnitudes[short] = integrand.short_time_integral(t[short]), 0.0
        _checks.require_finite(values, "t is too large for these powers and energies")
        _checks.warn_if_cancelled(
            values, magnitudes, envelope(integrand.powers, integrand.exponents, t)
        )
        return values[()]


def real_time_integral(powers: Sequence[int], energies: ArrayLike) -> ExponentialSum:
    """Integrate Π_j t_j^powers[j] e^{i·energies[j]·t_j} over 0 < t_0 < t_1 < … < t.

    Sums of consecutive energies that agree within 1024 ε Σ abs(energies), with ε the machine
    epsilon, are equal. A larger difference δ is taken at its word. It gives terms in powers of 1/δ
    that cancel each other until t ≈ 1/δ, and evaluating the result issues `AccuracyWarning` if
    fewer than half the digits may be left. Bad arguments, and a result that overflows, raise
    `InputError`.

    Parameters
    ----------
    powers, energies
        For each time, an integer from 0 up, and an energy, which may be complex.

    Returns
    -------
    ExponentialSum
        The integral as a function of t.

    Examples
    --------
    >>> print(f"{rfdiagmc.integrals.real_time_integral([0, 0], [2.0, -2.0])(1.5):.4f}")
    0.4975-0.7147j
    """
    powers, checked_energies = _checks.integrand(powers, "energies", energies)
    exponents = [1j * energy for energy in checked_energies]
    terms = integrate(powers, exponents, resolution(exponents))
    ordered = sorted(terms, key=lambda term: (term.exponent.imag, -term.exponent.real, term.power))
    magnitudes = tuple(terms[term].magnitude for term in ordered)
    _checks.require_finite(magnitudes, "the powers are too large, or a sum of energies too small")
    return ExponentialSum(
        energies=tuple(0j - 1j * term.exponent for term in ordered),
        powers=tuple(term.power for term in ordered),
        amplitudes=tuple(terms[term].value for term in ordered),
        _magnitudes=magnitudes,
        _integrand=_Integrand(tuple(powers), tuple(exponents)),
    )
