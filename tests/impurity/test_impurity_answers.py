"""An impurity's estimate against other methods, and what must always hold of it."""

import tomllib
import warnings

import numpy as np
import pytest
from scipy.optimize import least_squares

import anderson_battery
import rfdiagmc
from anderson_battery import windowed
from oracles.exact_impurity import exact_impurity
from runs import ROOT

CTHYB = tomllib.loads((ROOT / "data" / "cthyb.toml").read_text("utf-8"))
SEMICIRCLE = {"shape": "semicircle", "half_width": 1, "weight": 0.25}
WIDE = {"shape": "flat", "half_width": 1e4, "weight": 2e4 / np.pi}  # −Im Δ = 1


@pytest.fixture(scope="module")
def solve(run):
    def solve(max_order, samples=20_000, **model):
        given = {"series": {"max_order": max_order}, "sampling": {"samples": samples, "seeds": 4}}
        return run({"model": {"bath": SEMICIRCLE} | model} | given).estimate()

    return solve


def test_the_seven_site_impurity_at_U_equal_D(solve):
    exact = np.load(ROOT / "data" / "impurity7.npz")
    bath, omega = {x: exact[x] for x in ("levels", "couplings")}, np.linspace(-4, 4, 81)
    answer = solve(10, 150_000, U=1.0, level=-0.5, temperature=0.125, bath=bath)
    data = answer.self_energy(omega=omega, window=6)
    truth = windowed(exact["sigma"][1, 0, 0], exact["time"], omega, 6)
    assert abs(data.sigma - truth).max() < 0.003 * abs(truth.imag).max()
    assert data.reliable.all()
    with pytest.warns(rfdiagmc.AccuracyWarning, match="sharp lines"):
        assert not answer.green_function(omega=omega).reliable.any()


@pytest.mark.filterwarnings("ignore:the estimate is not reliable")
def test_baths_that_were_held_out_are_covered(run):
    """A part of benchmarks/calibrate_impurity.py, at a lower order."""
    found = []
    for case in list(anderson_battery.cases(tuning=False))[::3]:
        effort = {"series": {"max_order": 7}, "sampling": {"samples": 20_000, "seeds": 4}}
        answer = run(anderson_battery.run_file(case) | effort).estimate()
        found.append(anderson_battery.compared(case, answer))
    for name in ("sigma", "green"):
        miss, uncertainty, flags = np.concatenate([x[name] for x in found], axis=1)
        miss, uncertainty = miss[flags > 0], uncertainty[flags > 0]
        # By impurity, since one in a field has twice the points.
        assert np.mean([x[name][2].mean() for x in found]) > 0.7
        assert np.mean(miss <= uncertainty) >= 0.9
        assert np.median(uncertainty / miss) <= 5


@pytest.mark.parametrize("name", ["half_filled", "doped"])
def test_a_semicircle_agrees_with_cthyb(solve, name):
    peer = CTHYB[name]
    answer = solve(8, **{x: peer[x] for x in ("U", "level", "temperature")})
    data = answer.self_energy(matsubara=6).merge(answer.thermodynamics(), compat="override")
    for key in ("sigma", "density", "double_occupancy"):
        value, error = (np.array(peer[x]) for x in (key, f"{key}_error"))
        if key == "sigma":
            value, error = value @ [1, 1j], np.hypot(*error.T)
        assert (abs(data[key] - value) <= 4 * error + data[f"{key}_uncertainty"]).all()
    assert data.sigma_uncertainty[0] < 0.02 * abs(data.sigma[0])


def test_a_semicircle_agrees_with_levels_that_mimic_it(solve):
    """Five levels give Δ(iω_n) to 1e-5 at this temperature, which is sharper than any chain."""
    z = 1j * np.pi * 0.05 * (2 * np.arange(200) + 1)

    def bath(x):
        return [-x[0], -x[1], 0, x[1], x[0]], [x[2], x[3], x[4], x[3], x[2]]

    def misfit(x):
        levels, couplings = np.array(bath(x))[..., None]
        return (
            (couplings**2 / (z - levels)).sum(0) - (z - np.sqrt(z - 1) * np.sqrt(z + 1)) / 2
        ).imag

    fitted = least_squares(misfit, [0.8, 0.3, 0.2, 0.2, 0.2], xtol=1e-14, ftol=1e-14, gtol=1e-14)
    exact = exact_impurity(*bath(fitted.x), 1.0, -0.2, 0.05, matsubara=4)
    answer = solve(8, U=1.0, level=-0.2, temperature=0.05)
    sigma, numbers = answer.self_energy(matsubara=4), answer.thermodynamics()
    assert (abs(sigma.sigma - exact.sigma_matsubara[0]) < sigma.sigma_uncertainty).all()
    for name, value in (("density", exact.density[0]), ("double_occupancy", exact[-1])):
        assert abs(numbers[name] - value) < numbers[f"{name}_uncertainty"] < 2e-4


@pytest.mark.parametrize("U", [-0.5, 0.5, 1.0])
def test_the_density_meets_the_bethe_ansatz(solve, U):
    """Horvatić and Zlatić's series at T = 0, whose next term is below 2e-3·U⁷."""
    series = [0.5, -0.159155, 0.0506606, 0.00467435, -0.0158829, 0.00714227, 0.00164847]
    data = solve(8, 4000, U=U, level=0.0, temperature=0.004, bath=WIDE).thermodynamics()
    assert abs(data.density - np.polyval(series[::-1], U)) < 5e-5 + 3e-3 * abs(U) ** 7


