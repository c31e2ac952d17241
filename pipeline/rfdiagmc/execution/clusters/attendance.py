"""Notes which workers a scheduler has, and whether they go before they get anything done."""

from dataclasses import dataclass
from time import monotonic
from typing import Any, NamedTuple

from distributed import SchedulerPlugin

from rfdiagmc.tasks.remote import MODEL_KEY


@dataclass
class Streak:
    """Failures in a row. Those of attempts that ran side by side make one round."""

    count: int = 0
    rounds: int = 0
    began: float = 0.0
    _round_ended: float = float("-inf")

    def add(self, attempt_began: float) -> None:
        self.count += 1
        if attempt_began > self._round_ended:
            self.rounds += 1
            self._round_ended = monotonic()
            self.began = self.began or self._round_ended


class Presence(NamedTuple):
    job: str
    since: float


class Loss(NamedTuple):
    job: str
    when: float


class Attendance(SchedulerPlugin):
    """The scheduler's thread writes this, and others read it."""

    def __init__(self) -> None:
        self._present: dict[str, Presence] = {}
        self.arrivals: dict[str, float] = {}  # of each job's first worker
        self.losses = Streak()  # of busy workers, since a task last finished
        self.last_loss: Loss | None = None

    def present(self) -> list[Presence]:
        return list(self._present.copy().values())

    def add_worker(self, scheduler: Any, worker: str) -> None:
        job = str(scheduler.workers[worker].name).partition("-")[0]
        self._present[worker] = Presence(job, monotonic())
        self.arrivals.setdefault(job, monotonic())

    def log_event(self, topic: str, msg: Any) -> None:
        # Unlike the hook `remove_worker`, this event tells whether the worker had tasks.
        if isinstance(msg, dict) and msg.get("action") == "remove-worker":
            worker = self._present.pop(topic, None)
            if worker and msg["processing-tasks"]:
                self.last_loss = Loss(worker.job, monotonic())
                self.losses.add(worker.since)

    def transition(self, key: Any, start: str, finish: str, *_: Any, **__: Any) -> None:
        if finish == "memory" and self.losses.count and not str(key).startswith(MODEL_KEY):
            self.losses = Streak()
