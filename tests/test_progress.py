"""The clock is simulated, and the tests draw in the timer's place."""

import sys
import threading
from contextlib import contextmanager

import pytest

import rfdiagmc
from rfdiagmc import progress
from rfdiagmc.cli import main
from rfdiagmc.errors import warn
from rfdiagmc.progress import counted, showing, stage, staged
from rfdiagmc.runfile.document import as_text
from runs import hubbard


@pytest.fixture
def wait(monkeypatch):
    """Lets seconds pass. Each stage takes `wait.each` of them by itself."""
    now, timers = [0.0], []

    def wait(seconds):
        for _ in range(seconds):
            now[0] += 1
            for draw in timers:
                draw()

    @contextmanager
    def repeating(draw, _):
        timers.append(draw)
        wait(wait.each)
        try:
            yield
        finally:
            timers.remove(draw)

    wait.each = 0
    monkeypatch.setattr(progress, "monotonic", lambda: now[0])
    monkeypatch.setattr(progress, "repeating", repeating)
    return wait


def test_a_log_gets_a_line_after_two_seconds_and_then_rarely(wait, capsys):
    with showing(True):
        with stage("Quick"):
            wait(1)
        with stage("Outer"), stage("Inner"):
            wait(3600)
    out, err = capsys.readouterr()
    assert err.splitlines()[:3] == ["Outer: 00:02", "Outer: 00:32", "Outer: 01:04"]
    assert not out
    assert len(err.splitlines()) < 12


def test_a_terminal_shows_the_outermost_share_and_is_left_clean(wait, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with stage("Sum"):
        for _ in counted("a"):
            for _ in counted("ab"):
                for _ in counted("abc"):
                    wait(1)
        wait(1)
    *lines, plain, blank, end = capsys.readouterr().err.split("\r")
    assert [x[:9] for x in lines] == ["Sum:   0%"] * 2 + ["Sum:  50%"] * 3
    assert (plain.strip(), blank, end) == ("Sum: 00:07", " " * len(lines[0]), "")


@pytest.mark.parametrize("notebook", [False, True])
def test_python_calls_show_only_where_someone_looks(wait, capsys, monkeypatch, run, notebook):
    wait.each = 3
    if notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    result = run(hubbard([2, 1], 2, method="full"))
    assert not capsys.readouterr().err  # it is quiet
    result.density()
    assert ("Summing the density" in capsys.readouterr().err) == notebook


@pytest.mark.parametrize("flag", ["", "--quiet"])
def test_the_launcher_names_its_stages(wait, capsys, monkeypatch, tmp_path, flag):
    wait.each = 3
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.toml").write_text(as_text(hubbard([2, 1], 2, method="full")))
    for line, names in {
        "run a.toml --workers 0": ["Reading the model", "Estimating the self", "Drawing the"],
        "export a.zarr": ["Opening the store", "Checking the store", "Exporting"],
        "merge a.zarr --into b.zarr": ["Merging"],
        "verify a.zarr --chunks 1": ["Verifying"],
    }.items():
        assert main(f"{line} {flag}".split()) == 0
        out, err = capsys.readouterr()
        assert out
        assert all((name in err) != bool(flag) for name in names)
        assert not (flag and "Sampling" in err)


def test_an_interrupt_passes_and_leaves_no_thread(capsys, monkeypatch):
    drawn, before = threading.Event(), set(threading.enumerate())
    monkeypatch.setattr(progress, "_TICK", 0.001)
    monkeypatch.setattr(progress._Line, "draw", lambda _: drawn.set())
    with pytest.raises(KeyboardInterrupt), showing(True), stage("No loop"):
        assert drawn.wait(60)
        raise KeyboardInterrupt
    assert set(threading.enumerate()) <= before


def test_a_warning_in_a_stage_points_at_the_caller():
    with pytest.warns(rfdiagmc.AccuracyWarning) as caught:
        staged("Warning")(warn)("beware")
    assert caught[0].filename == __file__
