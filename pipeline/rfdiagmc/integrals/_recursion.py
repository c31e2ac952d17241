"""The recursion behind both nested integrals.

Integrating τ^n e^{aτ} from 0 gives terms of the same form, so every stage is a sum of

    amplitude · τ^power · e^{(exponent + z)τ} / (z − pole)^order,

with or without the z in the exponential. Like terms are gathered, and products of poles split into
partial fractions, as they arise. That keeps the number of terms polynomial in the number of times.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rfdiagmc.integrals._checks import EPSILON, require_finite


class Term(NamedTuple):
    power: int = 0
    exponent: complex = 0j
    carries_frequency: bool = False
    pole: complex = 0j
    order: int = 0


class Amplitude(NamedTuple):
    """A sum, and the sum of the moduli that went into it, which sets its rounding error."""

    value: complex
    magnitude: float


class Terms(dict[Term, Amplitude]):
    def add(self, term: Term, amplitude: Amplitude, factor: complex) -> None:
        value, magnitude = self.get(term, (0j, 0.0))
        self[term] = Amplitude(
            value + factor * amplitude.value, magnitude + _modulus(factor) * amplitude.magnitude
        )


def resolution(exponents: Sequence[complex], floor: float = 0.0) -> float:
    """The distance within which two sums of exponents are the same number, differently rounded."""
    scale = sum(map(_modulus, exponents)) + floor
    require_finite(scale, "the exponents or 1/beta are too large")
    # Exponents are usually differences of larger energies, and inherit their rounding errors.
    return 1024 * EPSILON * scale


def integrate(
    powers: Sequence[int],
    exponents: Sequence[complex],
    tolerance: float,
    external: int | None = None,
) -> Terms:
    """The nested integral as a function of its outermost upper limit."""
    distinct = [0j]

    def identify(exponent: complex) -> complex:
        for known in distinct:
            if abs(exponent - known) <= tolerance:
                return known
        distinct.append(exponent)
        return exponent

    terms = Terms({Term(): Amplitude(1 + 0j, 1.0)})
    for position, (power, exponent) in enumerate(zip(powers, exponents, strict=True)):
        raised = {old: identify(old + exponent) for old in dict.fromkeys(t.exponent for t in terms)}
        integrand = Terms()
        for term, amplitude in terms.items():
            carries_frequency = term.carries_frequency or position == external
            product = Term(
                term.power + power, raised[term.exponent], carries_frequency, term.pole, term.order
            )
            integrand.add(product, amplitude, 1)
        terms = _integrate_once(integrand)
    return terms


def envelope(
    powers: Sequence[int], exponents: Sequence[complex], limit: ArrayLike
) -> NDArray[np.float64]:
    """A lower bound on the integral of the integrand's modulus, by Jensen's inequality.

    It stops after one period, since further oscillations need not add to the integral.
    """
    frequency = sum(abs(exponent.imag) for exponent in exponents)
    period = 2 * math.pi / frequency if frequency else math.inf
    degree, log_volume, mean_rate = 0, 0.0, 0.0
    for power, exponent in zip(powers, exponents, strict=True):
        degree += power + 1
        log_volume -= math.log(degree)
        mean_rate = (mean_rate + exponent.real) * degree / (degree + 1)
    limit = np.clip(np.asarray(limit, float), -period, period)
    with np.errstate(over="ignore"):
        log_length = np.log(np.maximum(np.abs(limit), np.finfo(float).tiny))
        return np.exp(log_volume + degree * log_length + mean_rate * limit)


def _integrate_once(integrand: Terms) -> Terms:
    """∫₀^τ t^n e^{at} dt = τ^n e^{aτ}/a − (n/a) ∫₀^τ t^{n−1} e^{at} dt, highest n first."""
    by_power = [Terms() for _ in range(max(term.power for term in integrand) + 1)]
    for term, amplitude in integrand.items():
        by_power[term.power][term] = amplitude

    integral = Terms()
    for power in reversed(range(len(by_power))):
        for term, amplitude in by_power[power].items():
            _, exponent, carries_frequency, _, _ = term
            if exponent == 0 and not carries_frequency:
                integral.add(term._replace(power=power + 1), amplitude, 1 / (power + 1))
                continue
            for pole, order, factor in _divide_by_exponent(term):
                integral.add(
                    Term(power, exponent, carries_frequency, pole, order), amplitude, factor
                )
                if power:
                    lowered = Term(power - 1, exponent, carries_frequency, pole, order)
                    by_power[power - 1].add(lowered, amplitude, -power * factor)
                else:
                    integral.add(Term(pole=pole, order=order), amplitude, -factor)
    return integral


def _divide_by_exponent(term: Term) -> Iterator[tuple[complex, int, complex]]:
    """The partial fractions (pole, order, factor) of (z − pole)^−order over the whole exponent."""
    if not term.carries_frequency:
        yield term.pole, term.order, 1 / term.exponent
        return
    new_pole = 0j - term.exponent
    if term.order == 0 or term.pole == new_pole:
        yield new_pole, term.order + 1, 1
        return
    factor = 1 + 0j
    for order in range(term.order, 0, -1):
        factor /= new_pole - term.pole
        yield term.pole, order, -factor
    yield new_pole, 1, factor


def _modulus(number: complex) -> float:
    # abs() raises on overflow; an infinity is reported later, with its cause.
    return math.hypot(number.real, number.imag)
