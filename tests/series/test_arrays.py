"""A series from arrays, with no store."""

import numpy as np
import pytest

import rfdiagmc
from oracles.exact_spectra import TIMES, Cluster, smoothed
from rfdiagmc import InputError

BAND, TEMPERATURE, FILLING = np.array([-0.7, -0.15, 0.55, 0.3]), 0.3, 0.8
MODEL = {"band": BAND, "temperature": TEMPERATURE, "filling": FILLING}
MOMENTA = [[2 * j / len(BAND)] for j in range(len(BAND))]
OMEGA = np.linspace(-2.5, 2.5, 51)


@pytest.fixture(scope="module")
def coefficients():
    """Through U⁴, from a polynomial through exact diagonalisations at weak U."""
    couplings = 0.06 * np.array([-3, -2, -1, 1, 2, 3])
    clusters = [Cluster(BAND, U, TEMPERATURE, FILLING) for U in couplings]
    to_powers, early = np.linalg.inv(np.vander(couplings, increasing=True)), TIMES <= 15
    sigma = [x.in_time[:, early] / U**2 for x, U in zip(clusters, couplings, strict=True)]
    return {
        "terms": np.tensordot(to_powers, sigma, 1)[:3],
        "time": TIMES[early],
        "mu": (to_powers @ [x.mu for x in clusters])[:5],
        "k": MOMENTA,
    }


def test_terms_from_exact_diagonalisation_resum_to_its_answer(coefficients):
    data = rfdiagmc.resum(MODEL, **coefficients, U=0.6).self_energy(omega=OMEGA, window=4)
    exact = Cluster(BAND, 0.6, TEMPERATURE, FILLING)
    expected = smoothed(exact.in_time, OMEGA, 4)
    assert data.reliable.all()
    assert (abs(data.sigma - expected) < data.sigma_uncertainty).mean() >= 0.9
    assert data.sigma_uncertainty.max() < 0.2 * abs(expected).max()
    assert abs(data.mu - exact.mu) < data.mu_uncertainty < 0.02


def test_independent_runs_give_the_noise(coefficients):
    scales = 1 + 0.01 * np.random.default_rng(0).normal(size=8)
    runs = coefficients | {"terms": np.multiply.outer(scales, coefficients["terms"])}
    data = rfdiagmc.resum(MODEL, **runs, U=0.6).self_energy(matsubara=1)
    relative = abs(data.sigma_error / data.sigma)
    np.testing.assert_allclose(relative, scales.std(ddof=1) / 8**0.5 / scales.mean(), rtol=1e-3)


@pytest.mark.parametrize("model", [{"filling": 0.7}, {"mu_tilde": -0.6}, {"mu": -0.6}])
def test_a_stores_own_terms_give_its_estimate_on_a_lattice(run, model):
    """The band lies on so fine a grid that rounding, which arrays do not have, is lost."""
    model, time = model | {"size": [64], "t": 1.0, "temperature": 0.5}, np.linspace(0, 30, 301)
    series = {"max_order": 3, "delta_mu": 0, "density_order": 3, "thermodynamics_order": 0}
    sampling = {"k": [[0.5]], "samples": 4096, "energy_step": 0.002}
    result = run({"model": model, "series": series, "sampling": sampling})
    local = result.density(1.0).squeeze()
    given = {"density": local.term.values}
    if "filling" in model:
        given = {
            "mu": np.diff(local.mu, prepend=0) + np.array([-0.35, 0.35, 0, 0])
        }  # U n is first order
    terms = result.self_energy(1.0, time=time).term.values[1:, 0]
    answers = (
        rfdiagmc.resum(model, terms, time=time, k=[[0.5]], U=0.7, **given),
        result.estimate(0.7),
    )
    ours, stored = (x.green_function(matsubara=2) for x in answers)
    assert (abs(ours.green - stored.green) < stored.green_uncertainty / 4).all()
    for wrong, order in ((terms.conj(), 2), (terms * [[[1]], [[10]]], 3)):
        with pytest.raises(InputError, match=f"terms of order {order} are not this model's"):
            rfdiagmc.resum(model, wrong, time=time, k=[[0.5]], U=0.7, **given)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: {"time": x["time"] + 1}, "ascending times from 0"),
        (lambda x: {"time": x["time"] * 40}, "too coarse"),
        (lambda x: {"terms": x["terms"][:, :2]}, r"4 k .* shape is \[3, 2"),
        (lambda x: {"terms": x["terms"] * np.nan}, "finite"),
        (lambda x: {"terms": x["terms"] * -1j}, "convention"),
        (lambda x: {"terms": np.tile(x["terms"], (7, 1, 1))}, "limit is 20"),
        (lambda x: {"mu": x["mu"][1:]}, "mu must begin with"),
        (lambda x: {"mu": None, "density": [0.4, 0, 0]}, "needs mu="),
    ],
)
def test_bad_arrays_are_refused(coefficients, change, message):
    with pytest.raises(InputError, match=message):
        rfdiagmc.resum(MODEL, **coefficients | change(coefficients), U=0.5)


def test_times_that_end_too_early_are_refused(coefficients):
    answer = rfdiagmc.resum(MODEL, **coefficients, U=0.5)
    with pytest.raises(InputError, match="end at the time"):
        answer.self_energy(omega=OMEGA, eta=0.1)
    with pytest.raises(InputError, match="window up to"):
        answer.self_energy(omega=OMEGA, window=12)
