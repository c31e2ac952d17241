"""The text that the launcher prints."""

import re
from collections import Counter
from collections.abc import Iterator
from math import floor, log10
from typing import Any

import numpy as np
import xarray as xr

from rfdiagmc.execution.forecast import Forecast, seconds_left
from rfdiagmc.plots import sheets
from rfdiagmc.plots.sheets import estimate_of, has_response, shown
from rfdiagmc.plots.style import caption, narrowed
from rfdiagmc.results.estimate import Estimate
from rfdiagmc.results.flags import Quantity, complaints, flag_of, flagged_names, reported_elsewhere
from rfdiagmc.results.result import Result
from rfdiagmc.results.scan import THERMODYNAMICS
from rfdiagmc.resummation.uncertain import SOURCES
from rfdiagmc.store.store import Store

_EDGES = ("ionisation_energy", "electron_affinity")


def _one(store: Store, data: xr.Dataset, *along: str) -> xr.Dataset:
    return narrowed(sheets.shown_element(store, data), (), along)


def after_run(store: Store) -> Iterator[str]:
    for report in (orders_table, electrons, answer, thermodynamics, response):
        yield from report(store)


def orders_table(store: Store) -> Iterator[str]:
    """Each order at iω₀, at the first U and k and the δμ in the middle of the list."""
    result, manifest = Result(store), store.manifest
    if chosen_orders(store):
        yield f"{'order, index':>12} {'Re D(iω₀)':>26} {'Im D(iω₀)':>26}"
        for order in chosen_orders(store):
            data = _one(store, result.diagrams(order, matsubara=1, **shown(store)), "topology")
            for index in data.topology.values:
                cells = _with_errors(data.sel(topology=index), "diagram")
                yield f"{f'{order}, {index}':>12} {cells}"
        return
    data = result.self_energy(manifest.analysis.U[0], matsubara=1, **shown(store))
    data = _one(store, data, "order")
    yield f"The terms of Σ(iω₀), with their noise alone, at {caption(data)}"
    yield f"{'order':>5} {'Re term':>26} {'Im term':>26} {'static term':>26}"
    for order in data.order.values:
        at = data.sel(order=order)
        yield f"{order:>5} {_with_errors(at, 'term')} {_with_errors(at, 'static_term', ('real',))}"


