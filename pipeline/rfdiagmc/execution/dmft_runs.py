"""Runs a DMFT loop into its store. Each iteration is an impurity's run, in a folder of its own."""

from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from time import monotonic

import numpy as np

from rfdiagmc.dmft.closure import Closure
from rfdiagmc.dmft.loop import Breakdown, Iteration, Schedule, iterations
from rfdiagmc.engines.determinants.starts import start_at
from rfdiagmc.engines.registry import engine_of, open_store, stored_manifest
from rfdiagmc.errors import InputError, warn
from rfdiagmc.execution import effort
from rfdiagmc.execution.writer import Writer
from rfdiagmc.model.impurity import Impurity
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.threads import one_blas_thread
from rfdiagmc.progress import showing
from rfdiagmc.reference.expansion import Expansion
from rfdiagmc.reference.free_impurity import FreeImpurity
from rfdiagmc.results.dmft_result import DmftResult, closure_of, history_of
from rfdiagmc.resummation.impurity_fit import fitted_sigma
from rfdiagmc.runfile.impurity_section import identity_of
from rfdiagmc.runfile.spec import LAST_TIME, RunSpec
from rfdiagmc.store.loop_store import LoopStore, Record, Row, band_arrays, is_loop
from rfdiagmc.store.manifest import check_identity, checksum
from rfdiagmc.version import __version__

TIME_SHARE = 0.3  # of a lone impurity's usual time, for one iteration
_HEADING = f"{'':>3} {'order':>5} {'change':>9} {'μ':>11} {'filling':>9} {'Z':>8} {'seconds':>8}"


def check_loop_store(spec: RunSpec, path: Path) -> None:
    with effort.naming(path):
        if is_loop(path):
            check_identity(LoopStore.opened(path).identity, spec.identity)
        elif stored_manifest(path):
            raise InputError("this store holds no DMFT loop; choose another store")
    # The solver refuses scales that it cannot span, whatever the bath will be.
    assert spec.loop and spec.expansion.impurity
    iteration_spec(spec, Closure.of(spec.loop.lattice), spec.expansion.impurity, spec.max_order)


def iteration_spec(spec: RunSpec, closure: Closure, impurity: Impurity, order: int) -> RunSpec:
    assert impurity.level is not None
    free = FreeImpurity(impurity.bath, impurity.temperature)
    start = start_at(impurity, free, impurity.level, spec.identity.get(LAST_TIME), closure.energy)
    others = {x: y for x, y in spec.identity.items() if not x.startswith("model.")}
    return replace(
        spec,
        expansion=Expansion.of_impurity(impurity, start),
        identity=others | identity_of(impurity),
        max_order=order,
        density_order=order - 1,
        time_share=TIME_SHARE,
        loop=None,
    )


def run_loop(spec: RunSpec, path: Path, writer: Writer, neighbour: DmftResult | None) -> DmftResult:
    """A new loop starts from the Σ of its `neighbour` in a scan, or else from none."""
    assert spec.loop
    store = _prepared_store(spec, path)
    closure = closure_of(store)
    asked = checksum([spec.seed, spec.seeds, asdict(spec.effort)["samples"]])
    schedule = Schedule(spec.max_order, spec.loop.tolerance, spec.loop.max_iterations, asked)
    history, first = history_of(store), np.zeros_like(closure.omega)
    # The answer comes from the last impurity's own store, so that must be whole too.
    while history and not _is_whole(path / store.record.rows[len(history) - 1].folder):
        history.pop()
    store.update(rows=store.record.rows[: len(history)], is_over=False, has_converged=False)
    if neighbour and not history:
        first = neighbour.spectrum_for(closure)
    for number, row in enumerate(store.record.rows, 1):
        writer.say(_line(number, row))
    solver, before, fault = _Solver(spec, store, closure, writer, asked), monotonic(), None
    try:
        for iteration in iterations(closure, solver, schedule, first, history):
            history.append(iteration)
            store.keep(solver.folder, given=iteration.given, found=iteration.found)
            row = _row(closure, iteration, solver.folder, monotonic() - before)
            store.update(rows=(*store.record.rows, row))
            writer.say(_line(len(history), row))
            before = monotonic()
    except Breakdown as error:
        fault = error
    store.update(is_over=True, has_converged=schedule.has_converged(history))
    if fault:
        warn(
            f"the DMFT loop has not converged: iteration {len(history) + 1} broke down ({fault}). "
            "Lower U, raise the temperature, or take more samples"
        )
    elif not store.record.has_converged:
        warn(
            f"the DMFT loop has not converged after {len(history)} iterations: Σ still changes by "
            f"{history[-1].change:.2g} of its peak at order {history[-1].order}. Raise "
            "dmft.max_iterations and run again; if the change does not fall, U is out of reach"
        )
    return DmftResult(store)


