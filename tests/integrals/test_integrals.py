"""The closed forms against quadrature, Matsubara sums and the paper's own formulas."""

import dataclasses
import doctest
import math
import warnings
from pathlib import Path

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Chebyshev
from numpy.testing import assert_allclose
from scipy.special import expit, stirling2

from rfdiagmc.errors import AccuracyWarning, InputError
from rfdiagmc.integrals import (
    PoleSum,
    propagator_coefficient,
    propagator_power,
    real_time_integral,
    time_integral,
)

pytestmark = pytest.mark.filterwarnings("error::rfdiagmc.errors.AccuracyWarning")
quick = settings(derandomize=True, deadline=None, database=None, max_examples=60)

TABLE_POWERS, TABLE_EXPONENTS, TABLE_EXTERNAL = [0, 1, 0, 0, 0], [1, 2, 1, 0, 4], 2

# Multiples of 0.7 cancel often, and mostly only up to rounding.
grid_exponents = st.builds(lambda a, b: 0.7 * complex(a, b), st.integers(-3, 3), st.integers(-1, 1))
integrands = st.lists(st.tuples(st.integers(0, 1), grid_exponents), min_size=1, max_size=4)


def quadrature(powers, exponents, limit, external=None, frequency=0):
    """Integrate a Chebyshev interpolant of the integrand, one time after the other."""
    inner = np.ones_like
    for i, (power, exponent) in enumerate(zip(powers, exponents, strict=True)):
        rate = exponent + frequency * (i == external)

        def integrand(t, power=power, rate=rate, inner=inner):
            return t**power * np.exp(rate * t) * inner(t)

        inner = Chebyshev.interpolate(integrand, 48, domain=sorted([0, limit])).integ(lbnd=0)
    return inner(limit)


def matsubara(n, beta, statistics="fermionic"):
    return 1j * np.pi * (2 * n + (statistics == "fermionic")) / beta


@quick
@given(integrands, st.sampled_from(["fermionic", "bosonic"]), st.integers(-1, 1), st.data())
def test_time_integral_against_quadrature(integrand, statistics, n, data):
    powers, exponents = zip(*integrand, strict=True)
    external = data.draw(st.sampled_from([None, *range(len(powers))]))
    beta, z = 2.0, matsubara(n, 2.0, statistics)
    value = time_integral(powers, exponents, beta, external=external, statistics=statistics)(z)
    modulus = quadrature(powers, np.real(exponents), beta)
    assert abs(value - quadrature(powers, exponents, beta, external, z)) < 1e-9 * modulus


@quick
@given(integrands, st.floats(0.01, 100))
def test_changing_the_unit_of_time(integrand, unit):
    powers, exponents = zip(*integrand, strict=True)
    z, degree = 0.3 + 5j, len(powers) + sum(powers)
    original = time_integral(powers, exponents, 2.0, external=0)
    scaled = time_integral(powers, np.divide(exponents, unit), 2.0 * unit, external=0)
    modulus = quadrature(powers, np.real(exponents), 2.0)
    assert abs(scaled(z / unit) / unit**degree - original(z)) < 1e-9 * modulus


@quick
@given(st.integers(0, 3), grid_exponents, st.integers(0, 3), grid_exponents)
def test_two_orderings_fill_the_square(p, a, q, b):
    def integral(powers, exponents):
        return time_integral(powers, exponents, 3.0).constant

    square = integral([p], [a]) * integral([q], [b])
    assert integral([p, q], [a, b]) + integral([q, p], [b, a]) == pytest.approx(square, rel=1e-9)


def test_high_powers_against_quadrature():
    powers, exponents, z = [6, 0, 9], [-4.0, 4.0, -5 + 2j], matsubara(0, 2.0)
    value = time_integral(powers, exponents, 2.0, external=1)(z)
    assert_allclose(value, quadrature(powers, exponents, 2.0, 1, z), rtol=1e-9)


