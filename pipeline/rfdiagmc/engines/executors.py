"""The choice between NumPy and compiled code, which all engines make alike."""

import os
from collections.abc import Callable
from importlib.util import find_spec

from rfdiagmc.errors import InputError
from rfdiagmc.notices import in_one_line


def fastest_executor(load: Callable[[], object], gain: str = "several") -> tuple[str, str]:
    """The one that RFDIAGMC_EXECUTOR names, or else numba if its modules `load`; and a remark."""
    name = os.environ.get("RFDIAGMC_EXECUTOR", "").lower()
    if name not in ("", "numpy", "numba"):
        raise InputError(f"RFDIAGMC_EXECUTOR must be numpy or numba, not {name!r}")
    if name == "numpy":
        return name, ""
    try:
        if find_spec("numba"):
            load()
            return "numba", ""
        problem = "Numba is not installed"
    except Exception as error:  # a broken install can raise anything
        problem = f"Numba cannot be imported ({in_one_line(error)})"
    if name:
        raise InputError(f"RFDIAGMC_EXECUTOR is numba, but {problem}: add the extra `fast`")
    return "numpy", f"{problem}; the extra `fast` is {gain} times quicker"
