"""Times shortened tasks, to turn modelled seconds into this machine's. No plan depends on it."""

from collections.abc import Mapping
from dataclasses import replace
from statistics import fmean
from time import thread_time

from rfdiagmc.engines.closed_form.planning.cost import task_seconds
from rfdiagmc.engines.closed_form.tasks import Setting, Task, compute

_LONG_ENOUGH = 0.1  # seconds, against what a task spends on setting up
_FIRST_SAMPLES, _FIRST_GRAPHS = 256, 4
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
    samples, graphs = _FIRST_SAMPLES, _FIRST_GRAPHS
    while True:
        short = _shortened(task, samples, graphs)
        compute(setting, short)  # compiles, and builds the programmes and the lattice rule
        before = thread_time()
        compute(setting, short)
        seconds = thread_time() - before
        if seconds >= _LONG_ENOUGH or (
            samples >= task.family.samples and graphs >= len(task.graphs)
        ):
            return seconds / task_seconds(short.family, short.cells, not setting.model.is_hubbard)
        step = 2 if 2 * seconds > _LONG_ENOUGH else 4
        if samples < task.family.samples:
            samples *= step
        else:
            graphs *= step


def _shortened(task: Task, samples: int, count: int) -> Task:
    family = task.family
    graphs = dict(list(task.graphs.items())[:: -(-len(task.graphs) // count)])
    family = replace(family, topologies=len(graphs), per_block=len(graphs))
    if samples < family.samples:
        # A full sum cannot be cut short, and its terms cost what random points do.
        method = "random" if family.method == "full" else family.method
        family = replace(family, samples=samples, method=method)
    if family.scheme.merged and family.method != "full":
        family = replace(family, copies=fmean(x.multiplicity for x in graphs.values()))
    return Task(family, graphs, task.cells._replace(block=0, sites=task.cells.sites[:1]))
