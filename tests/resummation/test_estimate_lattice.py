"""The estimate for the infinite lattice, against quantum Monte Carlo and the golden rule."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from rfdiagmc import AccuracyWarning, Estimate
from rfdiagmc.resummation.calibration import CALIBRATION
from runs import REFERENCE, ROOT, band

ALL_ORDERS = tomllib.loads((ROOT / "data" / "all_orders.toml").read_text("utf-8"))
FIRST = {"size": [32, 32], "t": 0.25, "t_prime": -0.075, "temperature": 0.125}
SAMPLES = [1 << 16, 1 << 16, 1 << 16, 1 << 15]


def lattice(model, k, order=5, U=1.0, series=(), **sampling):
    return {
        "model": model,
        "series": {"max_order": order, "thermodynamics_order": 0, **dict(series)},
        "sampling": {"k": k, "samples": SAMPLES[: order - 1], **sampling},
        "analysis": {"U": U},
    }


@pytest.mark.parametrize("name", ["first", "second", "third"])
@pytest.mark.slow
def test_quantum_monte_carlo_is_covered(run, name):
    exact = ALL_ORDERS[name]
    model = {key: exact[key] for key in ("t_prime", "temperature")}
    model |= {"size": [32, 32], "t": 0.25, "filling": 2 * exact["density"]}
    data = run(lattice(model, exact["k"])).estimate().self_energy(matsubara=2).squeeze()
    miss = abs(data.sigma - [complex(*value) for value in exact["sigma"]])
    print(name, data.sigma.values, data.sigma_uncertainty.values, miss.values)
    assert data.reliable.all()
    assert (miss < np.hypot(data.sigma_uncertainty, 1.645 * np.array(exact["errors"]))).all()
    assert (data.sigma_uncertainty < 0.1 * abs(data.sigma)).all()
    assert abs(data.mu - exact.get("mu", data.mu)) < data.mu_uncertainty < 0.02


@pytest.mark.slow
def test_the_cold_point(run):
    cold, U = REFERENCE["cold_point"], 2.5
    (per_U,) = np.ravel(cold["delta_mu"])
    model = {key: cold[key] for key in ("size", "t", "t_prime", "temperature")}
    model["mu"] = cold["mu"] + per_U * (U - 1)
    samples = [1 << 18] * 3 + [1 << 17]
    result = run(lattice(model, cold["k"], U=U, series={"delta_mu": per_U * U}, samples=samples))
    data = result.estimate().self_energy(matsubara=1).squeeze()
    terms = [complex(*term) for term in cold["terms"] + ALL_ORDERS["cold_point"]["terms"]]
    expected = per_U * U + np.polynomial.polynomial.polyval(U, [0, 0, *terms])
    uncertainty = np.hypot(data.sigma_uncertainty, data.static_uncertainty)
    print((data.sigma + data.static).item(), uncertainty.item(), expected, data.advice)
    assert data.reliable
    assert abs(data.sigma + data.static - expected) < uncertainty < 0.1 * abs(data.sigma)


def golden_rule(temperature, mu, k, omega, size=256):
    """Im Σ₂(k, ω + i0), from propagators on a far larger lattice, followed until they are gone."""
    energy, times = band([size, size]) - mu, np.arange(0, 240, 0.75)
    sigma = []
    for time in times:
        phase = np.exp(-1j * energy * time)
        particle, hole = (np.fft.ifft2(expit(s * energy / temperature) * phase) for s in (1, -1))
        product = particle**2 * hole.conj() + hole**2 * particle.conj()
        sigma.append(np.fft.fft2(product)[round(k[0] * size / 2), round(k[1] * size / 2)])
    return -np.trapezoid(sigma * np.exp(1j * omega[:, None] * times), times).real


@pytest.mark.parametrize(("temperature", "k"), [(0.125, [0.25, 1.0]), (0.05, [0.4375, 0.375])])
def test_weak_coupling_is_the_unbroadened_second_order(run, temperature, k):
    U, mu = 0.02, -0.29
    model = FIRST | {"temperature": temperature}
    model["filling"] = 2 * expit((mu - band([256, 256])) / temperature).mean()
    answer = run(lattice(model, k, order=4, U=U)).estimate()
    omega = np.linspace(-2.5, 3.7, 311)
    expected = golden_rule(temperature, mu, k, omega)
    data = answer.self_energy(omega=omega).squeeze()
    miss, peak = abs(data.sigma.imag / U**2 - expected), abs(expected).max()
    rate = answer.quasiparticle().scattering_rate.item() / U**2
    print(miss.max().item() / peak, rate / -np.interp(0, omega, expected))
    assert data.reliable.all()
    assert miss.max() < 0.02 * peak
    assert rate == pytest.approx(-np.interp(0, omega, expected), rel=0.05)
    assert data.sigma_uncertainty.max() < 0.02 * peak * U**2


def test_the_window_part_covers_the_times_that_are_cut_off(run):
    """At weak U the third order is all that matters, and is known to late times."""
    config = lattice(FIRST | {"size": [48, 48], "filling": 0.8}, [0.5, 0.5], 2, 0.1)
    source, omega = run(config).estimate()._source, np.linspace(-3, 4, 141)
    *found, truth = (
        Estimate(source, 0.1, replace(CALIBRATION, longest_window=x)).self_energy(omega=omega)
        for x in (8.0, 14.0, CALIBRATION.longest_window)
    )
    for data in found:
        ratio = data.sigma_uncertainty_window / abs(data.sigma - truth.sigma)
        assert data.chosen_window < truth.chosen_window / 2
        assert (ratio > 1).mean() >= 0.9
        assert ratio.median() < 6


@pytest.mark.filterwarnings("ignore:sampling.energy_step")
@pytest.mark.parametrize(
    ("change", "parts"),
    [
        ({"energy_step": 0.3}, ["sigma_uncertainty_grid", "mu_uncertainty_grid"]),
        ({"size": [8, 8]}, ["mu_uncertainty_lattice"]),  # Σ's stays below that of its reference
    ],
)
def test_a_coarse_grid_or_a_small_lattice_is_covered_and_named(run, change, parts):
    """Σ feels them from the fourth order on, which is the first that is sampled."""
    model = FIRST | {"temperature": 0.06, "filling": 0.8}
    fine = lattice(model, [0.5, 0.5], 4, 0.15)
    coarse = lattice(model | {"size": change.get("size", [32, 32])}, [0.5, 0.5], 4, 0.15)
    coarse["sampling"]["energy_step"] = change.get("energy_step")
    truth, data = (run(x).estimate().self_energy(matsubara=3) for x in (fine, coarse))
    for name in ("sigma", "mu"):
        assert (abs(data[name] - truth[name]) < data[f"{name}_uncertainty"]).all()
    for part in parts:
        assert (data[part] > 9 * truth[part]).all()


def test_far_too_large_a_U_is_not_reliable_and_says_what_to_do(run):
    result = run(lattice(FIRST | {"filling": 0.9}, "X", order=4, U=3.0))
    with pytest.warns(AccuracyWarning, match="not reliable at 41 of 41"):
        data = result.estimate().self_energy(omega=np.linspace(-3, 3, 41))
    assert "lower U" in data.advice


@pytest.mark.filterwarnings("ignore:the estimate is not reliable")
def test_a_half_filled_chain_has_no_quasiparticle(run):
    chain = {"size": [64], "hoppings": [{"R": [1], "amplitude": -1}], "temperature": 0.5}
    data = run(lattice(chain | {"filling": 1}, 0.5, 2, 2.0)).estimate().quasiparticle()
    assert data.weight < 0
    assert not data.reliable
