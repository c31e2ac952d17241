"""Nested imaginary-time integrals, as sums of poles in the external frequency."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rfdiagmc.errors import InputError
from rfdiagmc.integrals import _checks
from rfdiagmc.integrals._recursion import Amplitude, Term, Terms, envelope, integrate, resolution


@dataclass(frozen=True)
class _Accuracy:
    """What a pole sum remembers of its integral, to judge and to complete its values."""

    # (pole, order, summed moduli), also for the amplitudes that cancelled to zero.
    magnitudes: tuple[tuple[complex, int, float], ...] = ()
    envelope: float = math.inf
    tolerance: float = 0.0
    # The integral at each Matsubara frequency that a pole lies on.
    matsubara_values: tuple[tuple[complex, Amplitude], ...] = ()


@dataclass(frozen=True)
class PoleSum:
    """The function constant + Σ_i amplitudes[i] / (z − poles[i])^orders[i].

    Each (pole, order) appears once, sorted by real part, imaginary part and order.

    Attributes
    ----------
    poles, orders, amplitudes
        One entry for each term.
    constant
        The integral without an external frequency; with one, zero.
    """

    poles: tuple[complex, ...]
    orders: tuple[int, ...]
    amplitudes: tuple[complex, ...]
    constant: complex
    _accuracy: _Accuracy = field(default=_Accuracy(), repr=False, kw_only=True)

    def __call__(self, z: ArrayLike) -> Any:
        """Evaluate the function.

        Parameters
        ----------
        z
            A complex frequency, or an array of any shape. Where a pole lies on a Matsubara
            frequency, as at z = 0 for bosons, the integral is finite and its value is returned. On
            any other pole this raises `InputError`.

        Returns
        -------
        complex or ndarray
            In the shape of `z`.

        Examples
        --------
        >>> integral = rfdiagmc.integrals.time_integral([0], [0], beta=1.0, external=0)
        >>> float(integral(4.0).real)
        -0.5
        """
        values, magnitudes = self._evaluate(_checks.finite_array("z", z, complex))
        _checks.warn_if_cancelled(values, magnitudes, self._accuracy.envelope)
        return values[()]

    def _evaluate(self, z: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        accuracy = self._accuracy
        values, magnitudes = np.zeros(z.shape, complex), np.zeros(z.shape)
        regular = np.ones(z.shape, bool)
        for frequency, integral in accuracy.matsubara_values:
            here = np.abs(z - frequency) <= accuracy.tolerance
            values[here], magnitudes[here] = integral
            regular &= ~here

        z = z[regular]
        total, moduli = np.full(z.shape, self.constant, complex), np.zeros(z.shape)
        with np.errstate(all="ignore"):
            for pole, order, amplitude in zip(
                self.poles, self.orders, self.amplitudes, strict=True
            ):
                if (np.abs(z - pole) <= accuracy.tolerance).any():
                    raise InputError(f"z = {pole} is a pole; give z an imaginary part, or move it")
                total += amplitude * (1 / (z - pole)) ** order
            for pole, order, magnitude in accuracy.magnitudes:
                moduli += magnitude / np.abs(z - pole) ** order
        _checks.require_finite(total, "z is too close to a pole")
        values[regular], magnitudes[regular] = total, moduli
        return values, magnitudes


def time_integral(
    powers: Sequence[int],
    exponents: ArrayLike,
    beta: float,
    *,
    external: int | None = None,
    statistics: Literal["fermionic", "bosonic"] = "fermionic",
) -> PoleSum:
    """Integrate Π_i τ_i^powers[i] e^{exponents[i] τ_i} over 0 < τ_0 < τ_1 < … < β.

    Sums of consecutive exponents that agree within 1024 ε (Σ abs(exponents) + 1/β), with ε the
    machine epsilon, are equal: they cancel exactly, or give one pole. A larger difference δ is
    taken at its word. It gives terms in powers of 1/(βδ) that cancel each other, and
    `AccuracyWarning` is issued, here or on evaluation, if fewer than half the digits may be left.
    Bad arguments, and a result that overflows, raise `InputError`.

    Parameters
    ----------
    powers, exponents
        For each time, an integer from 0 up, and an energy, which may be complex.
    beta
        The inverse temperature.
    external
        The position of the time that also carries e^{iΩτ}. The result is continued, iΩ → z, after
        setting e^{iΩβ} = ∓1.
    statistics
        Whether Ω is a "fermionic" or a "bosonic" Matsubara frequency.

    Returns
    -------
    PoleSum
        The integral as a function of z. With no `external` it is the `constant`.

    Examples
    --------
    >>> rfdiagmc.integrals.time_integral([0, 0], [0, 0], beta=3.0).constant
    (4.5+0j)
    """
    powers, rates = _checks.integrand(powers, "exponents", exponents)
    beta = _checks.inverse_temperature(beta)
    if statistics not in ("fermionic", "bosonic"):
        raise InputError(f"statistics must be 'fermionic' or 'bosonic', not {statistics!r}")
    if external is not None and _checks.integer("external", external) >= len(powers):
        raise InputError(f"external = {external}, but there are {len(powers)} times, from 0 up")
    boundary_sign = -1 if statistics == "fermionic" else 1
    tolerance = resolution(rates, floor=1 / beta)

    terms = _at_beta(integrate(powers, rates, tolerance, external), beta, boundary_sign)
    matsubara_values = []
    for pole in dict.fromkeys(term.pole for term in terms if term.order):
        phase = cmath.exp(1j * beta * pole.imag)
        if math.hypot(pole.real, abs(phase - boundary_sign) / beta) <= tolerance:
            shifted = [rate + pole if i == external else rate for i, rate in enumerate(rates)]
            integral = _at_beta(integrate(powers, shifted, tolerance), beta, boundary_sign)
            matsubara_values.append((pole, integral[Term()]))

    fractions = sorted(
        (term for term in terms if term.order and terms[term].value),
        key=lambda term: (term.pole.real, term.pole.imag, term.order),
    )
    result = PoleSum(
        poles=tuple(term.pole for term in fractions),
        orders=tuple(term.order for term in fractions),
        amplitudes=tuple(terms[term].value for term in fractions),
        constant=terms[Term()].value if external is None else 0j,
        _accuracy=_Accuracy(
            magnitudes=tuple((term.pole, term.order, terms[term].magnitude) for term in terms),
            envelope=float(envelope(powers, rates, beta)),
            tolerance=tolerance,
            matsubara_values=tuple(matsubara_values),
        ),
    )
    # The amplitudes may be read without a call, so judge them now, at a point clear of all poles.
    height = max(abs(term.pole.imag) for term in terms) + math.pi / beta + 2 * tolerance
    _checks.warn_if_cancelled(*result._evaluate(np.array(1j * height)), result._accuracy.envelope)
    return result


def _at_beta(terms: Terms, beta: float, boundary_sign: int) -> Terms:
    """Set the upper limit to β, and e^{zβ} to `boundary_sign`."""
    result = Terms()
    for term, amplitude in terms.items():
        try:
            factor = beta**term.power * cmath.exp(beta * term.exponent)
        except (OverflowError, ValueError):
            factor = complex(math.inf)
        if not cmath.isfinite(factor):
            raise InputError(
                f"the result overflows double precision: it holds beta^{term.power} times "
                f"exp(beta × {term.exponent:.6g}), with beta = {beta:.6g}"
            )
        sign = boundary_sign if term.carries_frequency else 1
        result.add(Term(pole=term.pole, order=term.order), amplitude, sign * factor)
    _checks.require_finite(
        [amplitude.magnitude for amplitude in result.values()],
        "the powers or beta × exponents are too large, or a sum of exponents is too small",
    )
    return result
