"""The determinants' terms against exact diagonalisation, the closed forms and another code."""

import tomllib

import numpy as np
import pytest

from oracles import exact, exact_response
from rfdiagmc.model.filling import Free
from rfdiagmc.reference.matsubara_second_order import matsubara_second_order
from runs import REFERENCE, ROOT, T, all_momenta, band

KEYS = {"bare": "mu", "hartree": "mu_tilde", "filling": "filling"}
# The band, the kind of series, its μ or filling, δμ and the order. No band is on the energy grid.
CLUSTERS = {
    "plaquette": (band((2, 2), 0.2531, -0.0713), "filling", 0.8, 0.0, 8),
    "bare triangle": (np.array([-0.41, 0.233, 0.233]), "bare", 0.1, 0.3, 8),
    "ring with a flux": (np.array([-0.41, 0.113, 0.372]), "hartree", -0.1, 0.05, 6),
    "shifted filling": (band((3, 1), 0.2531, 0.0), "filling", 1.15, -0.1, 6),
    "three axes": (np.array([-0.4, 0.13, 0.21, 0.5]).reshape(2, 1, 2), "hartree", 0.0, 0.0, 6),
}
SEEDS = 16
pytestmark = pytest.mark.usefixtures("in_memory")


def scores(found, error, expected):
    """Of all parts that are sampled. The others must be exact."""
    apart, errors = (np.ravel([np.real(x), np.imag(x)]) for x in (found - expected, error))
    is_exact = errors < 1e-11
    np.testing.assert_allclose(apart[is_exact], 0, atol=1e-9)
    return apart[~is_exact] / errors[~is_exact]


def rms(values):
    return np.sqrt(np.mean(np.concatenate(values) ** 2))


def cluster_scores(run, name):
    levels, kind, mu, delta_mu, order = CLUSTERS[name]
    k, U = all_momenta(levels.shape), 0.9
    config = {
        "model": {"size": levels.shape, "band": levels, "temperature": T, KEYS[kind]: mu},
        "series": {"kind": kind, "max_order": 1, "matsubara_order": order, "delta_mu": delta_mu},
        "sampling": {"k": k, "samples": 16, "seeds": SEEDS, "matsubara_samples": 2000},
        "response": {"operators": ["spin", "charge"], "q": k, "max_order": 0},
    }
    config["sampling"]["seed"] = list(CLUSTERS).index(name)  # so that their noise is independent
    result, case, n = run(config), (levels, T, mu, delta_mu, U, kind), np.array([0, 1, 4, 40])
    truth, found = exact.hubbard_terms(*case, 1j * np.pi * T * (2 * n + 1), order), {}
    data = result.self_energy(U, matsubara=41).isel(n=n, delta_mu=0)
    found["sigma"] = scores(data.term, data.term_error, truth.sigma[1:].reshape(data.term.shape))
    data = result.density(U).isel(delta_mu=0)
    found["density"] = scores(data.term, data.term_error, truth.density)
    if kind == "filling":  # a result's μ has U·n in full from the start, and H(ξ) from order 2
        found["mu"] = scores(data.mu[2:], data.mu_error[2:], np.cumsum(truth.mu)[2:])
    data = result.thermodynamics(U).isel(delta_mu=0)
    for quantity, terms in exact_response.thermodynamic_terms(*case, order).items():
        known = data[[quantity, f"{quantity}_error"]].dropna("order")
        assert known.sizes["order"] == order + 1 - 2 * (quantity == "compressibility")
        found[quantity] = scores(*known.values(), np.cumsum(terms)[: known.sizes["order"]])
    for operator in ("spin", "charge"):
        data = result.susceptibility(operator, U, matsubara=2).isel(
            delta_mu=0, order=slice(1, None)
        )
        terms = [
            exact_response.response_terms(*case, operator, q, [0, 2j * np.pi * T], order - 1)[1:]
            for q in np.ndindex(*levels.shape)
        ]
        found[operator] = scores(data.term, data.term_error, np.swapaxes(terms, 0, 1))
    return found


def test_clusters_have_the_exact_terms_within_honest_errors(run):
    each = {name: cluster_scores(run, name) for name in CLUSTERS}
    worst = {(x, y): abs(z).max() for x, found in each.items() for y, z in found.items() if len(z)}
    assert max(worst.values()) < 5, worst
    assert 0.8 < rms([x["sigma"] for x in each.values()]) < 1.25
    assert 0.8 < rms([y for x in each.values() for y in x.values()]) < 1.25


