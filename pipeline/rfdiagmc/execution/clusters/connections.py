"""The Dask clusters that a run can use. Unless told otherwise, they listen on loopback only."""

import logging
import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import dask
from distributed import Client, LocalCluster
from distributed.utils import silence_logging_cmgr
from distributed.versions import VersionMismatchWarning

from rfdiagmc.errors import InputError
from rfdiagmc.execution.clusters.fleet import Fleet, Wording
from rfdiagmc.execution.clusters.job import Process
from rfdiagmc.execution.clusters.versions import incompatible, version_mismatch

LOOPBACK = "127.0.0.1"
DASHBOARD = f"{LOOPBACK}:8787"
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_SETTINGS = {
    # Killed workers are routine here, and no sign of a faulty task.
    "distributed.scheduler.allowed-failures": 20,
    "distributed.worker.profile.enabled": False,
}


class Connection(NamedTuple):
    client: Client
    fleet: Fleet | None = None  # if the workers are ours to keep


@contextmanager
def local_cluster(workers: int, say: Callable[[str], None]) -> Iterator[Connection]:
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        stack.enter_context(own_scheduler())
        remedy = "with 0 workers a run needs none"
        try:
            cluster = LocalCluster(
                n_workers=0,
                host=LOOPBACK,
                dashboard_address=DASHBOARD,
                silence_logs=logging.CRITICAL,
            )
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            raise InputError(f"the local workers cannot be set up: {error}; {remedy}") from None
        stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        command = [sys.executable, "-P", "-X", "faulthandler"]
        command += ["-m", "rfdiagmc.execution.clusters.local_worker"]
        command += [str(os.getpid()), cluster.scheduler_address, scratch]
        environment = _worker_environment()

        def launch(name: str) -> Process:
            return Process(name, [*command, name], Path(scratch, f"{name}.log"), environment)

        wording = Wording("local workers", "start", remedy)
        fleet = stack.enter_context(Fleet(cluster.scheduler, workers, launch, wording, say))
        yield Connection(client, fleet)


@contextmanager
def running_scheduler(address: str) -> Iterator[Connection]:
    with silence_logging_cmgr(logging.CRITICAL), warnings.catch_warnings():
        # A table of many lines; the run names the differences that matter in one.
        warnings.simplefilter("ignore", VersionMismatchWarning)
        with _RemoteClient(address) as client:
            yield Connection(client)


class _RemoteClient(Client):
    """One that says why it cannot connect."""

    def __init__(self, address: str) -> None:
        try:
            super().__init__(address, timeout=10, set_as_default=False)
        except Exception as error:
            mismatch = None
            # A scheduler that fails the greeting may still tell its version.
            with suppress(Exception):
                mismatch = None if isinstance(error, OSError) else version_mismatch(self)
            # Left half open, it would hold up the exit and then print a traceback.
            with suppress(Exception):
                self.close()
            if mismatch:
                raise InputError(incompatible(mismatch)) from None
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None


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


def _worker_environment() -> dict[str, str]:
    # The workers must find the same package, even if only sys.path leads to it.
    folders = [str(Path(folder).absolute()) for folder in sys.path[1:]]
    if (source := str(Path(__file__).parents[2])) not in folders:
        folders.insert(0, source)
    return os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(folders)}
