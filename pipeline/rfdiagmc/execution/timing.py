"""Times shortened tasks, to turn modelled seconds into this machine's. No plan depends on it."""

from collections.abc import Mapping
from dataclasses import replace
from time import thread_time

from rfdiagmc.engines.engine import Setting, Task

_LONG_ENOUGH = 0.1  # seconds, against what a task spends on setting up
_FIRST_SAMPLES = 256
_MOST_TIMED = 8
_NEGLIGIBLE = 0.05  # the share of the cost that is not worth timing


def measured_seconds(setting: Setting, costs: Mapping[Task, float]) -> float:
    """The CPU time of work that is given as typical tasks, each with the modelled cost of its kind.

    The costliest kinds are timed, and the rest is taken to run as they do.
    """
    whole, modelled, measured = sum(costs.values()), 0.0, 0.0
    for task in sorted(costs, key=costs.__getitem__, reverse=True)[:_MOST_TIMED]:
        if modelled > (1 - _NEGLIGIBLE) * whole:
            break
        modelled += costs[task]
        measured += costs[task] * _slowness(setting, task)
    return measured * whole / modelled if modelled else 0.0


def _slowness(setting: Setting, task: Task) -> float:
    """Measured over modelled time, from ever more of the task until that takes long enough."""
    task = replace(task, cells=task.cells._replace(sites=task.cells.sites[:1]))
    samples = _FIRST_SAMPLES
    while True:
        short = task.shortened(samples)
        setting.compute(short)  # compiles, and builds whatever later tasks find ready
        before = thread_time()
        setting.compute(short)
        seconds = thread_time() - before
        if seconds >= _LONG_ENOUGH or task.shortened(4 * samples).family == short.family:
            return seconds / short.family.seconds(short.cells)
        samples *= 2 if 2 * seconds > _LONG_ENOUGH else 4
