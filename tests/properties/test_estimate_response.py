"""Estimated response and thermodynamics. `-rP` prints figures of docs/explanation/accuracy.md."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit

from oracles.exact_response import ResponseCluster
from oracles.golden_rule import boltzmann_ratio, second_order_memory
from rfdiagmc import AccuracyWarning
from runs import REFERENCE, band

pytestmark = pytest.mark.filterwarnings("ignore:the estimate is not reliable")

OMEGA = np.linspace(-3, 3, 61)
OPERATORS = ["spin", "charge", "pair", "current"]


class Case(NamedTuple):
    """A ring, by its hoppings over one site and two."""

    sites: int
    hoppings: tuple[complex, ...]
    temperature: float
    filling: float
    U: tuple[float, ...]

    def band(self, derivative=0):
        R, k = np.arange(1, len(self.hoppings) + 1), 2 * np.pi * np.arange(self.sites) / self.sites
        return 2 * (np.exp(1j * k[:, None] * R) * (1j * R) ** derivative @ self.hoppings).real


# No constant was chosen on these.
CASES = [
    Case(6, (-0.35,), 0.2, 1.0, (0.4, 0.8)),
    Case(5, (-0.3 + 0.05j, -0.1), 0.35, 1.3, (0.4, 0.8, 3.0)),
    Case(4, (-0.35 + 0.05j, 0.05), 0.125, 0.7, (-0.6, 0.4, 0.8)),
]


def ring(case):
    hoppings = [{"R": [R], "amplitude": x} for R, x in enumerate(case.hoppings, 1)]
    model = {"size": [case.sites], "hoppings": hoppings, "filling": case.filling}
    return {
        "model": model | {"temperature": case.temperature},
        "series": {"max_order": 2, "thermodynamics_order": 0},
        "sampling": {"k": 0, "method": "full", "energy_step": 0.01},
        "analysis": {"U": [U for U in case.U if U < 2]},
    }


def comparisons(run, case, order):
    """(kind, U, miss, uncertainty, reliable) of many points."""
    sites = [1, case.sites // 2]
    response = {"operators": OPERATORS, "q": [2 * x / case.sites for x in sites]}
    result = run(ring(case) | {"response": response | {"max_order": order}})
    nu, velocity = 2j * np.pi * case.temperature * np.arange(3), case.band(1)
    for U in case.U:
        answer, cluster = result.estimate(U), ResponseCluster(case.band(), U, *case[2:4])

        def row(kind, data, name, truth, flag="reliable", U=U):
            miss = abs(data[name] - np.reshape(truth, data[name].shape))
            reliable = data[flag].broadcast_like(miss).transpose(*miss.dims)
            return kind, U, *(np.ravel(x) for x in (miss, data[f"{name}_uncertainty"], reliable))

        for name in OPERATORS:
            q = [(0,)] if name == "current" else [(x,) for x in sites]
            data = answer.susceptibility(name, omega=OMEGA, window=6)
            truth = [cluster.windowed(name, x, OMEGA, 6, 0, velocity) for x in q]
            yield row(name, data, "chi", truth)
            data = answer.susceptibility(name, omega=OMEGA, eta=0.4)
            truth = [cluster.chi(name, x, OMEGA + 0.4j, velocity) for x in q]
            yield row(name, data, "chi", truth)
            data = answer.susceptibility(name, matsubara=3)
            yield row("Matsubara", data, "chi", [cluster.chi(name, x, nu, velocity) for x in q])
            truth = [cluster.equal_time(name, x, velocity) for x in q]
            yield row("equal time", data, "equal_time", truth, "static_reliable")
        z = OMEGA + 0.4j
        static, *chi = cluster.chi("current", (0,), np.append(0, z), velocity)
        data = answer.conductivity(omega=OMEGA, eta=0.4)
        yield row("conductivity", data, "conductivity", 1j * (static - chi) / z)


@pytest.fixture(scope="module")
def judged(run):
    rows = defaultdict(list)
    for case in CASES:
        for kind, U, *columns in comparisons(run, case, 4):
            rows[kind, U > 2].append(np.array(columns, float))
    return {key: np.hstack(values) for key, values in rows.items()}


@pytest.mark.xdist_group("response battery")
@pytest.mark.parametrize("kind", [*OPERATORS, "conductivity", "Matsubara", "equal time"])
@pytest.mark.slow
def test_the_uncertainty_is_honest(judged, kind):
    miss, uncertainty, reliable = judged[kind, False]
    ratio = (uncertainty / (miss + 1e-14))[reliable == 1]
    print(f"{kind}: {reliable.mean():.0%} reliable", end=", ")
    print(f"{np.mean(ratio >= 1):.0%} covered, {np.median(ratio):.1f}")
    assert reliable.mean() > 0.7
    assert np.mean(ratio >= 1) >= 0.9
    assert not judged[kind, True][2].any()  # at a U that is far too large


def test_the_uncertainty_of_thermodynamics_is_honest(run):
    """On random rings, which no constant was chosen on."""
    rng, ratios = np.random.default_rng(1), []
    for filling in (0.5, 0.7, 0.85, 1.0, 1.0, 1.2, 1.4, 0.9):
        hoppings = (-0.35, complex(*rng.uniform(-0.1, 0.1, 2)))
        case = Case(
            int(rng.integers(3, 6)), hoppings, rng.uniform(0.12, 0.4), filling, (-0.5, 0.4, 0.8)
        )
        config = ring(case)
        config["series"]["thermodynamics_order"] = int(rng.integers(3, 5))
        result = run(config)
        for U in case.U:
            data = result.estimate(U).thermodynamics()
            truths = ResponseCluster(case.band(), U, *case[2:4]).thermodynamics()
            if data.reliable:
                ratios += [data[f"{x}_uncertainty"] / abs(data[x] - truths[x]) for x in truths]
    covered = np.mean(np.array(ratios) >= 1)
    print(f"thermodynamics: {len(ratios) / 120:.0%} reliable, {covered:.0%} covered", end=", ")
    print(f"{np.median(ratios):.1f}")
    assert len(ratios) > 80
    assert covered >= 0.9


@pytest.mark.parametrize(
    "case", REFERENCE["lattice_benchmark"], ids=lambda x: f"{x['U']}-{x['filling']}"
)
@pytest.mark.slow
def test_the_lattice_benchmarks(run, case):
    model = {"size": [32, 32], "t": 1} | {x: case[x] for x in ("temperature", "filling")}
    series = {"max_order": 2, "thermodynamics_order": 4, "delta_mu": 0}
    result = run({"model": model, "series": series, "sampling": {"k": "G", "samples": 1 << 15}})
    data = result.estimate(case["U"]).thermodynamics()
    assert data.reliable
    for name in ("mu", "double_occupancy", "energy"):
        uncertainty = data[f"{name}_uncertainty"] + 1e-12  # by symmetry μ may have none
        assert abs(data[name] - case[name]) < np.hypot(uncertainty, 1.645 * case[f"{name}_error"])
        assert case["U"] > 2 or uncertainty < 0.02 * abs(case[name])


@pytest.mark.parametrize(
    ("operators", "q", "samples"),
    [(["spin", "charge"], ["G", "M"], [1 << 13] * 5), (["pair"], ["G"], [1 << 14] * 5 + [2048])],
)
@pytest.mark.slow
def test_determinant_monte_carlo(run, operators, q, samples):
    case, response = REFERENCE["dqmc"], {"operators": operators, "q": q, "samples": samples}
    config = {
        "model": {x: case[x] for x in ("size", "t", "t_prime", "temperature", "filling")},
        "series": {"max_order": 2, "thermodynamics_order": 0},
        "sampling": {"k": "G", "samples": 1 << 13},
        "response": response | {"max_order": len(samples) - 1},
        "analysis": {"U": case["U"]},
    }
    answer = run(config).estimate()
    for entry in (x for x in case["chi"] if x["operator"] in operators):
        data = answer.susceptibility(entry["operator"], matsubara=2, q=entry["q"])
        data = data.isel(q=0, n=entry["n"])
        assert data.reliable
        assert abs(data.chi - entry["value"]) < np.hypot(
            data.chi_uncertainty, 1.645 * entry["error"]
        )
        assert data.chi_uncertainty < 0.02 * entry["value"]


def lattice(order, size=24, temperature=0.25, filling=0.8, **response):
    model = {"size": [size, size], "t": 0.25, "t_prime": -0.075, "temperature": temperature}
    return {
        "model": model | {"filling": filling},
        "series": {"max_order": 2, "delta_mu": 0},
        "sampling": {"k": "G", "samples": 1 << 14},
        "response": {"operators": OPERATORS, "q": ["G", [0.5, 1]], "max_order": order, **response},
    }


@pytest.fixture(scope="module")
def metal(run):
    return run(lattice(2))


def free_electrons(size, temperature=0.25, filling=0.8):
    energies = band([size, size])
    mu = brentq(lambda x: 2 * expit((x - energies) / temperature).mean() - filling, -5, 5)
    k = 2 * np.pi * np.arange(size) / size
    return energies, np.sin(k)[:, None] * (0.5 - 0.3 * np.cos(k)), mu


@pytest.mark.xdist_group("metal")
def test_weak_coupling_has_the_golden_rule_and_names_the_model_error(metal):
    U, omega = 0.02, np.linspace(-2, 3, 11)
    energies, velocity, mu = free_electrons(16)
    data = metal.estimate(U).conductivity(omega=omega, eta=0.5)
    expected = second_order_memory(energies, velocity, 0.25, mu, omega + 0.5j)
    np.testing.assert_allclose(data.memory / U**2, expected, atol=0.005 * abs(expected).max())

    data = metal.estimate(U).conductivity(omega=[0, 1])
    ratio = boltzmann_ratio(energies, velocity, 0.25, mu, 0.1)
    assert data.boltzmann_ratio.item() == pytest.approx(ratio, abs=0.005)
    assert data.dc_reliable
    assert data.resistivity_uncertainty_model > (1 - ratio) * data.resistivity > 0
    assert 1 / data.conductivity[0].item().real == pytest.approx(data.resistivity.item(), rel=1e-9)
    assert "Boltzmann" in data.attrs["dc_limit"]


def test_without_umklapp_the_resistivity_is_not_reliable(run):
    """In a nearly empty band, collisions conserve the part of the current that is momentum."""
    config = lattice(2, 32, 0.04, 0.15, operators="current")
    config["model"]["t_prime"] = 0
    with pytest.warns(AccuracyWarning, match="not reliable"):
        data = run(config).estimate(0.3).conductivity()
    assert data.boltzmann_ratio < 0.5
    assert not data.dc_reliable


@pytest.mark.xdist_group("metal")
@pytest.mark.parametrize("operator", OPERATORS)
def test_the_spectrum_has_its_sum_rules(metal, operator):
    omega = 5 * np.sinh(np.linspace(-4, 4, 1201)) / np.sinh(4)
    q = {} if operator == "current" else {"q": [0.5, 1]}
    data = metal.estimate(0.4).susceptibility(operator, omega=omega, **q).squeeze()
    assert data.reliable.mean() > 0.9  # not so at a sharp edge, which order 2 cannot damp
    assert (data.structure_factor >= 0).all()
    # Moments of the spectrum, against sums on the imaginary axis.
    assert data.structure_factor.integrate("omega").item() == pytest.approx(
        data.equal_time.item(), rel=0.02
    )
    kernel = np.where(omega, -np.expm1(-omega / 0.25) / np.where(omega, omega, 1), 1 / 0.25)
    static = (data.structure_factor * kernel).integrate("omega")
    assert abs(static - data.chi_static) < data.chi_static_uncertainty


@pytest.mark.xdist_group("metal")
def test_free_electrons_and_conserved_quantities(metal):
    energies, _, mu = free_electrons(256)
    n, z = expit((mu - energies) / 0.25), np.array([0.3, 1.0]) + 0.1j
    moved = [np.roll(x, (-64, -128), (0, 1)) for x in (n, energies)]
    lindhard = [np.mean((n - moved[0]) / (moved[1] - energies - x)) for x in z]
    data = metal.estimate(0).susceptibility("charge", omega=z.real, eta=0.1)
    np.testing.assert_allclose(data.chi[1], lindhard, atol=1e-3)
    data = metal.estimate(0.5).susceptibility("spin", omega=[0, 0.5], q="G")
    assert abs(data.chi).max() < 1e-12
    assert data.reliable.all()
    assert data.chi_static.item() == pytest.approx(data.equal_time.item() / 0.25)


@pytest.mark.slow
def test_a_higher_order_lies_within_the_uncertainty_on_the_lattice(run, metal):
    better, omega = (
        run(lattice(4, operators=["spin", "current"], q=[0.5, 1])).estimate(0.6),
        np.linspace(0, 3, 61),
    )
    for method, name, arguments in (
        ("susceptibility", "chi", {"operator": "spin", "q": [0.5, 1]}),
        ("susceptibility", "structure_factor", {"operator": "charge", "q": [0.5, 1]}),
        ("conductivity", "conductivity", {}),
    ):
        low, high = (
            getattr(x, method)(omega=omega, **arguments) for x in (metal.estimate(0.6), better)
        )
        assert (abs(low[name] - high[name]) < low[f"{name}_uncertainty"]).mean() >= 0.9


def test_one_seed_gives_values_but_no_promise(run):
    config = lattice(2, 4, operators=["spin"], q="M", samples=200)
    config["sampling"]["samples"] = 200
    many = run(config).estimate(0.3)
    config["sampling"]["seeds"] = 1
    one = run(config).estimate(0.3)
    for name, call in (
        ("chi", lambda x: x.susceptibility("spin", matsubara=1)),
        ("mu", lambda x: x.thermodynamics()),
    ):
        data, expected = call(one), call(many)
        assert not data.reliable.any()
        assert "One seed" in data.advice
        assert abs(data[name] - expected[name]) < 5 * 8**0.5 * abs(expected[f"{name}_error"])
