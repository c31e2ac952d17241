"""Looks after a cluster while a run waits for it, and says why it fails."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from math import inf
from time import monotonic
from typing import TYPE_CHECKING, Any

from rfdiagmc.errors import RunError
from rfdiagmc.execution.clusters.versions import incompatible, version_mismatch

if TYPE_CHECKING:
    from rfdiagmc.execution.clusters.connections import Connection

_COUNT_SECONDS = 2
_FIRST_NOTICE_SECONDS, _LATER_NOTICE_SECONDS = 5, 600


class Watch:
    def __init__(self, connection: "Connection", say: Callable[[str], None]) -> None:
        self._client, self._fleet = connection
        self._say = say
        self._counted = -inf
        self._next_notice = monotonic() + _FIRST_NOTICE_SECONDS
        self._mismatch: str | None = None
        self._versions_compared = False
        self.threads = 0

    def check(self) -> None:
        """Call this often. It raises if waiting is of no use."""
        if self._fleet:
            self._fleet.check()
        elif not self._versions_compared:
            # Now, since a scheduler that has dropped a client no longer answers it.
            self._mismatch, self._versions_compared = version_mismatch(self._client), True
            if self._mismatch:
                self._say(f"The run may fail: {self._mismatch}")
        if monotonic() < self._counted + _COUNT_SECONDS:
            return
        self.threads, self._counted = sum(self._client.nthreads().values()), monotonic()
        if self.threads:
            self._next_notice = self._counted + _FIRST_NOTICE_SECONDS
        elif self._counted > self._next_notice:
            self._next_notice = self._counted + _LATER_NOTICE_SECONDS
            state = self._fleet.state() if self._fleet else "the scheduler has none"
            self._say(f"Waiting for workers: {state}")

    def note_result(self) -> None:
        """A scheduler that has served one task is compatible, whatever its version."""
        self._mismatch = None

    def scheduler_failure(self, error: BaseException) -> RunError:
        if self._mismatch:
            return RunError(incompatible(self._mismatch))
        return RunError(f"the Dask scheduler was lost, or dropped the tasks: {error!r}")

    def task_failure(self, future: Any) -> RunError:
        from distributed import KilledWorker

        error = future.exception()
        if isinstance(error, RunError):
            return error
        if isinstance(error, KilledWorker):
            cause = "it outlasts their walltime, or memory is short"
            if self._fleet:
                cause = self._fleet.why_workers_die()
            return RunError(f"the workers end before they finish the task {future.key}: {cause}")
        if isinstance(error, CancelledError):
            return self.scheduler_failure(error)
        mismatch = f"; {self._mismatch}, so install the same on both" if self._mismatch else ""
        failure = RunError(f"the task {future.key} failed: {error!r}{mismatch}")
        failure.__cause__ = error
        return failure
