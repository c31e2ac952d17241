"""The commands that need the numerical stack. Each is a few calls of the Python interface."""

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

import rfdiagmc
from rfdiagmc import limits
from rfdiagmc.cli import NotConvergedError
from rfdiagmc.engines.registry import open_store
from rfdiagmc.errors import InputError, RunError
from rfdiagmc.progress import stage
from rfdiagmc.results.dmft_result import DmftResult, LastIteration
from rfdiagmc.results.opening import result_of
from rfdiagmc.results.result import Result
from rfdiagmc.runfile.reader import read_run
from rfdiagmc.store.loop_store import LoopStore, is_loop
from rfdiagmc.store.store import Store


def run(options: Namespace) -> None:
    if options.dry_run:
        return _dry_run(options)
    result = rfdiagmc.run(options.run_file, options.store, **_where(options))
    _check_converged(_without_iterations([result]))
    store = result._store  # opening it again would read and check every chunk again
    _print(_reports_of(store).after_run(store))
    print(f"Store: {result.path}")
    for kind in _usual_pictures(result):
        _draw(store, kind)
    _check_converged([result])


def _usual_pictures(result: Result) -> list[str]:
    from rfdiagmc.plots.sheets import has_estimate, has_response

    if isinstance(result, DmftResult):
        offered = {"zone": result.has_momenta, "response": result.has_transport}
        offered["convergence"] = True
    else:
        store, operators = result._store, result._store.manifest.analysis.operators
        offered = {"zone": bool(store.manifest.scope.k_grids) and has_estimate(store)}
        offered["response"] = bool(operators) and all(has_response(store, x) for x in operators)
    return ["summary", *(kind for kind, is_offered in offered.items() if is_offered)]


def _without_iterations(results: Iterable[Result]) -> list[Result]:
    """Loops that broke down at once, and have nothing to report."""
    return [x for x in results if not x.converged and not x.history().sizes["iteration"]]


def _check_converged(results: Iterable[Result]) -> None:
    if paths := [str(x.path) for x in results if not x.converged]:
        raise NotConvergedError(
            f"the DMFT loop has not converged in {', '.join(paths)}; its answers are not reliable"
        )


def _dry_run(options: Namespace) -> None:
    from rfdiagmc.cli import reports
    from rfdiagmc.execution.cautions import warn_of_settings
    from rfdiagmc.execution.forecast import forecast
    from rfdiagmc.execution.launcher import store_path

    spec = read_run(options.run_file)
    warn_of_settings(spec)
    _print(reports.needs(forecast(spec, store_path(options.run_file, options.store))))
    if spec.effort.target_error or spec.effort.time_budget:
        print("This is only the start: pilots choose the samples, and seeds or rounds may follow.")


def status(options: Namespace) -> None:
    from rfdiagmc.cli import dmft_reports, reports

    if is_loop(options.store):
        return _print(dmft_reports.progress(LoopStore.opened(options.store)))
    store = open_store(options.store)
    _print(reports.progress(store))
    _print(_reports_of(store).orders_table(store))


def verify(options: Namespace) -> None:
    verdicts = rfdiagmc.verify(options.store, options.chunks)
    _print(f"{'agrees' if sound else 'WRONG':8}{folder}" for folder, sound in verdicts.items())
    if not verdicts:
        raise InputError(f"{options.store} holds no chunks yet")
    if not all(verdicts.values()):
        raise RunError(
            "this store gives wrong results. Delete the folders marked WRONG, and repeat the run "
            "to compute them again; a larger --chunks looks harder at the others"
        )
    print("All that was computed again agrees.")


def plot(options: Namespace) -> None:
    from rfdiagmc.cli.views import chosen_points, viewed

    store = viewed(options)
    choices = {"q": chosen_points(store, options)} if options.kind == "response" else {}
    _draw(store, options.kind, options.output, **choices)


def export(options: Namespace) -> None:
    from rfdiagmc.cli.views import exported, viewed

    store = viewed(options)
    path = options.output or _beside(store, ".nc")
    layout = {"unfold": options.unfold, "spin_blocks": options.spin_blocks}
    print(f"Wrote {rfdiagmc.export(exported(store, options), path, **layout)}")


