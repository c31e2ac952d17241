"""Resuming, extending, merging and damage, in one process."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import rfdiagmc
from rfdiagmc import AccuracyWarning, InputError
from rfdiagmc.engines.closed_form.tasks import DiagramSetting
from rfdiagmc.execution.forecast import forecast
from rfdiagmc.runfile.reader import read_run
from runs import MU, T, assert_same_bits, chunk_files, contents, hubbard


def small(max_order=3, delta_mu=(0.0, 0.1), kind="bare", **sampling):
    sampling = {"samples": 60, "seeds": 3, "topologies_per_task": 1, **sampling}
    return hubbard([4, 4], max_order, kind=kind, delta_mu=delta_mu, **sampling)


@pytest.fixture(scope="module")
def original(run):
    return run(small())


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original.path, tmp_path / "copy.zarr")


def stamps(store):
    return {file: file.stat().st_mtime_ns for file in chunk_files(store)}


def test_a_finished_run_is_not_touched_again(run, store):
    before = {file: file.stat().st_mtime_ns for file in store.rglob("*") if file.is_file()}
    run(small(), store)
    assert {file: file.stat().st_mtime_ns for file in store.rglob("*") if file.is_file()} == before


@pytest.mark.parametrize(
    ("executor", "kind"),
    [
        ("numpy", "hartree"),
        ("numba", "bare"),
        pytest.param("numpy", "bare", marks=pytest.mark.slow),
        pytest.param("numba", "hartree", marks=pytest.mark.slow),
    ],
    indirect=["executor"],
)
def test_an_extended_run_equals_one_asked_for_whole(run, executor, tmp_path, kind):
    path, options = tmp_path / "grown.zarr", {"kind": kind, "delta_mu": [0.0], "seeds": 2}
    for more in (
        {},
        {"seeds": 3},
        {"max_order": 4},
        {"delta_mu": [-0.2, -0.1, 0.0, 0.1]},
        {"k": [[1, 0.5], [0, 0]], "seeds": 4},
    ):
        options |= more
        before = stamps(path)
        grown = run(small(**options), path)
        assert before.items() < stamps(path).items()
    assert_same_bits(grown, run(small(**options)))
    # Asking for less loses nothing.
    assert run(small(kind=kind), path).density().sizes == {"order": 4, "delta_mu": 4}


@pytest.mark.parametrize(
    ("section", "key", "value"),
    [
        ("model", "temperature", 0.3),
        ("model", "t_prime", 0.0),
        ("model", "size", [4, 2]),
        ("model", "mu", 0.2),
        ("sampling", "energy_step", 0.05),
        ("sampling", "method", "random"),
        ("sampling", "samples", 61),
    ],
)
def test_other_physics_is_refused_by_its_key(run, store, section, key, value):
    config, before = small(), contents(store)
    config[section][key] = value
    with pytest.raises(InputError, match=f"{section}.{key} differs"):
        run(config, store)
    assert contents(store) == before


@pytest.mark.parametrize("name", ["notes.txt", "download.partial"])
def test_other_things_are_never_overwritten(run, tmp_path, name):
    (tmp_path / name).write_text("mine")
    for path in (tmp_path, tmp_path / name):
        with pytest.raises(InputError, match=r"not an rfdiagmc store|cannot be used as a store"):
            run(small(), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


@pytest.fixture(scope="module")
def smallest(run):
    """A store with every kind of file, and its numbers."""
    config = small(2, seeds=2)
    result = run(config)
    assert numbers(result)[0].term.notnull().all()
    return config, result.path, numbers(result)


def numbers(result):
    return result.self_energy(omega=[-1, 0.3], eta=0.2), result.density()


@pytest.mark.filterwarnings("ignore::rfdiagmc.AccuracyWarning")
@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(0, 10**6), st.sampled_from(["flip", "cut", "delete"]))
def test_damage_to_any_file_is_never_read_and_is_mended(
    run, smallest, tmp_path_factory, file_number, place, damage
):
    config, path, expected = smallest
    store = shutil.copytree(path, tmp_path_factory.mktemp("damage") / "a.zarr")
    sound = contents(store)
    name = sorted(sound)[file_number % len(sound)]
    content = bytearray(sound[name])
    content[place % len(content)] ^= 1 << place % 8
    (store / name).unlink()
    if damage != "delete":
        (store / name).write_bytes(content if damage == "flip" else content[: place % len(content)])

    try:
        damaged = rfdiagmc.open_result(store)
        if name.parent.name == "amplitude" and name.name != "zarr.json":
            assert not damaged.finished
        else:
            for found, right in zip(numbers(damaged), expected, strict=True):
                xr.testing.assert_equal(found, right)
            assert damaged.finished
    except InputError as error:
        assert "repeat the run" in str(error)
    assert run(config, store).finished
    assert contents(store) == sound


def test_a_partial_sum_of_topologies_is_never_an_order(run, original, store):
    first_blocks = sorted(store.glob("sigma_order3_*/amplitude/c.*.0.0.0.0.0.0.0"))
    first_blocks[2].unlink()
    with pytest.warns(AccuracyWarning, match="unfinished"):
        data = rfdiagmc.open_result(store).diagrams(3, matsubara=1)
    assert data.attrs["unfinished"]
    xr.testing.assert_allclose(data, run(small(seeds=2)).diagrams(3, matsubara=1), rtol=1e-12)

    for file in first_blocks[:2]:
        file.unlink()
    result = rfdiagmc.open_result(store)
    assert "unfinished" in repr(result)
    with pytest.warns(AccuracyWarning, match="unfinished"):
        data = result.self_energy(matsubara=1)
    assert data.sigma.sel(order=3).isnull().all()
    xr.testing.assert_equal(data.sel(order=2), original.self_energy(matsubara=1).sel(order=2))


def test_a_chunk_that_goes_after_opening_is_an_error(store):
    result = rfdiagmc.open_result(store)
    chunk_files(store)[-1].unlink()
    with pytest.raises(InputError, match="lost or damaged"):
        result.self_energy(matsubara=1)


def test_merging_counts_a_seed_once(run, original, tmp_path):
    overlapping, other_root = run(small(seeds=5)), run(small(seed=7, seeds=2))
    merged = rfdiagmc.merge([original.path, overlapping.path, original.path], tmp_path / "a.zarr")
    assert_same_bits(merged, overlapping)

    merged = rfdiagmc.merge([other_root.path], merged.path).diagrams(3, matsubara=1)
    five, two = (x.diagrams(3, matsubara=1).diagram for x in (overlapping, other_root))
    assert merged.attrs["seeds"] == 7
    xr.testing.assert_allclose(merged.diagram, (5 * five + 2 * two) / 7, rtol=1e-12)


def test_merging_jobs_that_split_the_scan(run, original, tmp_path):
    halves = [run(small(delta_mu=[value])).path for value in (0.1, 0.0)]
    assert_same_bits(rfdiagmc.merge(halves, tmp_path / "a.zarr"), original)

    # What neither has computed is missing, until a run supplies it.
    merged = rfdiagmc.merge(
        [halves[0], run(small(delta_mu=[0.0], seeds=2)).path], tmp_path / "b.zarr"
    )
    assert not merged.finished
    assert_same_bits(run(small(), merged.path), original)

    with pytest.raises(InputError, match=r"series\.kind differs"):
        rfdiagmc.merge([original.path, run(small(kind="hartree")).path], tmp_path / "c.zarr")


def test_a_newer_format_is_refused(run, store):
    document = json.loads((store / "zarr.json").read_text())
    document["attributes"]["format_version"] = 4
    (store / "zarr.json").write_text(json.dumps(document))
    for use in (rfdiagmc.open_result, lambda path: run(small(), path)):
        with pytest.raises(InputError, match="newer format version 4"):
            use(store)


def test_a_stores_own_codecs_are_never_used(original, store):
    for file in store.glob("*/*/zarr.json"):
        document = json.loads(file.read_text())
        document["codecs"] = [{"name": "numcodecs.pickle", "configuration": {}}]
        file.write_text(json.dumps(document))
    assert_same_bits(rfdiagmc.open_result(store), original)


def test_plain_xarray_reads_the_amplitudes(original):
    tree = xr.open_datatree(original.path, engine="zarr", consolidated=False)
    assert tree.attrs["format_version"] == 2
    assert tree.attrs["code_version"] == rfdiagmc.__version__
    assert "max_order = 3" in tree.attrs["run_file"]
    (part,) = (node for name, node in tree.children.items() if name.startswith("sigma_order3"))
    mean = part.amplitude.sum("block").mean("seed").sel(taylor=0)
    value = (mean / (1j * np.pi * T - (part.pole + part.delta_mu - MU)) ** part.power).sum(
        ["pole", "power"]
    )
    expected = original.diagrams(3, matsubara=1).diagram
    np.testing.assert_allclose(value.squeeze(), expected.squeeze(), rtol=1e-12)


@pytest.mark.parametrize("samples", [1 << 16, 1 << 24])
def test_large_runs_plan_few_files(tmp_path, monkeypatch, samples):
    monkeypatch.setattr("rfdiagmc.execution.forecast.measured_seconds", lambda *_: 0.0)
    first = {"temperature": 0.125, "mu_tilde": -0.3625}
    for order, delta_mu in ((5, {"start": -0.3, "stop": 0.3, "step": 0.02}), (7, 0.0)):
        config = hubbard([32, 32], order, delta_mu=delta_mu, model=first, samples=samples, seeds=16)
        config["sampling"]["energy_step"] = 0.01
        del config["series"]["thermodynamics_order"]
        needs = forecast(read_run(config), tmp_path / "none.zarr")
        assert needs.files < 5000
        assert needs.disk_bytes < 500e6


def test_a_run_that_was_given_up_can_be_taken_back(run, original, store, monkeypatch):

    def give_up_after(count, config, path):
        compute, budget = DiagramSetting.compute, iter(range(count))

        def failing(setting, task):
            if next(budget, None) is None:
                raise KeyboardInterrupt
            return compute(setting, task)

        with monkeypatch.context() as patch, pytest.raises(rfdiagmc.RunInterrupted):
            patch.setattr(DiagramSetting, "compute", failing)
            run(config, path)

    give_up_after(40, small(5, delta_mu=[0.0, 0.1, 9.0], seeds=7), store)
    assert not rfdiagmc.open_result(store).finished
    before = stamps(store)
    assert_same_bits(run(small(), store), original)
    assert stamps(store) == before
    # What the long run did store serves a later one.
    assert_same_bits(run(small(4, seeds=5), store), run(small(4, seeds=5)))

    give_up_after(0, small(samples=10**9), store.with_name("typo.zarr"))
    corrected = run(small(), store.with_name("typo.zarr"))
    assert_same_bits(corrected, original)
    assert contents(corrected.path).keys() == contents(original.path).keys()
