"""The choice between the NumPy and the compiled loops."""

from functools import cache
from importlib import import_module

from rfdiagmc.engines.closed_form.sampling.batches import Backend
from rfdiagmc.engines.closed_form.sampling.self_check import disagreement
from rfdiagmc.engines.executors import fastest_executor
from rfdiagmc.notices import in_one_line, notify

_MODULES = {
    "numpy": (
        "rfdiagmc.engines.closed_form.kernel.numpy_executor",
        "rfdiagmc.engines.closed_form.sampling.numpy_loops",
    ),
    "numba": (
        "rfdiagmc.engines.closed_form.kernel.compiled_executor",
        "rfdiagmc.engines.closed_form.sampling.compiled_loops",
    ),
}


def chosen_executor() -> tuple[str, str]:
    return fastest_executor(lambda: load_backend("numba"))


def load_backend(name: str) -> Backend:
    return Backend(*map(import_module, _MODULES[name]))


@cache
def checked_backend(name: str, shifts: int) -> Backend:
    """The backend for so many energy shifts at once; NumPy's, if the compiled one is faulty."""
    reference = load_backend("numpy")
    if name == "numpy":
        return reference
    try:
        backend = load_backend(name)
        problem = disagreement(backend, reference, backend.executor.lanes(shifts))
    except Exception as error:  # whatever stops the compiler, NumPy can still do the work
        problem = in_one_line(error)
    if problem is None:
        return backend
    notify(f"The compiled kernel failed its check ({problem}), so the NumPy executor is used")
    return reference