def scan(options: Namespace) -> None:
    from rfdiagmc.cli import reports
    from rfdiagmc.plots import sheets
    from rfdiagmc.plots.style import save
    from rfdiagmc.results.flags import reported_elsewhere
    from rfdiagmc.results.scan import folder_summary

    values = {name: getattr(options, name) for name in ("temperature", "filling", "U")}
    found = rfdiagmc.scan(options.run_file, options.folder, **values, **_where(options))
    first = next(iter(found.results.values()))
    print(f"Stores: {(folder := first.path.parent)}")
    _check_converged(_without_iterations(found.results.values()))
    if sheets.has_estimate(first._store):
        with reported_elsewhere(), stage("Estimating the scan"):
            U = None if options.U else first._store.manifest.analysis.U[0]
            data = folder_summary(found, U)
        _print(reports.scan_table(data))
        print(f"Wrote {rfdiagmc.export(data, folder / 'summary.nc')}")
        print(f"Plot: {save(sheets.scan(data), folder / 'summary.png')}")
    _check_converged(found.results.values())


def merge(options: Namespace) -> None:
    print(rfdiagmc.merge(options.stores, options.into))


def figure(options: Namespace) -> None:
    from rfdiagmc.cli.workflows import shipped
    from rfdiagmc.plots.paper import FIGURES
    from rfdiagmc.plots.studies import COMPARISONS, STUDIES
    from rfdiagmc.plots.style import save

    listed = {name: x.workflows for name, x in FIGURES.items()}
    # These are not the paper's figures, and so not among `all`.
    listed |= {name: (study.workflow,) for name, study in STUDIES.items()}
    listed |= {name: x.workflows for name, x in COMPARISONS.items()}
    if options.name is None:
        return _print(f"{name:18}{', '.join(workflows)}" for name, workflows in listed.items())
    if options.name not in ("all", *listed):
        raise InputError(f"there is no figure {options.name!r}; choose all or {', '.join(listed)}")
    where = _where(options)
    for name in FIGURES if options.name == "all" else [options.name]:
        if study := STUDIES.get(name):
            values: dict[str, Any] = {study.key: study.values, **where}
            folder = options.folder / f"{study.workflow}.scan"
            results = [*rfdiagmc.scan(shipped()[study.workflow], folder, **values).results.values()]
        else:
            stores = {shipped()[x]: options.folder / f"{x}.zarr" for x in listed[name]}
            results = [rfdiagmc.run(*pair, **where) for pair in stores.items()]
        draw = study.draw if study else (FIGURES | COMPARISONS)[name].draw
        with stage(f"Drawing {name}"):
            path = save(draw(*results), options.folder / f"{name}.png")
        print(f"Plot: {path}")
        _check_converged(results)


def topologies(options: Namespace) -> None:
    from rfdiagmc.plots.style import save, sheet

    if options.order > limits.ORDER:
        raise InputError(f"the order is limited to {limits.ORDER}")
    with stage("Listing the diagrams"):
        graphs = rfdiagmc.diagrams.topologies(options.order)
    if options.draw is None:
        for index, graph in enumerate(graphs):
            lines = zip(graph.ports, graph.lines, strict=True)
            print(f"{index:5} {graph.sign:+}", *(f"{a}→{b}{'↑↓'[p % 2]}" for p, (a, b) in lines))
        return
    if not 0 <= options.draw < len(graphs):
        raise InputError(f"order {options.order} has the indices 0 to {len(graphs) - 1}")
    picture, grid = sheet(1, 1)
    graphs[options.draw].draw(grid[0, 0])
    path = options.output or Path(f"topology-{options.order}-{options.draw}.png")
    print(f"Plot: {save(picture, path)}")


def _reports_of(store: Store) -> ModuleType:
    from rfdiagmc.cli import dmft_reports, impurity_reports, reports

    if isinstance(store, LastIteration):
        return dmft_reports
    return impurity_reports if store.expansion.impurity else reports


def _draw(store: Store, kind: str, path: Path | None = None, **choices: Any) -> None:
    from rfdiagmc.cli.reports import chosen_orders
    from rfdiagmc.plots import dmft, impurity, sheets
    from rfdiagmc.plots.style import save

    suffix = ".png" if kind == "summary" else f"-{kind}.png"
    with stage(f"Drawing the {kind} picture"):
        if isinstance(store, LastIteration):
            picture = dmft.SHEETS[kind](store)
        elif store.expansion.impurity:
            picture = impurity.SHEETS[kind](store)
        elif kind in ("summary", "orders") and chosen_orders(store):
            picture = sheets.diagrams(store, chosen_orders(store))
        else:
            picture = getattr(sheets, kind)(store, **choices)
        path = save(picture, path or _beside(store, suffix))
    print(f"Plot: {path}")


def _where(options: Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in ("workers", "scheduler", "quiet")}


def _beside(store: Store, suffix: str) -> Path:
    path = result_of(store).path
    path = path if path.name not in ("", "..") else path.resolve()
    return path.with_name(path.name.removesuffix(".zarr") + suffix)


def _print(lines: Iterable[str]) -> None:
    for line in lines:
        print(line, flush=True)  # the next may take a minute, and a log should not wait for it
