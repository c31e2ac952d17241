"""The determinants as tasks of a store: resumed, extended, merged, shared out and refused."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import rfdiagmc
from rfdiagmc import AccuracyWarning, InputError
from rfdiagmc.cli import main
from rfdiagmc.engines.determinants.lattice import moments
from rfdiagmc.engines.determinants.lattice.trees import shapes
from runs import chunk_files, hubbard


def config(order=4, size=(4, 4), model=(), series=(), **sampling):
    series = {"matsubara_order": order} | dict(series)
    if not sampling.keys() & {"target_error", "time_budget"}:
        sampling = {"samples": 256, "matsubara_samples": 500, "seeds": 3} | sampling
    return hubbard(list(size), 2, delta_mu=[0.0, 0.1], model=model, series=series, **sampling)


def terms(result):
    return result.self_energy(matsubara=2)


@pytest.fixture(scope="module")
def whole(run):
    return run(config())


def copied(result, tmp_path):
    return shutil.copytree(result.path, tmp_path / "a.zarr")


def test_the_real_axis_keeps_its_orders_and_the_imaginary_one_has_more(whole):
    assert terms(whole).order.values.tolist() == [1, 2, 3, 4]
    assert whole.green_function(matsubara=1).order.max() == whole.density().order.max() == 4
    assert whole.self_energy(omega=0.0, eta=0.2).order.max() == 2
    assert "(4 at Matsubara frequencies)" in repr(whole)


def test_a_store_resumes_to_the_same_bits_and_numpy_agrees(run, whole, tmp_path):
    store = copied(whole, tmp_path)
    for chunk in chunk_files(store)[::2]:
        chunk.unlink()
    with pytest.warns(AccuracyWarning, match="unfinished"):
        assert terms(rfdiagmc.open_result(store)).order.size == 4
    xr.testing.assert_equal(terms(run(config(), store)), terms(whole))
    assert all(rfdiagmc.verify(store, chunks=1).values())


@pytest.mark.filterwarnings("ignore:.*is unfinished")
def test_an_estimate_does_without_determinants_that_are_not_finished(whole, tmp_path):
    store = copied(whole, tmp_path)
    for chunk in store.glob("matsubara_*/amplitude/c.*"):
        chunk.unlink()
    data = rfdiagmc.open_result(store).estimate(0.5).self_energy(matsubara=1)
    better = whole.estimate(0.5).self_energy(matsubara=1)
    assert (data.order, better.order) == (2, 4)
    assert abs(data.sigma - better.sigma) < data.sigma_uncertainty


def test_merged_seeds_are_those_of_one_run(run, whole, tmp_path):
    other = run(config(seed=5))
    merged = rfdiagmc.merge([whole.path, other.path], tmp_path / "both.zarr")
    found, a, b = (terms(x).term.sel(order=4) for x in (merged, whole, other))
    np.testing.assert_allclose(found, (a + b) / 2, rtol=1e-10)
    assert abs(a - b).min() > 0


def test_a_store_takes_the_determinants_later_and_then_more_of_them(run, whole, tmp_path):
    plain, store = config(), tmp_path / "a.zarr"
    del plain["series"]["matsubara_order"], plain["sampling"]["matsubara_samples"]
    assert terms(run(plain, store)).format_version == 2
    assert "matsubara_order" not in json.dumps(
        json.loads((store / "zarr.json").read_text())["attributes"]["manifest"]["scope"]
    )
    assert terms(run(config(3), store)).format_version == 3
    longer = terms(run(config(4), store))
    np.testing.assert_allclose(longer.term[-1, 0], terms(whole).term[-1, 0], rtol=1e-10)
    xr.testing.assert_equal(terms(run(plain, store)), longer)
    xr.testing.assert_equal(terms(run(config(2), store)), longer)

    with pytest.raises(InputError, match="matsubara_samples differs at order 2: 500 is stored"):
        run(config(matsubara_samples=600), store)
    refined = terms(run(config(matsubara_samples=50_000), store))
    assert abs(refined.term_error[-1]).mean() < abs(longer.term_error[-1]).mean() / 3


def test_a_target_is_met_by_both_engines_together(run):
    result = run(config(5, target_error=4e-4, seeds=4))
    data = result.self_energy(matsubara=1, delta_mu=0.0).sel(order=5)
    assert 2e-5 < max(data.sigma_error.real.max(), data.sigma_error.imag.max()) < 6e-4
    assert max(x.samples for x in result._store.manifest.sums("matsubara_sigma")) > 256


def test_a_full_sum_has_its_noise_from_batches(run):
    result = run(config(size=(3, 1), method="full"))
    errors = abs(terms(result).term_error).sel(delta_mu=0.0).max(["k", "n"])
    assert errors.sel(order=2) == 0 < errors.sel(order=4)


def test_the_energy_grid_shows_as_a_disagreement(run):
    coarse = config(2, (3, 1), {"t": 0.21}, method="full", energy_step=0.1, matsubara_samples=10**5)
    with pytest.warns(AccuracyWarning, match="engines disagree .* order 2.*energy_step = 0.025"):
        result = run(coarse)
    coarse["sampling"]["energy_step"] = 0.0005
    fine = terms(run(coarse)).sel(order=2)
    data = terms(result).sel(order=2)
    assert (abs(data.term - fine.term) < 5 * abs(data.term_error)).all()


def test_the_launcher_reports_and_exports_the_higher_orders(whole, tmp_path, capsys):
    assert main(["status", str(whole.path)]) == 0
    assert "matsubara_sigma, order 4" in capsys.readouterr().out
    for options, top in (([], 4), (["--order", "3"], 3)):
        file = tmp_path / f"{top}.nc"
        assert (
            main(["export", str(whole.path), "-o", str(file), "--quantity", "density", *options])
            == 0
        )
        assert xr.open_dataset(file).order.max() == top


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"order": 11}, "matsubara_order must be .* 10"),
        ({"order": 1}, "matsubara_order must be .* 2"),
        ({"model": {"field": 0.1}}, "matsubara_order needs one band"),
        ({"series": {"diagrams": [{"order": 2, "index": 0}]}}, "needs the whole series"),
        ({"matsubara_samples": [1, 2]}, "matsubara_samples"),
        ({"matsubara_samples": 9, "time_budget": 5}, "matsubara_samples.*time_budget"),
        ({"size": (256, 256), "model": {"temperature": 0.002}}, "raise model.temperature"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(run, tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        run(config(**changes), tmp_path / "a.zarr")
    assert not (tmp_path / "a.zarr").exists()


@pytest.mark.parametrize("vertices", range(2, 12))
def test_the_shapes_are_all_the_rooted_trees(vertices):
    parents, shares = shapes(vertices)
    assert len(shares) == [1, 2, 4, 9, 20, 48, 115, 286, 719, 1842][vertices - 2]
    assert (parents[:, 1:] < np.arange(1, vertices)).all()
    # In a uniform tree, a vertex has 2(N − 1)/N neighbours.
    assert shares @ (parents[:, 1:] == 0).sum(axis=1) == pytest.approx(2 - 2 / vertices)


@given(st.sampled_from([4.0, 20.0, 150.0]), st.floats(-1.5, 1.5), st.integers(0, 3000))
def test_the_moments_of_one_pole_give_it_at_any_frequency(beta_width, place, n):
    steps, count = max(64, int(3 * beta_width)), moments.moment_count(beta_width)
    x, tau = place * beta_width, (np.arange(200 * steps) + 0.5) / (200 * steps)
    values, (node, share) = np.exp(-x * tau - np.logaddexp(0, -x)), np.divmod(tau * steps, 1)
    on_grid = sum(
        np.bincount(node.astype(int) + later, values * part, steps + 1)
        for later, part in enumerate((1 - share, share))
    )
    z = np.array([1j * np.pi * (n + 1)])  # odd or even
    weights = moments.to_frequencies(steps, count, beta_width, z)
    found = on_grid @ moments.polynomials(steps, count) @ weights / len(tau)
    exact = (1 if n % 2 == 0 else np.tanh(x / 2)) / (x - z)
    assert abs(found - exact) < 1e-4 / abs(x - z)
