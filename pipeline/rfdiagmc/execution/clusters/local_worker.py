"""A worker process of the local cluster, which the launcher starts with `python -m`.

Started so, rather than by multiprocessing, it does not import the user's script again.
"""

import asyncio
import logging
import os
import shutil
import sys
import threading
import time
from contextlib import suppress

import psutil  # type: ignore[import-untyped]

_POLL_SECONDS = 0.25


def _exit_with_launcher(pid: int, scratch: str) -> None:
    # Waiting for a pipe to close would be neater, but on Windows a blocked read of the
    # standard input stops NumPy's libraries from loading.
    with suppress(psutil.NoSuchProcess):
        launcher = psutil.Process(pid)
        while launcher.is_running() and launcher.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_POLL_SECONDS)
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


async def _serve(scheduler: str, scratch: str, name: str) -> None:
    from distributed import Worker

    logging.getLogger("distributed").setLevel(logging.ERROR)
    async with Worker(
        scheduler,
        name=name,
        nthreads=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        memory_limit=0,
        local_directory=scratch,
    ) as worker:
        await worker.finished()


def main(launcher: str, scheduler: str, scratch: str, name: str) -> None:
    watch = threading.Thread(target=_exit_with_launcher, args=[int(launcher), scratch], daemon=True)
    watch.start()
    asyncio.run(_serve(scheduler, scratch, name))
    # Not at once: if the scheduler went because the launcher died, the scratch must go too.
    watch.join(4 * _POLL_SECONDS)


if __name__ == "__main__":
    main(*sys.argv[1:])
