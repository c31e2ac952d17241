"""A job is whatever holds workers: a process on this machine, or an entry in a queue."""

import signal
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from time import monotonic

from rfdiagmc.execution.clusters import logs


class Refused(Exception):
    """The system would not start or cancel a job, for the reason given."""


class Job(ABC):
    """Making one starts or submits it. Its workers are called `name`, or `name`-0 and so on."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.submitted = monotonic()
        self.started: float | None = None  # when it was first seen to run
        self.last_had_workers: float | None = None

    @abstractmethod
    def has_ended(self) -> bool:
        """Whether it is known to be over."""

    @abstractmethod
    def cancel(self) -> None: ...

    @abstractmethod
    def last_words(self) -> str:
        """How it ended and what its log says, as a clause that begins with its name."""

    def time_limit_reached(self, when: float) -> str | None:
        """The limit, if it was one that ended a worker at that time."""
        return None


class Process(Job):
    def __init__(
        self, name: str, command: list[str], log: Path, environment: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(name)
        self.started, self._log = self.submitted, log
        try:
            with log.open("wb") as output:
                # In its own session it misses the terminal's Ctrl-C, which is the launcher's.
                self._process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    env=environment,
                    start_new_session=True,
                )
        except OSError as error:
            raise Refused(str(error)) from None

    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def cancel(self) -> None:
        self._process.kill()
        self._process.wait()

    def last_words(self) -> str:
        # Its connection closes a moment before it has an exit status.
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        status = self._process.returncode
        if status is None:
            ending = "has no worker"
        elif status < 0:
            ending = f"died of signal {-status} ({signal.strsignal(-status)})"
        else:
            ending = f"ended with status {status}"
        cause = logs.cause(logs.tail(self._log))
        return f"process {self._process.pid} {ending}" + (f', saying "{cause}"' if cause else "")

    def time_limit_reached(self, when: float) -> str | None:
        return lifetime_reached(logs.tail(self._log))


def lifetime_reached(log: str) -> str | None:
    return "the workers' --lifetime" if "worker-lifetime-reached" in log else None
