"""Splines of a spectrum, against quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.interpolate import BSpline

from rfdiagmc.numerics.bins import Bins

BINS = Bins(0.25, 3, 1, (0.7, -0.4, 0.3))
SPLINE = BSpline.basis_element(0.25 * np.arange(1, 6))


def spectrum(x):
    return 4 * SPLINE(x) * (0.25 < x < 1.25) * (0.7 * x**2 - 0.4 * x + 0.3)


def integral(function):
    options = {"points": SPLINE.t[3:-3], "complex_func": True, "epsabs": 1e-13}
    return quad(lambda x: spectrum(x) * function(x), 0.25, 1.25, **options)[0]


@given(st.floats(-6, 6), st.floats(0.02, 30))
def test_the_hilbert_transform_above_the_axis(omega, eta):
    z = complex(omega, eta)
    assert BINS.hilbert(np.array([z])).item() == pytest.approx(
        integral(lambda x: 1 / (z - x)), 1e-8
    )


@given(st.floats(-6, 6))
def test_on_the_axis_it_is_the_limit_from_above_and_never_emits(omega):
    on, above = BINS.hilbert(np.array([omega, omega + 1e-8j]))[0]
    assert on == pytest.approx(above, abs=1e-6)
    assert on.imag <= 0
    assert -on.imag == pytest.approx(np.pi * spectrum(omega), abs=1e-9)


@given(st.floats(0, 20))
def test_in_time(time):
    expected = integral(lambda x: np.exp(-1j * x * time))
    assert BINS.in_time(np.array([time])).item() == pytest.approx(expected, abs=1e-10)
