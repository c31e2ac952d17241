"""A worker process of the local cluster: `python -m` this, with the scheduler's address.

Started so, rather than by multiprocessing, it does not import the user's script again.
"""

import asyncio
import logging
import os
import shutil
import sys
import threading


def _exit_with_launcher(scratch: str) -> None:
    # The launcher holds the other end of this pipe, which closes however the launcher dies.
    os.read(sys.stdin.fileno(), 1)
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


async def _serve(scheduler: str, scratch: str) -> None:
    from distributed import Worker

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    async with Worker(
        scheduler,
        nthreads=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        memory_limit=0,
        local_directory=scratch,
    ) as worker:
        await worker.finished()


if __name__ == "__main__":
    threading.Thread(target=_exit_with_launcher, args=[sys.argv[2]], daemon=True).start()
    asyncio.run(_serve(*sys.argv[1:]))
