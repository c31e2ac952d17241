"""Workers in Slurm or PBS jobs, through dask-jobqueue."""

import logging
import shlex
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

import dask
from distributed import Client
from distributed.core import Status

from rfdiagmc.clusters.connections import DASHBOARD, LOOPBACK, Connection, own_scheduler
from rfdiagmc.errors import InputError, RunError
from rfdiagmc.runfile.spec import BatchSystem

# Long enough for a job to restart a worker of its own.
_GRACE_SECONDS = 12


@contextmanager
def batch_cluster(system: BatchSystem) -> Iterator[Connection]:
    refusals: list[Exception] = []
    with (
        own_scheduler(),
        jobqueue_cluster(system, refusals) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):

        def check() -> None:
            if refusals and not any(job.job_id for job in list(cluster.workers.values())):
                reason = " ".join(str(refusals[-1]).rpartition("stderr:")[2].split())
                raise RunError(f"cannot submit the {system.kind} jobs: {reason}")

        cluster.scale(jobs=system.jobs)
        closing = threading.Event()
        keeper = threading.Thread(target=_replace_ended, args=[cluster, system.jobs, closing])
        keeper.start()
        try:
            yield Connection(client, check)
        finally:
            closing.set()
            keeper.join()


def jobqueue_cluster(system: BatchSystem, refusals: list[Exception]) -> Any:
    """A cluster with no jobs yet. The errors of submitting them go to `refusals`."""
    try:
        import dask_jobqueue.local
    except ImportError:
        raise InputError("[cluster] needs dask-jobqueue: install the extra `jobqueue`") from None
    options = dict(system.options)
    scheduler: dict[str, Any] = {"dashboard_address": DASHBOARD}
    worker = ["--dashboard-address", f"{LOOPBACK}:0"]
    if system.interface:
        options["interface"] = scheduler["interface"] = system.interface
    else:
        scheduler["host"] = system.host or LOOPBACK
        if scheduler["host"] == LOOPBACK:
            worker += ["--host", LOOPBACK]
    if system.kind == "local":
        for unused in ("queue", "account", "walltime", "job_script_prologue"):
            options.pop(unused, None)
    if dask.config.get("distributed.comm.tls.ca-file", None):
        options["protocol"] = "tls://"
    kind = {
        "slurm": dask_jobqueue.SLURMCluster,
        "pbs": dask_jobqueue.PBSCluster,
        "local": dask_jobqueue.local.LocalCluster,
    }[system.kind]

    class Job(kind.job_cls):  # type: ignore[name-defined]
        async def start(self) -> None:
            # Dask would only log this, and wait for the job for ever.
            try:
                await super().start()
            except Exception as error:
                refusals.append(error)
                self.status = Status.failed

    try:
        return kind(
            job_cls=Job,
            cores=system.cores,
            processes=system.cores,
            python=shlex.quote(sys.executable),
            scheduler_options=scheduler,
            worker_extra_args=worker,
            silence_logs=logging.CRITICAL,
            **options,
        )
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"[cluster] cannot be set up: {error}") from None


def _replace_ended(cluster: Any, jobs: int, closing: threading.Event) -> None:
    """Submit a job for each whose workers are gone; Dask's own scaling misses jobs of several."""
    last_seen: dict[str, float] = {}
    while not closing.wait(1):
        workers = [str(worker.name) for worker in list(cluster.scheduler.workers.values())]
        for job in list(cluster.worker_spec):
            if any(f"{name}-".startswith(f"{job}-") for name in workers):
                last_seen[job] = monotonic()
            elif job in last_seen and monotonic() > last_seen[job] + _GRACE_SECONDS:
                del last_seen[job]
                cluster.sync(cluster.scale_down, [job])
                cluster.scale(jobs=jobs)
