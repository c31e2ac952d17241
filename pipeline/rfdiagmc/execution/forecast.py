"""What a run will take, and how long a running one still needs."""

import tempfile
from collections import Counter
from pathlib import Path
from time import thread_time
from typing import NamedTuple

import numpy as np

from rfdiagmc.dmft.closure import Closure
from rfdiagmc.dmft.loop import Iteration, Schedule
from rfdiagmc.engines.registry import engine_of
from rfdiagmc.execution.analysis_time import analysis_seconds
from rfdiagmc.execution.dmft_runs import check_loop_store, iteration_spec
from rfdiagmc.execution.effort import prepared
from rfdiagmc.execution.launcher import intended
from rfdiagmc.execution.plan import task_of
from rfdiagmc.execution.timing import measured_seconds
from rfdiagmc.progress import staged
from rfdiagmc.runfile.spec import RunSpec
from rfdiagmc.store.loop_store import LoopStore, is_loop
from rfdiagmc.store.manifest import Chunk, Part
from rfdiagmc.store.store import Store

_WORKER_BYTES = 500 << 20  # the libraries, a batch and the largest lattice rule
_FILES_PER_PART = 10
_PAUSE_SECONDS = 600
_USUAL_ITERATIONS = 3  # at each order; a metal takes two to four
_ITERATION_SECONDS = 1.0  # for the bath, the fit and the files
_LOOP_ANALYSIS_SECONDS = 12.0


class Forecast(NamedTuple):
    tasks: int
    missing: int
    core_seconds: float
    worker_bytes: int
    disk_bytes: int  # before compression
    files: int
    analysis_seconds: float  # of the launcher's report and pictures
    orders: tuple[int, ...] | None = None  # of the iterations that a DMFT loop is likely to need


@staged("Timing some tasks")
def forecast(spec: RunSpec, path: Path) -> Forecast:
    return _of_loop(spec, path) if spec.loop else _of_series(prepared(spec, path), path)


def _of_loop(spec: RunSpec, path: Path) -> Forecast:
    """Each order is timed in the bath of the free lattice."""
    assert spec.loop
    check_loop_store(spec, path)
    orders, closure = _likely_orders(spec, path), Closure.of(spec.loop.lattice)
    impurity = closure.impurity(np.zeros_like(closure.omega))
    tasks, seconds, memory, disk, files = 0, 0.0, _WORKER_BYTES, 0, 0
    with tempfile.TemporaryDirectory() as empty:
        for order, count in Counter(orders).items():
            before = thread_time()
            each = prepared(iteration_spec(spec, closure, impurity, order), Path(empty))
            pilot, one = thread_time() - before, _of_series(each, Path(empty))
            seconds += pilot + count * (one.core_seconds + _ITERATION_SECONDS)
            tasks, memory = tasks + count * one.tasks, max(memory, one.worker_bytes)
            disk, files = disk + count * one.disk_bytes, files + count * one.files
    return Forecast(tasks, tasks, seconds, memory, disk, files, _LOOP_ANALYSIS_SECONDS, orders)


def _likely_orders(spec: RunSpec, path: Path) -> tuple[int, ...]:
    """Of the iterations still to come, if each stage settles after its usual number."""
    assert spec.loop
    schedule = Schedule(spec.max_order, spec.loop.tolerance, spec.loop.max_iterations)
    record, nothing = LoopStore.opened(path).record if is_loop(path) else None, np.empty(0)
    history = (
        [Iteration(x.order, nothing, nothing, x.change) for x in record.rows] if record else []
    )
    if record and history and record.run_file != spec.text:  # it may ask for other samples
        history[-1] = history[-1]._replace(change=1.0)
    orders: list[int] = []
    while (order := schedule.order_after(history)) is not None:
        orders.append(order)
        change = float(orders.count(order) < _USUAL_ITERATIONS)
        history.append(Iteration(order, nothing, nothing, change))
    return tuple(orders)


def _of_series(spec: RunSpec, path: Path) -> Forecast:
    manifest, engine = intended(spec, path), engine_of(spec.identity)
    missing: dict[str, list[tuple[Part, Chunk]]] = {}
    for part, chunk in Store(path, manifest).missing():
        missing.setdefault(part.name, []).append((part, chunk))
    costs = {
        task_of(spec, manifest, *places[0]): sum(manifest.seconds(*x) for x in places)
        for places in missing.values()
    }
    disk = largest = 0
    for part, chunk in manifest.chunks():
        cells = part.cells(chunk)
        size = manifest.families[part.family].cell_bytes(len(cells.taylor))
        size *= len(cells.sites) * len(cells.delta_mu)
        disk, largest = disk + size, max(largest, size)
    return Forecast(
        tasks=manifest.tasks,
        missing=sum(map(len, missing.values())),
        core_seconds=measured_seconds(engine.setting(spec, engine.executor()[0]), costs),
        worker_bytes=_WORKER_BYTES + 4 * largest + 4 * spec.expansion.eigenstates.vectors.nbytes,
        disk_bytes=disk,
        files=manifest.tasks + _FILES_PER_PART * len(manifest.parts),
        analysis_seconds=analysis_seconds(spec, manifest),
    )


def seconds_left(store: Store) -> float | None:
    """The time to finish at the pace of the latest chunks, or None if they do not tell."""
    left, finished = 0.0, []
    for part, chunk in store.manifest.chunks():
        cost = store.manifest.seconds(part, chunk)
        if (part.name, chunk) in store.complete:
            finished.append((store.chunk_file(part, chunk).stat().st_mtime, cost))
        else:
            left += cost
    if len(finished) < 2:
        return None
    times, costs = np.array(sorted(finished)[-200:]).T
    # A long pause is the gap between two runs. What is long depends on the machine's own pace.
    gaps = np.diff(times)
    pace = np.quantile(gaps / costs[1:], 0.5, method="lower")
    pauses = np.flatnonzero(gaps > _PAUSE_SECONDS + 20 * pace * costs[1:])
    first = pauses[-1] + 1 if len(pauses) else 0
    # The low orders' tasks are mostly overhead, which says little of the large ones.
    first += max(int(np.argmax(costs[first:] > costs[first:].max() / 10)) - 1, 0)
    if times[-1] == times[first]:
        return None
    return left * (times[-1] - times[first]) / costs[first + 1 :].sum()
