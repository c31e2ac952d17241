"""Runs a run file into a store."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tqdm import tqdm

from rfdiagmc.engines.registry import engine_of, stored_manifest
from rfdiagmc.errors import InputError, RunInterrupted
from rfdiagmc.execution import effort
from rfdiagmc.execution.agreement import check_agreement
from rfdiagmc.execution.cautions import remarks, warn_of_settings
from rfdiagmc.execution.clusters.pool import Pool, check_choice
from rfdiagmc.execution.dmft_runs import check_loop_store, run_loop
from rfdiagmc.execution.electrons import check_electrons
from rfdiagmc.execution.signals import interruptible
from rfdiagmc.execution.writer import Writer
from rfdiagmc.progress import showing, stage
from rfdiagmc.results.dmft_result import DmftResult
from rfdiagmc.results.opening import result_of
from rfdiagmc.results.result import Result
from rfdiagmc.runfile.reader import Source, read_run
from rfdiagmc.runfile.spec import RunSpec
from rfdiagmc.store.lock import sole_writer
from rfdiagmc.store.manifest import Manifest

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
    """Compute what a run file asks for and its store lacks.

    Parameters
    ----------
    config
        The path of a run file, or a dict of its sections.
    store
        The folder of the results. By default the run file's name with .zarr, in the working
        directory.
    workers, scheduler, client
        Where the tasks go: to so many local processes, where 0 is this one; to the Dask scheduler
        at this address; or to this Dask client. With none of them they go to the run file's
        `[cluster]`, or else to one local worker per core.
    quiet
        Print nothing.

    Returns
    -------
    Result
        The finished store.

    Examples
    --------
    The store of the first example is complete, so this computes nothing:

    >>> rfdiagmc.run(config, "example.zarr", workers=0, quiet=True).finished
    True
    """
    check_choice(workers, scheduler, client)
    with showing(False if quiet else None):
        job = read_run(config), store_path(config, store)
        return run_jobs([job], workers, scheduler, client, quiet)[0]


def run_jobs(
    jobs: Sequence[tuple[RunSpec, Path]],
    workers: int | None,
    scheduler: str | None,
    client: "Client | None",
    quiet: bool,
) -> list[Result]:
    """One after the other on one cluster. All are checked before any work."""
    jobs = [(spec if spec.loop else effort.prepared(spec, path), path) for spec, path in jobs]
    for spec, path in jobs:
        with stage("Planning the run"):
            (check_loop_store if spec.loop else intended)(spec, path)
            warn_of_settings(spec)

    def say(message: str) -> None:
        if not quiet:
            tqdm.write(message)
            sys.stdout.flush()

    executor, remark = engine_of(spec.identity).executor()
    say(f"Executor: {executor}" + (f". {remark}" if remark else ""))
    for line in remarks(spec):
        say(line)
    results: list[Result] = []
    try:
        with interruptible(), Pool(workers, scheduler, client, spec.batch_system, say) as pool:
            for spec, path in jobs:
                if len(jobs) > 1:
                    say(f"Run {len(results) + 1} of {len(jobs)}: {path}")
                with sole_writer(path):
                    writer = Writer(spec, executor, pool, say, quiet)
                    if spec.loop:
                        settled = (
                            x for x in results[::-1] if isinstance(x, DmftResult) and x.converged
                        )
                        results.append(run_loop(spec, path, writer, next(settled, None)))
                        continue
                    store = effort.carry_out(spec, path, writer)
                check_electrons(spec, store)
                check_agreement(store)
                results.append(result_of(store))
    except KeyboardInterrupt:
        message = f"interrupted; {path} keeps what was finished, and the same command resumes"
        raise RunInterrupted(message) from None
    return results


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
    stored = stored_manifest(path)
    with effort.naming(path):
        return effort.resumed(spec, path, stored, effort.initial_samples(spec, stored))
