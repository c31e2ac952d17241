"""A loop's store: stopping, resuming and refusing."""

import ast
import re
import shutil

import numpy as np
import pytest
import xarray as xr

import rfdiagmc
from rfdiagmc.dmft.loop import Iteration, contraction
from rfdiagmc.execution import dmft_runs
from rfdiagmc.runfile.reader import read_run
from rfdiagmc.store.store import Store
from runs import ROOT, chunk_files, contents

MODEL = {"U": 0.8, "temperature": 0.5, "filling": 1, "order": 4, "samples": 256}


@pytest.fixture(scope="module")
def whole(solve):
    return solve(**MODEL)


@pytest.fixture
def copy(whole, tmp_path):
    return shutil.copytree(whole.path, tmp_path / "a.zarr")


def assert_same_bits(one, other):
    assert one.converged
    xr.testing.assert_equal(*(x.history().drop_vars("seconds") for x in (one, other)))
    xr.testing.assert_equal(*(x.estimate().self_energy(omega=[0, 1]) for x in (one, other)))


def test_a_kill_within_an_iteration_resumes_to_the_same_bits(
    run, loop_file, whole, tmp_path, monkeypatch
):
    write = Store.write_chunk

    def killed(store, *chunk):
        if "iteration-003" in store.path.name and len(chunk_files(store.path)) == 5:
            raise KeyboardInterrupt
        write(store, *chunk)

    with monkeypatch.context() as patch, pytest.raises(rfdiagmc.RunInterrupted):
        patch.setattr(Store, "write_chunk", killed)
        run(loop_file(**MODEL), store := tmp_path / "a.zarr")
    stopped = rfdiagmc.open_result(store)
    assert (stopped.finished, stopped.history().sizes["iteration"]) == (False, 2)
    assert_same_bits(run(loop_file(**MODEL), store), whole)


def test_a_loop_that_has_not_converged_is_flagged_and_goes_on(run, loop_file, whole):
    with pytest.warns(rfdiagmc.AccuracyWarning, match="not converged after 2 iterations"):
        short = run(loop_file(**MODEL, dmft={"max_iterations": 2}))
    assert (short.finished, short.converged) == (True, False)
    assert short.history().sizes["iteration"] == 2
    answer = short.estimate()
    for method in (answer.thermodynamics, answer.quasiparticle, answer.conductivity):
        with pytest.warns(rfdiagmc.AccuracyWarning, match="not converged"):
            assert not method().reliable.any()
    assert_same_bits(run(loop_file(**MODEL), short.path), whole)


@pytest.mark.parametrize("fault", [np.linalg.LinAlgError("singular"), np.nan])
def test_a_numerical_fault_ends_as_not_converged(run, loop_file, copy, monkeypatch, fault):
    def faulty(solver, *_):
        if isinstance(fault, Exception):
            raise fault
        return fault * solver._closure.omega

    monkeypatch.setattr(dmft_runs._Solver, "__call__", faulty)
    with pytest.warns(rfdiagmc.AccuracyWarning, match="not converged: .* broke down"):
        result = run(loop_file(**MODEL, dmft={"tolerance": 1e-6}), copy)
    assert (result.finished, result.converged) == (True, False)
    with pytest.warns(rfdiagmc.AccuracyWarning, match="not converged"):
        assert not result.estimate().self_energy(matsubara=1).reliable.any()


def test_repeating_a_finished_run_changes_nothing(run, loop_file, copy):
    before = contents(copy)
    run(loop_file(**MODEL), copy)
    assert contents(copy) == before


@pytest.mark.parametrize("lost", ["*/amplitude/c.*", "found/c*"])
def test_a_damaged_iteration_is_restored(run, loop_file, whole, copy, lost):
    next(max(copy.glob("iteration-*")).glob(lost)).unlink()
    with pytest.raises(rfdiagmc.InputError, match="damaged; repeat the run"):
        rfdiagmc.open_result(copy).estimate().self_energy(matsubara=1)
    assert_same_bits(run(loop_file(**MODEL), copy), whole)


@pytest.mark.parametrize("more", [{"order": 6}, {"seeds": 3}])
def test_more_effort_goes_on_from_a_finished_loop(run, loop_file, whole, copy, more):
    result, count = run(loop_file(**MODEL | more), copy), whole.history().sizes["iteration"]
    assert result.converged
    xr.testing.assert_equal(result.history().isel(iteration=slice(count)), whole.history())
    assert set(result.history().order.values[count:]) == {more.get("order", 4)}
    one, other = (x.estimate().self_energy(matsubara=1) for x in (whole, result))
    assert 0 < abs(one.sigma - other.sigma) < one.sigma_uncertainty


def test_other_samples_are_not_taken_for_feedback():
    steps = [(1.0, 0.1, "few"), (0.1, 0.01, "few"), (0.101, 0.2, "many")]
    history = [Iteration(4, np.array([x]), np.array([y]), 0.0, name) for x, y, name in steps]
    assert contraction(history) == pytest.approx(0.1)


def test_a_feedback_near_one_is_flagged(whole, monkeypatch):
    assert whole.estimate().self_energy(matsubara=1).reliable.all()
    monkeypatch.setattr("rfdiagmc.dmft.solution.contraction", lambda _: 0.9)
    with pytest.warns(rfdiagmc.AccuracyWarning, match="too strong"):
        assert not whole.estimate().self_energy(matsubara=1).reliable.any()


def test_the_shipped_loop_is_the_tutorials():
    page = (ROOT / "docs" / "tutorials" / "dmft.md").read_text("utf-8")
    config = ast.literal_eval(re.search(r"config = (\{.*?\n\})", page, re.DOTALL)[1])
    one, other = read_run(config), read_run(ROOT / "workflows" / "dmft.toml")
    assert (one.identity, one.max_order) == (other.identity, other.max_order)


def test_another_model_is_refused(run, loop_file, copy):
    with pytest.raises(rfdiagmc.InputError, match=r"model\.U"):
        run(loop_file(**MODEL | {"U": 1.1}), copy)


@pytest.mark.parametrize(
    ("band", "given", "words"),
    [
        ("bethe", {"mu": 0.0}, "filling"),
        ("bethe", {"filling": 2}, "filling"),
        ("bethe", {"temperature": 0}, "temperature"),
        ("bethe", {"temperature": 1e-6}, "temperature must be at least"),
        ("bethe", {"U": np.nan}, "U"),
        ("bethe", {"size": [4]}, "no meaning"),
        ("bethe", {"t": 1.0}, "density_of_states"),
        ("bethe", {"dmft": {"tolerance": 1}}, "tolerance"),
        ("bethe", {"dmft": {"max_iterations": 0}}, "max_iterations"),
        ("bethe", {"dmft": {"mixing": 0.5}}, "mixing"),
        ("bethe", {"seeds": 1}, "seeds"),
        ("square", {"size": [2, 2]}, "too small"),
        ("square", {"size": [4, 4, 4, 4]}, "size"),
        ("square", {"t": 0.0}, "width"),
        ({}, {}, "missing"),
        ({"density_of_states": {"file": "absent.dat"}}, {}, "absent.dat"),
    ],
)
def test_bad_input(run, loop_file, tmp_path, band, given, words):
    with pytest.raises(rfdiagmc.InputError, match=words):
        run(loop_file(band, **MODEL | given), tmp_path / "a.zarr")
    assert not (tmp_path / "a.zarr").exists()
