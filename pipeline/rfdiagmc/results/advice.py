"""What to change in the run file to make an estimate better."""

import xarray as xr

from rfdiagmc import limits
from rfdiagmc.resummation.doubts import Doubt
from rfdiagmc.resummation.local_sigma import LocalSigma
from rfdiagmc.resummation.uncertain import SOURCES
from rfdiagmc.series.value import Series

MATSUBARA_ORDER = "series.matsubara_order"
_USUAL_MATSUBARA_ORDER = 9
_TOP_ORDERS = {
    MATSUBARA_ORDER: limits.MATSUBARA_ORDER,
    "response.max_order": limits.RESPONSE_ORDER,
    "series.thermodynamics_order": limits.THERMODYNAMICS_ORDER,
}

DIVERGES = (
    "The third order exceeds the second, so the series diverges and the estimate stops at the "
    "second. More orders cannot help; only a smaller interaction or a higher temperature can."
)
STALLS = (
    "The terms have stopped shrinking, so the series does not converge at these orders. Another "
    "order is unlikely to help; a smaller interaction or a higher temperature will."
)
TOO_STRONG = "The interaction is too strong for the series. More orders cannot help; lower U."
EXCITED = (
    "a state lies below the Hartree–Fock start, and the series does not find it. If the ground "
    "state has a spin, give that as MS2 of an FCIDUMP file; a broken bond is out of reach"
)


def _largest(data: xr.Dataset, name: str, source: str) -> float:
    return float(data[f"{name}_uncertainty_{source}"].max())


def largest_source(data: xr.Dataset, name: str) -> str:
    sources = [
        x for x in (*SOURCES, "noise", "model", "convergence") if f"{name}_uncertainty_{x}" in data
    ]
    return max(sources, key=lambda x: _largest(data, name, x))


def advice(
    data: xr.Dataset,
    name: str,
    series: Series,
    order: int,
    key: str,
    verdict: str,
) -> str:
    """One sentence that names the largest part of the uncertainty, and one on what to do.

    `key` is the one in the run file that sets the order. A `verdict` on the terms, such as
    DIVERGES, takes the place of both sentences.
    """
    expansion, seeds = series.expansion, max(1, series.resamples - 1)
    model, source = expansion.model, largest_source(data, name)
    if expansion.is_unstable:
        return f"More orders cannot help: {EXCITED}."
    if verdict:
        return verdict
    if "doubts" in data and (data.doubts & Doubt.STRONG.value).all():
        return TOO_STRONG
    if series.resamples == 2:
        return "One seed gives no measure of the noise. Raise sampling.seeds to 8."
    if not data[f"{name}_uncertainty"].any():
        return "The answer is exact."
    own = series.determinants
    order = own.sigma.orders[-1] if own and key == MATSUBARA_ORDER else order
    if key == MATSUBARA_ORDER and not own:
        higher = f"add {key} = {_USUAL_MATSUBARA_ORDER}, which takes about a minute"
    elif order < _TOP_ORDERS.get(key, model.max_order):
        higher = f"raise {key} to {order + 1}"
    else:
        higher = "the order is at its limit; only a smaller U or a higher temperature helps"
    if expansion.filling is None and (model.is_hubbard or expansion.tadpoles):
        higher += ", or give model.filling in place of μ, whose series converges better"
    more = f"raise sampling.seeds to {4 * seeds}, which halves the noise"
    # It is the larger of these two that keeps the window short, and noise blurs the truncation.
    noisy = _largest(data, name, "noise") > _largest(data, name, "truncation") / 2
    later = f"{more}, or {higher}" if noisy else higher
    doubled = [2 * length if length > 1 else 1 for length in model.size]
    what, remedy = {
        "truncation": ("the truncation of the series", later),
        "noise": ("the noise", more),
        "window": ("the window, which is the late times that the series does not know", later),
        "grid": (
            "the energy grid",
            f"halve sampling.energy_step to {expansion.energy_step / 2:g}, in a new store",
        ),
        "lattice": ("the lattice's size", f"double model.size to {doubled}, in a new store"),
        "interpolation": (
            "the interpolation over the zone",
            "refine its grid in the same store, as by k = { zone = 16 }",
        ),
        "model": ("the dc limit's model error", "look at higher frequencies; no run can"),
    }[source]
    return f"The largest part of the uncertainty is {what}. To shrink it, {remedy}."


def local_advice(data: xr.Dataset, name: str, sigma: LocalSigma) -> str:
    """Likewise, for an impurity or DMFT."""
    if Doubt.STRONG in sigma.doubts:
        return TOO_STRONG
    if not data[f"{name}_uncertainty"].any():
        return "The answer is exact."
    higher = f"raise series.max_order to {min(sigma.order + 2, limits.IMPURITY_ORDER)}"
    if sigma.order >= limits.IMPURITY_ORDER:
        higher = "lower U or raise the temperature, as the order is at its limit"
    longer = f"raise series.max_time to {1.5 * sigma.last_time:.2g}, in a new store"
    what, remedy = {
        "truncation": ("the truncation of the series", higher),
        "noise": ("the noise", "raise sampling.seeds fourfold, which halves it"),
        "window": (
            "the window, which is the late times that the series does not know",
            f"{longer if sigma.ends_early else higher}, or smooth with window=",
        ),
        "grid": ("the grid of times", "shorten series.max_time, in a new store"),
        "convergence": ("the loop's distance from convergence", "lower dmft.tolerance"),
    }[largest_source(data, name)]
    return f"The largest part of the uncertainty is {what}. To shrink it, {remedy}."
