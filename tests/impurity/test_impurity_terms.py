"""An impurity's terms against exact diagonalisation and the closed forms; and its store."""

import shutil

import numpy as np
import pytest
import xarray as xr

import rfdiagmc
from oracles.exact_impurity import impurity_terms
from rfdiagmc import InputError
from runs import chunk_files, contents

UNEVEN = {"levels": [-0.7, 0.1, 0.6], "couplings": [0.3, 0.25, 0.3]}
EVEN = {"levels": [-0.6, 0.0, 0.6], "couplings": [0.3, 0.25, 0.3]}
SEMICIRCLE = {"shape": "semicircle", "half_width": 1, "weight": 0.25}
TIMES, T = np.linspace(0, 6, 13), 0.1
# The tables of the lines and the rule for convolutions are good to this share of the largest term.
SYSTEMATIC = 2e-4


def config(max_order=4, model=(), **sampling):
    given = {"U": 1.0, "level": -0.3, "temperature": T, "bath": SEMICIRCLE} | dict(model)
    series = {"max_order": max_order, "max_time": 6}
    return {"model": given, "series": series, "sampling": {"samples": 2000, "seeds": 4} | sampling}


def by_spin(values):
    """As [order, spin, …]."""
    if "row" not in values.dims:
        return values.values[:, None]
    return np.moveaxis(np.einsum("...aa->...a", values.values), -1, 1)


def scores(data, name, exact):
    """Deviations in units of their errors."""
    value, error = by_spin(data[name]), by_spin(data[f"{name}_error"])
    exact = exact[:, : value.shape[1]]
    return abs(value - exact) / np.hypot(abs(error), SYSTEMATIC * abs(exact).max())


@pytest.mark.parametrize(
    "model",
    [
        {"bath": EVEN, "level": -0.5},
        {"bath": UNEVEN},
        {"bath": UNEVEN, "U": -0.8, "level": 0.5, "field": 0.1},
    ],
)
def test_terms_through_order_8_match_exact_diagonalisation(run, model):
    result = run(config(8, model, samples=30_000 if model["bath"] is UNEVEN else 200_000, seeds=8))
    start, bath = result._store.expansion.start, model["bath"]
    both = [(x * 2)[:2] for x in (start.free_levels, start.alphas)]
    exact = impurity_terms(*bath.values(), model.get("U", 1.0), *both, T, 8, TIMES, range(8))
    in_time = result.self_energy(time=TIMES)
    for found in (
        scores(in_time, "term", exact.sigma_time[1:]),
        scores(result.self_energy(matsubara=8), "term", exact.sigma_matsubara[1:]),
        scores(result.density(), "term", exact.density[:-1]),
    ):
        assert found.max() < 6  # Student's t with 7 degrees of freedom, at some hundred points
        assert np.sqrt(np.mean(found**2)) < 1.25
    # The test has teeth: it would notice if the top order were missing.
    exact.sigma_time[-1] = 0
    assert scores(in_time, "term", exact.sigma_time[1:]).max() > 6
    double = result.thermodynamics()
    deviation = abs(double.double_occupancy - exact.double_occupancy[:-1].cumsum())
    assert (deviation < 5 * double.double_occupancy_error + 1e-5).all()


@pytest.mark.slow
def test_terms_through_order_5_match_the_closed_forms(run):
    """One bath level: the free levels ±0.5 lie on the closed forms' grid."""
    ours = run(config(5, {"bath": {"levels": [0.0], "couplings": [0.5]}, "level": -0.5}, seeds=8))
    model = {"hamiltonian": [[-0.5, 0.5], [0.5, 0]], "temperature": T, "filling": 2}
    model["kanamori"] = [{"orbitals": [0], "U": 1.0}]
    sampling = {"method": "full", "energy_step": 0.01}
    theirs = run({"model": model, "series": {"max_order": 5}, "sampling": sampling})
    exact = theirs.self_energy(time=TIMES).term.isel(row=0, column=0).squeeze()
    assert scores(ours.self_energy(time=TIMES), "term", exact.values[:, None]).max() < 6


@pytest.fixture(scope="module")
def small(run):
    return run(config())


def terms(result):
    return result.self_energy(time=TIMES).drop_attrs()


def test_a_broken_run_resumes_on_other_workers_to_the_same_bits(small, tmp_path):
    store = shutil.copytree(small.path, tmp_path / "a.zarr")
    for chunk in chunk_files(store)[::3]:
        chunk.unlink()
    with pytest.warns(rfdiagmc.AccuracyWarning, match="unfinished"):
        rfdiagmc.open_result(store).density()
    from distributed import Client

    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with Client(processes=False, n_workers=1, threads_per_worker=2, **where) as client:
        rfdiagmc.run(config(), store, client=client, quiet=True)
    assert contents(store) == contents(small.path)


def test_more_orders_and_seeds_later_equal_one_larger_run(run, small):
    store = run(config(3, seeds=2)).path
    xr.testing.assert_equal(terms(run(config(), store)), terms(small))


def test_jobs_merge_and_further_rounds_cut_the_noise(run, small, tmp_path):
    other = run(config(seed=1))
    merged = rfdiagmc.merge([small.path, other.path], tmp_path / "both.zarr")
    mean = (terms(small).term + terms(other).term) / 2
    # Σ is not linear in what is sampled, but nearly so within the noise.
    np.testing.assert_allclose(terms(merged).term, mean, atol=1e-6)
    refined = run(config(samples=32_000), other.path)
    assert abs(terms(refined).sigma_error).max() < abs(terms(other).sigma_error).max() / 2


def test_numpy_alone_gives_the_same_numbers(small):
    assert all(rfdiagmc.verify(small.path, chunks=1).values())


def test_a_target_and_a_budget(run):
    def given(**goal):
        return config(samples=None, **goal)

    data = run(given(target_error=2e-5, target_frequency=[0, np.pi * T])).self_energy(matsubara=1)
    error = data.sigma_error.values[-1, 0]
    assert 2e-6 < max(error.real, error.imag) <= 2e-5
    assert run(given(time_budget=0.5))._store.manifest.scope.budgets == (0.5,)


@pytest.mark.parametrize(
    ("section", "change", "message"),
    [
        ("series", {"max_order": 13}, "from 2 to 12"),
        ("series", {"max_time": 100}, "series.max_time must be from"),
        ("analysis", {"U": 2.0}, "analysis.U must be 1"),
        ("model", {"filling": 0.8}, "exclude each other"),
        ("model", {"temperature": 1e-6}, "model.temperature must be at least"),
        ("model", {"bath": {"levels": [0, 1], "couplings": [1]}}, "has 1 entries, and levels"),
        ("model", {"bath": {"levels": np.zeros(1001), "couplings": [1]}}, "1 to 1000 entries"),
        ("model", {"bath": {"omega": [0, 1], "spectrum": [1, -1]}}, "model.bath"),
        ("model", {"bath": SEMICIRCLE | {"holds": "-Im Delta"}}, "goes with file"),
    ],
)
def test_bad_input_is_refused_with_its_cause(run, section, change, message):
    given = config()
    given[section] = given.get(section, {}) | change
    with pytest.raises(InputError, match=message):
        run(given)


def test_a_store_keeps_its_bath_and_its_U(run, small):
    with pytest.raises(InputError, match=r"model\.bath differs"):
        run(config(model={"bath": SEMICIRCLE | {"weight": 0.26}}), small.path)
    with pytest.raises(InputError, match="U must be 1"):
        small.estimate(U=2.0)
    with pytest.raises(InputError, match="the terms end at the time 6"):
        small.self_energy(omega=[0], window=6)
