"""The Dask clusters that a run can use. Unless told otherwise, they listen on loopback only."""

import logging
import os
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import dask
from distributed import Client, LocalCluster
from distributed.utils import silence_logging_cmgr

from rfdiagmc.errors import InputError, RunError

LOOPBACK = "127.0.0.1"
DASHBOARD = f"{LOOPBACK}:8787"
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_FAILED_STARTS = 3
_SETTINGS = {
    # Killed workers are routine here, and no sign of a faulty task.
    "distributed.scheduler.allowed-failures": 20,
    "distributed.worker.profile.enabled": False,
}


class Connection(NamedTuple):
    client: Client
    check: Callable[[], None] = lambda: None  # raises if no worker will ever come


@contextmanager
def local_cluster(workers: int) -> Iterator[Connection]:
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        stack.enter_context(own_scheduler())
        cluster = LocalCluster(
            n_workers=0, host=LOOPBACK, dashboard_address=DASHBOARD, silence_logs=logging.CRITICAL
        )
        stack.enter_context(cluster)
        processes = _Processes([cluster.scheduler_address, scratch], workers)
        stack.callback(processes.close)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        yield Connection(client, processes.check)


@contextmanager
def running_scheduler(address: str) -> Iterator[Connection]:
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield Connection(client)


@contextmanager
def own_scheduler() -> Iterator[None]:
    """The settings for a scheduler in this process."""
    # Dask logs a traceback for each worker that goes; what matters comes back as an error.
    with (
        dask.config.set(_SETTINGS),
        silence_logging_cmgr(logging.CRITICAL),
        warnings.catch_warnings(),
    ):
        # The dashboard then takes a free port, and the run prints its address.
        warnings.filterwarnings("ignore", "Port .* is already in use")
        yield


class _Processes:
    """Local workers. One that is killed is started again."""

    def __init__(self, arguments: list[str], count: int) -> None:
        self._command = [sys.executable, "-P", "-m", "rfdiagmc.clusters.local_worker", *arguments]
        # The workers must find the same package, even if only sys.path leads to it.
        folders = [str(Path(folder).absolute()) for folder in sys.path[1:]]
        if (source := str(Path(__file__).parents[2])) not in folders:
            folders.insert(0, source)
        self._environment = os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(folders)}
        self._lock = threading.Lock()
        self._closing = False
        self._running: dict[int, subprocess.Popen[bytes]] = {}
        self._keepers = [
            threading.Thread(target=self._keep, args=[slot], daemon=True) for slot in range(count)
        ]
        for keeper in self._keepers:
            keeper.start()

    def _keep(self, slot: int) -> None:
        failures = 0
        while failures < _FAILED_STARTS:
            with self._lock:
                if self._closing:
                    return
                # In its own session it misses the terminal's Ctrl-C, which is the launcher's.
                self._running[slot] = process = subprocess.Popen(
                    self._command,
                    stdin=subprocess.PIPE,
                    env=self._environment,
                    start_new_session=True,
                )
            with process:
                failures += process.wait() > 0

    def check(self) -> None:
        if not any(keeper.is_alive() for keeper in self._keepers):
            raise RunError("the local workers fail to start; with 0 workers a run needs none")

    def close(self) -> None:
        with self._lock:
            self._closing = True
            for process in self._running.values():
                process.kill()
        for keeper in self._keepers:
            keeper.join()
