"""One estimate from both engines, against exact answers."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

import matsubara_battery as battery
import rfdiagmc
from oracles import exact, exact_response
from rfdiagmc.model.filling import Free, free_chemical_potential
from rfdiagmc.reference.matsubara_second_order import matsubara_second_order
from rfdiagmc.results.estimate import Estimate
from rfdiagmc.resummation.local import CalibratedSeries
from rfdiagmc.resummation.long_sigma import LongSigma
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.subjects import SelfEnergy
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import first_matsubara
from runs import ROOT, band

FIRST = tomllib.loads((ROOT / "data" / "all_orders.toml").read_text("utf-8"))["first"]


@pytest.fixture(scope="module")
def ninth():
    """The demo's model at U = 4t, on the 8×8 lattice of the exact values."""
    return rfdiagmc.open_result(ROOT / "data" / "ninth-order.zarr")


def test_nine_orders_meet_quantum_monte_carlo(ninth):
    data = ninth.estimate().self_energy(matsubara=2).squeeze()
    miss = abs(data.sigma - np.array(FIRST["sigma"]) @ [1, 1j])
    assert data.reliable.all() and data.order == 9
    assert (miss < np.hypot(data.sigma_uncertainty, 1.645 * np.array(FIRST["errors"]))).all()
    assert (data.sigma_uncertainty < 0.015 * abs(data.sigma)).all()
    assert abs(data.mu - FIRST["mu"]) < data.mu_uncertainty < 0.005
    numbers = ninth.estimate().thermodynamics()
    miss = abs(numbers.double_occupancy - FIRST["double_occupancy"])
    assert miss < numbers.double_occupancy_uncertainty < 0.05 * FIRST["double_occupancy"]


def test_the_values_for_the_fit_are_those_of_the_infinite_lattice(ninth):
    """At so weak a U they are the second order, which feels the size of 8×8."""
    U, T, series, levels = 1e-4, 0.125, ninth._source().series, band([128, 128])
    block = Selection((U,), series.delta_mu, ((0.25, 1.0),), first_matsubara(T))
    longer = LongSigma.of(Problem(CalibratedSeries(series), SelfEnergy(series), block))
    own = longer.resummed(block).sigma.value.isel(resample=0).item() / U**2
    mu = free_chemical_potential(levels, T, FIRST["density"])
    free = Free((128, 128), levels.reshape(-1, 1) - mu, None, T, mu)
    truth = matsubara_second_order(free, np.array([np.pi * T]))[16, 64, 0]
    assert abs(longer.data(block).values[0, 0, 0] / U**2 - truth) < abs(own - truth) / 2


def test_both_axes_are_one_causal_function_and_the_real_one_is_sharper(ninth):
    source, omega = ninth._source(), np.linspace(-9, 9, 1801)
    alone = Estimate(replace(source, series=replace(source.series, determinants=None)), 1.0)
    both = ninth.estimate()
    real, first = both.self_energy(omega=omega).squeeze(), both.self_energy(matsubara=1).squeeze()
    assert (real.sigma.imag <= 0).all()
    transform = np.trapezoid(-real.sigma.imag / np.pi / (1j * first.omega_n.item() - omega), omega)
    assert abs(transform - first.sigma) < 1e-4
    rates = [x.quasiparticle().scattering_rate_uncertainty.item() for x in (both, alone)]
    assert rates[0] < 0.8 * rates[1]
    assert "add series.matsubara_order" in alone.self_energy(matsubara=1).advice


@pytest.mark.filterwarnings("ignore:the estimate is not reliable")
def test_a_strong_interaction_is_flagged(ninth):
    strong = ninth.estimate(U=2.0)
    assert not strong.self_energy(matsubara=1).reliable.any()
    assert not strong.thermodynamics().reliable
    free = ninth.estimate(U=0.0).self_energy(matsubara=1)
    assert abs(free.sigma) < 1e-12