def square(size, temperature, series, sampling, **model):
    model = {"size": size, "t": 0.25, "t_prime": -0.075, "temperature": temperature} | model
    series = {"max_order": 1, "thermodynamics_order": 0} | series
    return {"model": model, "series": series, "sampling": {"seeds": SEEDS} | sampling}


def test_the_closed_forms_have_the_same_terms(run):
    """On 6×6 this band lies on the energy grid, so both engines have the same model."""
    series, k = {"delta_mu": [0.03]}, ["G", "X", "M", [1 / 3, 2 / 3]]
    sampling = {"k": k, "energy_step": 0.025, "samples": 1500, "method": "random"}
    closed = square([6, 6], T, series | {"max_order": 5}, sampling, mu_tilde=-0.2)
    sampling |= {"matsubara_samples": 8000}
    own = square([6, 6], T, series | {"matsubara_order": 5}, sampling, mu_tilde=-0.2)
    a, b = (run(x).self_energy(matsubara=3).sel(order=slice(2, 5)) for x in (closed, own))
    error = np.hypot(a.term_error.real, b.term_error.real)
    error = error + 1j * np.hypot(a.term_error.imag, b.term_error.imag)
    found = scores(a.term, error, b.term)
    assert abs(found).max() < 4.5
    assert 0.8 < rms([found]) < 1.25


def test_a_large_lattice_has_its_second_order_from_a_small_box(run):
    size, k = [128, 96], [[0, 0], [0.25, 1], [1 / 64, 1 / 48]]
    sampling = {"k": k, "samples": 16, "matsubara_samples": 100_000}
    result = run(square(size, 0.125, {"matsubara_order": 2}, sampling, mu_tilde=-0.3))
    assert max(result._store.manifest.sums("matsubara_sigma")[0].layout.shape) < 32
    n = np.array([0, 3, 500])
    data = result.self_energy(matsubara=501).isel(n=n, order=1).squeeze()
    free = Free(tuple(size), band(size).reshape(-1, 1) + 0.3, None, 0.125, -0.3)
    truth = matsubara_second_order(free, data.omega_n.values)[[0, 16, 1], [0, 48, 1]]
    assert abs(scores(data.term, data.term_error, truth)).max() < 4.5
    assert (abs(data.term_error) < 0.02 * abs(truth)).all()


def test_half_filling_has_no_odd_orders_and_no_real_part_on_the_fermi_surface(run):
    sampling = {"k": ["X"], "samples": 16, "matsubara_samples": 300, "seeds": 4}
    result = run(square([8, 8], 0.2, {"matsubara_order": 6}, sampling, t_prime=0, filling=1))
    terms = result.self_energy(matsubara=2).term
    assert abs(terms.sel(order=[3, 5])).max() < 1e-12
    assert abs(terms.real).max() < 1e-12 < abs(terms.sel(order=6).imag).min()
    np.testing.assert_allclose(result.density().mu, 0.5, atol=1e-12)


@pytest.mark.slow
def test_the_cold_point_has_the_coefficients_of_another_code(run):
    cold = REFERENCE["cold_point"]
    later = tomllib.loads((ROOT / "data" / "all_orders.toml").read_text("utf-8"))["cold_point"]
    config = {
        "model": {key: cold[key] for key in ("size", "t", "t_prime", "temperature", "mu")},
        "series": {"max_order": 1, "matsubara_order": 8, "delta_mu": cold["delta_mu"]},
        "sampling": {"k": [cold["k"]], "seeds": 32, "samples": 16},
    }
    data = run(config).self_energy(matsubara=1).squeeze().sel(order=slice(2, 8))
    theirs = np.array(cold["terms"] + later["terms"][:2]) @ [1, 1j]
    their_errors = np.array(cold["errors"] + [[0, 0]] * 2).T  # the last are far below ours
    ours = np.hypot(data.term_error.real, data.static_term_error), data.term_error.imag
    error = [1, 1j] @ np.hypot(ours, their_errors)
    found = scores(data.term + data.static_term, error, theirs)
    print((data.term + data.static_term).values, np.array(ours), found, rms([found]))
    assert abs(found).max() < 3.5
    assert 0.5 < rms([found]) < 1.5  # as fourteen numbers allow