def _is_whole(folder: Path) -> bool:
    try:
        return open_store(folder).finished
    except InputError:
        return False


def _prepared_store(spec: RunSpec, path: Path) -> LoopStore:
    assert spec.loop
    band, settings = spec.loop.lattice.band, (spec.analysis, spec.text, __version__)
    closure = Closure.of(spec.loop.lattice)
    arrays = band_arrays(band) | {"omega": closure.omega}
    record = Record(
        spec.identity,
        {name: x.shape for name, x in arrays.items()},
        band.states.kind,
        closure.energy,
        *settings,
        spec.loop.tolerance,
    )
    if is_loop(path):
        stored = LoopStore.opened(path).record
        record = replace(record, arrays=stored.arrays, energy=stored.energy, rows=stored.rows)
    store = LoopStore(path, record)
    store.update()
    store.restore_model(arrays)
    return store


class _Solver:
    """An iteration samples as the one before did, if that had its order, so the map is smooth."""

    def __init__(
        self, spec: RunSpec, store: LoopStore, closure: Closure, writer: Writer, asked: str
    ) -> None:
        self._spec, self._store, self._closure, self._asked = spec, store, closure, asked
        self._writer = replace(writer, say=_notices_only(writer.say), quiet=True)
        self.folder = ""

    def __call__(self, impurity: Impurity, order: int) -> Array:
        spec, rows = (
            iteration_spec(self._spec, self._closure, impurity, order),
            self._store.record.rows,
        )
        # Named by its content, so that what a run with other settings left is never taken for it.
        name = checksum([spec.identity, order, self._asked])[:6]
        self.folder = f"iteration-{len(rows) + 1:03d}-{name}"
        if rows and (rows[-1].order, rows[-1].effort) == (order, self._asked):
            manifest = open_store(self._store.path / rows[-1].folder).manifest
            spec = engine_of(spec.identity).sampled_like(spec, manifest)
        path = self._store.path / self.folder
        with showing(False):
            spec = effort.prepared(spec, path)
            store = effort.carry_out(spec, path, replace(self._writer, spec=spec))
            with one_blas_thread():
                series = engine_of(spec.identity).series(store)
                return fitted_sigma(series, omega=self._closure.omega).spectrum.value[0, 0]


def _notices_only(say: Callable[[str], None]) -> Callable[[str], None]:
    return lambda line: None if line.endswith("already stored") else say(line)


def _row(closure: Closure, iteration: Iteration, folder: str, seconds: float) -> Row:
    filled, middle = closure.filled(iteration.found), len(closure.omega) // 2
    sigma = closure.sigma(iteration.found).real
    slope = (sigma[middle + 1] - sigma[middle - 1]) / (2 * closure.omega[middle + 1])
    numbers = (iteration.change, filled.mu, 2 * filled.density, 1 / (1 - slope), round(seconds, 1))
    return Row(folder, iteration.order, iteration.effort, *map(float, numbers))


def _line(number: int, row: Row) -> str:
    """The heading comes with the first, since a cluster announces itself before that."""
    return f"{_HEADING}\n" * (number == 1) + (
        f"{number:3} {row.order:5} {row.change:9.1e} {row.mu:11.5f} {row.filling:9.5f} "
        f"{row.weight:8.4f} {row.seconds:8.1f}"
    )
