"""The public panels."""

from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, PowerNorm
from matplotlib.ticker import MaxNLocator

from rfdiagmc.canvas import COLOURS, axes
from rfdiagmc.errors import InputError
from rfdiagmc.plots.style import (
    PARTS,
    band,
    caption,
    curve,
    doubt_label,
    finish,
    finish_map,
    fit_height,
    fit_reliable,
    name_corners,
    narrowed,
    sparsely,
)

_ACAUSAL = "acausal: Im Σ > 0"


def orders(
    data: xr.Dataset, ax: Axes | None = None, *, part: str = "imag", variable: str = "sigma"
) -> Axes:
    """Σ(ω) through each order, with error bands.

    Parameters
    ----------
    data
        From `Result.self_energy` or `Result.resummed`, on the real axis.
    ax
        The axes to draw on and to return; by default new ones.
    part
        "imag" or "real".
    variable
        "sigma", or "term" for each order alone.

    Examples
    --------
    >>> ax = rfdiagmc.plots.orders(result.self_energy(U=1.0, omega=omega, window=2, k="X"))
    """
    data = narrowed(data, (variable, "omega"), ("order", "omega"))
    label, ax = _label(part), axes(ax)
    for at_order, style in _by_order(data):
        curve(ax, at_order, variable, part, **style)
    ax.axhline(0, color="black", linewidth=0.5)
    what = "Σ" if variable == "sigma" else "Σ$_K$"
    point = "ω + iη" if data.attrs.get("eta") else "ω"
    return finish(ax, "ω", f"{label} {what}({point})", caption(data))


def estimate(data: xr.Dataset, ax: Axes | None = None, *, part: str = "imag") -> Axes:
    """Σ(ω) of an estimate, in the band of its uncertainty.

    Parameters
    ----------
    data
        From `Estimate.self_energy`, on the real axis.
    ax
        The axes to draw on and to return; by default new ones.
    part
        "imag" or "real".

    Examples
    --------
    >>> ax = rfdiagmc.plots.estimate(answer.self_energy(omega=omega, k="X"), part="real")
    """
    data = narrowed(data, ("sigma_uncertainty", "omega"), ("omega",))
    label, ax = _label(part), axes(ax)
    band(ax, data, "sigma", part)
    ax.axhline(0, color="black", linewidth=0.5)
    fit_reliable(ax, data, "sigma", part)
    return finish(ax, "ω", f"{label} Σ(ω)", caption(data))


