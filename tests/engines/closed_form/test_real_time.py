"""Σ(t), and the window that drops its late times."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import erfc, expit

from oracles import exact
from rfdiagmc import InputError
from rfdiagmc.cli import main
from runs import MU, T, all_momenta, band, hubbard

OMEGA = np.array([-3.1, -0.8, 0.0, 0.33, 1.7])
DELTA_MU = [0.0, 0.1337]
SMOOTHINGS = [{"window": 0.4}, {"window": 6.0}, {"window": 15.0}, {"window": 6.0, "eta": 0.3}]


def close(found, expected, tolerance=1e-8):
    """To a share of the largest value."""
    expected = np.asarray(expected)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * abs(expected).max())


def window_function(time, window):
    return erfc((time - window) / (0.35 * window)) / 2


def transformed(signal, omega, window=None, eta=0.0):
    """−i ∫ dt e^{iωt − ηt} W(t) signal(t) as […, ω], by Gauss's rule on short panels."""
    end = 3.2 * window if window else 45 / eta
    edges = np.linspace(0, end, 20 + int(end))
    x, weights = np.polynomial.legendre.leggauss(16)
    times = (edges[:-1, None] + edges[1] * (1 + x) / 2).ravel()
    weights = np.resize(weights, len(times)) * edges[1] / 2 * np.exp(-eta * times)
    if window:
        weights = weights * window_function(times, window)
    return -1j * (np.asarray(signal(times)) * weights) @ np.exp(1j * times[:, None] * omega)


def sunset(energy, times):
    """Σ₂[k, time] at U = 1: three propagators side by side in real space."""
    phases = np.exp(-1j * energy * np.reshape(times, (-1, 1, 1)))
    particle, hole = (np.fft.ifft2(expit(s * energy / T) * phases) for s in (1, -1))
    product = particle**2 * hole.conj() + hole**2 * particle.conj()
    return np.fft.fft2(product).reshape(len(times), -1).T


@pytest.fixture(scope="module")
def second(run):
    """A band on the energy grid, with no symmetry."""
    energies = 0.025 * np.random.default_rng(1).integers(-40, 40, (4, 3))
    config = hubbard([4, 3], 2, delta_mu=DELTA_MU, k=all_momenta([4, 3]), method="full")
    config["model"] = {"band": energies, "temperature": T, "mu_tilde": MU}
    return run(config), energies - MU


@pytest.fixture(scope="module")
def fifth(run):
    shifts = [-0.1, 0.0, 0.1337, 0.2]
    return run(hubbard([2, 2], 5, delta_mu=shifts, k=[[0, 1], [0, 0]], method="full"))


def test_second_order_in_time(second):
    (result, energy), U, times = second, 0.7, np.array([0, 7.3, 0.01, 1.0, 250.0])
    data = result.self_energy(U, time=times)
    np.testing.assert_array_equal(data.time, times)
    assert not data.term.sel(order=1).any()
    for delta_mu in DELTA_MU:
        expected = U**2 * sunset(energy + delta_mu, times)
        close(data.term.sel(order=2, delta_mu=delta_mu), expected, 1e-12)


@pytest.mark.parametrize("smoothing", SMOOTHINGS, ids=str)
def test_second_order_in_a_window(second, smoothing):
    result, energy = second
    data = result.self_energy(1.0, omega=OMEGA, **smoothing)
    assert data.attrs["window"] == smoothing["window"]
    assert data.attrs["eta"] == smoothing.get("eta", 0)
    expected = transformed(lambda t: sunset(energy + DELTA_MU[1], t), OMEGA, **smoothing)
    close(data.term.sel(order=2, delta_mu=DELTA_MU[1]), expected)


