"""From a store to the kind of result that it holds."""

import os
from pathlib import Path

from rfdiagmc.engines.registry import open_store
from rfdiagmc.results.dmft_result import DmftResult, LastIteration
from rfdiagmc.results.impurity_result import ImpurityResult
from rfdiagmc.results.result import Result
from rfdiagmc.store.loop_store import LoopStore, is_loop
from rfdiagmc.store.store import Store


def result_of(store: Store) -> Result:
    if isinstance(store, LastIteration):
        return DmftResult(store.loop, store)
    return ImpurityResult(store) if "model.bath" in store.identity else Result(store)


def open_result(store: str | os.PathLike[str]) -> Result:
    """Open a store, finished or not, and check every chunk of it.

    Parameters
    ----------
    store
        Its path.

    Returns
    -------
    Result
        With what the store holds now.

    Examples
    --------
    >>> rfdiagmc.open_result("example.zarr").path.name
    'example.zarr'
    """
    path = Path(store)
    return DmftResult(LoopStore.opened(path)) if is_loop(path) else result_of(open_store(path))
