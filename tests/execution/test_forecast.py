"""The dry run and the time left, on clocks of any speed."""

import os

import pytest

from rfdiagmc.engines.closed_form.tasks import DiagramSetting
from rfdiagmc.engines.registry import open_store
from rfdiagmc.execution import timing
from rfdiagmc.execution.forecast import forecast, seconds_left
from rfdiagmc.execution.launcher import intended
from rfdiagmc.runfile.reader import read_run
from runs import hubbard


@pytest.mark.parametrize("speed", [0.1, 30])
@pytest.mark.parametrize("sampling", [{"samples": 1 << 22}, {"method": "full"}])
def test_the_dry_run_measures_this_machine(monkeypatch, tmp_path, executor, speed, sampling):
    """On a machine that the cost model gets wrong, by another factor at each order."""
    clock, compiled = [0.0], set()

    def slowness(family):
        return speed * 2**family.order

    def compute(setting, task):
        assert setting.executor == executor
        clock[0] += slowness(task.family) * task.family.seconds(task.cells)
        clock[0] += 0 if task.family.name in compiled else 1000
        compiled.add(task.family.name)

    monkeypatch.setattr(DiagramSetting, "compute", compute)
    monkeypatch.setattr(timing, "thread_time", lambda: clock[0])
    spec, path = read_run(hubbard([8, 8], 5, delta_mu=[0, 0.1], **sampling)), tmp_path / "a.zarr"
    manifest = intended(spec, path)
    truth = sum(
        slowness(manifest.families[part.family]) * manifest.seconds(part, chunk)
        for part, chunk in manifest.chunks()
    )
    assert forecast(spec, path).core_seconds == pytest.approx(truth, rel=0.1)
    assert clock[0] - 1000 * len(compiled) < 10
    assert intended(spec, path) == manifest
    assert not path.exists()


def test_a_finished_run_needs_no_time(run, tmp_path):
    config, path = hubbard([3, 2], 3, method="full"), tmp_path / "a.zarr"
    assert forecast(read_run(config), path).core_seconds > 0
    run(config, path)
    assert forecast(read_run(config), path).core_seconds == 0


@pytest.mark.parametrize("seconds", [0.5, 5000])
def test_the_time_left_follows_the_pace_of_the_run(run, seconds):
    """A top-order task takes so many seconds, a small one a tenth, and there is a long pause."""
    store = open_store(run(hubbard([4, 4], 3, samples=[2, 20_000], seeds=12)).path)
    places = list(store.manifest.chunks())
    for place in places[-4:]:
        store.chunk_file(*place).unlink()
    now = 1e9
    for number, (part, chunk) in enumerate(places[:-4]):
        now += seconds * (1 if part.family == "sigma_order3" else 0.1) + 1e8 * (number == 3)
        os.utime(store.chunk_file(part, chunk), (now, now))
    assert seconds_left(open_store(store.path)) == pytest.approx(4 * seconds, rel=1e-3)