def test_higher_orders_in_time_transform_to_the_exact_terms(fifth):
    U, eta, delta_mu = 0.9, 0.8, 0.1337
    found = transformed(
        lambda t: fifth.self_energy(U, time=t, delta_mu=delta_mu).term.squeeze(), OMEGA, eta=eta
    )
    truth = exact.hubbard_terms(band([2, 2]), T, MU, delta_mu, U, "hartree", OMEGA + 1j * eta, 5)
    close(found, truth.sigma[1:, 0, ::-1])


@pytest.mark.parametrize("smoothing", SMOOTHINGS, ids=str)
def test_higher_orders_in_a_window(fifth, smoothing):
    expected = transformed(lambda t: fifth.self_energy(0.9, time=t).term, OMEGA, **smoothing)
    found = fifth.self_energy(0.9, omega=OMEGA, **smoothing).term.values
    for order in range(1, 5):
        close(found[order], expected[order])


@pytest.mark.parametrize("eta", [0.5, 40.0])
def test_a_window_long_after_eta_has_acted_is_only_its_height(fifth, eta):
    window, options = 1e5, {"omega": OMEGA, "eta": eta}
    # W(0) = 1 − 2.7e-5, and W′(0) = −4.6e-4/window.
    expected = window_function(0, window) * fifth.self_energy(0.9, **options).term
    close(fifth.self_energy(0.9, **options, window=window).term, expected, 1e-7)


@pytest.mark.parametrize("eta", [0.0, 0.3])
def test_far_frequencies_see_only_the_first_instant(fifth, eta):
    """By parts, Σ(ω) = W(0) Σ(t = 0)/ω, with a rest of relative order energy/ω."""
    start = window_function(0, 6.0) * fifth.self_energy(0.9, time=[0.0]).sigma
    for omega in (-1e9, -1e4, 1e3, 1e6):
        found = fifth.self_energy(0.9, omega=[omega], window=6.0, eta=eta).sigma
        phase = np.finfo(float).eps * abs(omega) * 18  # the round-off of ωt at the window's end
        close(omega * found, start, 3 / abs(omega) + phase + 1e-8)


def test_diagrams_with_insertions(fifth):
    options = {"order": 2, "insertions": 3, "delta_mu": 0.1337}
    times, steps = np.array([0.0, 0.9, 5.0]), 0.1 * np.exp(2j * np.pi * np.arange(32) / 32)

    def shifted(shift):
        energy = band([2, 2]).ravel() - MU + 0.1337 + shift
        empty, total = 1 / (1 + np.exp(-energy / T)), 0
        for a, b in np.ndindex(4, 4):
            c = a ^ b ^ 1  # on 2×2, momenta add like bits; k = (0, π) is 1
            weight = empty[a] * empty[b] * (1 - empty[c])
            weight += (1 - empty[a]) * (1 - empty[b]) * empty[c]
            total += weight * np.exp(-1j * (energy[a] + energy[b] - energy[c]) * times) / 16
        return total

    expected = np.mean([shifted(step) / step**3 for step in steps], axis=0)
    close(fifth.diagrams(**options, time=times).diagram.isel(k=0).squeeze(), expected, 1e-11)
    for more in ({}, {"pole_order": 3}):
        expected = transformed(
            lambda t, more=more: fifth.diagrams(**options, **more, time=t).diagram, OMEGA, 6.0
        )
        close(fifth.diagrams(**options, **more, omega=OMEGA, window=6.0).diagram, expected)


@pytest.mark.parametrize("eta", [0.0, 0.2])
def test_green_function_and_quasiparticle_follow_from_the_windowed_sigma(fifth, eta):
    U, smoothing = 0.5, {"window": 4.0, "eta": eta}

    def sigma(power, omega):
        return transformed(
            lambda t: (1j * t) ** power * fifth.self_energy(U, time=t).sigma.values,
            omega,
            **smoothing,
        )

    green = 1 / (OMEGA + 1j * eta + MU - band([2, 2])[0, ::-1, None] - sigma(0, OMEGA))
    data = fifth.green_function(U, omega=OMEGA, **smoothing)
    close(data.green[1:], green[1:], 1e-7)
    close(data.spectral[1:], -green[1:].imag / np.pi, 1e-7)
    weight = 1 / (1 - sigma(1, np.zeros(1))[..., 0].real)
    data = fifth.quasiparticle(U, **smoothing)
    close(data.weight, weight, 1e-5)  # a finite difference
    close(data.scattering_rate, -weight * sigma(0, np.zeros(1))[..., 0].imag, 1e-5)


