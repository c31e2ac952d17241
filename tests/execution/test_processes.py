"""Real launchers, schedulers and workers, on loopback.

RFDIAGMC_TEST_KILLS sets how many kills the test of them makes.
"""

import os
import random
import resource
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import pytest

import rfdiagmc
from rfdiagmc.execution.clusters.batch_jobs import jobqueue_cluster
from rfdiagmc.runfile.document import as_text
from rfdiagmc.runfile.reader import read_run
from runs import ONLY_RUN, assert_same_bits, chunk_files, contents, hubbard
from warm_python import behind

pytestmark = pytest.mark.xdist_group("processes")

CONFIG = hubbard([16, 16], 4, delta_mu=[0.0, 0.1], samples=4000, seeds=12, topologies_per_task=2)
CONFIG["sampling"]["energy_step"] = 0.005  # so that the largest files are chunks
# A run must last long enough to be disturbed, and a pause costs less than samples.
SLOWLY = """
import time, rfdiagmc.store.store as store
write = store.Store.write_chunk
store.Store.write_chunk = lambda *x: (time.sleep(0.01), write(*x))
"""
RUN = ["-c", SLOWLY + ONLY_RUN, "run", "run.toml"]
PATIENCE = 120


@pytest.fixture(scope="module")
def undisturbed(run, tmp_path_factory):
    path = tmp_path_factory.mktemp("undisturbed") / "run.toml"
    path.write_text(as_text(CONFIG))
    return run(path)


@pytest.fixture
def start(tmp_path, monkeypatch, warm):
    """Starts Python in a folder with the run file, and ends what is left of them."""
    monkeypatch.chdir(tmp_path)
    Path("run.toml").write_text(as_text(CONFIG))
    with ExitStack() as stack:

        def start(arguments, python=warm, **options):
            command = [python, *arguments]
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
            process = stack.enter_context(subprocess.Popen(command, **(pipes | options)))
            stack.callback(process.kill)
            return process

        yield start


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def wait_for_chunks(count):
    wait_for(lambda: len(chunk_files("run.zarr")) >= count)


def finished(process, code=0):
    output, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == code, errors
    assert "Traceback" not in errors
    return output + errors


def family(process):
    children = behind(psutil.Process(process.pid)).children(recursive=True)
    return list(map(behind, children))


def all_gone(processes):
    def gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(gone, processes)))


def assert_on_loopback(launcher):
    processes = [behind(psutil.Process(launcher.pid)), *family(launcher)]
    sockets = [connection for process in processes for connection in process.net_connections()]
    assert {connection.laddr.ip for connection in sockets} == {"127.0.0.1"}


def test_workers_give_the_bits_of_one_process(start, undisturbed):
    launcher = start([*RUN, "--workers", "2"], sys.executable)
    dashboard = next(line for line in launcher.stdout if line.startswith("Dashboard:")).split()[1]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert dashboard.startswith("http://127.0.0.1:")
    assert b"Bokeh" in direct.open(dashboard, timeout=PATIENCE).read()
    wait_for_chunks(5)
    assert_on_loopback(launcher)
    workers = family(launcher)
    finished(launcher)
    all_gone(workers)
    assert contents(Path("run.zarr")) == contents(undisturbed.path)


