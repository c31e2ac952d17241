"""The scattering rate against the temperature."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from rfdiagmc.canvas import COLOURS
from rfdiagmc.plots.style import caption, finish, narrowed, sheet
from rfdiagmc.results.result import Result

TEMPERATURES = (0.035, 0.05, 0.07, 0.1, 0.14)
_ETA_PER_T = 2.4


def t_squared(*results: Result) -> Figure:
    """The unbroadened estimate, beside the broadened one, which hides the T² law."""
    figure, ((ax,),) = sheet(1, 1)
    temperatures = np.array(TEMPERATURES)
    for factor, colour, label in (
        (0, COLOURS[5], "unbroadened"),
        (_ETA_PER_T, COLOURS[4], f"η = {_ETA_PER_T} T"),
    ):
        each = [
            narrowed(result.estimate().quasiparticle(eta=factor * temperature), (), ())
            for result, temperature in zip(results, TEMPERATURES, strict=True)
        ]
        data = xr.concat(each, "temperature", data_vars="all")
        rate, uncertainty = data.scattering_rate.values, data.scattering_rate_uncertainty.values
        ax.errorbar(temperatures, rate, uncertainty, fmt="o", ms=4, color=colour, label=label)
        power, line = (1, ":") if factor else (2, "--")
        law = rate[1] * (temperatures / temperatures[1]) ** power
        ax.plot(temperatures, law, line, color=colour, lw=1, label="∝ T" + "²" * (power == 2))
    ax.set(xscale="log", yscale="log")
    ax.set_xticks(temperatures, [f"{x:g}" for x in temperatures])
    ax.set_xticks([], minor=True)
    finish(ax, "T", "scattering rate −Z Im Σ(0)", caption(each[0]))
    return figure