@pytest.mark.filterwarnings("ignore::rfdiagmc.AccuracyWarning")
def test_resummed_in_a_window_is_the_gaussian_average(fifth):
    options, star, width = {"omega": OMEGA, "window": 5.0}, 0.05, 0.07
    series = fifth.self_energy(0.8, **options).sigma
    weights = np.exp(-((series.delta_mu - star) ** 2) / width**2) * np.gradient(series.delta_mu)
    expected = (series * weights).sum("delta_mu") / weights.sum()
    data = fifth.resummed(0.8, **options, delta_mu_star=star, width=width)
    assert data.attrs["window"] == 5.0
    close(data.sigma, expected.sel(order=data.order))

    sigma = fifth.resummed(0.8, **options).sigma[-1]
    green = fifth.green_function(0.8, **options, resummed=True).green[-1]
    close(1 / green, OMEGA + MU - band([2, 2])[0, ::-1, None] - sigma.values)


@pytest.mark.filterwarnings("ignore::rfdiagmc.AccuracyWarning")
@pytest.mark.parametrize(
    ("quantity", "method", "name", "flags"),
    [
        ("self-energy", "self_energy", "sigma", {"window": 5.0}),
        ("green", "green_function", "green", {"window": 5.0, "eta": 0.1}),
        ("resummed", "resummed", "sigma", {"window": 5.0}),
    ],
)
def test_the_launcher_exports_a_window(fifth, tmp_path, quantity, method, name, flags):
    path, words = tmp_path / "window.nc", [f"--{key}={value}" for key, value in flags.items()]
    assert main(["export", str(fifth.path), f"--quantity={quantity}", f"-o{path}", *words]) == 0
    exported = xr.load_dataset(path)
    assert (exported.attrs["window"], exported.attrs["eta"]) == (5.0, flags.get("eta", 0))
    expected = getattr(fifth, method)([1.0], omega=exported.omega.values, **flags)[name]
    close(exported[f"{name}_real"] + 1j * exported[f"{name}_imag"], expected, 1e-13)


@pytest.mark.parametrize("flags", ["--window=0", "--window=-1", "--window=5 --resolution=0.05"])
def test_the_launcher_refuses_a_bad_window(fifth, tmp_path, flags):
    path = tmp_path / "window.nc"
    assert main(["export", str(fifth.path), f"-o{path}", *flags.split()]) == 2
    assert not path.exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(({"omega": [0], "window": x}, "window") for x in (0, -1, np.nan, np.inf, 1e9)),
        *(({"omega": [0], "window": x}, "window") for x in ("6", True, [6, 8], 6j)),
        *(({"time": x}, "time") for x in ([-1], [np.nan], [np.inf], [1j], [], "1", [[0], [1]])),
        ({"time": [0], "omega": [0], "eta": 1}, "either"),
        ({"time": [0], "matsubara": 1}, "either"),
        ({"time": [0], "eta": 0.1}, "go together"),
        ({"time": [0], "window": 6}, "go together"),
        ({"matsubara": 1, "window": 6}, "go together"),
        ({"omega": [0], "window": 6, "eta": -0.1}, "zero or positive"),
        ({"omega": [0], "window": 6, "eta": 0, "resolution": 0.05}, "without a window"),
    ],
)
def test_bad_arguments(fifth, arguments, message):
    with pytest.raises(InputError, match=message):
        fifth.self_energy(1.0, **arguments)
