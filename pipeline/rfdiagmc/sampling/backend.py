"""The choice between the NumPy and the compiled loops."""

import os
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import NamedTuple, cast

from rfdiagmc.errors import InputError
from rfdiagmc.kernel.batch import Executor

_MODULES = {
    "numpy": ("rfdiagmc.kernel.numpy_executor", "rfdiagmc.sampling.numpy_loops"),
    "numba": ("rfdiagmc.kernel.compiled_executor", "rfdiagmc.sampling.compiled_loops"),
}


class Backend(NamedTuple):
    executor: Executor
    loops: ModuleType


def executor_name() -> str:
    """The executor that RFDIAGMC_EXECUTOR names, or else the fastest one installed."""
    name = os.environ.get("RFDIAGMC_EXECUTOR", "").lower()
    if name and name not in _MODULES:
        raise InputError(f"RFDIAGMC_EXECUTOR must be numpy or numba, not {name!r}")
    if name == "numba" and not find_spec("numba"):
        raise InputError("RFDIAGMC_EXECUTOR is numba, which is not installed: add the extra `fast`")
    return name or ("numba" if find_spec("numba") else "numpy")


def load_backend(name: str) -> Backend:
    executor, loops = map(import_module, _MODULES[name])
    return Backend(cast(Executor, executor), loops)
