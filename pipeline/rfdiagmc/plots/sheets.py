"""The figures of the launcher, each from one store."""

import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rfdiagmc.estimation.free_systems import is_cluster
from rfdiagmc.plots import panels
from rfdiagmc.plots.style import caption, curve, finish, narrowed, sheet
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
