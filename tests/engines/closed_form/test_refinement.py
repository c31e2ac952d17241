"""Further rounds of samples, and merging stores whose samples differ."""

import shutil
import tomllib
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import rfdiagmc
from rfdiagmc import AccuracyWarning, InputError
from rfdiagmc.cli import reports
from rfdiagmc.engines.closed_form.planning import plan
from rfdiagmc.engines.closed_form.sampling.scheme import Scheme
from rfdiagmc.engines.closed_form.tasks import DiagramSetting
from rfdiagmc.engines.registry import open_store
from rfdiagmc.execution import effort
from rfdiagmc.numerics.jackknife import resampled, standard_error
from runs import ROOT, assert_same_bits, assert_within_errors, chunk_files, contents, hubbard


def small(samples=None, max_order=3, **sampling):
    sampling = {"seeds": 2, **({"samples": samples} if samples else {}), **sampling}
    return hubbard([4, 4], max_order, **sampling)


def third(result):
    return result.diagrams(3, matsubara=1).diagram


def samples_of(result, name):
    families = open_store(result.path).manifest.wanted()
    return [family.samples for family in families if family.sum_name == name]


@contextmanager
def stopping_in_a_round(monkeypatch):
    """Interrupts a run once it has stored one chunk of a further round."""
    compute, done = DiagramSetting.compute, []

    def failing(setting, task):
        if done:
            raise KeyboardInterrupt
        done.extend([task] * bool(task.family.round))
        return compute(setting, task)

    with monkeypatch.context() as patch, pytest.raises(rfdiagmc.RunInterrupted):
        patch.setattr(DiagramSetting, "compute", failing)
        yield


@pytest.fixture(scope="module")
def original(run):
    return run(small(60))


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original.path, tmp_path / "copy.zarr")


def test_more_samples_add_a_round_at_that_order_alone(run, original, store):
    before = set(chunk_files(store))
    refined = run(small([60, 120]), store)
    (folder,) = {file.parents[1] for file in set(chunk_files(store)) - before}
    assert folder.name.startswith("sigma_order3_round1_")
    assert samples_of(refined, "sigma_order3") == [60, 60]
    # With the streams of round 0, the same number of samples would change nothing.
    assert abs(third(refined) - third(original)).min() > 1e-8
    assert all(rfdiagmc.verify(store, chunks=1).values())
    assert any("sigma, order 3, round 1" in x for x in reports.progress(open_store(store)))

    stored = contents(store)
    run(small([60, 120]), store)
    assert contents(store) == stored
    assert_same_bits(run(small(60), store), refined)
    with pytest.raises(InputError, match=r"samples differs at order 3: 120 .* at least 240"):
        run(small([60, 239]), store)


def test_refining_and_extending_commute(run, store):
    run(small([60, 200]), store)
    wide = {"seeds": 3, "delta_mu": [0.0, 0.1]}
    other = run(small([60, 200], **wide), run(small(60, **wide)).path)
    assert_same_bits(run(small([60, 200], **wide), store), other)


def test_an_unfinished_round_spoils_nothing(run, original, store, monkeypatch, tmp_path):
    with stopping_in_a_round(monkeypatch):
        run(small([60, 500]), store)
    with pytest.warns(AccuracyWarning, match="unfinished"):
        partial = third(rfdiagmc.open_result(store))
    whole = run(small([60, 500]), shutil.copytree(store, tmp_path / "resumed.zarr"))
    one = run(small([60, 500], seeds=1), run(small(60, seeds=1)).path)
    second = 2 * third(original) - third(run(small(60, seeds=1)))
    xr.testing.assert_allclose(partial, (500 * third(one) + 60 * second) / 560, rtol=1e-10)

    # It can be taken back or corrected, and then does not count.
    assert_same_bits(run(small(60), store), original)
    assert samples_of(run(small([60, 200]), store), "sigma_order3") == [60, 140]
    assert samples_of(whole, "sigma_order3") == [60, 440]