@pytest.mark.parametrize("statistics", ["fermionic", "bosonic"])
def test_whole_integral_of_the_papers_table(statistics):
    arguments = (TABLE_POWERS, TABLE_EXPONENTS, 1.0)
    integral = time_integral(*arguments, external=TABLE_EXTERNAL, statistics=statistics)
    z = matsubara(np.arange(-1, 2), 1.0, statistics)
    expected = [quadrature(*arguments, TABLE_EXTERNAL, frequency) for frequency in z]
    assert_allclose(integral(z), expected, rtol=1e-11)


def test_single_term_of_the_papers_table():
    # The table's term, β e^{4β} / 36 / (z + 4), is the only one with that dependence on β and z.
    def residue(beta):
        integral = time_integral(TABLE_POWERS, TABLE_EXPONENTS, beta, external=TABLE_EXTERNAL)
        fractions = zip(integral.poles, integral.orders, strict=True)
        return integral.amplitudes[list(fractions).index((-4, 1))]

    betas = np.linspace(0.4, 1.2, 12)
    basis = [betas**power * np.exp(rate * betas) for rate in (4, 8, 0) for power in (1, 0)]
    weights, misfit, *_ = np.linalg.lstsq(np.transpose(basis), [residue(beta) for beta in betas])
    assert misfit < 1e-20
    assert weights[0] == pytest.approx(1 / 36, rel=1e-9)


def test_pole_sum_is_what_its_fields_say():
    integral = time_integral([1, 0, 2], [0.5, -1.5, 1.5], 2.0, external=1)
    z = np.array([[0.3 + 1j, 2.0], [-1j, 5 - 2j]])
    fractions = zip(integral.poles, integral.orders, integral.amplitudes, strict=True)
    expected = integral.constant + sum(a / (z - pole) ** order for pole, order, a in fractions)
    assert_allclose(integral(z), expected, rtol=1e-12)
    assert isinstance(integral(1j), complex)
    assert integral([]).shape == (0,)
    assert PoleSum((1.0,), (2,), (3.0,), 4.0)(2.0) == 7
    with pytest.raises(dataclasses.FrozenInstanceError):
        integral.constant = 1


def test_without_external_frequency_there_is_only_a_constant():
    integral = time_integral([0, 0, 0], [0, 0, 0], 2.0)
    assert integral.poles == ()
    assert integral(0.3j) == integral.constant == pytest.approx(2.0**3 / 6)
    assert time_integral([], [], 2.0).constant == 1


@pytest.mark.parametrize("external", [None, 0, 1, 2, 3])
def test_exponents_that_cancel_up_to_rounding_cancel(external):
    rounded = time_integral([0, 1, 0, 0], [0.1, 0.2, -0.3, 0.1], 10.0, external=external)
    integer = time_integral([0, 1, 0, 0], [1, 2, -3, 1], 1.0, external=external)
    assert rounded.orders == integer.orders
    assert_allclose(rounded(0.1 + 0.2j), 10**5 * integer(1 + 2j), rtol=1e-11)


def test_a_lone_rounding_error_is_zero():
    assert time_integral([2], [0.1 + 0.2 - 0.3], 3.0).constant == pytest.approx(9, rel=1e-15)


@pytest.mark.parametrize("external", [None, 0, 2])
@pytest.mark.parametrize("gap", 10.0 ** -np.arange(1, 16))
def test_nearly_cancelling_exponents_are_accurate_or_warn(gap, external):
    arguments, z = ([0, 1, 0], [0.5, 1.0, gap - 1.0], 2.0), matsubara(0, 2.0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        value = time_integral(*arguments, external=external)(z)
    if caught:
        assert 1e-13 < gap < 1e-2
    else:
        assert_allclose(value, quadrature(*arguments, external, z), rtol=1e-7)


def test_lost_digits_warn_at_the_callers_line():
    with pytest.warns(AccuracyWarning, match="small but not zero") as caught:
        time_integral([3], [1e-6], 1.0)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("powers", "exponents", "statistics", "n"),
    [
        ([0], [0], "bosonic", 0),
        ([1], [0], "bosonic", 0),
        ([0, 1, 0], [0.1 + 0.2, -0.3, 0.8], "bosonic", 0),
        ([1, 0], [-2j * np.pi, 0.5], "bosonic", 2),
        ([1, 0], [-0.5j * np.pi, 0.5], "fermionic", 0),
    ],
)
def test_a_pole_on_a_matsubara_frequency_gives_the_integral(powers, exponents, statistics, n):
    z = matsubara(np.array([n, n + 1]), 2.0, statistics)
    value = time_integral(powers, exponents, 2.0, external=0, statistics=statistics)(z)
    expected = [quadrature(powers, exponents, 2.0, 0, frequency) for frequency in z]
    assert_allclose(value, expected, rtol=0, atol=1e-12)


