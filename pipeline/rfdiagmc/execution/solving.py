"""An impurity's estimate, with no folder to manage."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from rfdiagmc.errors import InputError
from rfdiagmc.execution.clusters.pool import check_choice
from rfdiagmc.execution.launcher import run_jobs
from rfdiagmc.progress import showing
from rfdiagmc.results.estimate import Estimate
from rfdiagmc.runfile.reader import Source, read_run

if TYPE_CHECKING:
    from distributed import Client


def solve(config: Source, *, client: "Client | None" = None) -> Estimate:
    """Solve an impurity, and keep nothing on disk. It prints nothing, and suits a loop of your own.

    Parameters
    ----------
    config
        As for `run`, with a `bath` in its model.
    client
        A Dask client for the tasks. Without one they run in this process.

    Returns
    -------
    Estimate
        At the model's U.

    Examples
    --------
    >>> bath = {"omega": [-1, 0, 1], "spectrum": [0, 0.25, 0]}
    >>> impurity = {"U": 0.5, "level": -0.25, "temperature": 0.2, "bath": bath}
    >>> few = {"series": {"max_order": 4}, "sampling": {"samples": 1000, "seeds": 2}}
    >>> solved = rfdiagmc.solve({"model": impurity} | few)
    >>> round(solved.thermodynamics().double_occupancy.item(), 2)
    0.2
    """
    workers = None if client else 0
    check_choice(workers, None, client)
    with showing(False), tempfile.TemporaryDirectory() as folder:
        spec = read_run(config)
        if not spec.expansion.impurity or spec.loop:
            raise InputError("solve takes an impurity, which has model.bath; run takes any model")
        (result,) = run_jobs([(spec, Path(folder, "impurity"))], workers, None, client, True)
        return result.estimate()
