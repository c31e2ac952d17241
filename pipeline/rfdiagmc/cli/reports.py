"""The text that the launcher prints."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from rfdiagmc.cli import lines
from rfdiagmc.execution.forecast import Forecast, seconds_left
from rfdiagmc.plots import sheets
from rfdiagmc.plots.sheets import estimate_of, has_response, shown
from rfdiagmc.plots.style import caption, narrowed
from rfdiagmc.results.estimate import Estimate
from rfdiagmc.results.flags import Quantity, flagged_names, reported_elsewhere
from rfdiagmc.results.opening import result_of
from rfdiagmc.results.scan import THERMODYNAMICS, key_of
from rfdiagmc.store.store import Store

_EDGES = ("ionisation_energy", "electron_affinity")
_SCAN_COLUMNS = ("mu", "weight", "scattering_rate", "energy", "resistivity")
_IMPURITY_COLUMNS = (
    *("level", "density", "magnetisation", "double_occupancy", "weight", "scattering_rate"),
)
_DMFT_COLUMNS = ("mu", "density", "double_occupancy", "weight", "resistivity", "thermopower")


def _one(store: Store, data: xr.Dataset, *along: str) -> xr.Dataset:
    return narrowed(sheets.shown_element(store, data), (), along)


def after_run(store: Store) -> Iterator[str]:
    for report in (orders_table, electrons, answer, thermodynamics, response):
        yield from report(store)


def orders_table(store: Store) -> Iterator[str]:
    """Each order at iω₀, at the first U and k and the δμ in the middle of the list."""
    result, manifest = result_of(store), store.manifest
    if chosen_orders(store):
        yield f"{'order, index':>12} {'Re D(iω₀)':>26} {'Im D(iω₀)':>26}"
        for order in chosen_orders(store):
            data = _one(store, result.diagrams(order, matsubara=1, **shown(store)), "topology")
            for index in data.topology.values:
                cells = lines.with_errors(data.sel(topology=index), "diagram")
                yield f"{f'{order}, {index}':>12} {cells}"
        return
    data = result.self_energy(manifest.analysis.U[0], matsubara=1, **shown(store))
    yield from lines.terms(_one(store, data, "order"))


def electrons(store: Store) -> Iterator[str]:
    """A general model's count through each order, and a molecule's ionisation energy."""
    if store.expansion.model.is_hubbard:
        return
    result = result_of(store)
    data = result.density(store.manifest.analysis.U[0]).sel(delta_mu=shown(store)["delta_mu"])
    columns = {"electrons": data} | ({"mu": data} if store.expansion.feedback else {})
    if _is_molecule(store):
        columns |= {x: edges for edges in [result.ionisation()] for x in _EDGES if x in edges}
    yield "\nThrough each order, with the noise alone"
    yield f"{'order':>5} " + " ".join(f"{name.replace('_', ' '):>26}" for name in columns)
    for order in range(store.manifest.scope.max_order + 1):
        cells = (
            lines.with_errors(x.sel(order=order), name, ("real",)) if order in x.order else " " * 26
            for name, x in columns.items()
        )
        if (line := " ".join(cells).rstrip()).strip():
            yield f"{order:>5} {line}"


def _is_molecule(store: Store) -> bool:
    model = store.expansion.model
    return bool(store.expansion.gap and not model.size and not model.subspace)


def answer(store: Store) -> Iterator[str]:
    """The estimate at the first U and k, and how to make it better."""
    if not sheets.has_estimate(store):
        if not chosen_orders(store):
            yield "An estimate needs series.max_order = 2 or more."
        return
    analysis, where = store.manifest.analysis, {"k": shown(store)["k"]}
    model = store.expansion.model
    estimate, real_axis = estimate_of(store, analysis.U[0]), sheets.estimate_axis(store)
    if twice := store.expansion.given_twice(analysis.U[:1], "analysis.U"):
        yield f"\nBelow, {twice}."
    if _is_molecule(store):
        cut = "model.active_orbitals" in store.manifest.identity
        system = "the active space alone" if cut else "this finite system"
        yield from _ionisation(estimate, real_axis, system)
        return
    with reported_elsewhere():
        first = _one(store, estimate.self_energy(matsubara=1, **where))
        real = _one(store, estimate.self_energy(**real_axis, **where), "omega")
        del real_axis["omega"]
        particle = _one(store, estimate.quasiparticle(**real_axis, **where))

    system = "this finite system" if real.system == "finite" else "the infinite lattice"
    longer = f"; at Matsubara frequencies K = {first.order}" * (first.order > real.order)
    yield from lines.heading(f"{system} at {caption(real)}{longer}")
    metal = not (model.is_finite or store.expansion.gap)
    numbers = [
        Quantity("μ", first, "mu"),
        Quantity("density per spin" if model.spins == 2 else "occupation", first, "density"),
        Quantity("magnetisation", first, "magnetisation"),
        Quantity("Σ(iω₀)", first, "sigma"),
        Quantity("weight Z", particle, "weight"),
        Quantity("scattering rate", particle, "scattering_rate"),
    ]
    numbers = [x for x in numbers if x.name in x.data and (metal or x.data is first)]
    yield from lines.values(numbers)
    if metal and not model.is_hubbard and store.manifest.scope.k_grids:
        yield from lines.values(masses := _masses(estimate, model.interacting))
        numbers += masses
    yield from lines.accuracy(real, () if store.manifest.scope.k_grids else ("interpolation",))
    yield from lines.resolution(real)
    yield from lines.verdict([*numbers, Quantity("Σ(ω)", real, "sigma")], real.advice)


def _ionisation(estimate: Estimate, real_axis: dict[str, Any], system: str) -> Iterator[str]:
    with reported_elsewhere():
        data, real = estimate.ionisation(), estimate.self_energy(**real_axis)
    yield from lines.heading(f"{system} at {caption(data)}")
    numbers = [Quantity(name.replace("_", " "), data, name) for name in _EDGES if name in data]
    if "magnetisation" in real:
        numbers.append(Quantity("magnetisation", real, "magnetisation"))
    yield from lines.values(numbers)
    yield from lines.verdict(
        [*numbers, Quantity("the whole matrix Σ(ω)", real, "sigma")], data.advice
    )


def _masses(estimate: Estimate, orbitals: list[int]) -> list[Quantity]:
    with reported_elsewhere():
        data = estimate.mass().isel(orbital=orbitals)
    return [
        Quantity(f"mass, orbital {x}", data.sel(orbital=x), "mass") for x in data.orbital.values
    ]


def thermodynamics(store: Store) -> Iterator[str]:
    if max(store.manifest.scope.vacuum_order - 1, store.manifest.scope.matsubara_order) < 2:
        return
    with reported_elsewhere():
        data = estimate_of(store, store.manifest.analysis.U[0]).thermodynamics()
    yield f"\nThermodynamics, per site, at {caption(data)}"
    yield from lines.values(
        [Quantity(name.replace("_", " "), data, name) for name in THERMODYNAMICS]
    )
    yield from lines.verdict([Quantity("thermodynamics", data, THERMODYNAMICS[0])])


def response(store: Store) -> Iterator[str]:
    """For each operator of the latest run: the largest static value, or the dc resistivity."""
    analysis = store.manifest.analysis
    estimate = estimate_of(store, analysis.U[0])
    if not all(has_response(store, x) for x in analysis.operators):
        yield "An estimate of the response needs response.max_order = 2 or more."
    for operator in (x for x in analysis.operators if has_response(store, x)):
        with reported_elsewhere():
            if operator == "current" and not store.expansion.model.is_finite:
                data = narrowed(estimate.conductivity(), (), ())
                yield f"\nTransport along x, with e = ħ = 1, at {caption(data)}"
                labels = {"stiffness": "stiffness", "resistivity": "dc resistivity"}
            else:
                data = estimate.susceptibility(operator, matsubara=1)
                data = data.isel(n=0, q=int(np.argmax(data.chi_static.values)))
                yield f"\nThe {operator} response where it is largest, at {caption(data)}"
                labels = {"chi_static": "static χ", "equal_time": "equal time"}
        numbers = [Quantity(label, data, name) for name, label in labels.items()]
        yield from lines.values(numbers)
        yield from lines.verdict(numbers, data.advice)


def scan_table(data: xr.Dataset) -> Iterator[str]:
    key = key_of(data)
    data = narrowed(data, (), (key,))
    names = [x for x in _SCAN_COLUMNS if x in data]
    where = caption(data)
    if "level" in data:
        names = [x for x in _IMPURITY_COLUMNS if x in sheets.computed_names(data)]
        where = where.replace("element (0, 0)", "spin up")
    elif "converged" in data:
        names = [x for x in _DMFT_COLUMNS if x in sheets.computed_names(data)]
    yield f"The estimates{f' at {where}' * bool(where)}; ! marks what is not reliable"
    yield f"{key:>12}" + "".join(f"{name.replace('_', ' '):>22}" for name in names)
    for value in data[key].values:
        at = data.sel({key: value})
        cells = (lines.with_uncertainty(at, x) + " !"[not at[f"{x}_reliable"]] for x in names)
        yield f"{value:12g}" + "".join(f" {cell:>21}" for cell in cells)
    yield from lines.verdict([Quantity(x.replace("_", " "), data, x) for x in flagged_names(data)])
    if "approximation" in data.attrs:
        yield data.attrs["approximation"]


def chosen_orders(store: Store) -> list[int]:
    return sorted({order for order, _ in store.identity.get("series.diagrams", ())})


def progress(store: Store) -> Iterator[str]:
    totals = Counter(part.family for part, _ in store.manifest.chunks())
    missing = Counter(part.family for part, _ in store.missing())
    damaged = sum(store.chunk_file(part, chunk).exists() for part, chunk in store.missing())
    yield f"{store.path}: {'finished' if store.finished else 'unfinished'}"
    for name, total in sorted(totals.items(), key=lambda x: re.sub(r"\d+", _padded, x[0])):
        label = re.sub(r"_([a-z]+)(?=\d)", r", \1 ", name).replace("_time", " time")
        family = store.manifest.families[name]
        samples = "" if family.method == "full" else f", {family.samples} samples"
        yield f"  {label:28} {total - missing[name]:>7} of {total} tasks{samples}"
    if "1.0.0" in store.manifest.code_versions:
        yield "Release 1.0.0 could store wrong amplitudes; `rfdiagmc verify` checks for them"
    if damaged:
        yield f"{damaged} chunks are damaged or still being written; a run computes them again"
    if not store.finished:
        left = seconds_left(store)
        yield "Time left: " + ("not known yet" if left is None else f"about {_duration(left)}")


def _padded(number: re.Match[str]) -> str:
    """So that order 10 comes after order 9."""
    return number[0].zfill(4)


def needs(forecast: Forecast) -> Iterator[str]:
    if forecast.orders is not None:
        counts = (f"{count} at order {x}" for x, count in Counter(forecast.orders).items())
        yield "Loop:     " + (
            f"iterations, about {', '.join(counts)}; more near the Mott insulator"
            if forecast.orders
            else "over; no iteration is left"
        )
    yield f"Tasks:    {forecast.tasks}, of which {forecast.missing} are still to do"
    yield f"CPU time: about {_duration(forecast.core_seconds)} on one core of this machine"
    yield f"Analysis: about {_duration(forecast.analysis_seconds)} more, for the estimate and plots"
    yield f"Memory:   under {forecast.worker_bytes / 1e6:.0f} MB for each worker"
    yield f"Disk:     under {forecast.disk_bytes / 1e6 + 1:.0f} MB, in about {forecast.files} files"


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s"
