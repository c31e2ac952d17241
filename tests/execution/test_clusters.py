"""What can go wrong with workers, jobs and schedulers, on loopback. None may hang a run."""

import os
import pty
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import dask
import dask_jobqueue  # noqa: F401 (its defaults must be there before a test sets any)
import psutil
import pytest

import rfdiagmc
from batch_system import BatchSystem
from rfdiagmc.cli import commands, main, reports
from rfdiagmc.execution.clusters import dispatch, fleet, logs, queued_job
from rfdiagmc.runfile.document import as_text
from runs import ONLY_RUN, assert_same_bits, hubbard

pytestmark = pytest.mark.xdist_group("clusters")

SHORT = hubbard([4, 4], 2, samples=256, seeds=4)
ENDLESS = hubbard([64, 64], 2, samples=2**36, seeds=2)
RUN = [sys.executable, "-m", "rfdiagmc", "run", "run.toml"]
RUN_AND_SOON_SAY_IT_WAITS = [
    "-c",
    "from rfdiagmc.execution.clusters import watch; "
    "watch._FIRST_NOTICE_SECONDS = 1; watch._COUNT_SECONDS = 0.2" + ONLY_RUN,
    *RUN[3:],
]
SOURCE = Path(rfdiagmc.__file__).parents[1]
FIND_PACKAGE = f"export PYTHONPATH={shlex.quote(str(SOURCE))}"
PATIENCE = 120

