"""Keeps a number of jobs going, and gives up, with the reason, when that is hopeless."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import Any, NamedTuple, Self

from rfdiagmc.errors import RunError
from rfdiagmc.execution.clusters.attendance import Attendance, Streak
from rfdiagmc.execution.clusters.job import Job, Refused

_POLL_SECONDS = 0.25
# Long enough for a job to restart a worker of its own.
_GRACE_SECONDS = 30
# Long enough for a slow prologue, and for imports from a busy file system.
_START_SECONDS = 900
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 2, 300
# So many failures in a row end a run. Twice as many are borne where chance may be the cause.
_ROUNDS = 3
_FAILED_STARTS = 12


class Wording(NamedTuple):
    jobs: str  # "slurm jobs"
    verb: str  # "submit"
    remedy: str  # for jobs that fail to start


class Fleet:
    """Its own thread starts and cancels the jobs, where no signal can interrupt that."""

    def __init__(
        self,
        scheduler: Any,
        size: int,
        launch: Callable[[str], Job],
        wording: Wording,
        say: Callable[[str], None],
    ) -> None:
        self._size, self._launch, self._wording, self._say = size, launch, wording, say
        self._attendance = Attendance()
        scheduler.add_plugin(self._attendance)
        self._launched: dict[str, Job] = {}
        self._live: list[Job] = []
        self._failed_starts, self._refusals = Streak(), 0
        self._pause, self._paused_until = 0.0, 0.0
        self._lines: deque[str] = deque()
        self._reported: set[str] = set()
        self._failure: Exception | None = None
        self._closing = threading.Event()
        self._closed = threading.Event()
        self.had_failed_start = False

    def __enter__(self) -> Self:
        try:
            threading.Thread(target=self._keep).start()
        except BaseException:
            self._closing.set()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        # Not `join`: once interrupted, that lets the interpreter exit with jobs still queued.
        while not self._closed.wait(_POLL_SECONDS):
            pass
        self._pass_on_lines()

    def check(self) -> None:
        """Tell the user what has happened, and raise if no task will ever finish."""
        self._pass_on_lines()
        if self._failure:
            raise self._failure

    def state(self) -> str:
        started = [job.started is not None for job in self._live.copy()]
        return (
            f"of {self._size} {self._wording.jobs}, {sum(started)} starting "
            f"and {started.count(False)} queued"
        )

    def why_workers_die(self) -> str:
        loss = self._attendance.last_loss
        if not loss or loss.job not in self._launched:
            return "is memory short?"
        if limit := self._time_limit():
            return f"a task outlasts {limit}; raise that, or make the tasks smaller"
        return f"{self._launched[loss.job].last_words()}; if it was killed, is memory short?"

    def _time_limit(self) -> str | None:
        loss = self._attendance.last_loss
        if not loss or loss.job not in self._launched:
            return None
        return self._launched[loss.job].time_limit_reached(loss.when)

    def _pass_on_lines(self) -> None:
        while self._lines:
            self._say(self._lines.popleft())

    def _keep(self) -> None:
        try:
            while not self._closing.is_set():
                self._remove_ended()
                self._check_losses()
                self._fill()
                self._closing.wait(_POLL_SECONDS * (1 + len(self._live) / 100))
        except Exception as error:
            self._failure = error
        finally:
            try:
                for job in self._live:
                    self._cancel(job)
            finally:
                self._closed.set()

    def _cancel(self, job: Job) -> None:
        try:
            job.cancel()
        except Refused as refusal:
            self._lines.append(f"Cannot cancel one of the {self._wording.jobs}: {refusal}")

    def _remove_ended(self) -> None:
        staffed = {worker.job for worker in self._attendance.present()}
        if staffed:
            self._failed_starts = Streak()
        for job in self._live.copy():
            now = monotonic()
            if job.last_had_workers is None and job.name in self._attendance.arrivals:
                job.started = job.started or self._attendance.arrivals[job.name]
                job.last_had_workers = now
                self._pause = 0
            if job.name in staffed:
                job.last_had_workers = now
            elif job.last_had_workers is not None:
                if job.has_ended() or now > job.last_had_workers + _GRACE_SECONDS:
                    self._drop(job)
                    # Its place in the queue is free.
                    self._pause = self._paused_until = 0
            elif job.has_ended() or now > (job.started or now) + _START_SECONDS:
                last_words = job.last_words()
                self._drop(job)
                self._note_failed_start(job, last_words, hopeless=not staffed)

    def _drop(self, job: Job) -> None:
        self._live.remove(job)
        with suppress(Refused):  # it is most likely gone
            job.cancel()

    def _note_failed_start(self, job: Job, last_words: str, hopeless: bool) -> None:
        self.had_failed_start = True
        jobs, streak = self._wording.jobs, self._failed_starts
        streak.add(job.submitted)
        if hopeless and (streak.rounds >= _ROUNDS or streak.count >= _FAILED_STARTS):
            raise RunError(f"the {jobs} fail to start: {last_words}; {self._wording.remedy}")
        self._report("start", f"One of the {jobs} failed to start, and is replaced: {last_words}")
        self._hold_back()

    def _check_losses(self) -> None:
        losses = self._attendance.losses
        # A worker that has outlived them all may be about to finish its task.
        if losses.rounds < _ROUNDS or any(
            worker.since < losses.began for worker in self._attendance.present()
        ):
            return
        if losses.rounds >= 2 * _ROUNDS or self._time_limit():
            raise RunError(f"the workers end before they finish a task: {self.why_workers_die()}")

    def _fill(self) -> None:
        """Start the missing jobs, or as many as time allows before the others need a look."""
        jobs, verb, _ = self._wording
        began = monotonic()
        while len(self._live) < self._size and not self._closing.is_set():
            if not self._paused_until <= monotonic() < began + 4 * _POLL_SECONDS:
                return
            try:
                job = self._launch(f"job{len(self._launched)}")
            except Refused as refusal:
                self._refusals = 0 if self._live else self._refusals + 1
                if self._refusals >= (2 * _ROUNDS if self._launched else _ROUNDS):
                    raise RunError(f"cannot {verb} the {jobs}: {refusal}") from None
                count = f"{self._size - len(self._live)} of {self._size}"
                self._report(count, f"Cannot {verb} {count} {jobs}, and will try again: {refusal}")
                self._hold_back()
            else:
                self._refusals = 0
                self._launched[job.name] = job
                self._live.append(job)

    def _hold_back(self) -> None:
        if monotonic() >= self._paused_until:
            self._pause = min(2 * self._pause or _FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS)
            self._paused_until = monotonic() + self._pause

    def _report(self, topic: str, line: str) -> None:
        """Once for each topic."""
        if topic not in self._reported:
            self._reported.add(topic)
            self._lines.append(line)
