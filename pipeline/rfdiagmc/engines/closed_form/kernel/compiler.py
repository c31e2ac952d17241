"""Compiles a function with Numba, through the cache of `code_cache`."""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from rfdiagmc.engines import code_cache
from rfdiagmc.engines.linker import processor

# Read on import, so that an upgrade under a running process cannot lend it the new digest.
_SOURCES = hashlib.sha256(
    b"".join(source.read_bytes() for source in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()


def compiled(function: Callable[..., Any]) -> Any:
    """`function` may use the kernel's modules, its own, and constants that it closes over."""
    # Machine code is linked by name, so each closure needs a name of its own.
    constants = [cell.cell_contents for cell in function.__closure__ or ()]
    function.__qualname__ += "".join(f"_{constant}" for constant in constants)
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    dispatcher._cache = _Cache(function)
    return dispatcher


class _Cache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        source = hashlib.sha256(Path(function.__code__.co_filename).read_bytes()).hexdigest()
        versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
        settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
        self._identity = (function.__qualname__, source, _SOURCES, versions, settings)

    def _key(self, signature: Any) -> str:
        return repr((self._identity, signature, processor()))

    def load_overload(self, signature: Any, context: Any) -> Any:
        code = code_cache.load(self._key(signature))
        if code is None:
            return None
        rtsys.initialize(context)
        return compiler.CompileResult._rebuild(context, *pickle.loads(code))

    def save_overload(self, signature: Any, result: Any) -> None:
        code_cache.save(self._key(signature), serialize.dumps(result._reduce()))
