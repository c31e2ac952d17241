"""The place where a run's tasks are computed."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext
from numbers import Integral
from socket import gethostname
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

import numpy as np
from numpy.typing import NDArray

from rfdiagmc import limits, notices
from rfdiagmc.engines.engine import Setting, Task
from rfdiagmc.errors import InputError
from rfdiagmc.execution.clusters import dispatch
from rfdiagmc.execution.clusters.dispatch import Label
from rfdiagmc.runfile.spec import BatchSystem

if TYPE_CHECKING:
    from distributed import Client

    from rfdiagmc.execution.clusters.connections import Connection


def check_choice(workers: int | None, scheduler: str | None, client: "Client | None") -> None:
    if sum(option is not None for option in (workers, scheduler, client)) > 1:
        raise InputError("give only one of workers, scheduler and client")
    if workers is not None and not (
        isinstance(workers, Integral) and 0 <= workers <= limits.WORKERS
    ):
        raise InputError(f"workers must be from 0 to {limits.WORKERS}, not {workers!r}")


class Pool(ExitStack):
    """It starts its cluster when it first has work, and keeps it until it is closed."""

    def __init__(
        self,
        workers: int | None,
        scheduler: str | None,
        client: "Client | None",
        batch_system: BatchSystem | None,
        say: Callable[[str], None],
    ) -> None:
        super().__init__()
        self._workers, self._scheduler, self._client = workers, scheduler, client
        self._batch_system, self._say = batch_system, say
        self._connection: Connection | None = None

    def compute(
        self, setting: Setting, tasks: Iterable[tuple[Label, Task]], totals: Mapping[str, int]
    ) -> Iterator[tuple[Label, NDArray[np.float64]]]:
        """Each task's amplitudes with its label, as they come. `totals` counts tasks by family."""
        results: Iterator[tuple[Label, NDArray[np.float64]]]
        if self._workers == 0:
            results = ((label, setting.compute(task)) for label, task in tasks)
        else:
            results = dispatch.on_cluster(self._connect(), setting, tasks, totals, self._say)
        for result in results:
            for line in notices.collect():
                self._say(line)
            yield result

    def _connect(self) -> "Connection":
        if self._connection is None:
            self._connection = self.enter_context(self._cluster())
            self._say(f"Dashboard: {(link := self._connection.client.dashboard_link)}")
            port = urlsplit(link).port
            if "SSH_CONNECTION" in os.environ and urlsplit(link).hostname == "127.0.0.1":
                self._say(f"  through a tunnel: ssh -N -L {port}:127.0.0.1:{port} {gethostname()}")
        return self._connection

    def _cluster(self) -> "AbstractContextManager[Connection]":
        from dask.system import CPU_COUNT

        from rfdiagmc.execution.clusters import batch_jobs, connections

        if self._client is not None:
            return nullcontext(connections.Connection(self._client))
        if self._scheduler is not None:
            return connections.running_scheduler(self._scheduler)
        if self._workers is None and self._batch_system:
            return batch_jobs.batch_cluster(self._batch_system, self._say)
        return connections.local_cluster(self._workers or CPU_COUNT, self._say)
