"""Figures from one workflow at several temperatures or fillings, or from two methods."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from rfdiagmc.canvas import COLOURS
from rfdiagmc.plots import responses
from rfdiagmc.plots.paper import PaperFigure
from rfdiagmc.plots.style import PARTS, band, caption, finish, narrowed, sheet
from rfdiagmc.results.result import Result

_ETA_PER_T = 2.4


def _t_squared(*results: Result) -> Figure:
    """The unbroadened estimate, beside the broadened one, which hides the T² law."""
    figure, ((ax,),) = sheet(1, 1)
    temperatures = np.array([x.density(0).attrs["temperature"] for x in results])
    for factor, colour in ((0, COLOURS[5]), (_ETA_PER_T, COLOURS[4])):
        label = f"η = {factor} T" if factor else "unbroadened"
        each = [
            narrowed(result.estimate().quasiparticle(eta=factor * temperature), (), ())
            for result, temperature in zip(results, temperatures, strict=True)
        ]
        data = xr.concat(each, "temperature", data_vars="all")
        rate, uncertainty = data.scattering_rate.values, data.scattering_rate_uncertainty.values
        ax.errorbar(temperatures, rate, uncertainty, fmt="o", ms=4, color=colour, label=label)
        responses.crossed_out(ax, temperatures, data, "scattering_rate")
        power, line = (1, ":") if factor else (2, "--")
        law = rate[1] * (temperatures / temperatures[1]) ** power
        ax.plot(temperatures, law, line, color=colour, lw=1, label="∝ T" + "²" * (power == 2))
    ax.set(xscale="log", yscale="log")
    ax.set_xticks(temperatures, [f"{x:g}" for x in temperatures])
    ax.set_xticks([], minor=True)
    finish(ax, "T", "scattering rate −Z Im Σ(0)", caption(each[0]))
    return figure


def _optical(*results: Result) -> Figure:
    figure, (row,) = sheet(1, 3)
    omega = np.sinh(np.linspace(0, 1, 200) * np.arcsinh(10 / 0.05)) * 0.05
    each = [result.estimate().conductivity(omega=omega).squeeze() for result in results]
    for data in each:
        responses.conductivity(data, row[0])
        responses.conductivity(data, row[1], variable="optical_rate")
    temperatures = [data.attrs["temperature"] for data in each]
    dc = xr.concat([x.drop_dims("omega") for x in each], "temperature", data_vars="all")
    responses.with_bars(row[2], temperatures, dc, "resistivity")
    row[2].set(xlim=(0, None), ylim=(0, None))
    finish(row[2], "T", "dc resistivity  [ħ/e²]", caption(each[0].drop_dims("omega")))
    return figure


def _equation_of_state(*results: Result) -> Figure:
    figure, grid = sheet(2, 3)
    each = [result.estimate().thermodynamics().squeeze() for result in results]
    data, fillings = xr.concat(each, "run", data_vars="all"), [x.attrs["filling"] for x in each]
    names = ("mu", "compressibility", "double_occupancy", "kinetic_energy", "energy", "entropy")
    title = f"{caption(each[0])}, T = {each[0].attrs['temperature']:g}"
    for ax, name in zip(grid.flat, names, strict=True):
        responses.with_bars(ax, fillings, data, name)
        label = "μ" if name == "mu" else name.replace("_", " ")
        finish(ax, "filling", label, title, legend=name == "mu")
    return figure


def _nonlocal(lattice: Result, dmft: Result) -> Figure:
    """The lattice's Σ(k, ω) at each of its momenta, over DMFT's Σ(ω)."""
    analysis = lattice._store.manifest.analysis
    omega = np.linspace(*analysis.omega)
    whole = lattice.estimate(analysis.U[0]).self_energy(omega=omega)
    local = dmft.estimate().self_energy(omega=omega)
    figure, grid = sheet(2, whole.sizes["k"], sharex=True, sharey="row")
    for row, (part, label) in zip(grid, PARTS.items(), strict=True):
        for index, ax in enumerate(row):
            one = whole.isel(k=index)
            band(ax, one, "sigma", part, label="lattice")
            band(ax, local, "sigma", part, label=f"DMFT, K = {local.order}", colour=COLOURS[1])
            ax.axhline(0, color="black", linewidth=0.5)
            ax.tick_params(labelbottom=True, labelleft=True)
            finish(ax, "ω", f"{label} Σ(ω)", caption(one), legend=ax is grid[0, 0])
    return figure


class Study(NamedTuple):
    workflow: str
    key: str  # of [model]
    values: tuple[float, ...]
    draw: Callable[..., Figure]


STUDIES = {
    "t-squared": Study("fermi-liquid", "temperature", (0.035, 0.05, 0.07, 0.1, 0.14), _t_squared),
    "optical": Study("optical", "temperature", (0.25, 0.35, 0.5, 0.7), _optical),
    "equation-of-state": Study(
        "equation-of-state", "filling", (0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1.0), _equation_of_state
    ),
}
COMPARISONS = {"nonlocal": PaperFigure(("nonlocal", "nonlocal-dmft"), _nonlocal)}