def test_the_wide_band_benchmark_of_triqs(solve):
    """Γ = 1, U = 5, β = 5, in a field; from TRIQS/benchmarks, SIAM_Wide_Band."""
    answer = solve(10, U=5.0, level=-2.0, temperature=0.2, field=0.2, bath=WIDE)
    data = answer.self_energy(matsubara=1).isel(n=0, row=0, column=0)
    uncertainty = data.sigma_uncertainty + data.static_uncertainty
    assert data.reliable
    assert abs(data.sigma + data.static - (1.5207 - 0.4998j)) < uncertainty < 0.1


@pytest.mark.parametrize("level", [-0.5, -0.25])
def test_friedels_sum_rule(solve, level):
    """The phase shift is π times the charge that the impurity adds, that of the bath included."""
    answer = solve(8, U=1.0, level=level, temperature=0.005)
    green = answer.green_function(omega=0.0).green.item()
    z = 1j * np.pi * 0.005 * (2 * np.arange(2000) + 1)
    slope = 0.5 * (1 - z / (np.sqrt(z - 1) * np.sqrt(z + 1)))  # ∂Δ/∂z
    in_bath = -2 * 0.005 * (answer.green_function(matsubara=2000).green * slope).real.sum()
    charge = (answer.thermodynamics().density + in_bath).item()
    assert -green.imag / np.pi == pytest.approx(np.sin(np.pi * charge) ** 2 / (0.5 * np.pi), 0.01)


def test_a_kondo_scale_out_of_reach_is_flagged(solve):
    answer = solve(8, U=16.0, level=-8.0, temperature=0.01, bath=WIDE)
    with pytest.warns(rfdiagmc.AccuracyWarning, match="too strong"):
        assert not answer.quasiparticle().weight_reliable


def test_a_given_filling_is_met(solve):
    data = solve(8, U=1.0, filling=0.7, temperature=0.1).thermodynamics()
    assert abs(2 * data.density - 0.7) < 5e-4
    again = solve(8, U=1.0, level=data.level.item(), temperature=0.1).thermodynamics()
    assert abs(again.density - data.density) < data.density_uncertainty


def test_without_an_interaction_the_answer_is_exact(solve):
    answer, omega = solve(4, U=0.0, level=0.0, temperature=0.1), np.linspace(-0.9, 0.9, 61)
    data = answer.green_function(omega=omega)
    np.testing.assert_allclose(data.spectral, 2 / np.pi * np.sqrt(1 - omega**2), atol=1e-10)
    assert data.reliable.all()
    assert not data.spectral_uncertainty.any()


GAPPED = {"omega": [-2, -1, -0.3, 0.3, 1, 2], "spectrum": [0, 0.2, 0, 0, 0.1, 0]}
BATHS = [SEMICIRCLE, SEMICIRCLE | {"centre": 1.5}, GAPPED, WIDE]


@pytest.mark.parametrize("bath", BATHS)
@pytest.mark.parametrize(
    "model",
    [
        {"U": 1.0, "level": -0.5, "temperature": 0.02},
        {"U": -0.7, "level": 0.6, "temperature": 0.3, "field": 0.05},
    ],
)
def test_the_answer_is_causal_and_keeps_the_sum_rules(solve, bath, model):
    answer, omega = solve(5, 4000, bath=bath, **model), np.sinh(np.linspace(-7, 7, 129)) / 2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rfdiagmc.AccuracyWarning)
        sigma, green = answer.self_energy(omega=omega), answer.green_function(omega=omega)
        start = answer.self_energy(time=0.0)
    up = {"row": 0, "column": 0, "missing_dims": "ignore"}
    assert (sigma.sigma.imag <= 1e-12).all()
    assert (green.spectral_averaged >= 0).all()
    weight = green.spectral_averaged.isel(**up).values @ np.gradient(omega)
    assert weight == pytest.approx(1, abs=3e-3)  # the wide band has 2e-3 beyond these frequencies
    other = start.isel(row=-1, column=-1, missing_dims="ignore")
    expected = model["U"] ** 2 * other.density * (1 - other.density)
    allowed = start.sigma_uncertainty.isel(**up) + model["U"] ** 2 * other.density_uncertainty
    assert abs(start.sigma.isel(**up) - expected) <= allowed


def test_half_filling_is_symmetric_to_round_off(solve):
    answer, omega = solve(6, 2000, U=1.5, filling=1, temperature=0.1), np.linspace(-3, 3, 31)
    sigma = answer.self_energy(omega=omega).sigma.values
    np.testing.assert_allclose(sigma, -sigma[::-1].conj(), atol=1e-12)


def test_the_green_function_in_time_and_under_a_window_are_one_function(solve):
    answer, omega = solve(4, 2000, U=1.0, level=-0.3, temperature=0.1), np.linspace(-3, 3, 13)
    times = np.linspace(0, 15, 151)
    for method, name in ((answer.green_function, "green"), (answer.self_energy, "sigma")):
        expected = windowed(method(time=times)[name].values, times, omega, 5)
        np.testing.assert_allclose(method(omega=omega, window=5)[name], expected, atol=1e-4)
