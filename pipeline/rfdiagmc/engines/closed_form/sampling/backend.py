"""The choice between the NumPy and the compiled loops."""

import os
from functools import cache
from importlib import import_module
from importlib.util import find_spec

from rfdiagmc.engines.closed_form.sampling.batches import Backend
from rfdiagmc.engines.closed_form.sampling.self_check import disagreement
from rfdiagmc.errors import InputError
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
    """The executor that RFDIAGMC_EXECUTOR names, or else the fastest that loads; and a remark."""
    name = os.environ.get("RFDIAGMC_EXECUTOR", "").lower()
    if name and name not in _MODULES:
        raise InputError(f"RFDIAGMC_EXECUTOR must be numpy or numba, not {name!r}")
    if name == "numpy":
        return name, ""
    try:
        if find_spec("numba"):
            load_backend("numba")
            return "numba", ""
        problem = "Numba is not installed"
    except Exception as error:  # a broken install can raise anything
        problem = f"Numba cannot be imported ({in_one_line(error)})"
    if name:
        raise InputError(f"RFDIAGMC_EXECUTOR is numba, but {problem}: add the extra `fast`")
    return "numpy", f"{problem}; the extra `fast` is several times quicker"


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
