"""The launcher's figures of a store whose self-energy is local."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rfdiagmc.canvas import COLOURS
from rfdiagmc.model.baths import Bath
from rfdiagmc.plots import panels
from rfdiagmc.plots.sheets import estimate_of
from rfdiagmc.plots.style import PARTS, band, caption, finish, fit_height, sheet
from rfdiagmc.results.flags import reported_elsewhere
from rfdiagmc.results.opening import result_of
from rfdiagmc.store.store import Store

_SPIN_COLOURS = (COLOURS[5], COLOURS[1])
_WINDOW = 0.5  # of the last time that is sampled, by which the window has faded


def series_axis(store: Store) -> dict[str, Any]:
    """The arguments for the series on the real axis, which always needs smoothing."""
    analysis, start = store.manifest.analysis, store.expansion.start
    assert start
    window = analysis.window if analysis.smoothed else float(f"{_WINDOW * start.last_time:.2g}")
    return {"omega": np.linspace(*analysis.omega), "eta": analysis.eta, "window": window}


def estimate_axis(store: Store) -> dict[str, Any]:
    """Those for the estimate: unbroadened, unless smoothing is asked for or the bath needs it."""
    axis, is_smoothed = series_axis(store), store.manifest.analysis.smoothed
    return axis if is_smoothed or _bath_of(store).is_discrete else {"omega": axis["omega"]}


def by_spin(data: xr.Dataset) -> dict[str, xr.Dataset]:
    """By the name of the spin, which is empty if there is no field."""
    if "row" not in data.dims:
        return {"": data}
    return {x: data.isel(row=i, column=i, drop=True) for i, x in enumerate(("up", "down"))}


def summary(store: Store, name: str = "A(ω)") -> Figure:
    """The estimate of Im Σ, Re Σ and A, and the bath."""
    axis = estimate_axis(store)
    with reported_elsewhere():
        sigma = estimate_of(store, store.manifest.analysis.U[0]).self_energy(**axis)
    figure, (top, bottom) = sheet(2, 2, sharex=True)
    for ax, (part, label) in zip(top, PARTS.items(), strict=True):
        _bands(ax, sigma, "sigma", part)
        ax.axhline(0, color="black", linewidth=0.5)
        ax.tick_params(labelbottom=True)
        finish(ax, "ω", f"{label} Σ(ω)", caption(sigma))
    _spectrum(bottom[0], store, name)
    _bath(bottom[1], _bath_of(store), axis["omega"])
    return figure


def spectrum(store: Store, name: str = "A(ω)") -> Figure:
    figure, ((ax,),) = sheet(1, 1)
    _spectrum(ax, store, name)
    return figure


def orders(store: Store) -> Figure:
    """Im Σ, Re Σ and the convergence, order by order, with a row for each spin."""
    result, analysis = result_of(store), store.manifest.analysis
    kept = {"order": list(own_orders(store))}
    real = by_spin(result.self_energy(analysis.U[0], **series_axis(store)).sel(kept))
    imaginary = by_spin(result.self_energy(analysis.U[0], matsubara=analysis.matsubara).sel(kept))
    figure, grid = sheet(len(real), 3)
    for spin, row in zip(real, grid, strict=True):
        panels.orders(real[spin], row[0])
        panels.orders(real[spin], row[1], part="real")
        panels.convergence(imaginary[spin], row[2])
        for ax in row if spin else ():
            ax.set_ylabel(f"{ax.get_ylabel()}, spin {spin}")
    return figure


SHEETS: dict[str, Callable[[Store], Figure]] = {x.__name__: x for x in (summary, orders, spectrum)}


def own_orders(store: Store) -> range:
    """From the second, without those that vanish by symmetry."""
    assert store.expansion.start
    return store.expansion.start.orders(store.manifest.scope.max_order)


def _bath_of(store: Store) -> Bath:
    assert store.expansion.impurity
    return store.expansion.impurity.bath


def _bands(ax: Axes, data: xr.Dataset, name: str, part: str, floor: float = -np.inf) -> None:
    for (spin, one), colour in zip(by_spin(data).items(), _SPIN_COLOURS, strict=False):
        band(
            ax, one, name, part, floor, label=f"spin {spin}" if spin else "estimate", colour=colour
        )


def _spectrum(ax: Axes, store: Store, name: str) -> None:
    estimate = estimate_of(store, store.manifest.analysis.U[0])
    with reported_elsewhere():
        green = estimate.green_function(**estimate_axis(store))
    _bands(ax, green, "spectral_averaged", "real", floor=0)
    fit_height(ax, green, "spectral_averaged")
    finish(ax, "ω", name, caption(green))


def _bath(ax: Axes, bath: Bath, omega: np.ndarray) -> None:
    if bath.is_discrete:
        shown = (omega[0] <= bath.omega) & (bath.omega <= omega[-1])
        ax.vlines(bath.omega[shown], 0, bath.values[shown], color=COLOURS[3])
    else:
        # Just above the axis, as Re Δ diverges at the edge of a flat band.
        values = -bath.at(omega + 1e-9j * bath.reach).imag / np.pi
        ax.plot(omega, values, color=COLOURS[3], linewidth=1.3)
    ax.margins(x=0, y=0.15)
    ax.set_ylim(bottom=0)
    finish(ax, "ω", "coupling²" if bath.is_discrete else "−Im Δ(ω)/π", "the bath")
