"""One run file at several temperatures, fillings or U."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from rfdiagmc import limits
from rfdiagmc.arguments import real_values
from rfdiagmc.errors import InputError
from rfdiagmc.execution.clusters.pool import check_choice
from rfdiagmc.execution.launcher import run_jobs, store_path
from rfdiagmc.progress import showing
from rfdiagmc.results.scan import Scan, member_path
from rfdiagmc.runfile.reader import Source, read_run
from rfdiagmc.runfile.spec import RunSpec

if TYPE_CHECKING:
    from distributed import Client


def scan(
    config: Source,
    folder: str | os.PathLike[str] | None = None,
    *,
    temperature: ArrayLike | None = None,
    filling: ArrayLike | None = None,
    U: ArrayLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    quiet: bool = False,
) -> Scan:
    """Run at several temperatures, fillings or U, on one cluster.

    Repeating the call resumes it, and may add values. A DMFT loop starts from the last one that
    converged, and its temperatures go from the warmest down.

    Parameters
    ----------
    config, workers, scheduler, client, quiet
        As for `run`.
    folder
        It gets a store for each value. By default the run file's name with .scan.
    temperature, filling, U
        The values; give one of the three. A filling counts the electrons of both spins in a cell.
        U is for a model that has it in `[model]`, as an impurity and DMFT do; one run of a
        lattice serves every U, by `Result.estimate`.

    Returns
    -------
    Scan
        With the values of this call; `open_scan` gives all that the folder holds.

    Examples
    --------
    The examples of `Scan` go on from this one.

    >>> dimer = {
    ...     "model": {"size": [2], "t": 1.0, "temperature": 1.0, "filling": 1.0},
    ...     "series": {"max_order": 2},
    ...     "sampling": {"k": "X", "method": "full"},
    ... }
    >>> sweep = rfdiagmc.scan(dimer, "dimer.scan", temperature=[1, 2], workers=0, quiet=True)
    >>> sweep
    <rfdiagmc.Scan of temperature = 1, 2>
    """
    check_choice(workers, scheduler, client)
    choices = {"temperature": temperature, "filling": filling, "U": U}
    chosen = [(key, given) for key, given in choices.items() if given is not None]
    if len(chosen) != 1:
        raise InputError(
            "a scan takes either temperatures or fillings, or the U of an impurity or DMFT"
        )
    ((key, given),) = chosen
    values = sorted({float(f"{x:.12g}") + 0.0 for x in real_values(key, given)})
    if len(values) > limits.SCAN_VALUES:
        raise InputError(f"the scan has {len(values)} values; the limit is {limits.SCAN_VALUES}")
    if folder is None and not isinstance(config, str | os.PathLike):
        raise InputError("a scan that is given as a dict needs folder=, for its stores")
    path = store_path(config, None).with_suffix(".scan") if folder is None else Path(folder)
    with showing(False if quiet else None):
        jobs = [(_member(config, key, x), member_path(path, key, x)) for x in values]
        if key == "temperature" and jobs[0][0].loop:
            jobs.reverse()  # each loop starts from the last, and the warmest is the easiest
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: cannot be a folder of stores: {error.strerror}") from None
        return Scan(key, run_jobs(jobs, workers, scheduler, client, quiet))


def _member(config: Source, key: str, value: float) -> RunSpec:
    try:
        return read_run(config, {key: value})
    except InputError:
        if key == "U" and _is_valid_without_U(config):
            raise InputError(
                "this model has no U in [model], and needs no scan over it: run it once, and ask "
                "result.estimate(U=[…]), or give --U to `plot` and `export`"
            ) from None
        raise


def _is_valid_without_U(config: Source) -> bool:
    try:
        return "model.U" not in read_run(config).identity
    except InputError:
        return False
