"""The figures of the launcher, each from one store."""

import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rfdiagmc.estimation.free_systems import is_cluster
from rfdiagmc.observables import OPERATORS
from rfdiagmc.plots import panels, responses
from rfdiagmc.plots.style import band, caption, curve, finish, narrowed, sheet
from rfdiagmc.results.estimate import UNRELIABLE
from rfdiagmc.results.result import Result
from rfdiagmc.runfile.spec import Analysis
from rfdiagmc.store.store import Store

_MOST_COLUMNS = 4


def real_axis(analysis: Analysis) -> dict[str, Any]:
    """The arguments for the series on the real axis."""
    resolution = None if analysis.eta or analysis.window else analysis.resolution
    smoothing = {"eta": analysis.eta, "window": analysis.window, "resolution": resolution}
    return {"omega": np.linspace(*analysis.omega), **smoothing}


def estimate_axis(store: Store, analysis: Analysis) -> dict[str, Any]:
    """Those for the estimate: unbroadened, unless smoothing is asked for or the system needs it."""
    axis: dict[str, Any] = {"omega": np.linspace(*analysis.omega)}
    if analysis.smoothed:
        return axis | {"eta": analysis.eta, "window": analysis.window}
    model = store.calculation.model
    return axis | {"eta": analysis.eta or model.temperature} if is_cluster(model) else axis


def has_estimate(store: Store) -> bool:
    return store.manifest.scope.max_order > 1 and not store.calculation.diagrams


def shown(store: Store) -> dict[str, Any]:
    """The first k and the δμ in the middle of the list, which are all that need be computed."""
    scope = store.manifest.scope
    return {"k": scope.k[:1], "delta_mu": scope.delta_mu[(len(scope.delta_mu) - 1) // 2]}


def summary(store: Store, analysis: Analysis) -> Figure:
    """The estimate of Im Σ, Re Σ and A."""
    if not has_estimate(store):
        return orders(store, analysis)
    answer = Result(store).estimate(list(analysis.U[:_MOST_COLUMNS]))
    where = estimate_axis(store, analysis) | {"k": shown(store)["k"]}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", UNRELIABLE)  # the picture marks where
        sigma, green = answer.self_energy(**where), answer.green_function(**where)
    figure, grid = sheet(sigma.sizes["U"], 3)
    for index, row in enumerate(grid):
        panels.estimate(sigma.isel(U=index), row[0])
        panels.estimate(sigma.isel(U=index), row[1], part="real")
        panels.spectrum(green.isel(U=index), row[2])
    return figure


def orders(store: Store, analysis: Analysis) -> Figure:
    """Im Σ, Re Σ and the convergence, order by order."""
    U, result = list(analysis.U[:_MOST_COLUMNS]), Result(store)
    real = result.self_energy(U, **real_axis(analysis), **shown(store))
    imaginary = result.self_energy(U, matsubara=analysis.matsubara, **shown(store))
    figure, grid = sheet(len(U), 3)
    for index, row in enumerate(grid):
        panels.orders(real.isel(U=index), row[0])
        panels.orders(real.isel(U=index), row[1], part="real")
        panels.convergence(imaginary.isel(U=index), row[2])
    return figure


def resummed(store: Store, analysis: Analysis) -> Figure:
    U = list(analysis.U[:_MOST_COLUMNS])
    data = Result(store).resummed(U, **real_axis(analysis), k=shown(store)["k"])
    figure, grid = sheet(len(U), 2)
    for index, row in enumerate(grid):
        panels.spread_map(data.isel(U=index), row[0])
        panels.orders(data.isel(U=index), row[1])
    return figure


def spectrum(store: Store, analysis: Analysis) -> Figure:
    """A(k, ω) of the estimate; at first order, of the series."""
    U, result, path = list(analysis.U[:_MOST_COLUMNS]), Result(store), analysis.path or None
    if has_estimate(store):
        data = result.estimate(U).green_function(**estimate_axis(store, analysis), path=path)
    else:
        delta_mu = shown(store)["delta_mu"]
        data = result.green_function(U, **real_axis(analysis), path=path, delta_mu=delta_mu)
    figure, grid = sheet(1, len(U))
    for index, ax in enumerate(grid[0]):
        panels.spectrum(data.isel(U=index), ax)
    return figure


def has_response(store: Store, operator: str) -> bool:
    """Whether it goes far enough for an estimate."""
    return getattr(store.manifest.scope, OPERATORS[operator].observable.order_key) >= 2


def response(store: Store, analysis: Analysis) -> Figure:
    """For each operator Im χ, and at several q the static χ too; for the current, σ(ω)."""
    answer, where = Result(store).estimate(analysis.U[0]), estimate_axis(store, analysis)
    names = analysis.operators or [x for x in OPERATORS if has_response(store, x)] or ["spin"]
    positive: dict[str, Any] = where | {
        "omega": np.linspace(0, max(map(abs, analysis.omega[:2])), analysis.omega[2])
    }
    figure, grid = sheet(len(names), 2 + ("current" in names or len(store.manifest.scope.q) > 1))
    for name, row in zip(names, grid, strict=True):
        if name == "current":
            data = answer.conductivity(**positive)
            for ax, variable in zip(
                row, ("conductivity", "optical_rate", "optical_mass"), strict=True
            ):
                responses.conductivity(data, ax, variable=variable)
            continue
        axis = where if name == "pair" else positive
        data = answer.susceptibility(name, **axis, path=analysis.q_path or None)
        peak = data.isel(q=int(np.argmax(data.chi_static.values)))
        responses.susceptibility(peak, row[0])
        if data.sizes["q"] == 1:
            band(row[1], peak, "structure_factor", "real", floor=0)
            finish(row[1], "ω", "S(q, ω)", caption(peak))
            for ax in row[2:]:
                ax.remove()
            continue
        responses.susceptibility(data, row[1])
        responses.with_bars(
            row[2],
            data.get("distance", data.q),
            data,
            "chi_static",
            "static_reliable",
            joined="distance" in data.coords,
        )
        row[2].set_xticks(row[1].get_xticks(), [x.get_text() for x in row[1].get_xticklabels()])
        row[2].set_xlim(row[1].get_xlim())
        row[2].margins(y=0.15)
        finish(row[2], "q", f"static χ(q), {name}", caption(data.drop_dims("omega")))
    return figure


def diagrams(store: Store, analysis: Analysis, chosen: list[int]) -> Figure:
    """The diagrams of a run that is limited to chosen ones."""
    figure, grid = sheet(len(chosen), 2)
    for order, row in zip(chosen, grid, strict=True):
        data = Result(store).diagrams(order, **real_axis(analysis), **shown(store))
        data = narrowed(data, (), ("topology", "omega"))
        for ax, part, name in zip(row, ("imag", "real"), ("Im", "Re"), strict=True):
            for index in data.topology.values[:8]:
                curve(ax, data.sel(topology=index), "diagram", part, label=f"topology {index}")
            finish(ax, "ω", f"{name} D$_{{{order},0}}$(ω + iη)", caption(data))
    return figure