def test_jobs_are_weighted_by_their_samples(run, original, tmp_path):
    other = run(small([60, 100], seed=1))
    other = run(small([60, 300], seed=1), other.path)
    merged = rfdiagmc.merge([original.path, other.path, other.path], tmp_path / "a.zarr")
    assert merged.finished
    expected = (60 * third(original) + 300 * third(other)) / 360
    xr.testing.assert_allclose(third(merged), expected, rtol=1e-10)
    assert all(rfdiagmc.verify(merged.path, chunks=1).values())
    # Either job's run file is content with it, and the order of the jobs does not matter.
    assert_same_bits(run(small([60, 300], seed=1), merged.path), merged)
    backwards = rfdiagmc.merge([other.path, original.path], tmp_path / "b.zarr")
    xr.testing.assert_allclose(third(backwards), expected, rtol=1e-10)


def test_correlated_stores_are_never_both_counted(run, original, store, tmp_path):
    refined = run(small([60, 200]), store)
    assert_same_bits(rfdiagmc.merge([original.path, store], tmp_path / "a.zarr"), refined)
    with pytest.raises(InputError, match=r"samples differs .* order 3 .* own sampling\.seed"):
        rfdiagmc.merge([store, run(small([60, 200])).path], tmp_path / "b.zarr")
    assert not (tmp_path / "b.zarr").exists()


def test_schemes_are_kept_and_never_share_parts(run, monkeypatch, tmp_path):
    def fourth(result):
        return result.diagrams(4, matsubara=1).diagram

    with monkeypatch.context() as patch:
        patch.setattr(plan, "scheme_for", lambda *_: Scheme())
        old = run(small(30, 4, seeds=1))
    new = run(small(30, 4, seeds=1, seed=1))
    merged = rfdiagmc.merge([old.path, new.path], tmp_path / "a.zarr")
    xr.testing.assert_allclose(fourth(merged), (fourth(old) + fourth(new)) / 2, rtol=1e-10)
    with pytest.raises(InputError, match="the sampler differs"):
        rfdiagmc.merge([old.path, run(small(30, 4, seeds=1)).path], tmp_path / "b.zarr")

    families = open_store(run(small([30, 30, 90], 4), old.path).path).manifest.families
    assert families["sigma_order4"].scheme == Scheme()
    assert families["sigma_order4_round1"].scheme.merged


def test_refined_and_merged_results_agree_with_the_full_sum(run, tmp_path):
    def config(**sampling):
        return hubbard([3, 2], 3, kind="bare", delta_mu=0.3, per_topology=True, **sampling)

    truth = run(config(method="full"))
    refined = run(config(samples=[50, 400], seeds=16), run(config(samples=20, seeds=16)).path)
    other = run(config(samples=[30, 300], seeds=8, seed=1))
    merged = rfdiagmc.merge([refined.path, other.path], tmp_path / "a.zarr")
    exact = truth.self_energy(matsubara=1)
    for result in (refined, merged):
        # Student's t with 15 degrees of freedom exceeds 5.3 once in 10,000 times.
        data, each = result.self_energy(matsubara=1), result.diagrams(3, matsubara=1)
        assert_within_errors(data.term, data.term_error, exact.term, 5.3)
        assert_within_errors(data.static_term, data.static_term_error, exact.static_term, 5.3)
        assert_within_errors(each.diagram, each.diagram_error, third(truth), 5.3)


def test_a_released_store_is_refined_and_has_an_estimate(run, tmp_path):
    released = ROOT / "tests" / "stores" / "format1-hubbard.zarr"
    config = tomllib.loads(released.with_suffix(".toml").read_text())
    config["sampling"]["samples"] = 20_000
    refined = run(config, shutil.copytree(released, tmp_path / "a.zarr"))
    assert len(samples_of(refined, "sigma_order3")) == 2
    assert np.isfinite(refined.estimate(0.5).self_energy(matsubara=1).sigma_uncertainty).all()


