"""Has tasks computed by Dask, and hands over each result as it comes."""

import asyncio
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from concurrent.futures import wait as wait_for_any
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from rfdiagmc import notices
from rfdiagmc.engines.engine import Setting, Task
from rfdiagmc.errors import RunError
from rfdiagmc.execution.clusters.progress import Progress
from rfdiagmc.execution.clusters.watch import Watch
from rfdiagmc.tasks.remote import MODEL_KEY, check_worker, code_signature, run_task

if TYPE_CHECKING:
    from rfdiagmc.execution.clusters.connections import Connection

Label = TypeVar("Label")

_POLL_SECONDS = 0.5


def on_cluster(
    connection: "Connection",
    setting: Setting,
    tasks: Iterable[tuple[Label, Task]],
    totals: Mapping[str, int],
    say: Callable[[str], None],
) -> Iterator[tuple[Label, NDArray[np.float64]]]:
    """Only a few tasks per worker are submitted at a time, so memory does not grow with a plan."""
    from distributed import wait

    client, watch = connection.client, Watch(connection, say)
    guard = (code_signature(), setting.executor)
    run, queue = uuid4().hex[:8], enumerate(tasks)
    pending: dict[Any, Label] = {}
    progress = Progress(client, totals)
    try:
        watch.check()
        _check_workers(client, guard)
        # As a task, unlike scattered data, it is made again when its workers are lost.
        shared = client.submit(bytes, pickle.dumps(setting), key=MODEL_KEY + run)
        while True:
            room = 16 + 3 * watch.threads - len(pending)
            for number, (label, task) in islice(queue, max(0, room)):
                key = f"{_name(task)}-{run}.{number}"
                future = client.submit(run_task, *guard, shared, pickle.dumps(task), key=key)
                pending[future] = label
                progress.submitted(task.family.name)
            if not pending:
                return
            progress.show()
            watch.check()
            with suppress(TimeoutError), client.as_current():
                wait(list(pending), timeout=_POLL_SECONDS, return_when="FIRST_COMPLETED")
            # Good results are handed over before a failure ends the run.
            good = [future for future in pending if future.status == "finished"]
            for future, (amplitudes, lines) in _gather(client, good, watch):
                watch.note_result()
                future.release()
                progress.stored(future.key.partition("-")[0])
                for line in lines:
                    notices.notify(line)
                yield pending.pop(future), amplitudes
            for future in pending:
                if future.status in ("error", "cancelled"):
                    raise watch.task_failure(future)
    except (CancelledError, OSError) as error:
        raise watch.scheduler_failure(error) from None
    except Exception as error:
        # Dask has no class for the error of a client that has lost its scheduler.
        if client.status == "running" or isinstance(error, RunError):
            raise
        raise watch.scheduler_failure(error) from None
    finally:
        progress.close()
        for future in pending:
            future.release()


def _gather(client: Any, futures: list[Any], watch: Watch) -> list[tuple[Any, Any]]:
    """A result that went with its worker is computed again, so this too may wait for workers."""
    if not futures:
        return []
    request = client.gather(tuple(futures), errors="skip", asynchronous=True)
    gathering = asyncio.run_coroutine_threadsafe(request, client.loop.asyncio_loop)
    try:
        while not wait_for_any([gathering], _POLL_SECONDS).done:
            watch.check()
        # In a tuple, a result that is skipped is None.
        return [pair for pair in zip(futures, gathering.result(), strict=True) if pair[1]]
    finally:
        gathering.cancel()


def _check_workers(client: Any, guard: tuple[str, str]) -> None:
    """Refuse at once what each task would refuse later."""
    for address, answer in client.run(check_worker, *guard, on_error="return").items():
        if isinstance(answer, RunError | ImportError):
            raise RunError(f"{address}: {answer}")


def _name(task: Task) -> str:
    """The dashboard groups tasks by what comes before the first dash."""
    shifts, (_, seed) = task.cells.delta_mu, task.cells.replica
    return f"{task.family.name}-{task.label}-dmu{shifts[0]:g}..{shifts[-1]:g}-seed{seed}"