def test_a_pole_next_to_a_matsubara_frequency_warns():
    with pytest.warns(AccuracyWarning):
        time_integral([0], [1e-11], 1.0, external=0, statistics="bosonic")(0)


def test_a_large_negative_exponent_does_not_overflow():
    assert time_integral([1], [-1000], 5.0).constant == pytest.approx(1e-6, rel=1e-14)


@quick
@given(integrands, st.sampled_from([-2.0, 1e-6, 0.1, 1.0, 3.0]))
def test_real_time_integral_against_quadrature(integrand, t):
    powers, exponents = zip(*integrand, strict=True)
    energies = np.real(exponents) + 0.2j * np.imag(exponents)
    value = real_time_integral(powers, energies)(t)
    modulus = abs(quadrature(powers, -energies.imag, t))
    assert abs(value - quadrature(powers, 1j * energies, t)) < 1e-10 * modulus


def test_exponential_sum_is_what_its_fields_say():
    integral = real_time_integral([0, 1, 0], [0.1, 0.2, -0.3])
    t = np.linspace(0, 40, 12).reshape(3, 4)
    terms = zip(integral.energies, integral.powers, integral.amplitudes, strict=True)
    expected = sum(a * t**power * np.exp(1j * energy * t) for energy, power, a in terms)
    assert_allclose(integral(t), expected, rtol=1e-12, atol=1e-10)
    assert integral(0) == 0
    assert_allclose(integral(40), quadrature([0, 1, 0], [0.1j, 0.2j, -0.3j], 40), rtol=1e-11)


@pytest.mark.parametrize("t", [10.0, 1e4])
def test_nearly_cancelling_energies_warn(t):
    with pytest.warns(AccuracyWarning):
        real_time_integral([1, 0, 0, 0], [1.0, 1e-9 - 1.0, 2.0, 3.0])(t)


def test_a_zero_from_oscillation_does_not_warn():
    assert abs(real_time_integral([0], [1.0])(20 * np.pi)) < 1e-14