def electrons(store: Store) -> Iterator[str]:
    """A general model's count through each order, and a molecule's ionisation energy."""
    if store.expansion.model.is_hubbard:
        return
    result = Result(store)
    data = result.density(store.manifest.analysis.U[0]).sel(delta_mu=shown(store)["delta_mu"])
    columns = {"electrons": data} | ({"mu": data} if store.expansion.feedback else {})
    if _is_molecule(store):
        columns |= {x: edges for edges in [result.ionisation()] for x in _EDGES if x in edges}
    yield "\nThrough each order, with the noise alone"
    yield f"{'order':>5} " + " ".join(f"{name.replace('_', ' '):>26}" for name in columns)
    for order in range(store.manifest.scope.max_order + 1):
        cells = (
            _with_errors(x.sel(order=order), name, ("real",)) if order in x.order else " " * 26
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
    yield from _heading(f"{system} at {caption(real)}")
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
    yield from _lines(numbers)
    if metal and not model.is_hubbard and store.manifest.scope.k_grids:
        yield from _lines(masses := _masses(estimate, model.interacting))
        numbers += masses
    peak = float(abs(real.sigma.imag).max()) or 1.0
    shares = ", ".join(
        f"{source} {float(real[f'sigma_uncertainty_{source}'].max()) / peak:.1%}"
        for source in (*SOURCES, "noise")
        if source != "interpolation" or store.manifest.scope.k_grids
    )
    total = float(real.sigma_uncertainty.max()) / peak
    if total < 10:
        yield f"  {'Σ(ω)':18}within {total:.1%} of the peak of Im Σ ({shares})"
    elif np.isfinite(total):
        yield f"  {'Σ(ω)':18}uncertain by over ten times the peak of Im Σ"
    if "resolution" in real and np.isfinite(width := float(real["resolution"].max())):
        yield f"  {'resolution':18}{width:.2g}; finer detail comes from a fit near second order"
    yield from _verdict([*numbers, Quantity("Σ(ω)", real, "sigma")], real.advice)


def _heading(subject: str) -> Iterator[str]:
    yield f"\nThe estimate for {subject}"
    yield "Each ± covers all sources of error, nine times in ten."


def _ionisation(estimate: Estimate, real_axis: dict[str, Any], system: str) -> Iterator[str]:
    with reported_elsewhere():
        data, real = estimate.ionisation(), estimate.self_energy(**real_axis)
    yield from _heading(f"{system} at {caption(data)}")
    numbers = [Quantity(name.replace("_", " "), data, name) for name in _EDGES if name in data]
    if "magnetisation" in real:
        numbers.append(Quantity("magnetisation", real, "magnetisation"))
    yield from _lines(numbers)
    yield from _verdict([*numbers, Quantity("the whole matrix Σ(ω)", real, "sigma")], data.advice)


def _masses(estimate: Estimate, orbitals: list[int]) -> list[Quantity]:
    with reported_elsewhere():
        data = estimate.mass().isel(orbital=orbitals)
    return [
        Quantity(f"mass, orbital {x}", data.sel(orbital=x), "mass") for x in data.orbital.values
    ]


def thermodynamics(store: Store) -> Iterator[str]:
    if store.manifest.scope.vacuum_order < 3:
        return
    with reported_elsewhere():
        data = estimate_of(store, store.manifest.analysis.U[0]).thermodynamics()
    yield f"\nThermodynamics, per site, at {caption(data)}"
    yield from _lines([Quantity(name.replace("_", " "), data, name) for name in THERMODYNAMICS])
    yield from _verdict([Quantity("thermodynamics", data, THERMODYNAMICS[0])])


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
        yield from _lines(numbers)
        yield from _verdict(numbers, data.advice)


def scan_table(data: xr.Dataset) -> Iterator[str]:
    key = "temperature" if "temperature" in data.dims else "filling"
    data = narrowed(data, (), (key,))
    names = [x for x in ("mu", "weight", "scattering_rate", "energy", "resistivity") if x in data]
    yield f"The estimates at {caption(data)}; ! marks what is not reliable"
    yield f"{key:>12}" + "".join(f"{name.replace('_', ' '):>22}" for name in names)
    for value in data[key].values:
        at = data.sel({key: value})
        cells = (_with_uncertainty(at, x) + " !"[not at[f"{x}_reliable"]] for x in names)
        yield f"{value:12g}" + "".join(f"{cell:>22}" for cell in cells)
    yield from _verdict([Quantity(x.replace("_", " "), data, x) for x in flagged_names(data)])


def _lines(quantities: list[Quantity]) -> Iterator[str]:
    for label, data, name in quantities:
        mark = "" if flag_of(data, name) else "   NOT RELIABLE"
        yield f"  {label:18}{_with_uncertainty(data, name)}{mark}"


def _verdict(quantities: list[Quantity], advice: str = "") -> Iterator[str]:
    """A line for each reason why some are not reliable, and the advice unless it is among them."""
    lines = [f"NOT RELIABLE {x}" for x in complaints(quantities)]
    yield from lines
    if advice and not any(advice in line for line in lines):
        yield advice


def _with_uncertainty(data: xr.Dataset, name: str) -> str:
    """With no more digits than the uncertainty allows."""
    value, uncertainty = data[name].item(), data[f"{name}_uncertainty"].item()
    uncertainty = 0 if uncertainty < 1e-10 * abs(value) else uncertainty  # a filling is given
    digits = max(0, 1 - floor(log10(uncertainty))) if 0 < uncertainty < np.inf else 6
    digits = min(digits, 12)  # the rest is round-off
    text = f"{value.real:.{digits}f}"
    if name == "sigma":
        text += f" {'-+'[value.imag > 0]} {abs(value.imag):.{digits}f}i"
    return f"{text} ± {uncertainty:.{digits}f}" if uncertainty else text


def chosen_orders(store: Store) -> list[int]:
    return sorted({order for order, _ in store.identity["series.diagrams"]})


def progress(store: Store) -> Iterator[str]:
    totals = Counter(part.family for part, _ in store.manifest.chunks())
    missing = Counter(part.family for part, _ in store.missing())
    damaged = sum(store.chunk_file(part, chunk).exists() for part, chunk in store.missing())
    yield f"{store.path}: {'finished' if store.finished else 'unfinished'}"
    for name, total in sorted(totals.items()):
        label = re.sub(r"_([a-z]+)(?=\d)", r", \1 ", name)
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


def needs(forecast: Forecast) -> Iterator[str]:
    yield f"Tasks:    {forecast.tasks}, of which {forecast.missing} are still to do"
    yield f"CPU time: about {_duration(forecast.core_seconds)} on one core of this machine"
    yield f"Analysis: about {_duration(forecast.analysis_seconds)} more, for the estimate and plots"
    yield f"Memory:   under {forecast.worker_bytes / 1e6:.0f} MB for each worker"
    yield f"Disk:     under {forecast.disk_bytes / 1e6 + 1:.0f} MB, in about {forecast.files} files"


def _with_errors(data: xr.Dataset, name: str, parts: tuple[str, ...] = ("real", "imag")) -> str:
    value, error = data[name].item(), data[name + "_error"].item()
    if np.isnan(value):
        return " ".join(f"{'not finished':>26}" for _ in parts)
    return " ".join(f"{getattr(value, p) + 0.0:16.6g} ± {getattr(error, p):7.1e}" for p in parts)


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s"
