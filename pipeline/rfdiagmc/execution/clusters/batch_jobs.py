"""Workers in Slurm or PBS jobs, through dask-jobqueue.

Its cluster provides the scheduler and the job scripts, but is never scaled: it would not notice
a job that is refused or dies at start, nor replace one of several workers.
"""

import logging
import shlex
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from distributed import Client

from rfdiagmc.errors import InputError, RunError
from rfdiagmc.execution.clusters.connections import LOOPBACK, Connection, own_scheduler
from rfdiagmc.execution.clusters.fleet import Fleet, Wording
from rfdiagmc.execution.clusters.job import Job, Process
from rfdiagmc.execution.clusters.job_settings import cluster_options, configured, job_options
from rfdiagmc.execution.clusters.queued_job import Queue, QueuedJob, logging_lines
from rfdiagmc.runfile.spec import BatchSystem


@contextmanager
def batch_cluster(system: BatchSystem, say: Callable[[str], None]) -> Iterator[Connection]:
    with ExitStack() as stack:
        stack.enter_context(own_scheduler())
        cluster = stack.enter_context(jobqueue_cluster(system))
        client = stack.enter_context(Client(cluster, set_as_default=False))
        remedy = "check cluster.prologue and Dask's jobqueue settings"
        if system.kind != "local" and f"//{LOOPBACK}:" in cluster.scheduler_address:
            remedy += ", and set cluster.interface if the jobs run on other nodes"
        folder = _log_folder(system)
        launch = partial(_launch, system, cluster, folder, Queue(system.kind))
        wording = Wording(f"{system.kind} jobs", "submit", remedy)
        fleet = Fleet(cluster.scheduler, system.jobs, launch, wording, say)
        keep_logs = bool(configured(system, "log-directory"))
        try:
            with fleet:
                yield Connection(client, fleet)
        except RunError:
            keep_logs = True
            raise
        finally:
            if not (keep_logs or fleet.had_failed_start) or not any(folder.glob("*")):
                shutil.rmtree(folder, ignore_errors=True)


def jobqueue_cluster(system: BatchSystem) -> Any:
    """A cluster with no jobs."""
    try:
        import dask_jobqueue.local
    except ImportError:
        raise InputError("[cluster] needs dask-jobqueue: install the extra `jobqueue`") from None
    kind = {
        "slurm": dask_jobqueue.SLURMCluster,
        "pbs": dask_jobqueue.PBSCluster,
        "local": dask_jobqueue.local.LocalCluster,
    }[system.kind]
    try:
        return kind(silence_logs=logging.CRITICAL, **cluster_options(system))
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"[cluster] cannot be set up: {error}") from None


def _log_folder(system: BatchSystem) -> Path:
    """Where the jobs are likeliest to see it too."""
    parent = Path(configured(system, "log-directory") or ".").absolute()
    try:
        return Path(tempfile.mkdtemp(prefix="rfdiagmc-logs-", dir=parent))
    except OSError:
        return Path(tempfile.mkdtemp(prefix="rfdiagmc-logs-"))


def _launch(system: BatchSystem, cluster: Any, folder: Path, queue: Queue, name: str) -> Job:
    log = folder / f"{name}.log"
    local = system.kind == "local"
    bourne_shell = not local and "csh" not in str(configured(system, "shebang"))
    first_lines = logging_lines(log) if bourne_shell else []
    template = cluster.job_cls(
        cluster.scheduler.contact_address or cluster.scheduler.address,
        **job_options(cluster.new_spec["options"], name, first_lines),
    )
    if local:
        return Process(name, shlex.split(template.job_script()), log)
    return QueuedJob(name, template, log, queue)
