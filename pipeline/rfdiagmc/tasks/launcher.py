"""Runs a run file into a store."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from rfdiagmc import limits
from rfdiagmc.assembly.result import Result
from rfdiagmc.errors import InputError, RunInterrupted
from rfdiagmc.runfile.reader import Source, read_run
from rfdiagmc.runfile.spec import RunSpec
from rfdiagmc.sampling.backend import executor_name
from rfdiagmc.store.manifest import Chunk, Manifest, Part, check_identity
from rfdiagmc.store.store import Store, read_manifest, sole_writer, withdrawn
from rfdiagmc.tasks import dispatch, effort, plan
from rfdiagmc.tasks.cautions import warn_of_settings
from rfdiagmc.tasks.cost import task_seconds
from rfdiagmc.tasks.work import Setting, Task

if TYPE_CHECKING:
    from distributed import Client

    from rfdiagmc.tasks.clusters import Connection


def run(
    config: Source,
    store: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    quiet: bool = False,
) -> Result:
    """Compute what a run file asks for and its store lacks, and return the result.

    `config` is the path of a run file, or a dict of its sections. `store` defaults to the run
    file's name with .zarr, in the working directory. The tasks go to `client`, to the
    `scheduler` at that address, or to so many local `workers`, where 0 is this process. With
    none of these they go to the run file's [cluster], or else to one local worker per core.
    """
    if sum(option is not None for option in (workers, scheduler, client)) > 1:
        raise InputError("give only one of workers, scheduler and client")
    if workers is not None and not (
        isinstance(workers, Integral) and 0 <= workers <= limits.WORKERS
    ):
        raise InputError(f"workers must be from 0 to {limits.WORKERS}, not {workers!r}")
    spec, path = read_run(config), store_path(config, store)
    intended(spec, path)
    warn_of_settings(spec)
    try:
        with _interruptible(), sole_writer(path), ExitStack() as stack:
            launcher = Launcher(spec, stack, workers, scheduler, client, quiet)
            return Result(effort.carry_out(spec, path, launcher))
    except KeyboardInterrupt:
        message = f"interrupted; {path} keeps what was finished, and the same command resumes"
        raise RunInterrupted(message) from None


def store_path(config: Source, store: str | os.PathLike[str] | None) -> Path:
    if store is not None:
        return Path(store)
    if not isinstance(config, str | os.PathLike):
        raise InputError("a run that is given as a dict needs store=, the path of its store")
    return Path(Path(config).stem + ".zarr")


def intended(spec: RunSpec, path: Path) -> Manifest:
    """The manifest that the run will give its store, or an error; nothing is written.

    Where a pilot run is yet to choose the samples, it has those of the first pilot.
    """
    stored = read_manifest(path)
    with effort.naming(path):
        if stored:
            check_identity(stored.identity, spec.identity)
        samples = effort.initial_samples(spec, stored)
        return effort.extended(spec, stored and withdrawn(path, stored), samples)


class Launcher:
    """Fills stores. It starts its cluster when it first has work, and keeps it for the run."""

    def __init__(
        self,
        spec: RunSpec,
        stack: ExitStack,
        workers: int | None,
        scheduler: str | None,
        client: "Client | None",
        quiet: bool,
    ) -> None:
        self._spec, self._stack, self._quiet = spec, stack, quiet
        self._workers, self._scheduler, self._client = workers, scheduler, client
        calculation = spec.calculation
        self._setting = Setting(
            calculation.model, calculation.states, calculation.energy_step, executor_name()
        )
        self._connection: Connection | None = None
        self.say(f"Executor: {self._setting.executor}")

    def say(self, message: str) -> None:
        if not self._quiet:
            print(message, flush=True)

    def fill(self, path: Path, manifest: Manifest, title: str) -> Store:
        store = Store(path, manifest)
        store.prepare(self._spec.calculation.model)
        costs = [self._seconds(manifest, *missing) for missing in store.missing()]
        if len(costs) < manifest.tasks:
            self.say(f"{manifest.tasks - len(costs)} of {manifest.tasks} tasks are already stored")
        if not costs:
            return store
        if self._workers == 0:
            results = dispatch.in_process(self._setting, self._tasks(store))
        else:
            results = dispatch.on_cluster(self._connect(), self._setting, self._tasks(store))
        with tqdm(
            desc=title,
            total=sum(costs),
            bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed} spent, {remaining} left",
            # A log file keeps every update; a terminal or a notebook redraws the line.
            mininterval=0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 15,
            smoothing=0.05,
            disable=self._quiet,
        ) as bar:
            for (part, chunk), amplitudes in results:
                store.write_chunk(part, chunk, amplitudes)
                bar.update(min(self._seconds(manifest, part, chunk), bar.total - bar.n))
        return store

    def _seconds(self, manifest: Manifest, part: Part, chunk: Chunk) -> float:
        general = not self._spec.calculation.model.is_hubbard
        return task_seconds(manifest.families[part.family], part.cells(chunk), general)

    def _tasks(self, store: Store) -> Iterator[tuple[tuple[Part, Chunk], Task]]:
        @cache
        def members(name: str) -> list[Any]:
            family = store.manifest.families[name]
            key = (family.quantity, family.order, family.two_legs)
            return list(plan.graphs(self._spec.calculation, *key).items())

        for part, chunk in store.missing():
            family, cells = store.manifest.families[part.family], part.cells(chunk)
            graphs = dict(members(part.family)[i] for i in family.block(cells.block))
            yield (part, chunk), Task(family, graphs, cells)

    def _connect(self) -> "Connection":
        if self._connection is None:
            self._connection = self._stack.enter_context(self._cluster())
            self.say(f"Dashboard: {self._connection.client.dashboard_link}")
        return self._connection

    def _cluster(self) -> "AbstractContextManager[Connection]":
        from dask.system import CPU_COUNT

        from rfdiagmc.tasks import batch_jobs, clusters

        if self._client is not None:
            return nullcontext(clusters.Connection(self._client))
        if self._scheduler is not None:
            return clusters.running_scheduler(self._scheduler)
        if self._workers is None and self._spec.batch_system:
            return batch_jobs.batch_cluster(self._spec.batch_system)
        return clusters.local_cluster(self._workers or CPU_COUNT)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Let SIGTERM, which batch systems send first, stop a run as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    stops = (signal.SIGINT, signal.SIGTERM)
    previous = [signal.signal(stop, signal.default_int_handler) for stop in stops]
    try:
        yield
    finally:
        for stop, handler in zip(stops, previous, strict=True):
            signal.signal(stop, handler)
