"""The determinants' terms against exact diagonalisation, the closed forms and another code."""

import numpy as np
import pytest

from oracles import exact, exact_response
from runs import T, all_momenta, band

KEYS = {"bare": "mu", "hartree": "mu_tilde", "filling": "filling"}
# The band, the kind of series, its μ or filling, δμ and the order. No band is on the energy grid.
CLUSTERS = {
    "plaquette": (band((2, 2), 0.2531, -0.0713), "filling", 0.8, 0.0, 8),
    "bare triangle": (np.array([-0.41, 0.233, 0.233]), "bare", 0.1, 0.3, 8),
    "ring with a flux": (np.array([-0.41, 0.113, 0.372]), "hartree", -0.1, 0.05, 6),
    "shifted filling": (band((3, 1), 0.2531, 0.0), "filling", 1.15, -0.1, 6),
    "three axes": (np.array([-0.4, 0.13, 0.21, 0.5]).reshape(2, 1, 2), "hartree", 0.0, 0.0, 6),
}
SEEDS = 24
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
