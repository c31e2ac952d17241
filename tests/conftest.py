import gc
import os

# The tests run side by side, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

from itertools import count

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import rfdiagmc
from warm_python import served

# A plugin of pytest has loaded NumPy already, too early for the variable above.
threadpool_limits(int(os.environ["OPENBLAS_NUM_THREADS"]), "blas")

# Labelled arrays make many small objects, and each collection would walk the whole stack.
gc.set_threshold(50_000, 20, 50)

settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("quick")


@pytest.fixture(autouse=True, scope="session")
def no_timed_lines():
    """What a test reads from stderr must not depend on how busy the machine is."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rfdiagmc.progress._TICK", 1e6)
        yield


@pytest.fixture(params=["numpy", "numba"])
def executor(request, monkeypatch):
    monkeypatch.setenv("RFDIAGMC_EXECUTOR", request.param)
    return request.param


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """Runs in this process, into a new store unless one is given."""
    folder, numbers = tmp_path_factory.mktemp("stores"), count()

    def run(config, store=None):
        return rfdiagmc.run(
            config, store or folder / f"{next(numbers)}.zarr", workers=0, quiet=True
        )

    return run


@pytest.fixture(scope="session")
def warm():
    """A `python` for launchers, schedulers and workers, where their start is not under test."""
    yield from served()


@pytest.fixture
def in_memory(monkeypatch):
    """For hundreds of small runs, whose time would all go into files."""
    from rfdiagmc.store import files

    held = {}

    class Array:
        def __init__(self, folder, *_):
            self.folder = folder

        def describe(self):
            pass

        def read(self, chunk=(), selection=...):
            return held.get((self.folder, chunk))

        def write(self, values, chunk=(), selection=...):
            held[self.folder, chunk] = values

    monkeypatch.setattr(files, "CheckedArray", Array)
