"""The store's lock, on file systems with and without flock."""

import errno
import fcntl
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

import rfdiagmc
from rfdiagmc.store.lock import sole_writer
from runs import hubbard

CONFIG = hubbard([2, 2], 2, samples=64, seeds=2)
HOLDER = """
import errno, fcntl, pathlib, sys
from rfdiagmc.store.lock import sole_writer

def flock(*_):
    raise OSError(errno.ENOSYS, "no flock")

fcntl.flock = flock
with sole_writer(pathlib.Path(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP], ids=errno.errorcode.get)
def store(request, monkeypatch, tmp_path):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)
    return tmp_path / "run.zarr"


def test_a_launcher_blocks_only_while_it_lives(run, store):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", HOLDER, store], **pipes) as holder:
        assert holder.stdout.readline() == "held\n"
        with pytest.raises(rfdiagmc.InputError, match=f"another launcher, process {holder.pid} on"):
            run(CONFIG, store)
        holder.kill()
    assert holder.returncode == -signal.SIGKILL
    assert run(CONFIG, store).finished
    assert not list(store.parent.glob("*@*"))


def test_a_second_run_in_the_same_process_is_refused(run, store):
    with sole_writer(store):
        for _ in range(2):
            with pytest.raises(rfdiagmc.InputError, match="another launcher"):
                run(CONFIG, store)


def test_a_claim_from_another_machine_names_its_remedy(run, store):
    claim = store.with_name(f"run.zarr.lock.7@not-{socket.gethostname()}")
    claim.touch()
    with pytest.raises(rfdiagmc.InputError, match=f"is gone, delete {re.escape(str(claim))}$"):
        run(CONFIG, store)
    claim.unlink()
    assert run(CONFIG, store).finished


def test_no_file_stays_without_flock(store):
    with sole_writer(store):
        pass
    assert not list(store.parent.iterdir())


def test_the_file_goes_with_its_holder_and_not_with_a_refused_launcher(tmp_path):
    store = tmp_path / "run.zarr"
    with pytest.raises(KeyboardInterrupt), sole_writer(store):
        for _ in range(2):
            with pytest.raises(rfdiagmc.InputError, match="another launcher"), sole_writer(store):
                pass
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_a_file_with_content_is_kept(tmp_path):
    (tmp_path / "uv.lock").write_text("version = 1")
    with sole_writer(tmp_path / "uv"):
        pass
    assert (tmp_path / "uv.lock").read_text() == "version = 1"


@pytest.mark.parametrize("overtaken", [False, True])
def test_a_lock_on_a_removed_file_does_not_count(tmp_path, monkeypatch, overtaken):
    """The holder leaves between a second launcher's open and its flock, and a third may come."""
    store, flock = tmp_path / "run.zarr", fcntl.flock
    with ExitStack() as others, ExitStack() as second:

        def late_flock(*arguments):
            monkeypatch.setattr(fcntl, "flock", flock)
            others.close()
            if overtaken:
                others.enter_context(sole_writer(store))
            flock(*arguments)

        others.enter_context(sole_writer(store))
        monkeypatch.setattr(fcntl, "flock", late_flock)
        if not overtaken:
            second.enter_context(sole_writer(store))
        with pytest.raises(rfdiagmc.InputError, match="another launcher"), sole_writer(store):
            pass
    assert not list(tmp_path.iterdir())