@pytest.mark.parametrize("kind", ["filling", pytest.param("bare", marks=pytest.mark.slow)])
@pytest.mark.usefixtures("in_memory")
def test_a_cluster_has_its_exact_numbers(run, kind):
    levels, U, T, z = 2 * band((3, 1)), 0.6, 0.25, 0.25j * np.pi * np.array([1, 3])
    cluster = exact_response.ResponseCluster(levels, U, T, 0.8)
    given = {"filling": 0.8} if kind == "filling" else {"mu": cluster.mu}
    config = {
        "model": {"size": [3, 1], "band": levels, "temperature": T} | given,
        "series": {"max_order": 2, "matsubara_order": 6, "delta_mu": 0.4 * U * (kind == "bare")},
        "sampling": {"k": [[0, 0]], "method": "full", "energy_step": 0.025},
        "response": {"operators": ["spin"], "q": [[2 / 3, 0]], "max_order": 2},
        "analysis": {"U": U},
    }
    config["sampling"]["matsubara_samples"] = 100_000
    answer = run(config).estimate()
    sigma, numbers = answer.self_energy(matsubara=2).squeeze(), answer.thermodynamics()
    chi = answer.susceptibility("spin", matsubara=1).squeeze()
    cases = [(numbers, name, value) for name, value in cluster.thermodynamics().items()]
    cases += [(numbers, "mu", cluster.mu), (numbers, "density", 0.4)]
    cases.append((sigma, "sigma", exact.hubbard_sigma(levels, T, cluster.mu, U, z)[0][0, 0]))
    cases.append((chi, "chi_static", cluster.chi("spin", (1, 0), 0)[0].real))
    cases.append((chi, "equal_time", cluster.equal_time("spin", (1, 0))))
    for data, name, truth in cases:
        uncertainty = data[f"{name}_uncertainty"]
        # Twice what holds nine times in ten, as all must pass.
        assert (abs(data[name] - truth) < 2 * uncertainty + 1e-9).all(), name
        if name != "compressibility":  # which has two orders fewer
            assert (uncertainty < 0.02 * np.maximum(abs(truth), 0.1)).all(), name


def test_a_zone_run_has_the_determinants_between_its_momenta_too(run):
    config = {
        "model": {"size": [12, 12], "t": 0.25, "temperature": 0.25, "filling": 1},
        "series": {"max_order": 2, "matsubara_order": 6, "thermodynamics_order": 0},
        "sampling": {"k": {"zone": 4}, "samples": 256, "seeds": 4, "matsubara_samples": 10_000},
        "analysis": {"U": 0.7},
    }
    result, k = run(config), [[1 / 6, 1 / 2], [5 / 6, 1 / 2]]
    terms = result.self_energy(0.7, matsubara=1, k=k).sel(order=6).squeeze()
    data = result.estimate().self_energy(matsubara=1, k=k).squeeze()
    assert (terms.sigma_interpolation == 0).all()
    assert (abs(data.sigma - terms.sigma) < data.sigma_uncertainty).all()
    assert (data.sigma_uncertainty < 0.01 * abs(data.sigma)).all()
    assert abs(data.sigma[0] + data.sigma[1].conj()) < 1e-12


def test_a_short_series_keeps_its_real_axis(run):
    model = {"size": [8, 8], "t": 0.25, "temperature": 0.25, "filling": 1}
    plain = {"model": model, "series": {"max_order": 2}, "sampling": {"k": "X", "samples": 256}}
    both = plain | {"series": {"max_order": 2, "matsubara_order": 4}}
    both["sampling"] = plain["sampling"] | {"matsubara_samples": 1000}
    answers = [run(x).estimate(0.5) for x in (plain, both)]
    first = [x.self_energy(matsubara=1).sigma_uncertainty for x in answers]
    assert first[0] != first[1]
    np.testing.assert_allclose(*(x.self_energy(omega=[0, 1]).sigma for x in answers), rtol=1e-9)


@pytest.mark.parametrize("order", [7, 9])
def test_long_sums_cover_the_rings_that_were_held_out(order):
    for name, (miss, uncertainty) in battery.judged(False, order, loudness=1.0).items():
        assert np.mean(miss < uncertainty) >= 0.9 - 2 * (0.09 / battery.CASES * 2) ** 0.5, name
        assert np.median(uncertainty / miss) < 6, name


@pytest.mark.filterwarnings("ignore:the estimate is not reliable")
@pytest.mark.parametrize(("filling", "longer"), [(0.001, {}), (1.999, {"matsubara_order": 5})])
@pytest.mark.usefixtures("in_memory")
def test_a_dilute_band_is_covered_and_has_one_mu(run, filling, longer):
    """Its terms are small beside the order 0, but fall as slowly as a ladder does."""
    config = {
        "model": {"size": [4], "t": 1.0, "temperature": 0.5, "filling": filling},
        "series": {"max_order": 3} | longer,
        "sampling": {"k": [[0]], "method": "full"},
    }
    result = run(config)
    for U in (-2.0, 2.0):
        cluster = exact_response.ResponseCluster(np.array([-2.0, 0, 2, 0]), U, 0.5, filling)
        answer = result.estimate(U)
        data = answer.thermodynamics()
        assert data.mu == answer.self_energy(matsubara=1).mu
        for name, truth in (cluster.thermodynamics() | {"mu": cluster.mu}).items():
            assert abs(data[name] - truth) < 1.5 * data[f"{name}_uncertainty"], (name, U)
