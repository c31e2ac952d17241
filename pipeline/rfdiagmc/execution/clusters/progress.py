"""Makes the dashboard's progress panel count a whole run.

The scheduler knows only the few tasks in flight. The panel reads its counts of tasks by state, so
those that are yet to be submitted, and those that are stored and gone, are added there.
"""

import asyncio
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from time import monotonic
from typing import Any

_EVERY_SECONDS = 1.0


class Progress:
    def __init__(self, client: Any, totals: Mapping[str, int]) -> None:
        self._client, self._sent_at = client, -float("inf")
        self._counts = Counter({(name, "waiting"): total for name, total in totals.items()})
        self._shown: Counter[tuple[str, str]] = Counter()

    def submitted(self, name: str) -> None:
        self._counts[name, "waiting"] -= 1

    def stored(self, name: str) -> None:
        self._counts[name, "released"] += 1

    def show(self) -> None:
        if monotonic() - self._sent_at > _EVERY_SECONDS:
            self._send()

    def close(self) -> None:
        self._counts.clear()
        self._send()

    def _send(self) -> None:
        """Without waiting for an answer: a scheduler that cannot do it loses only the display."""
        changes = {
            key: self._counts[key] - self._shown[key] for key in {*self._counts, *self._shown}
        }
        self._shown, self._sent_at = self._counts.copy(), monotonic()

        async def send() -> None:
            with suppress(Exception):
                await self._client.run_on_scheduler(_add, changes=list(changes.items()))

        if self._client.status == "running":
            asyncio.run_coroutine_threadsafe(send(), self._client.loop.asyncio_loop)


def _add(dask_scheduler: Any, changes: list[tuple[tuple[str, str], int]]) -> None:
    from distributed.scheduler import TaskPrefix

    for (name, state), change in changes:
        dask_scheduler.task_prefixes.setdefault(name, TaskPrefix(name)).states[state] += change
