"""What to change in the run file to make an estimate better."""

import xarray as xr

from rfdiagmc import limits
from rfdiagmc.calculation import Calculation
from rfdiagmc.estimation.uncertain import SOURCES


def largest_source(data: xr.Dataset, name: str) -> str:
    sources = (*SOURCES, "noise")
    return max(sources, key=lambda x: float((data[f"{name}_uncertainty_{x}"] ** 2).sum()))


def advice(data: xr.Dataset, name: str, calculation: Calculation, order: int, seeds: int) -> str:
    """One sentence that names the largest part of the uncertainty, and one on what to do."""
    model, source = calculation.model, largest_source(data, name)
    if seeds == 1 and calculation.method != "full":
        return "One seed gives no measure of the noise. Raise sampling.seeds to 8."
    if order < (limits.ORDER if model.is_hubbard else limits.GENERAL_ORDER):
        higher = f"raise series.max_order to {order + 1}"
    else:
        higher = "the order is at its limit; only a smaller U or a higher temperature helps"
    if model.is_hubbard and calculation.filling is None:
        higher += ", or give model.filling in place of μ, whose series converges better"
    more = f"raise sampling.seeds to {4 * seeds}, which halves the noise"
    later = higher if calculation.method == "full" else f"{more}, or {higher}"
    doubled = [2 * length if length > 1 else 1 for length in model.size]
    what, remedy = {
        "truncation": ("the truncation of the series", higher),
        "noise": ("the noise", more),
        "window": ("the late times that the window cuts off", later),
        "grid": (
            "the energy grid",
            f"halve sampling.energy_step to {calculation.energy_step / 2:g}, in a new store",
        ),
        "lattice": ("the lattice's size", f"double model.size to {doubled}, in a new store"),
    }[source]
    return f"The largest part of the uncertainty is {what}. To shrink it, {remedy}."
