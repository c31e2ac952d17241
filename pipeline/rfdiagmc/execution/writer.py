"""Has the missing chunks of a store computed, and writes each as it comes."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tqdm import tqdm

from rfdiagmc.engines.registry import engine_of
from rfdiagmc.execution.clusters.pool import Pool
from rfdiagmc.execution.plan import task_of
from rfdiagmc.progress import is_live, repeating
from rfdiagmc.runfile.spec import RunSpec
from rfdiagmc.store.manifest import Manifest
from rfdiagmc.store.store import Store


class _Bar(tqdm):
    monitor_interval = 0  # tqdm's own timer would outlive the run


@dataclass(frozen=True)
class Writer:
    spec: RunSpec
    executor: str
    pool: Pool
    say: Callable[[str], None]
    quiet: bool

    def fill(self, path: Path, manifest: Manifest, title: str) -> Store:
        store = Store(path, manifest)
        store.prepare(self.spec.expansion)
        costs = [manifest.seconds(*missing) for missing in store.missing()]
        if len(costs) < manifest.tasks:
            self.say(f"{manifest.tasks - len(costs)} of {manifest.tasks} tasks are already stored")
        if not costs:
            return store
        tasks = ((place, task_of(self.spec, manifest, *place)) for place in store.missing())
        totals = Counter(part.family for part, _ in store.missing())
        setting = engine_of(manifest.identity).setting(self.spec, self.executor)
        results = self.pool.compute(setting, tasks, totals)
        bar = _Bar(
            desc=title,
            total=sum(costs),
            bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed} spent, {remaining} left",
            mininterval=0.2 if is_live() else 15,
            miniters=0,
            smoothing=0.05,
            disable=self.quiet,
        )
        # The time runs on while a task compiles, or takes long.
        with bar, repeating(bar.refresh, 1 if is_live() else 600):
            for place, amplitudes in results:
                store.write_chunk(*place, amplitudes)
                bar.update(min(manifest.seconds(*place), bar.total - bar.n))
        return store
