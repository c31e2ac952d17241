"""The public panels of an estimated response."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from rfdiagmc.canvas import COLOURS, axes
from rfdiagmc.errors import InputError
from rfdiagmc.plots.panels import path_map
from rfdiagmc.plots.style import band, caption, doubt_label, finish, narrowed
from rfdiagmc.results.flags import flag_of

CONDUCTIVITY = {
    "conductivity": "Re σ(ω), with e = ħ = 1",
    "optical_rate": "optical scattering rate",
    "optical_mass": "optical mass m*/m",
}


def susceptibility(data: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Im χ(q, ω) of an estimate: at one q a curve in its band, and at several a map.

    Parameters
    ----------
    data
        From `Estimate.susceptibility`, on the real axis.
    ax
        The axes to draw on and to return; by default new ones.

    Examples
    --------
    >>> ax = rfdiagmc.plots.susceptibility(answer.susceptibility("spin", omega=omega, eta=1))
    """
    data = narrowed(data, ("chi_uncertainty", "omega"), ("q", "omega"))
    ax, name = axes(ax), f"Im χ$_\\mathrm{{{data.attrs.get('operator', '')}}}$"
    if data.sizes.get("q", 1) > 1:
        data = data.transpose("omega", "q")
        return path_map(ax, data, abs(data.chi.imag), f"|{name}(q, ω)|")
    data = narrowed(data, (), ("omega",))
    # The uncertainty of χ is that of its real part too; that of S is of Im χ alone.
    if (data.omega > 0).any():
        bose = np.pi * -np.expm1(-data.omega.clip(min=0) / data.attrs["temperature"])
        narrower = (data.structure_factor_uncertainty * bose).where(data.omega >= 0)
        data = data.assign(chi_uncertainty=narrower.fillna(data.chi_uncertainty))
    band(ax, data, "chi", "imag", floor=0 if data.omega.min() >= 0 else -np.inf)
    return finish(ax, "ω", f"{name}(ω)", caption(data))


def conductivity(
    data: xr.Dataset, ax: Axes | None = None, *, variable: str = "conductivity"
) -> Axes:
    """Re σ(ω) of an estimate. A second call on the same axes adds a curve.

    Parameters
    ----------
    data
        From `Estimate.conductivity`.
    ax
        The axes to draw on and to return; by default new ones.
    variable
        "conductivity", "optical_rate" or "optical_mass".

    Examples
    --------
    >>> ax = rfdiagmc.plots.conductivity(answer.conductivity(omega=[0, 0.5, 1]))
    """
    if variable not in CONDUCTIVITY:
        raise InputError(f"variable is one of {', '.join(CONDUCTIVITY)}, not {variable!r}")
    data, ax = narrowed(data, (variable, "omega"), ("omega",)), axes(ax)
    curves = sum(str(line.get_label()).startswith("T = ") for line in ax.lines)
    style = {"label": f"T = {data.attrs['temperature']:g}", "colour": COLOURS[(5 - curves) % 7]}
    band(ax, data, variable, "real", 0 if variable != "optical_mass" else -float("inf"), **style)
    if variable == "conductivity":  # the Drude peak is far above the rest
        top = max(float(np.nanmax(line.get_ydata())) for line in ax.lines)
        ax.set(yscale="log", ylim=(1e-4 * top, 2 * top) if 0 < top < np.inf else None)
    return finish(ax, "ω", CONDUCTIVITY[variable], caption(data))


def with_bars(ax: Axes, x: object, data: xr.Dataset, name: str, *, joined: bool = True) -> None:
    """Numbers of an estimate along one dimension, with their uncertainty."""
    places, values = xr.DataArray(x).values, data[name].values
    bars, label = data[f"{name}_uncertainty"].values, "estimate ± uncertainty (90%)"
    marker = "o-" if joined else "o"
    ax.errorbar(places, values, bars, fmt=marker, color=COLOURS[5], ms=4, lw=1, label=label)
    crossed_out(ax, places, data, name)


def crossed_out(ax: Axes, places: np.ndarray, data: xr.Dataset, name: str) -> None:
    """Marks on the numbers that are not reliable."""
    if (doubtful := ~flag_of(data, name).values).any():
        label = doubt_label(ax, data, name)
        ax.plot(places[doubtful], data[name][doubtful], "x", color="red", label=label, zorder=3)
