"""The figures of the launcher, each from one store."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rfdiagmc.plots import panels
from rfdiagmc.plots.style import caption, curve, finish, narrowed, sheet
from rfdiagmc.results.result import Result
from rfdiagmc.runfile.spec import Analysis
from rfdiagmc.store.store import Store

_MOST_COLUMNS = 4


def real_axis(analysis: Analysis) -> dict[str, Any]:
    resolution = None if analysis.eta else analysis.resolution
    return {"omega": np.linspace(*analysis.omega), "eta": analysis.eta, "resolution": resolution}


def shown(store: Store) -> dict[str, Any]:
    """The first k and the δμ in the middle of the list, which are all that need be computed."""
    scope = store.manifest.scope
    return {"k": scope.k[:1], "delta_mu": scope.delta_mu[(len(scope.delta_mu) - 1) // 2]}


def summary(store: Store, analysis: Analysis) -> Figure:
    """Im Σ, Re Σ and the convergence."""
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
    U, delta_mu = list(analysis.U[:_MOST_COLUMNS]), shown(store)["delta_mu"]
    data = Result(store).green_function(
        U, **real_axis(analysis), path=analysis.path or None, delta_mu=delta_mu
    )
    figure, grid = sheet(1, len(U))
    for index, ax in enumerate(grid[0]):
        panels.spectrum(data.isel(U=index), ax)
    return figure


def diagrams(store: Store, analysis: Analysis, orders: list[int]) -> Figure:
    """The diagrams of a run that is limited to chosen ones."""
    figure, grid = sheet(len(orders), 2)
    for order, row in zip(orders, grid, strict=True):
        data = Result(store).diagrams(order, **real_axis(analysis), **shown(store))
        data = narrowed(data, (), ("topology", "omega"))
        for ax, part, name in zip(row, ("imag", "real"), ("Im", "Re"), strict=True):
            for index in data.topology.values[:8]:
                curve(ax, data.sel(topology=index), "diagram", part, label=f"topology {index}")
            finish(ax, "ω", f"{name} D$_{{{order},0}}$(ω + iη)", caption(data))
    return figure
