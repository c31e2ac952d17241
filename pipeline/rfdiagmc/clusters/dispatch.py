"""Has tasks computed, in this process or by Dask, and hands over each result as it comes."""

import pickle
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from rfdiagmc import notices
from rfdiagmc.errors import RunError
from rfdiagmc.tasks.remote import check_worker, code_signature, run_task
from rfdiagmc.tasks.work import Setting, Task, compute

if TYPE_CHECKING:
    from rfdiagmc.clusters.connections import Connection

Label = TypeVar("Label")

_POLL_SECONDS = 0.5


def in_process(
    setting: Setting, tasks: Iterable[tuple[Label, Task]]
) -> Iterator[tuple[Label, NDArray[np.float64]]]:
    for label, task in tasks:
        yield label, compute(setting, task)


def on_cluster(
    connection: "Connection", setting: Setting, tasks: Iterable[tuple[Label, Task]]
) -> Iterator[tuple[Label, NDArray[np.float64]]]:
    """Only a few tasks per worker are submitted at a time, so memory does not grow with a plan."""
    from distributed import wait

    client = connection.client
    guard = (code_signature(), setting.executor)
    run, queue = uuid4().hex[:8], enumerate(tasks)
    pending: dict[Any, Label] = {}
    try:
        # As a task, unlike scattered data, it is made again when its workers are lost.
        shared = client.submit(bytes, pickle.dumps(setting), key=f"model-{run}")
        _check_workers(client, guard)
        window, counted = 0, -np.inf
        while True:
            if time.monotonic() > counted + 4 * _POLL_SECONDS:
                window, counted = 16 + 3 * sum(client.nthreads().values()), time.monotonic()
            for number, (label, task) in islice(queue, max(0, window - len(pending))):
                key = f"{_name(task)}-{run}.{number}"
                future = client.submit(run_task, *guard, shared, pickle.dumps(task), key=key)
                pending[future] = label
            if not pending:
                return
            connection.check()
            with suppress(TimeoutError), client.as_current():
                wait(list(pending), timeout=_POLL_SECONDS, return_when="FIRST_COMPLETED")
            # Good results are handed over before a failure ends the run.
            good = [future for future in pending if future.status == "finished"]
            for future, (amplitudes, lines) in zip(good, client.gather(good), strict=True):
                future.release()
                for line in lines:
                    notices.notify(line)
                yield pending.pop(future), amplitudes
            for future in pending:
                if future.status in ("error", "cancelled"):
                    raise _failure(future)
    except (CancelledError, OSError) as error:
        raise RunError(f"the Dask scheduler was lost, or dropped the tasks: {error!r}") from None
    finally:
        for future in pending:
            future.release()


def _failure(future: Any) -> Exception:
    from distributed import KilledWorker

    error = future.exception()
    if isinstance(error, RunError | CancelledError):
        return error
    if isinstance(error, KilledWorker):
        return RunError(f"the task {future.key} keeps killing its worker; is memory short?")
    failure = RunError(f"the task {future.key} failed: {error!r}")
    failure.__cause__ = error
    return failure


def _check_workers(client: Any, guard: tuple[str, str]) -> None:
    """Refuse at once what each task would refuse later."""
    for address, answer in client.run(check_worker, *guard, on_error="return").items():
        if isinstance(answer, RunError | ImportError):
            raise RunError(f"{address}: {answer}")


def _name(task: Task) -> str:
    """The dashboard groups tasks by what comes before the first dash."""
    cells, indices = task.cells, list(task.graphs)
    return (
        f"{task.family.name}-topologies{indices[0]}..{indices[-1]}"
        f"-dmu{cells.delta_mu[0]:g}..{cells.delta_mu[-1]:g}-seed{cells.replica[1]}"
    )
