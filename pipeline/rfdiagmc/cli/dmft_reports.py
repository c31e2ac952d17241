"""The text that the launcher prints of a DMFT loop."""

from collections.abc import Iterator

from rfdiagmc.cli import impurity_reports, reports
from rfdiagmc.engines.registry import stored_manifest
from rfdiagmc.plots.sheets import estimate_of
from rfdiagmc.results.dmft_result import APPROXIMATION, DmftResult, LastIteration
from rfdiagmc.results.flags import Quantity, reported_elsewhere
from rfdiagmc.store.loop_store import LoopStore
from rfdiagmc.store.store import Store

_FORMATS = {
    "iteration": "d",
    "order": "d",
    "change": ".1e",
    "mu": ".5f",
    "filling": ".5f",
    "weight": ".4f",
    "seconds": ".1f",
}


def after_run(store: LastIteration) -> Iterator[str]:
    estimate = estimate_of(store, store.manifest.analysis.U[0])
    with reported_elsewhere():
        static = estimate.thermodynamics()
        numbers = [Quantity(x.replace("_", " "), static, x) for x in ("kinetic_energy", "energy")]
        if DmftResult(store.loop).has_transport:
            dc = estimate.conductivity().isel(omega=0)
            numbers += [Quantity("dc resistivity", dc, "resistivity")]
            numbers += [Quantity("thermopower", dc, "thermopower")]
    yield from impurity_reports.answer(store, numbers)
    if len(numbers) > 2:
        yield "Transport is along x, with e = ħ = k_B = 1."
    yield APPROXIMATION


def progress(loop: LoopStore) -> Iterator[str]:
    result, record = DmftResult(loop), loop.record
    count, history = len(record.rows), result.history()
    yield f"{loop.path}: DMFT, {result.state} after {count} iterations"
    yield "".join(f"{name:>11}" for name in _FORMATS)
    for place in range(count):
        yield "".join(f"{history[x].values[place]:11{y}}" for x, y in _FORMATS.items())
    yield f"The loop ends at full order, once the change is below {record.tolerance:g}."
    if count and not (last := result._store).finished:
        yield "The last iteration is damaged, and a run computes it again:"
        yield from reports.progress(last)
    running = [] if result.finished else list(loop.path.glob(f"iteration-{count + 1:03d}-*"))
    path = max(running, key=lambda x: x.stat().st_mtime, default=None)
    if path and (manifest := stored_manifest(path)):
        yield "\nThe present iteration alone:"
        yield from reports.progress(Store(path, manifest))
