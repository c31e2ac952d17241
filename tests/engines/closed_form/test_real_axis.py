"""The unbroadened result, and what follows from Σ."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from oracles import exact
from rfdiagmc import AccuracyWarning, InputError
from rfdiagmc.engines.closed_form.assembly.unbroadened import spectral_weights
from runs import MU, T, all_momenta, band, hubbard

OMEGA = np.linspace(-5, 5, 2001)


@pytest.fixture(scope="module")
def sunset(run):
    diagrams = {"diagrams": [{"order": 2, "index": 0}]}
    return run(
        hubbard([48, 48], 4, series=diagrams, k=[[0.25, 1]], energy_step=0.01, method="full")
    )


@pytest.mark.parametrize("pole_order", [1, 2, 3, None])
def test_broadening_again_gives_the_broadened_result(sunset, pole_order):
    eta, points = 0.3, np.linspace(-3, 3, 31)
    options = {"order": 2, "insertions": 2, "pole_order": pole_order}
    sharp = sunset.diagrams(**options, omega=OMEGA, eta=0).diagram.values.ravel()
    expected = sunset.diagrams(**options, omega=points, eta=eta).diagram.values.ravel()
    again = np.trapezoid(-sharp.imag / np.pi / (points[:, None] + 1j * eta - OMEGA), OMEGA)
    # Finite differences and interpolation err at second order in the step.
    assert abs(again - expected).max() < 3 * (0.01 / eta) ** 2 * abs(expected).max()


def second_order(size, omega, window):
    """Σ₂(ω) at k = (π/4, π) from real-time propagators in real space, with no energy grid."""
    energy, times = band([size, size]) - MU, np.arange(0, 80, 0.05)
    sigma = []
    for time in times:
        particle, hole = (
            np.fft.ifft2(expit(s * energy / T) * np.exp(-1j * energy * time)) for s in (1, -1)
        )
        product = particle**2 * hole.conj() + hole**2 * particle.conj()
        sigma.append(np.fft.fft2(product)[size // 8, size // 2])
    return -1j * np.trapezoid(sigma * window(times) * np.exp(1j * omega[:, None] * times), times)


def test_second_order_against_real_time(sunset):
    omega = np.linspace(-3.5, 3.5, 57)
    for options, window, tolerance in (
        ({"eta": 0.2}, lambda t: np.exp(-0.2 * t), 0.003),
        # The resolution smooths like a triangle, and the interpolation does once more.
        ({"eta": 0, "resolution": 0.06}, lambda t: np.sinc(0.03 * t / np.pi) ** 4, 0.02),
    ):
        found = sunset.diagrams(2, omega=omega, **options).diagram.values.ravel()
        expected = second_order(64, omega, window)
        assert abs(found - expected).max() < tolerance * abs(expected).max()


@given(st.integers(1, 9), st.integers(1, 4), st.integers(0, 99))
def test_a_coarser_resolution_keeps_weight_and_centre(coarsening, powers, seed):
    amplitudes, step = np.random.default_rng(seed).normal(size=(powers, 23)), 0.1
    weights, offset = spectral_weights(amplitudes, coarsening, step)
    positions = step * (offset + coarsening * np.arange(len(weights)))
    centre = step * np.arange(23) @ amplitudes[0] + amplitudes[1:2].sum()
    np.testing.assert_allclose(weights.sum(), amplitudes[0].sum(), atol=1e-9)
    np.testing.assert_allclose(weights @ positions, centre, atol=1e-9)


def test_noisy_amplitudes_are_warned_of(run, recwarn):
    result = run(hubbard([48, 48], 3, energy_step=0.005, samples=20_000))
    with pytest.warns(AccuracyWarning, match="too noisy"):
        result.self_energy(omega=OMEGA, eta=0)
    result.self_energy(omega=OMEGA, eta=0, resolution=0.15)
    assert not recwarn.list


@pytest.fixture(scope="module", params=["hartree", "bare"])
def cluster(run, request):
    return run(hubbard([2, 2], 5, kind=request.param, k=all_momenta([2, 2]), method="full"))


def test_green_function_approaches_the_exact_one(cluster):
    U, z = 0.2, np.array([1j * np.pi * T])
    mu = cluster.density(U).mu.values[-1, 0]
    sigma, density = exact.hubbard_sigma(band([2, 2]), T, mu, U, z)
    truth = 1 / (z + mu - band([2, 2]).ravel() - U * density - sigma.ravel())
    distance = abs(cluster.green_function(U, matsubara=1).green.squeeze() - truth).max("k").values
    assert distance[-1] < min(distance[0] / 100, 2e-5)


def test_the_spectral_function_has_unit_weight_where_causal(cluster):
    angle = np.linspace(-1, 1, 4002)[1:-1] * np.pi / 2
    data = cluster.green_function(0.5, omega=np.tan(angle), eta=0.3)
    weight = (data.spectral / np.cos(angle) ** 2).sum("omega") * (angle[1] - angle[0])
    causal = ~data.acausal.any("omega")
    assert causal.sel(order=[1, 2]).all()
    np.testing.assert_allclose(weight.values[causal], 1, atol=1e-3)


def test_unit_weight_without_broadening(run):
    result = run(hubbard([32, 32], 2, k=[[0.25, 1]], energy_step=0.01, method="full"))
    data = result.green_function(omega=OMEGA, eta=0, resolution=0.1).sel(order=2)
    np.testing.assert_allclose(data.spectral.integrate("omega"), 1, atol=1e-3)


def test_causality_is_flagged_beyond_the_error(run):
    data = run(hubbard([4, 4], 4, samples=200)).self_energy(2.0, omega=OMEGA[::10], eta=0.1)
    assert data.acausal.any()
    assert ((data.sigma.imag > 0) & ~data.acausal).any()
    np.testing.assert_array_equal(data.acausal, data.sigma.imag > data.sigma_error.imag)


def test_quasiparticle_of_the_half_filled_atom(run):
    """There Σ = U²/4z, which second order gives exactly."""
    model, U, eta = {"t": 0.0, "t_prime": 0.0, "mu_tilde": 0.0}, 0.6, 0.5
    data = run(hubbard([1, 1], 4, model=model, method="full")).quasiparticle(U, eta=eta)
    weight = 1 / (1 - U**2 / (4 * eta**2))
    np.testing.assert_allclose(data.weight.sel(order=[2, 3, 4]), weight, rtol=1e-5)
    np.testing.assert_allclose(data.scattering_rate[1:], weight * U**2 / (4 * eta), rtol=1e-5)


def test_a_path_visits_its_momenta_in_order(run):
    path = ["G", "X", "M", "G"]
    result = run(hubbard([4, 4], 2, k={"path": path}, method="full"))
    data = result.green_function(omega=[0.1], eta=0.3, path=path)
    assert data.kx.values.tolist() == [0, 0.5, 1, 1, 1, 0.5, 0]
    assert data.ky.values.tolist() == [0, 0, 0, 0.5, 1, 0.5, 0]
    assert "".join(data.corner.values) == "ΓXMΓ"
    assert data.distance[-1] == pytest.approx(2 + np.sqrt(2))
    stored = result.green_function(omega=[0.1], eta=0.3)
    np.testing.assert_allclose(data.green, stored.green.isel(k=[0, 1, 2, 3, 4, 5, 0]), atol=1e-14)
    with pytest.raises(InputError, match="lacks the momentum Y"):
        result.quasiparticle(eta=0.3, path=["G", "Y"])


def test_topologies_add_up_to_their_order(run):
    config = hubbard([4, 4], 4, delta_mu=0.1, samples=100)
    whole = run(config).diagrams(3, 1, matsubara=2).diagram
    config["sampling"]["per_topology"] = True
    each = run(config).diagrams(3, 1, matsubara=2).diagram
    xr.testing.assert_allclose(each.sum("topology"), whole, rtol=1e-12)
    config["series"]["diagrams"] = [{"order": 3, "index": 1}]
    chosen = run(config)
    xr.testing.assert_equal(chosen.diagrams(3, 1, matsubara=2).diagram, each.sel(topology=[1]))
    with pytest.raises(InputError, match="chosen diagrams only"):
        chosen.self_energy(matsubara=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either matsubara"),
        ({"matsubara": 2, "omega": [0], "eta": 1}, "either matsubara"),
        ({"matsubara": 0}, "matsubara must be"),
        ({"omega": [0]}, "go together"),
        ({"omega": [0], "eta": -1}, "zero or positive"),
        ({"omega": [1j], "eta": 1}, "omega must be"),
        ({"omega": [np.nan], "eta": 1}, "omega must be"),
        ({"omega": [0], "eta": 0, "resolution": 0.03}, "such as 0.025"),
        ({"omega": [0], "eta": 1, "resolution": 0.05}, "goes with eta=0"),
        ({"matsubara": 1, "U": "1"}, "U must be"),
    ],
)
def test_bad_arguments(cluster, arguments, message):
    with pytest.raises(InputError, match=message):
        cluster.self_energy(**arguments)


def test_a_weight_that_depends_on_the_resolution_is_warned_of(run, recwarn):
    result = run(hubbard([32, 32], 2, k=[[0.25, 1]], energy_step=0.01, method="full"))
    with pytest.warns(AccuracyWarning, match="Z changes"):
        result.quasiparticle(eta=0)
    recwarn.clear()
    sharp = result.quasiparticle(eta=0, resolution=0.1).weight
    assert not recwarn.list
    np.testing.assert_allclose(sharp, result.quasiparticle(eta=0.1).weight, rtol=0.03)