@pytest.mark.parametrize("power", [2, 3, 4, 6])
@pytest.mark.parametrize("energy", [-1.3, 0.0, 0.4])
def test_propagator_power_against_its_matsubara_sum(power, energy):
    beta, tau, tau_prime = 2.0, np.array([0.3, 1.9, 0.0]), np.array([1.1, 0.4, 1.0])
    z = matsubara(np.arange(-20000, 20000), beta)[:, None]
    expected = np.sum(np.exp(-z * (tau - tau_prime)) / (z - energy) ** power, axis=0) / beta
    value = propagator_power(power, energy, tau, tau_prime, beta)
    assert_allclose(value, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("power", [1, 2, 5, 12])
@pytest.mark.parametrize("energy", [-100.0, -0.3, 0.3, 100.0])
@pytest.mark.parametrize("tau", [-9.75, -0.25, 0.0, 0.25, 9.75])
def test_propagator_power_is_a_taylor_coefficient_even_when_cold(power, energy, tau):
    beta = 10.0

    def bare(e):
        sign = 1 if tau < 0 else -1
        return sign * mpmath.exp(-e * tau) / (mpmath.exp(sign * beta * e) + 1)

    # At τ = 0 the derivatives are e^{−β|ε|} times smaller than the function.
    with mpmath.workdps(30 if tau else 480):
        expected = float(mpmath.diff(bare, energy, power - 1) / math.factorial(power - 1))
    value = propagator_power(power, energy, max(tau, 0), max(-tau, 0), beta)
    assert_allclose(value, expected, rtol=1e-11)


@quick
@given(st.integers(1, 5), st.floats(-2, 2), st.floats(0, 2), st.floats(0, 2))
def test_coefficients_add_up_to_the_propagator(power, energy, tau, tau_prime):
    sign, beta = (1 if tau_prime > tau else -1), 2.0
    polynomial = sum(
        propagator_coefficient(power, i, j, energy, beta, sign=sign) * tau**i * tau_prime**j
        for i, j in np.ndindex(power, power)
    )
    value = sign * np.exp(-energy * (tau - tau_prime)) * expit(-sign * beta * energy) * polynomial
    assert_allclose(propagator_power(power, energy, tau, tau_prime, beta), value, atol=1e-13)


@pytest.mark.parametrize(("zeta", "varsigma"), list(np.ndindex(3, 3)))
def test_coefficients_are_the_papers_stirling_sums(zeta, varsigma):
    power, beta, energy = 6, 2.0, np.array([-500, -0.7, 0.2, 500])
    m, occupation = power - zeta - varsigma - 1, expit(-beta * energy)
    printed = (
        sum(math.factorial(n) * (-occupation) ** n * stirling2(m, n, exact=True) for n in range(6))
        * (-1) ** (power + varsigma - 1)
        * beta**m
        * math.comb(zeta + varsigma, zeta)
        / (math.factorial(m) * math.factorial(zeta + varsigma))
    )
    forward = propagator_coefficient(power, zeta, varsigma, energy, beta, sign=-1)
    backward = propagator_coefficient(power, varsigma, zeta, -energy, beta, sign=1)
    assert_allclose(forward, printed, rtol=1e-12)
    assert_allclose(backward, (-1) ** (power - 1) * printed, rtol=1e-12)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: time_integral([-1], [1], 1), r"powers\[0\]"),
        (lambda: time_integral([0, 1.5], [1, 1], 1), r"powers\[1\]"),
        (lambda: time_integral(1, 1, 1), "powers must be a sequence"),
        (lambda: time_integral([0, 0], [1], 1), "one entry for each time"),
        (lambda: time_integral([0], [np.nan], 1), "exponents must be finite"),
        (lambda: time_integral([0], ["1"], 1), "exponents must be real or complex"),
        (lambda: time_integral([0], [1], 0), "beta"),
        (lambda: time_integral([0], [1], np.inf), "beta"),
        (lambda: time_integral([0], [1], 1, external=1), "external"),
        (lambda: time_integral([0], [1], 1, external=-1), "external"),
        (lambda: time_integral([0], [1], 1, statistics="fermion"), "statistics"),
        (lambda: time_integral([0], [1000], 1), "overflows.*exp"),
        (lambda: time_integral([400], [1], 1), "overflows.*powers"),
        (lambda: time_integral([0], [1], 1, external=0)(-1), "is a pole"),
        (lambda: time_integral([0], [1], 1, external=0, statistics="bosonic")(-1), "is a pole"),
        (lambda: time_integral([0], [1], 1, external=0)(np.nan), "z must be finite"),
        (lambda: real_time_integral([0], [1, 2]), "energies"),
        (lambda: real_time_integral([0], [1])(1j), "t must be real"),
        (lambda: real_time_integral([0], [-1j])(1000), "overflows"),
        (lambda: propagator_power(0, 1, 0, 0, 1), "l must be"),
        (lambda: propagator_power(1, 1j, 0, 0, 1), "energy must be real"),
        (lambda: propagator_power(1, 1, 0, 2, 1), "tau_prime must lie"),
        (lambda: propagator_power(1, [1, 2], [0, 0, 0], 0, 1), "broadcast"),
        (lambda: propagator_power(9, 0, 1, 0, 1e100), "overflows"),
        (lambda: propagator_coefficient(2, -1, 0, 1, 1, sign=1), "zeta"),
        (lambda: propagator_coefficient(2, 0, 0, 1, 1, sign=0), "sign"),
    ],
)
def test_errors_name_their_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_examples_in_the_manual():
    page = Path(__file__).parents[2] / "docs/reference/closed-forms.md"
    outcome = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert outcome.attempted
    assert not outcome.failed
