"""Runs a run file into a store."""

import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from tqdm import tqdm

from rfdiagmc.assembly.result import Result
from rfdiagmc.clusters.pool import Pool, check_choice
from rfdiagmc.errors import InputError, RunInterrupted
from rfdiagmc.launch import effort
from rfdiagmc.launch.cautions import warn_of_settings
from rfdiagmc.launch.signals import interruptible
from rfdiagmc.planning import plan
from rfdiagmc.planning.cost import task_seconds
from rfdiagmc.runfile.reader import Source, read_run
from rfdiagmc.runfile.spec import RunSpec
from rfdiagmc.sampling.backend import chosen_executor
from rfdiagmc.store.lock import sole_writer
from rfdiagmc.store.manifest import Chunk, Manifest, Part, check_identity
from rfdiagmc.store.store import Store, read_manifest, withdrawn
from rfdiagmc.tasks.work import Setting, Task

if TYPE_CHECKING:
    from distributed import Client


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
    check_choice(workers, scheduler, client)
    spec, path = read_run(config), store_path(config, store)
    intended(spec, path)
    warn_of_settings(spec)

    def say(message: str) -> None:
        if not quiet:
            tqdm.write(message)
            sys.stdout.flush()

    try:
        pool = Pool(workers, scheduler, client, spec.batch_system, say)
        with interruptible(), sole_writer(path), pool:
            return Result(effort.carry_out(spec, path, Launcher(spec, pool, say, quiet)))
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
    """Fills stores."""

    def __init__(self, spec: RunSpec, pool: Pool, say: Callable[[str], None], quiet: bool) -> None:
        self._spec, self._pool, self.say, self._quiet = spec, pool, say, quiet
        calculation, (executor, remark) = spec.calculation, chosen_executor()
        self._setting = Setting(
            calculation.model, calculation.states, calculation.energy_step, executor
        )
        self.say(f"Executor: {executor}" + (f". {remark}" if remark else ""))

    def fill(self, path: Path, manifest: Manifest, title: str) -> Store:
        store = Store(path, manifest)
        store.prepare(self._spec.calculation.model)
        costs = [self._seconds(manifest, *missing) for missing in store.missing()]
        if len(costs) < manifest.tasks:
            self.say(f"{manifest.tasks - len(costs)} of {manifest.tasks} tasks are already stored")
        if not costs:
            return store
        results = self._pool.compute(self._setting, self._tasks(store))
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
        for part, chunk in store.missing():
            yield (part, chunk), plan.task_of(self._spec.calculation, store.manifest, part, chunk)