def test_kills_at_random_moments(start, undisturbed):
    rng, total = random.Random(0), len(chunk_files(undisturbed.path))
    kills = int(os.environ.get("RFDIAGMC_TEST_KILLS", 4))
    while kills > 0:
        shutil.rmtree("run.zarr", ignore_errors=True)
        for lowest, highest in ((0, total // 8), (total // 4, total // 2)):
            launcher = start([*RUN, "--workers", "2"])
            wait_for(Path("run.zarr").exists)
            wait_for_chunks(rng.randint(lowest, highest) * (rng.random() > 0.2))
            time.sleep(rng.uniform(0, 0.05))
            workers = family(launcher)
            launcher.kill()
            launcher.wait()
            all_gone(workers)
        launcher = start([*RUN, "--workers", "2"])
        for _ in range(2):
            wait_for_chunks(len(chunk_files("run.zarr")) + rng.randint(1, 5))
            with suppress(psutil.NoSuchProcess):
                rng.choice(family(launcher)).kill()
        finished(launcher)
        assert contents(Path("run.zarr")) == contents(undisturbed.path)
        kills -= 4


def test_signals_stop_cleanly_and_a_second_launcher_is_refused(
    start, undisturbed, warm, monkeypatch
):
    for stop, workers in ((signal.SIGINT, "2"), (signal.SIGTERM, "1"), (signal.SIGTERM, "0")):
        launcher = start([*RUN, "--workers", workers])
        wait_for_chunks(len(chunk_files("run.zarr")) + 3)
        with pytest.raises(rfdiagmc.InputError, match="another launcher"):
            rfdiagmc.run("run.toml", workers=0)
        children = family(launcher)
        launcher.send_signal(stop)
        assert "the same command resumes" in finished(launcher, 130)
        all_gone(children)
    status = finished(start(["-m", "rfdiagmc", "status", "run.zarr"]))
    assert "unfinished" in status
    assert "Time left: about" in status
    monkeypatch.setattr(sys, "executable", warm)
    assert_same_bits(rfdiagmc.run("run.toml", workers=1, quiet=True), undisturbed)


def test_writes_that_fail(start, undisturbed):
    largest = max(file.stat().st_size for file in chunk_files(undisturbed.path))
    for limit in (100, largest // 2):
        launcher = start(
            [*RUN, "--workers", "0"],
            preexec_fn=lambda n=limit: resource.setrlimit(resource.RLIMIT_FSIZE, (n, n)),
        )
        assert "cannot write" in finished(launcher, 1)
    assert chunk_files("run.zarr")
    rfdiagmc.run("run.toml", workers=0, quiet=True)
    assert contents(Path("run.zarr")) == contents(undisturbed.path)


def test_a_script_without_a_main_guard_and_inside_an_event_loop(start, undisturbed):
    """Jupyter runs its cells inside a running event loop."""
    Path("script.py").write_text(
        "import asyncio, psutil, rfdiagmc\n"
        "print('once')\n"
        "async def cell():\n"
        "    return rfdiagmc.run('run.toml', workers=2, quiet=True)\n"
        "print(asyncio.run(cell()), psutil.Process().children())\n"
    )
    output = finished(start(["script.py"]))
    assert output.count("once") == 1
    assert output.endswith("12 seeds (lattice)> []\n")
    assert_same_bits(rfdiagmc.open_result("run.zarr"), undisturbed)


@pytest.fixture
def cluster(start, tmp_path):
    """The address of a `dask scheduler`, and a way to start a `dask worker` for it."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address, quiet = f"tcp://127.0.0.1:{port}", {"stderr": subprocess.DEVNULL}
    options = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    start(["-m", "dask", "scheduler", "--port", str(port), *options], **quiet)
    (tmp_path / "elsewhere").mkdir()

    def worker(*python, **environment):
        command = ["-m", "dask", "worker", address, "--no-nanny", "--nthreads", "2"]
        return start(
            [*command, *options], *python, cwd="elsewhere", env=os.environ | environment, **quiet
        )

    return address, worker


def test_workers_come_and_go_on_a_separate_scheduler(start, cluster, undisturbed):
    from distributed import Client

    address, worker = cluster
    first = worker()
    launcher = start([*RUN, "--scheduler", address])
    wait_for_chunks(20)
    first.kill()
    worker()
    finished(launcher)
    assert contents(Path("run.zarr")) == contents(undisturbed.path)

    chunk_files("run.zarr")[3].unlink()
    with Client(address) as client:
        assert_same_bits(rfdiagmc.run("run.toml", client=client, quiet=True), undisturbed)
        assert client.submit(abs, -1).result() == 1


def test_a_worker_of_another_version_is_refused(start, cluster, tmp_path):
    address, worker = cluster
    copy = shutil.copytree(Path(rfdiagmc.__file__).parent, tmp_path / "other" / "rfdiagmc")
    (copy / "version.py").write_text('__version__ = "0.0.1"\n')
    worker(sys.executable, PYTHONPATH=str(copy.parent))
    assert "refused: it has rfdiagmc version 0.0.1" in finished(
        start([*RUN, "--scheduler", address]), 1
    )
    assert not chunk_files("run.zarr")


def test_jobqueue_from_end_to_end(start, undisturbed):
    Path("run.toml").write_text(as_text(CONFIG | {"cluster": {"kind": "local", "jobs": 2}}))
    launcher = start(RUN)
    wait_for_chunks(5)
    assert_on_loopback(launcher)
    jobs = family(launcher)
    finished(launcher)
    all_gone(jobs)
    assert_same_bits(rfdiagmc.open_result("run.zarr"), undisturbed)


def test_a_refused_job_ends_the_run(start, tmp_path):
    Path("run.toml").write_text(as_text(CONFIG | {"cluster": {"kind": "slurm"}}))
    Path("sbatch").write_text("#!/bin/sh\necho 'no such queue' >&2\nexit 1\n")
    Path("sbatch").chmod(0o755)
    soon = "from rfdiagmc.execution.clusters import fleet; fleet._FIRST_PAUSE_SECONDS = 0.05"
    launcher = start(["-c", soon + ONLY_RUN, *RUN[2:]], env=os.environ | {"PATH": str(tmp_path)})
    assert "cannot submit the slurm jobs: no such queue" in finished(launcher, 1)


@pytest.mark.filterwarnings("ignore:Port 8787")
@pytest.mark.parametrize(
    ("kind", "line"), [("slurm", "#SBATCH -p short"), ("pbs", "#PBS -q short")]
)
def test_job_scripts(kind, line):
    section = {"kind": kind, "queue": "short", "cores": 4, "prologue": ["module load python"]}
    with jobqueue_cluster(read_run(CONFIG | {"cluster": section}).batch_system) as cluster:
        script = cluster.job_script().splitlines()
    assert {line, "module load python"} <= set(script)
    assert "tcp://127.0.0.1:" in script[-1]
    assert "--nworkers 4" in script[-1]
