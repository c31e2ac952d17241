"""Ordinary lattices, where cutting off the late times would give false gaps and noisy rates."""

import numpy as np
import pytest
from scipy.special import expit

import impurities
from runs import band

pytestmark = pytest.mark.filterwarnings("ignore::rfdiagmc.AccuracyWarning")

OMEGA = np.linspace(-20, 25, 901)
SQUARE = {"size": [32, 32], "t": 1, "temperature": 0.1, "filling": 0.6}
TRIANGULAR = {"lattice": "triangular", "size": [12, 12], "t": 1, "temperature": 0.2, "filling": 1}
FERMI_POINT = [0.4375, 0.375]


def config(model, order, k, samples=1024, U=3):
    return {
        "model": model,
        "series": {"max_order": order, "thermodynamics_order": 0},
        "sampling": {"k": k, "samples": samples},
        "analysis": {"U": U},
    }


@pytest.fixture(scope="module")
def square(run):
    return run(config(SQUARE, 3, [FERMI_POINT]))


def golden_rule_at_the_fermi_level(size=192, width=0.03):
    """−Im Σ₂(k, 0) of the square lattice, with a Gaussian for the conservation of energy."""
    energies, temperature = band([size, size], 1, 0), SQUARE["temperature"]
    shifts = np.linspace(-1.2, -0.9, 31)
    fillings = [2 * expit((mu - energies) / temperature).mean() for mu in shifts]
    energies = energies - np.interp(SQUARE["filling"], fillings, shifts)
    # With the product of the Fermi factors at the exact energies, the Gaussian biases nothing.
    roots, times = 0.5 / np.cosh(energies / (2 * temperature)), np.arange(0, 50, 0.5)
    place, values = tuple(round(x * size / 2) for x in FERMI_POINT), []
    for time in times:
        line = np.fft.ifft2(roots * np.exp(-1j * energies * time))
        values.append(np.fft.fft2(line**2 * line.conj())[place].real)
    return 2 * np.trapezoid(values * np.exp(-((width * times) ** 2) / 2), times)


def test_the_rate_starts_from_the_golden_rule_and_grows(square):
    couplings = [0.02, 1.5, 3]
    data = square.estimate(couplings).quasiparticle().squeeze()
    rate = data.scattering_rate.values
    assert rate[0] / couplings[0] ** 2 == pytest.approx(golden_rule_at_the_fermi_level(), rel=0.05)
    assert (np.diff(rate) > 0).all()
    assert 0.003 < rate[-1] < 0.007
    assert data.scattering_rate_uncertainty[-1] < rate[-1] / 2
    assert data.reliable.all()


def assert_a_quasiparticle_peak(answer, weight):
    spectral = answer.green_function(omega=OMEGA).spectral_averaged.squeeze()
    assert spectral.integrate("omega") == pytest.approx(1, abs=0.01)
    assert abs(spectral.idxmax()) < 0.3
    assert spectral.sel(omega=slice(-0.8, 0.8)).integrate("omega") == pytest.approx(
        weight, abs=0.05
    )


def test_a_doped_square_lattice_has_no_gap(square):
    answer = square.estimate()
    assert_a_quasiparticle_peak(answer, answer.quasiparticle().weight.item())
    data = answer.self_energy(omega=OMEGA)
    assert data.resolution.item() == pytest.approx(3 / data.chosen_window.item())
    assert abs(data.sigma_error).max() < 1e-12


def test_nor_has_the_triangular_one(run):
    answer = run(config(TRIANGULAR, 4, [["1/3", "5/6"]], 16384)).estimate()
    assert_a_quasiparticle_peak(answer, 0.84)
    assert answer.quasiparticle().scattering_rate.item() == pytest.approx(0.02, rel=0.25)


def test_mu_is_that_of_the_infinite_lattice(run):
    model = SQUARE | {"size": [8, 8]}
    mu = run(config(model, 2, ["G"], 64)).estimate(0).self_energy(matsubara=1).mu.item()
    filling = 2 * expit((mu - band([300, 300], 1, 0)) / model["temperature"]).mean()
    assert filling == pytest.approx(model["filling"], abs=1e-4)


def test_a_noisy_order_does_no_harm(run, square):
    noisy = run(config(SQUARE, 4, [FERMI_POINT], 64))
    short, long = (x.estimate().self_energy(omega=OMEGA) for x in (square, noisy))
    assert long.sigma_uncertainty.max() < 1.2 * short.sigma_uncertainty.max()
    assert (abs(long.sigma - short.sigma) < short.sigma_uncertainty).all()


@pytest.mark.parametrize("order", [pytest.param(x, marks=pytest.mark.slow) for x in (3, 4)] + [5])
def test_impurities_that_were_held_out_are_covered(order):
    points = impurities.points("held out", [order], couplings=(1, 2, 4))
    summary = impurities.summary(points).loc[order]
    print(summary.to_string())
    numbers = points[points.counts & (points.quantity != "sigma")]
    assert summary.counted.min() >= 0.25
    assert summary.covered["sigma"] >= 0.9
    assert numbers.covered.mean() >= 0.9
    assert summary.covered.min() >= 0.8  # each number has only a dozen points or so
    worst = points[points.quantity == "sigma"].groupby(["case", "U"])[["uncertainty", "miss"]].max()
    assert worst.uncertainty.mean() < 5 * worst.miss.mean()


@pytest.mark.parametrize("order", [4, pytest.param(5, marks=pytest.mark.slow)])
def test_matsubara_values_leave_the_real_axis_covered(order):
    points = impurities.points("held out", [order], couplings=(2, 4), matsubara=True)
    assert impurities.summary(points).loc[order].covered["sigma"] >= 0.9
