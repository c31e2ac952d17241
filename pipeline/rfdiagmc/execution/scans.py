"""One run file at several temperatures or fillings."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from rfdiagmc import limits
from rfdiagmc.arguments import real_values
from rfdiagmc.errors import InputError
from rfdiagmc.execution.clusters.pool import check_choice
from rfdiagmc.execution.launcher import run_jobs, store_path
from rfdiagmc.results.scan import Scan, member_path
from rfdiagmc.runfile.reader import Source, read_run

if TYPE_CHECKING:
    from distributed import Client


def scan(
    config: Source,
    folder: str | os.PathLike[str] | None = None,
    *,
    temperature: ArrayLike | None = None,
    filling: ArrayLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    quiet: bool = False,
) -> Scan:
    """`run` at each of these temperatures or fillings, on one cluster.

    Each has a store of its own in `folder`, which defaults to the run file's name with .scan.
    Repeating the call resumes it, and may add values. The answer has the values of this call;
    `open_scan` gives all that the folder holds.
    """
    check_choice(workers, scheduler, client)
    if (temperature is None) == (filling is None):
        raise InputError("a scan takes either temperatures or fillings")
    key, given = ("temperature", temperature) if filling is None else ("filling", filling)
    values = sorted({float(f"{x:.12g}") for x in real_values(key, given)})
    if len(values) > limits.SCAN_VALUES:
        raise InputError(f"the scan has {len(values)} values; the limit is {limits.SCAN_VALUES}")
    if folder is None and not isinstance(config, str | os.PathLike):
        raise InputError("a scan that is given as a dict needs folder=, for its stores")
    path = store_path(config, None).with_suffix(".scan") if folder is None else Path(folder)
    jobs = [(read_run(config, {key: x}), member_path(path, key, x)) for x in values]
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be a folder of stores: {error.strerror}") from None
    return Scan(key, run_jobs(jobs, workers, scheduler, client, quiet))
