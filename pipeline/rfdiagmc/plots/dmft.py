"""The launcher's figures of a DMFT loop."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rfdiagmc.canvas import COLOURS
from rfdiagmc.errors import InputError
from rfdiagmc.plots import impurity, panels, responses, zones
from rfdiagmc.plots.sheets import estimate_of
from rfdiagmc.plots.style import finish, sheet
from rfdiagmc.results.dmft_result import DmftResult, LastIteration
from rfdiagmc.results.estimate import Estimate
from rfdiagmc.results.flags import reported_elsewhere

_MARGIN = 0.15  # of the band's width, around it


def summary(store: LastIteration) -> Figure:
    """The estimate of Im Σ, Re Σ and the density of states, and the self-consistent bath."""
    return impurity.summary(store, "density of states")


def spectrum(store: LastIteration) -> Figure:
    """A(k, ω) along the path; with no momenta, the density of states."""
    if not DmftResult(store.loop).has_momenta:
        return impurity.spectrum(store, "density of states")
    figure, ((ax,),) = sheet(1, 1)
    with reported_elsewhere():
        green = _estimate(store).green_function(
            **_band_axis(store), path=store.manifest.analysis.path
        )
    panels.spectrum(green, ax)
    return figure


def zone(store: LastIteration) -> Figure:
    """The spectrum and n(k) along a path, and the Fermi surface with its velocity."""
    if (band := store.loop.lattice.band.hamiltonian) is None:
        raise InputError("--kind zone needs a lattice, and a density of states has no momenta")
    answer, where, has_plane = _estimate(store), _band_axis(store), band.ndim > 3
    figure, grid = sheet(1 + has_plane, 2)
    with reported_elsewhere():
        green = answer.green_function(**where, path=store.manifest.analysis.path)
        panels.spectrum(green, grid[0, 0])
        zones.along_k(
            answer.momentum_distribution(), "occupation", grid[1, 0] if has_plane else grid[0, 1]
        )
        if not has_plane:
            return figure
        try:
            surface = answer.fermi_surface()
        except InputError:  # the band does not cross μ in this plane
            surface = None
        where["omega"] = 0
        zones.fermi_map(
            answer.green_function(**where, k={"mesh": 129}), grid[0, 1], surface=surface
        )
    if surface is None:
        grid[1, 1].remove()
    else:
        zones.along_k(surface, "velocity", grid[1, 1])
    return figure


def response(store: LastIteration) -> Figure:
    """σ(ω), and the scattering rate and the mass that it implies."""
    with reported_elsewhere():
        data = _estimate(store).conductivity(**optical_axis(store))
    figure, (row,) = sheet(1, 3)
    for ax, variable in zip(row, responses.CONDUCTIVITY, strict=True):
        responses.conductivity(data, ax, variable=variable)
    return figure


def convergence(store: LastIteration) -> Figure:
    """The change of Σ, Z, and μ or the filling, against the iteration."""
    history = DmftResult(store.loop).history()
    history["change"] = history.change.clip(min=np.finfo(float).eps)  # at U = 0 there is none
    labels = {"change": "change of Σ(ω), over its peak", "weight": "Z"}
    labels |= {"mu": "μ"} if store.loop.lattice.mu is None else {"filling": "filling"}
    state = "converged" if history.converged else "NOT converged"
    figure, (row,) = sheet(1, 3)
    row[0].axhline(history.tolerance, color="black", ls="--", lw=0.8, label="tolerance")
    row[0].set_yscale("log")
    for ax, (name, label) in zip(row, labels.items(), strict=True):
        ax.plot(history.iteration, history[name], color="0.7", lw=1)
        for order, stage in history.groupby("order"):
            style = {"color": COLOURS[(order - 1) % len(COLOURS)], "label": f"K = {order}"}
            ax.plot(stage.iteration, stage[name], "o", ms=5, **style)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        finish(
            ax, "iteration", label, f"U = {store.loop.lattice.U:g}, {state}", legend=ax is row[0]
        )
    return figure


SHEETS: dict[str, Callable[[LastIteration], Figure]] = {
    x.__name__: x for x in (summary, impurity.orders, spectrum, zone, response, convergence)
}


def optical_axis(store: LastIteration) -> dict[str, Any]:
    """From zero; unless the run file has its own, crowded there to resolve the Drude peak."""
    axis = impurity.estimate_axis(store)
    top, count = abs(axis["omega"]).max(), len(axis["omega"])
    if not store.manifest.analysis.fitted_range:
        return axis | {"omega": np.linspace(0, top, count)}
    width = store.loop.lattice.temperature / 4
    return axis | {"omega": width * np.sinh(np.linspace(0, np.arcsinh(top / width), 120))}


def _estimate(store: LastIteration) -> Estimate:
    return estimate_of(store, store.manifest.analysis.U[0])


def _band_axis(store: LastIteration) -> dict[str, Any]:
    axis, lattice, last = (
        impurity.estimate_axis(store),
        store.loop.lattice,
        store.loop.record.rows[-1],
    )
    if not store.manifest.analysis.fitted_range:
        return axis
    assert lattice.band.hamiltonian is not None
    levels = lattice.band.hamiltonian.real + lattice.U * last.filling / 2 - last.mu
    low, high = min(levels.min(), 0), max(levels.max(), 0)
    around = _MARGIN * (high - low) + abs(lattice.U) / 2 + 4 * lattice.temperature
    return axis | {"omega": np.linspace(low - around, high + around, 401)}
