"""The figures of the launcher, each from one store."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rfdiagmc.assembly.result import Result
from rfdiagmc.plots import panels
from rfdiagmc.plots.style import caption, curve, finish, narrowed, sheet
from rfdiagmc.runfile.spec import Analysis

_MOST_COLUMNS = 4


def real_axis(analysis: Analysis) -> dict[str, Any]:
    resolution = None if analysis.eta else analysis.resolution
    return {"omega": np.linspace(*analysis.omega), "eta": analysis.eta, "resolution": resolution}


def summary(result: Result, analysis: Analysis) -> Figure:
    """Im Σ, Re Σ and the convergence, at the first k and the δμ in the middle of the list."""
    U = list(analysis.U[:_MOST_COLUMNS])
    real = result.self_energy(U, **real_axis(analysis))
    imaginary = result.self_energy(U, matsubara=analysis.matsubara)
    figure, grid = sheet(len(U), 3)
    for index, row in enumerate(grid):
        panels.orders(real.isel(U=index), row[0])
        panels.orders(real.isel(U=index), row[1], part="real")
        panels.convergence(imaginary.isel(U=index), row[2])
    return figure


def resummed(result: Result, analysis: Analysis) -> Figure:
    U = list(analysis.U[:_MOST_COLUMNS])
    data = result.resummed(U, **real_axis(analysis))
    figure, grid = sheet(len(U), 2)
    for index, row in enumerate(grid):
        panels.spread_map(data.isel(U=index), row[0])
        panels.orders(data.isel(U=index), row[1])
    return figure


def spectrum(result: Result, analysis: Analysis) -> Figure:
    U = list(analysis.U[:_MOST_COLUMNS])
    data = result.green_function(U, **real_axis(analysis), path=analysis.path or None)
    figure, grid = sheet(1, len(U))
    for index, ax in enumerate(grid[0]):
        panels.spectrum(data.isel(U=index), ax)
    return figure


def diagrams(result: Result, analysis: Analysis, orders: list[int]) -> Figure:
    """The diagrams of a run that is limited to chosen ones."""
    figure, grid = sheet(len(orders), 2)
    for order, row in zip(orders, grid, strict=True):
        data = narrowed(result.diagrams(order, **real_axis(analysis)), (), ("topology", "omega"))
        for ax, part, name in zip(row, ("imag", "real"), ("Im", "Re"), strict=True):
            for index in data.topology.values[:8]:
                curve(ax, data.sel(topology=index), "diagram", part, label=f"topology {index}")
            finish(ax, "ω", f"{name} D$_{{{order},0}}$(ω + iη)", caption(data))
    return figure
