"""The ten result figures of the paper, from the shipped workflows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from rfdiagmc.canvas import COLOURS
from rfdiagmc.plots import panels
from rfdiagmc.plots.style import PARTS, curve, finish, sheet
from rfdiagmc.results.result import Result

_OMEGA = np.linspace(-4, 4, 321)
_BROADENED: dict[str, Any] = {"omega": _OMEGA, "eta": 0.3}
# Σ(iω₀) and Σ(iω₁) at U = 1 to all orders, from the CT-INT of docs/explanation/accuracy.md.
_EXACT_FIRST = np.array([-0.0839 - 0.1229j, -0.0512 - 0.1061j])
_EXACT_SECOND = np.array([-0.051 - 0.147j, -0.022 - 0.129j])
_COUPLINGS = [0.8, 1.0, 1.2]


def _three_series(hartree: Result, bare: Result) -> Figure:
    figure, grid = sheet(2, 3, sharey="row")
    for column, (result, delta_mu) in enumerate([(hartree, 0.0), (bare, 0.15), (bare, 0.3825)]):
        real = result.self_energy(**_BROADENED).sel(delta_mu=delta_mu)
        ax = panels.orders(real, grid[0, column])
        ax.set_title(f"{real.series}: {ax.get_title()}", fontsize="small")
        panels.convergence(result.self_energy(matsubara=4).sel(delta_mu=delta_mu), grid[1, column])
        _draw_exact(grid[1, column])
    return figure


def _resummation(result: Result) -> Figure:
    figure, (row,) = sheet(1, 3)
    real = result.resummed(**_BROADENED, orders=(3, 5))
    panels.spread_map(real, row[0])
    panels.orders(real, row[1])
    _draw_exact(panels.convergence(result.resummed(matsubara=4, eta=0.3, orders=(3, 5)), row[2]))
    return figure


def _scan(result: Result) -> Figure:
    data = result.self_energy(_COUPLINGS, **_BROADENED).isel(order=-1, k=0)
    shades = ScalarMappable(Normalize(-0.3, 0.3), colormaps["coolwarm"])
    figure, (row,) = sheet(1, 3)
    for U, ax in zip(_COUPLINGS, row, strict=True):
        for delta_mu in np.round(np.linspace(-0.3, 0.3, 7), 9):
            at = data.sel(U=U, delta_mu=delta_mu)
            curve(ax, at, "sigma", color=shades.to_rgba(delta_mu) if delta_mu else "black")
        _shade_acausal(finish(ax, "ω", "Im Σ(ω + iη)", f"U = {U:g}, K = 5, η = 0.3"))
    figure.colorbar(shades, ax=row, label="δμ (black: 0)")
    return figure


def _scan_spread(result: Result) -> Figure:
    data = result.resummed(_COUPLINGS, **_BROADENED, orders=(4, 5))
    figure, (row,) = sheet(1, 3)
    for U, ax in zip(_COUPLINGS, row, strict=True):
        panels.spread_map(data.sel(U=U), ax)
    return figure


def _scan_resummed(scan: Result, sixth: Result) -> Figure:
    plain = scan.self_energy(_COUPLINGS, **_BROADENED).sel(delta_mu=0.0, k=0)
    resummed = scan.resummed(_COUPLINGS, **_BROADENED, orders=(4, 5)).isel(k=0)
    higher = sixth.self_energy(_COUPLINGS, **_BROADENED).sel(order=6, delta_mu=0.0, k=0)
    figure, grid = sheet(2, 3, sharey="col")
    for row, data, name in zip(grid, (plain, resummed), ("δμ = 0", "δμ*(ω)"), strict=True):
        for U, ax in zip(_COUPLINGS, row, strict=True):
            for order in (4, 5):
                at = data.sel(U=U, order=order)
                curve(ax, at, "sigma", color=COLOURS[order - 1], label=f"K = {order}")
            curve(ax, higher.sel(U=U), "sigma", color=COLOURS[6], ls="--", label="K = 6, δμ = 0")
            finish(ax, "ω", "Im Σ(ω + iη)", f"{name}, U = {U:g}, η = 0.3")
    for ax in grid.flat:
        _shade_acausal(ax)
    return figure


def _sixth_order(result: Result) -> Figure:
    data = result.self_energy(_COUPLINGS, matsubara=8).isel(delta_mu=0, k=0)
    figure, grid = sheet(2, 3)
    for row, (part, name) in zip(grid, PARTS.items(), strict=True):
        for U, ax in zip(_COUPLINGS, row, strict=True):
            for order in range(2, 7):
                at = data.sel(U=U, order=order)
                value, error = getattr(at.sigma.values, part), getattr(at.sigma_error.values, part)
                style = {"marker": "o", "ms": 3, "color": COLOURS[order - 1], "linewidth": 1}
                ax.errorbar(at.omega_n, value, error, label=f"K = {order}", **style)
            if U == 1:
                ax.plot(at.omega_n[:2], getattr(_EXACT_SECOND, part), "k*", ms=9, label="exact")
            finish(ax, "ω$_n$", f"{name} Σ(iω$_n$)", f"U = {U:g}, δμ = 0", legend=U == 1)
    return figure


def _unbroadened(result: Result) -> Figure:
    figure, grid = sheet(2, 2, sharex=True)
    omega = np.linspace(-3.2, 3.2, 641)
    for pole_order, ax in zip((1, 2, 3, None), grid.flat, strict=True):
        for eta, colour in ((0.2, COLOURS[1]), (0.05, COLOURS[2]), (0, "black")):
            options: dict[str, Any] = {"eta": eta, "resolution": None if eta else 0.05}
            data = result.diagrams(2, 2, omega=omega, pole_order=pole_order, **options).squeeze()
            curve(ax, data, "diagram", color=colour, label=f"η = {eta:g}")
        title = f"poles of order {pole_order}" if pole_order else "all poles"
        finish(ax, "ω", "Im D$_{2,2}$(ω + iη)", title)
    return figure


def _lattice_size(small: Result, large: Result) -> Figure:
    figure, (row,) = sheet(1, 3)
    lattices = (small, 32, COLOURS[1], "-"), (large, 256, "black", ":")
    for eta, ax in zip((0.2, 0.1, 0.05), row, strict=True):
        for result, size, colour, line in lattices:
            data = result.diagrams(5, omega=_OMEGA, eta=eta).squeeze()
            curve(ax, data, "diagram", color=colour, ls=line, label=f"{size}×{size}")
        finish(ax, "ω", "Im D$_{5,0}$(ω + iη)", f"topology {int(data.topology)}, η = {eta:g}")
    return figure


def _resolution(*results: Result) -> Figure:
    figure, grid = sheet(3, 3, sharex=True, sharey="col")
    omega = np.linspace(-3.2, 3.2, 1281)
    for result, size, row in zip(results, (24, 48, 96), grid, strict=True):
        for resolution, ax in zip((0.005, 0.02, 0.08), row, strict=True):
            data = result.diagrams(2, omega=omega, eta=0, resolution=resolution).squeeze()
            curve(ax, data, "diagram", color=COLOURS[5], linewidth=0.7)
            finish(ax, "ω", "Im D$_{2,0}$(ω + i0)", f"{size}×{size}, resolution {resolution:g}")
    return figure


def _draw_exact(ax: Any) -> None:
    for n, (value, colour) in enumerate(zip(_EXACT_FIRST.imag, COLOURS[5::-1], strict=False)):
        ax.axhline(value, color=colour, ls="--", linewidth=1, label=f"exact, n = {n}")
    ax.legend(fontsize="small", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))


def _shade_acausal(ax: Any) -> None:
    low, high = ax.get_ylim()
    high = max(high, -0.08 * low)
    ax.axhspan(0, high, color="0.9", zorder=0, label="acausal")
    ax.set_ylim(low, high)
    ax.legend(fontsize="small", frameon=False, labelspacing=0.3)


class PaperFigure(NamedTuple):
    workflows: tuple[str, ...]
    draw: Callable[..., Figure]


FIGURES = {
    "three-series": PaperFigure(("first-hartree", "first-bare"), _three_series),
    "hartree-resummed": PaperFigure(("first-hartree",), _resummation),
    "bare-resummed": PaperFigure(("first-bare",), _resummation),
    "scan": PaperFigure(("second-scan",), _scan),
    "scan-spread": PaperFigure(("second-scan",), _scan_spread),
    "scan-resummed": PaperFigure(("second-scan", "second-order6"), _scan_resummed),
    "sixth-order": PaperFigure(("second-order6",), _sixth_order),
    "unbroadened": PaperFigure(("sunset-96",), _unbroadened),
    "lattice-size": PaperFigure(("diagram-32", "diagram-256"), _lattice_size),
    "resolution": PaperFigure(("sunset-24", "sunset-48", "sunset-96"), _resolution),
}
