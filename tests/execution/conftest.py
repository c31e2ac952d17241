import pytest

from warm_python import served

IMPORTS = """
import dask.cli, dask_jobqueue, distributed.cli.dask_spec, distributed.dashboard.scheduler
import distributed.dashboard.worker, distributed.http.scheduler.prometheus
import rfdiagmc.cli.commands, rfdiagmc.cli.reports, rfdiagmc.execution.launcher
from rfdiagmc.engines.closed_form.sampling.backend import checked_backend
checked_backend("numba", 2)
"""


@pytest.fixture(scope="session")
def warm():
    """A `python` for launchers, schedulers and workers, where their start is not under test."""
    yield from served(IMPORTS)