# For `dask worker --preload`: as one of its tasks begins, a worker does what the test asks.
ON_TASK = """
import os, pathlib, signal, threading
from distributed import WorkerPlugin

class Plugin(WorkerPlugin):
    def __init__(self, worker):
        self.worker, self.count = worker, 0

    def transition(self, key, start, finish, **_):
        if finish == "executing" and "seed" in key:
            self.count += 1
            {}

async def dask_setup(worker):
    await worker.plugin_add(Plugin(worker), name="test")
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RFDIAGMC_EXECUTOR", "numpy")
    monkeypatch.setattr(fleet, "_FIRST_PAUSE_SECONDS", 0.05)
    monkeypatch.setattr(fleet, "_POLL_SECONDS", 0.1)
    monkeypatch.setattr(dispatch, "_POLL_SECONDS", 0.2)
    monkeypatch.setattr(queued_job, "_QUESTION_SECONDS", 0.2)


@pytest.fixture(autouse=True)
def queue(tmp_path, monkeypatch):
    system = BatchSystem(tmp_path / "queue")
    system.install()
    monkeypatch.setenv("PATH", f"{system.folder}{os.pathsep}{os.environ['PATH']}")
    yield system
    left = system.numbers("job")
    for number in left:
        system.kill(number)
    assert not left


@pytest.fixture
def configure():
    with ExitStack() as stack:
        yield lambda settings: stack.enter_context(dask.config.set(settings))


@pytest.fixture
def warm_jobs(configure, warm):
    """A nanny would start its worker afresh."""
    configure({"jobqueue.slurm.python": warm, "jobqueue.slurm.worker-extra-args": ["--no-nanny"]})


@pytest.fixture
def on_task(configure, tmp_path, warm_jobs):
    def on_task(statement):
        (tmp_path / "on_task.py").write_text(ON_TASK.format(statement))
        arguments = ["--no-nanny", "--preload", str(tmp_path / "on_task.py")]
        configure({"jobqueue.slurm.worker-extra-args": arguments})

    return on_task


@pytest.fixture
def launch(capfd, monkeypatch):
    """Runs the command line in this process, and gives what it printed."""
    monkeypatch.setattr(reports, "after_run", lambda _: ())
    monkeypatch.setattr(commands, "_draw", lambda *_: None)

    def launch(config, *flags, code=0, **cluster):
        write_run_file(config, **cluster)
        previous = signal.signal(signal.SIGALRM, lambda *_: pytest.fail("the run hangs"))
        signal.alarm(PATIENCE)
        try:
            actual = main(["run", "run.toml", *flags])
        finally:
            signal.alarm(0)
            signal.signal(signal.SIGALRM, previous)
        output = "".join(capfd.readouterr())
        assert actual == code, output
        assert "Traceback" not in output
        return output

    return launch


@pytest.fixture
def start():
    with ExitStack() as stack:

        def start(command, **options):
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
            process = stack.enter_context(subprocess.Popen(command, **(pipes | options)))
            stack.callback(process.kill)
            return process

        yield start


def write_run_file(config, **cluster):
    Path("run.toml").write_text(as_text(config | ({"cluster": cluster} if cluster else {})))


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def error_of(output):
    (line,) = re.findall(r"rfdiagmc: (?!warning).*", output)
    return line


def last_error(launcher, code):
    assert launcher.wait(PATIENCE) == code
    output = launcher.stdout.read()
    assert "Traceback" not in output
    return error_of(output)


def assert_complete(run):
    assert_same_bits(rfdiagmc.open_result("run.zarr"), run(SHORT))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def stand_in_for_python(monkeypatch, body):
    Path("python").write_text(f"#!/bin/sh\necho >>starts\n{body}\n")
    Path("python").chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(Path("python").absolute()))


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("kill -KILL $$", "died of signal 9"),
        (
            "echo 'ImportError: no libm'; exit 3",
            'ended with status 3, saying "ImportError: no libm"',
        ),
    ],
)
@pytest.mark.parametrize("cluster", [{}, {"kind": "local"}])
def test_processes_that_die_at_start(launch, monkeypatch, body, cause, cluster):
    stand_in_for_python(monkeypatch, body)
    output = launch(SHORT, *([] if cluster else ["--workers", "1"]), code=1, **cluster)
    assert re.search(rf"fail to start: process \d+ {cause}", error_of(output))
    assert Path("starts").read_text().count("\n") == 3


@pytest.mark.parametrize("kind", ["slurm", "pbs"])
def test_jobs_that_die_at_start(launch, queue, kind):
    prologue = [f"{shlex.quote(sys.executable)} -c 'import not_installed' || exit 7"]
    error = error_of(launch(SHORT, code=1, kind=kind, jobs=2, prologue=prologue))
    cause = "ModuleNotFoundError: No module named 'not_installed'"
    log = re.search(
        rf'fail to start: job \d+ ended with status 7, saying "{cause}" in (.*?);', error
    )
    assert cause in Path(log[1]).read_text()
    assert 3 <= len(queue.numbers("sh")) <= fleet._FAILED_STARTS + 1


@pytest.mark.parametrize("kind", ["slurm", "pbs"])
def test_jobs_that_leave_the_queue_without_running(launch, queue, kind):
    queue.plan("drop", range(10))
    Path("slurm-3.out").write_text("slurmstepd: error: execve(): bad interpreter\n")
    error = error_of(launch(SHORT, code=1, kind=kind))
    assert 'fail to start: job 3 left the queue, saying "slurmstepd: error: execve()' in error


def test_jobs_that_run_and_bring_no_worker(launch, monkeypatch):
    monkeypatch.setattr(fleet, "_START_SECONDS", 0.2)
    error = error_of(launch(SHORT, code=1, kind="slurm", prologue=["sleep 600"]))
    assert "fail to start: job 3 has no worker" in error


def test_a_queue_that_refuses_every_job(launch, queue):
    queue.plan("refuse", range(10))
    error = error_of(launch(SHORT, code=1, kind="pbs", jobs=3))
    assert error == "rfdiagmc: cannot submit the pbs jobs: job limit reached"
    assert not list(Path().glob("rfdiagmc-logs-*"))


@pytest.mark.usefixtures("warm_jobs")
def test_refused_jobs_are_reported_and_submitted_again(launch, queue, run):
    queue.plan("hold", [1, 5])
    queue.plan("refuse", [2, 3])
    output = launch(SHORT, kind="slurm", jobs=3)
    assert "Cannot submit 2 of 3 slurm jobs, and will try again: job limit reached" in output
    assert queue.numbers("pid") == [4]
    assert_complete(run)


def test_sigterm_while_jobs_are_refused_or_queued(start, queue, warm):
    queue.plan("hold", [1])
    queue.plan("refuse", range(2, 100))
    write_run_file(SHORT, kind="slurm", jobs=3)
    launcher = start([warm, *RUN_AND_SOON_SAY_IT_WAITS])
    waiting = "Waiting for workers: of 3 slurm jobs, 0 starting and 1 queued"
    assert any(waiting in line for line in launcher.stdout)
    launcher.terminate()
    assert last_error(launcher, 130).endswith("the same command resumes")


def test_a_dropped_terminal_cancels_the_jobs(start, queue):
    queue.plan("hold", [1, 2, 3])
    write_run_file(SHORT, kind="pbs", jobs=3)
    ours, theirs = pty.openpty()

    def log_in():
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        os.login_tty(theirs)

    launcher = start(RUN, stdout=None, stderr=None, preexec_fn=log_in)
    os.close(theirs)
    wait_for(lambda: len(queue.numbers("job")) == 3)
    os.close(ours)
    wait_for(lambda: len(queue.numbers("job")) < 3)
    launcher.send_signal(signal.SIGHUP)  # as the shell does too
    assert launcher.wait(PATIENCE) in (130, -signal.SIGHUP)
    assert not queue.numbers("job")


def test_nohup_is_honoured(start, queue):
    queue.plan("hold", [1])
    write_run_file(SHORT, kind="slurm")
    launcher = start(["nohup", sys.executable, *RUN_AND_SOON_SAY_IT_WAITS])
    wait_for(lambda: queue.numbers("job"))
    launcher.send_signal(signal.SIGHUP)
    assert any("Waiting for workers" in line for line in launcher.stdout)
    assert queue.numbers("job") == [1]
    launcher.terminate()
    assert launcher.wait(PATIENCE) == 130


def test_a_job_that_is_killed_is_replaced(launch, queue, on_task, run):
    job = "int(open('queue/1.pid').read())"
    kill = f"os.remove('queue/1.job'); os.killpg({job}, signal.SIGKILL); os._exit(1)"
    on_task(f"if self.count == 3 and self.worker.name == 'job0': {kill}")
    launch(SHORT, kind="slurm")
    assert queue.numbers("pid") == [1, 2]
    assert not list(Path().glob("rfdiagmc-logs-*"))
    assert_complete(run)


@pytest.mark.slow
def test_one_of_the_workers_of_a_job_is_killed(launch, configure, run, tmp_path, warm):
    configure({"jobqueue.slurm.python": warm})
    kill = "pathlib.Path('killed').touch(); os.kill(os.getpid(), signal.SIGKILL)"
    Path("on_task.py").write_text(ON_TASK.format(f"if not os.path.exists('killed'): {kill}"))
    configure({"jobqueue.slurm.worker-extra-args": ["--preload", str(tmp_path / "on_task.py")]})
    launch(SHORT, kind="slurm", cores=2)
    assert Path("killed").exists()
    assert_complete(run)


def test_a_job_that_stays_without_workers_is_replaced(launch, queue, on_task, monkeypatch, run):
    monkeypatch.setattr(fleet, "_GRACE_SECONDS", 0.2)
    on_task("if self.worker.name == 'job0': os.execlp('sleep', 'sleep', '600')")
    launch(SHORT, kind="slurm")
    assert queue.numbers("pid") == [1, 2]
    assert_complete(run)


def test_a_result_that_goes_with_the_last_worker(launch, queue, on_task):
    """The run is then fetching that result when it turns out that no worker will come."""
    queue.plan("refuse", range(2, 100))
    on_task("self.worker.handlers['get_data'] = lambda *_, **__: os._exit(1)")
    error = error_of(launch(SHORT, code=1, kind="slurm"))
    assert error == "rfdiagmc: cannot submit the slurm jobs: job limit reached"


@pytest.mark.parametrize(
    ("walltime", "cause"),
    [
        ("00:00:01", r"a task outlasts the walltime 00:00:01; raise that, or make .* smaller"),
        ("01:00:00", r"job 2 .*; if it was killed, is memory short\?"),
    ],
)
def test_why_workers_never_finish_a_task(launch, on_task, monkeypatch, walltime, cause):
    monkeypatch.setattr(fleet, "_ROUNDS", 1)
    on_task("threading.Timer(1.2, os.kill, [os.getpid(), signal.SIGKILL]).start()")
    error = error_of(launch(ENDLESS, code=1, kind="slurm", walltime=walltime))
    assert re.fullmatch(f"rfdiagmc: the workers end before they finish a task: {cause}", error)


def test_a_task_that_outlasts_the_lifetime(launch, on_task, monkeypatch):
    monkeypatch.setattr(fleet, "_ROUNDS", 1)
    # What --lifetime does, but not before there is a task.
    on_task(
        "self.worker.loop.add_callback("
        "self.worker.close_gracefully, reason='worker-lifetime-reached')"
    )
    error = error_of(launch(ENDLESS, code=1, kind="slurm"))
    assert "a task outlasts the workers' --lifetime" in error


@pytest.mark.parametrize(
    ("walltime", "kind", "seconds"),
    [
        ("5", "slurm", 300),
        ("5", "pbs", 5),
        ("5:10", "slurm", 310),
        ("02:00:10", "pbs", 7210),
        ("1-2", "slurm", 93_600),
        ("1-02:03", "slurm", 93_780),
    ],
)
def test_walltimes(walltime, kind, seconds):
    assert queued_job.walltime_seconds(walltime, kind) == seconds


def test_the_root_of_a_chain_of_exceptions_is_quoted():
    log = (
        "12:00 - distributed.nanny - ERROR - Failed to start process\n"
        "Traceback (most recent call last):\n    raise ValueError(x)\n"
        "asyncio.exceptions.CancelledError\nValueError: no interface ib0\n"
        "RuntimeError: Nanny failed to start.\n12:00 - distributed - INFO - End worker\n"
    )
    assert logs.cause(log) == "ValueError: no interface ib0"


@pytest.fixture
def tls(configure, monkeypatch):
    """The recipe of the manual, with a path that is relative and has a space."""
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=dask -keyout 'a b.pem' -out 'a b.pem'"
    subprocess.run(["openssl", *shlex.split(request)], check=True, capture_output=True)
    files = ("ca-file", "scheduler.cert", "worker.cert", "client.cert")
    settings = {f"distributed.comm.tls.{key}": "a b.pem" for key in files}
    settings["distributed.comm.require-encryption"] = True
    for key, value in settings.items():
        monkeypatch.setenv("DASK_" + key.upper().replace(".", "__").replace("-", "_"), str(value))
    configure(settings)


def test_tls_reaches_jobs_that_inherit_no_environment(launch, queue, tls, run, configure, warm):
    configure({"jobqueue.pbs.python": warm, "jobqueue.pbs.worker-extra-args": ["--no-nanny"]})
    launch(SHORT, kind="pbs", prologue=[FIND_PACKAGE])
    assert " tls://127.0.0.1:" in queue.script(1)
    assert_complete(run)


def test_tls_with_local_workers(launch, tls, run, warm, monkeypatch):
    monkeypatch.setattr(sys, "executable", warm)
    launch(SHORT, "--workers", "1")
    assert_complete(run)


def test_tls_without_its_files(launch, tls):
    Path("a b.pem").unlink()
    assert "a b.pem, and there is no such file" in error_of(launch(SHORT, code=2, kind="pbs"))
    assert "cannot be set up" in error_of(launch(SHORT, "--workers", "1", code=2))


def test_the_settings_of_dask_apply(launch, queue, configure, run, warm):
    port, python = free_port(), f"env MARK=1 {shlex.quote(warm)}"
    settings = {
        "worker-extra-args": ["--lifetime", "1h", "--no-nanny"],
        "scheduler-options": {"port": port},
        "python": python,
        "interface": "lo",
        "job-script-prologue": ["touch configured"],
        "log-directory": "logs",
    }
    configure({f"jobqueue.slurm.{key}": value for key, value in settings.items()})
    launch(SHORT, kind="slurm")
    *header, command = queue.script(1).splitlines()
    assert "#SBATCH -t 00:30:00" in header  # the default that the manual gives
    assert command.startswith(f"{python} -m distributed.cli.dask_worker tcp://127.0.0.1:{port} ")
    assert command.endswith("--lifetime 1h --no-nanny --interface lo")
    assert Path("configured").exists()
    assert "Registered to" in next(Path("logs").glob("*/job0.log")).read_text()
    assert_complete(run)


@pytest.mark.parametrize(
    ("settings", "section", "flags"),
    [
        ({"interface": "absent0"}, {"host": "127.0.0.1"}, ["--host 127.0.0.1"]),
        ({"interface": "absent0"}, {"interface": "lo"}, ["--interface lo"]),
        ({"worker-extra-args": ["--interface lo"]}, {}, ["--interface lo"]),
        ({"scheduler-options": {"host": "127.0.0.1"}}, {"interface": "lo"}, ["--interface lo"]),
    ],
)
def test_a_worker_gets_one_address(launch, queue, configure, settings, section, flags):
    queue.plan("refuse", range(10))
    configure({f"jobqueue.pbs.{key}": value for key, value in settings.items()})
    launch(SHORT, code=1, kind="pbs", **section)
    assert re.findall(r"--(?:host|interface) \S+", queue.script(1)) == flags


@pytest.mark.parametrize("setting", [{"interface": "absent0"}, {"scheduler-options": {"prot": 1}}])
def test_settings_that_cannot_work(launch, configure, setting):
    configure({f"jobqueue.slurm.{key}": value for key, value in setting.items()})
    assert "[cluster] cannot be set up" in error_of(launch(SHORT, code=2, kind="slurm"))


@pytest.fixture
def scheduler(start, warm):
    def scheduler(*flags):
        port = free_port()
        options = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        command = [warm, "-m", "dask", "scheduler", "--port", str(port), *options, *flags]
        process = start(command)
        assert any("Scheduler at" in line for line in process.stdout)
        return f"tcp://127.0.0.1:{port}", process

    return scheduler


@pytest.mark.parametrize(
    ("handler", "code"), [("handlers['identity']", 2), ("stream_handlers['update-graph']", 1)]
)
def test_a_scheduler_of_another_version(start, scheduler, warm, handler, code):
    # Older ones take other arguments than a client sends, at its greeting or with its tasks.
    Path("older.py").write_text(
        "from distributed.versions import get_versions\n"
        "def dask_setup(scheduler):\n"
        "    versions = get_versions()\n"
        "    versions['packages']['distributed'] = '2020.1.0'\n"
        "    scheduler.handlers['versions'] = lambda packages=None: versions\n"
        f"    scheduler.{handler} = lambda other: None\n"
    )
    address, _ = scheduler("--preload", "older.py")
    write_run_file(SHORT)
    error = last_error(start([warm, *RUN[1:], "--scheduler", address]), code)
    assert "is incompatible: the scheduler has distributed 2020.1.0, but the launcher has" in error


def test_a_scheduler_that_has_no_workers_and_then_goes(start, scheduler, warm):
    address, process = scheduler()
    write_run_file(SHORT)
    launcher = start([warm, *RUN_AND_SOON_SAY_IT_WAITS, "--scheduler", address])
    assert any("Waiting for workers: the scheduler has none" in line for line in launcher.stdout)
    process.kill()
    assert "the Dask scheduler was lost" in last_error(launcher, 1)


def test_a_local_worker_does_not_wait_on_its_input(start, scheduler, tmp_path):
    """It stays when its input is at an end, and goes when its launcher does."""
    address, process = scheduler()
    launcher, scratch = start(["sleep", "600"]), tmp_path / "scratch"
    scratch.mkdir()
    arguments = [str(launcher.pid), address, str(scratch), "job0"]
    command = [sys.executable, "-m", "rfdiagmc.execution.clusters.local_worker", *arguments]
    worker = start(command, stdin=subprocess.DEVNULL)
    assert any("Register worker" in line for line in process.stdout)
    assert psutil.Process(worker.pid).status() != psutil.STATUS_ZOMBIE
    launcher.kill()
    assert worker.wait(PATIENCE) == 0
    assert not scratch.exists()