@pytest.mark.parametrize("weights", [[1, 1, 1, 1, 30, 30, 30, 30], [1, 1, 1, 100], range(1, 9)])
def test_error_bars_are_true_with_unequal_weights(weights):
    trials, weights = 100_000, np.array(weights, float)[:, None]
    by_seed = np.random.default_rng(0).normal(size=(len(weights), trials)) / np.sqrt(weights)
    estimate = resampled(by_seed, weights, exact=False)
    for squares in (estimate[0] ** 2, standard_error(estimate) ** 2):
        assert abs(squares.mean() - 1 / weights.sum()) < 4 * squares.std() / np.sqrt(trials)


def test_the_error_bars_of_merged_jobs_are_true(run, tmp_path):
    """Chosen diagrams have streams of their own, so each is a trial."""

    def config(**sampling):
        series = {"diagrams": [{"order": 5, "index": index} for index in range(40)]}
        return hubbard([2, 1], 5, series=series, per_topology=True, **sampling)

    jobs = [config(method="random", samples=n, seeds=3, seed=n) for n in (20, 2000)]
    merged = rfdiagmc.merge([run(job).path for job in jobs], tmp_path / "a.zarr")
    data = merged.diagrams(5, matsubara=1)
    miss = (data.diagram - run(config(method="full")).diagrams(5, matsubara=1).diagram).imag
    # The three large seeds carry the weight: Student's t with two degrees of freedom.
    within = float((abs(miss) < data.diagram_error.imag).mean())
    assert abs(within - 3**-0.5) < 3.3 * 0.5 / np.sqrt(40)


def test_a_tighter_target_adds_rounds_where_they_pay(run, monkeypatch, tmp_path):
    path = run(small([20_000, 100], seeds=4)).path
    copy = shutil.copytree(path, tmp_path / "copy.zarr")
    error = rfdiagmc.open_result(path).self_energy(matsubara=1).sigma_error.values.ravel()[-1]
    config = small(target_error=abs(error) / 5, seeds=4)
    refined = run(config, path)
    data = refined.self_energy(matsubara=1)
    reached = data.sigma_error.values.ravel()[-1]
    assert max(reached.real, reached.imag) <= abs(error) / 5
    assert data.seeds == 4
    assert samples_of(refined, "sigma_order2") == [20_000]
    assert len(samples_of(refined, "sigma_order3")) > 1

    stored = contents(path)
    run(config, path)
    assert contents(path) == stored
    with stopping_in_a_round(monkeypatch):
        run(config, copy)
    assert_same_bits(run(config, copy), refined)


def test_a_new_budget_is_spent_once(run, monkeypatch):
    clock, compute = [0.0], DiagramSetting.compute

    def slow(setting, task):
        clock[0] += 100 * task.family.seconds(task.cells)
        family = replace(task.family, samples=min(task.family.samples, 256))
        return compute(setting, replace(task, family=family))

    path, config = run(small(300, seeds=4)).path, small(time_budget=200, seeds=4)
    monkeypatch.setattr(DiagramSetting, "compute", slow)
    monkeypatch.setattr(effort, "monotonic", lambda: clock[0])
    with stopping_in_a_round(monkeypatch):
        run(config, path)
    chosen = open_store(path).manifest.families
    assert run(config, path).finished
    assert open_store(path).manifest.families == chosen
    assert 150 < clock[0] < 210
    stored = contents(path)
    run(config, path)
    assert contents(path) == stored


def test_another_seed_takes_over_a_run_that_was_given_up(run, store):
    opened = open_store(store)
    opened.manifest = replace(opened.manifest, settled=type(opened.manifest.scope)())
    opened.prepare(opened.expansion)
    result = run(small(target_error=1.0, seeds=4, seed=1), store)
    assert_same_bits(result, run(small(60, seeds=4, seed=1)))