def convergence(data: xr.Dataset, ax: Axes | None = None, *, part: str = "imag") -> Axes:
    """Σ at the first Matsubara frequencies, against the order.

    Parameters
    ----------
    data
        From `Result.self_energy`, with `matsubara`.
    ax
        The axes to draw on and to return; by default new ones.
    part
        "imag" or "real".

    Examples
    --------
    >>> ax = rfdiagmc.plots.convergence(result.self_energy(U=1.0, matsubara=2, k="X"))
    """
    data = narrowed(data, ("sigma", "order", "n"), ("order", "n"))
    label, ax = _label(part), axes(ax)
    data = data.sel(order=slice(min(2, data.order.values.max()), None))
    for n, colour in zip(data.n.values, cycle(COLOURS[5::-1])):
        value, error = (getattr(data[x].sel(n=n).values, part) for x in ("sigma", "sigma_error"))
        ax.errorbar(data.order, value, error, marker="o", ms=4, color=colour, label=f"n = {n}")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    finish(ax, "order K", f"{label} Σ(iω$_n$)", caption(data), legend=False)
    ax.set_xmargin(0.08)
    ax.legend(fontsize="small", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def spread_map(data: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The spread between orders over (ω, δμ), and δμ*(ω).

    Parameters
    ----------
    data
        From `Result.resummed`.
    ax
        The axes to draw on and to return; by default new ones.

    Examples
    --------
    >>> ax = rfdiagmc.plots.spread_map(result.resummed(U=1.0, omega=omega, eta=1.0, k="X"))
    """
    data = narrowed(data, ("spread", "delta_mu", "omega"), ("delta_mu", "omega"))
    ax, top = axes(ax), float(data.spread.max()) or 1.0
    norm = LogNorm(top / 300, top, clip=True)
    spread = data.spread + top * 1e-9
    mesh = ax.pcolormesh(
        data.omega, data.delta_mu, spread, norm=norm, cmap="magma", rasterized=True
    )
    low, high = data.attrs["orders"]
    ax.figure.colorbar(mesh, ax=ax, label=f"spread of Im Σ, K = {low}…{high}")
    curve(ax, data, "delta_mu_star", "real", color="cyan", linewidth=2, label="δμ*(ω)")
    ax.legend(fontsize="small", loc="upper right")
    return finish(ax, "ω", "δμ", caption(data), legend=False)


def spectrum(data: xr.Dataset, ax: Axes | None = None) -> Axes:
    """A(k, ω), summed over orbitals: a map along a path, or at one k a curve for each order.

    Of an estimate it is `spectral_averaged`, so a line that is narrower than a pixel is drawn.
    Marks show where Σ breaks causality, or where an estimate is not reliable.

    Parameters
    ----------
    data
        From `Estimate.green_function` or `Result.green_function`, on the real axis.
    ax
        The axes to draw on and to return; by default new ones.

    Examples
    --------
    >>> ax = rfdiagmc.plots.spectrum(answer.green_function(omega=omega, path=["G", "X"]))
    """
    data = narrowed(data, ("spectral", "omega"), ("order", "k", "omega", "row", "column"))
    ax = axes(ax)
    if "spectral_averaged" in data:
        endings = ("", "_error", "_uncertainty")
        data = data.assign({f"spectral{x}": data[f"spectral_averaged{x}"] for x in endings})
    if "row" in data.dims and "column" in data.dims:
        data = traced(data)
    if data.sizes.get("k", 1) == 1:
        data = narrowed(data, (), ("order", "omega"))
        if "reliable" in data:
            band(ax, data, "spectral", "real", floor=0)
            fit_height(ax, data, "spectral")
            return finish(ax, "ω", "A(ω)", caption(data))
        for at_order, style in _by_order(data, lowest=1):
            curve(ax, at_order, "spectral", "real", **style)
        if len(flagged := data.omega[at_order.acausal]):
            ax.plot(flagged, np.zeros(len(flagged)), "|", color="red", label=_ACAUSAL)
        return finish(ax, "ω", "A(ω)", caption(data))

    data = data.isel(order=-1, missing_dims="ignore")
    return path_map(ax, data.transpose("omega", "k"), data.spectral, "A(k, ω)")


def path_map(ax: Axes, data: xr.Dataset, values: xr.DataArray, label: str) -> Axes:
    """Values over ω and the momenta of a dataset with just these dimensions, in this order."""
    (momentum,) = (str(name) for name in values.dims if name != "omega")
    x = data.get("distance", data[momentum]).values
    # A few very sharp peaks must not leave the rest dark.
    norm = PowerNorm(0.5, vmin=0, vmax=float(values.quantile(0.998)) or None)
    values = values.transpose("omega", momentum)
    mesh = ax.pcolormesh(x, data.omega, values, norm=norm, cmap="magma", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label, extend="max")
    ax.axhline(0, color="white", linewidth=0.5)
    flagged = ~data.reliable if "reliable" in data else data.acausal
    if flagged.any():
        why = doubt_label(ax, data, str(values.name)) if "reliable" in data else _ACAUSAL
        rows, columns = np.nonzero(sparsely(flagged.values))
        ax.plot(
            x[columns], data.omega[rows], ".", color="cyan", markersize=1.2, alpha=0.7, label=why
        )
    if "corner" in data.coords:
        name_corners(ax, x, data.corner.values)
    else:
        some = slice(None, None, 1 + len(x) // 6)
        components = [data[momentum + a].values[some] for a in "xyz" if momentum + a in data.coords]
        labels = [f"({', '.join(f'{c:.2g}' for c in k)})π" for k in zip(*components, strict=True)]
        ax.set_xticks(x[some], labels, fontsize="small")
    return finish_map(ax, momentum, "ω", caption(data), markerscale=4)


def traced(data: xr.Dataset) -> xr.Dataset:
    index = xr.DataArray(np.arange(data.sizes["row"]), dims="orbital")
    diagonal = data.isel(row=index, column=index)
    # The errors are added linearly, as their correlation is not known here.
    names = [x for x in ("spectral", "spectral_error", "spectral_uncertainty") if x in data]
    traces = {x: diagonal[x].real.sum("orbital", skipna=False) for x in names}
    return diagonal.drop_dims("orbital").assign(traces)


def _by_order(data: xr.Dataset, lowest: int = 2) -> list[tuple[xr.Dataset, dict[str, str]]]:
    """Each with the style of its curve. Orders beyond the colours take them again, dashed."""

    def style(order: int) -> dict[str, str]:
        turn, place = divmod(order - 1, len(COLOURS))
        return {
            "color": COLOURS[place],
            "linestyle": "--" if turn else "-",
            "label": f"K = {order}",
        }

    if "order" not in data.dims:
        return [(data, style(int(data.order)))]
    first = min(lowest, data.order.values.max())
    return [(data.sel(order=x), style(x)) for x in data.order.values if x >= first]


def _label(part: str) -> str:
    if part not in PARTS:
        raise InputError(f'part must be "imag" or "real", not {part!r}')
    return PARTS[part]
