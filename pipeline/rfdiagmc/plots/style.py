"""What all pictures share."""

from collections import Counter
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rfdiagmc.canvas import COLOURS, as_typed
from rfdiagmc.errors import InputError
from rfdiagmc.progress import staged
from rfdiagmc.results.flags import flag_of, is_reason, reason_of

PARTS = {"imag": "Im", "real": "Re"}


def sheet(rows: int, columns: int, **options: Any) -> tuple[Figure, Any]:
    """A figure that needs no display, and its grid of axes."""
    figure = Figure(figsize=(4.2 * columns, 3.1 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


@staged("Saving the picture")
def save(figure: Figure, path: Path) -> Path:
    path = path if path.suffix else path.with_suffix(".png")
    if path.suffix[1:].lower() not in (formats := figure.canvas.get_supported_filetypes()):
        raise InputError(f"{path}: cannot be written: the formats are {', '.join(formats)}")
    try:
        figure.savefig(path, dpi=130)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error}") from None
    return path


def fit_height(ax: Axes, data: xr.Dataset, name: str) -> None:
    """From zero, so that a huge uncertainty does not dwarf the curve."""
    value, uncertainty = data[name].real, data[f"{name}_uncertainty"].fillna(0)
    if (top := float((value + uncertainty.clip(max=value.max())).max())) > 0:
        ax.set_ylim(0, 1.15 * top)


def fit_reliable(ax: Axes, data: xr.Dataset, name: str, part: str) -> None:
    """Where a pole that is not reliable would flatten all that is, it runs off the picture."""
    value, good = getattr(data[name].values, part), flag_of(data, name).values
    reach = (abs(value) + data[f"{name}_uncertainty"].values)[good].max(initial=0)
    low, high = ax.get_ylim()
    if 0 < 10 * reach < max(-low, high):
        ax.set_ylim(max(low, -3 * reach), min(high, 3 * reach))


def narrowed(data: xr.Dataset, needs: tuple[str, ...], keep: tuple[str, ...]) -> xr.Dataset:
    """The dataset at one value of each other dimension: the middle δμ, or else the first.

    `needs` is a variable, and the dimensions that it must have.
    """
    if needs:
        name, *along = needs
        if not (isinstance(data, xr.Dataset) and name in data and {*along} <= {*data[name].dims}):
            raise InputError(
                f"this picture needs a whole dataset, with `{name}` along {' and '.join(along)}"
                + ": ask for omega=, on the real axis" * ("omega" in needs)
            )
        data = data.drop_dims(set(data.dims) - set(data[name].dims))
    others = (name for name in data.dims if name not in keep)
    return data.isel({name: (data.sizes[name] - 1) // 2 * (name == "delta_mu") for name in others})


def caption(data: xr.Dataset) -> str:
    """The single values that a dataset is at."""
    single = {name: data[name].item() for name in data.coords if not data[name].ndim}
    symbols = {"U": "U", "delta_mu": "δμ", "order": "K"}
    if "interaction" in data.attrs:  # U is a factor on the model's own
        symbols["U"] = "factor on U"
        single = {x: y for x, y in single.items() if (x, y) != ("U", 1)}
    words = [f"{symbol} = {single[name]:g}" for name, symbol in symbols.items() if name in single]
    if "reliable" in data and "order" in data.attrs:
        words.append(f"K = {data.attrs['order']}")
    if "delta_mu" not in data.coords and ("width" in data.attrs or data.attrs.get("resummed")):
        words.append("δμ*(ω)")
    for symbol in "kq":
        if k := [f"{single[symbol + axis]:.3g}" for axis in "xyz" if symbol + axis in single]:
            words.append(f"{symbol} = ({', '.join(k)})π")
    if "row" in single and "column" in single:
        words.append(f"element ({single['row']}, {single['column']})")
    if "omega" in data.dims and "eta" in data.attrs:
        eta, window = data.attrs["eta"], data.attrs.get("window")
        if eta or not window:
            words.append(f"η = {eta:g}")
        if window:
            words.append(f"window {window:g}")
    return ", ".join(words) + (" (unfinished)" if data.attrs.get("unfinished") else "")


def finish(ax: Axes, x: str, y: str, title: str = "", *, legend: bool = True) -> Axes:
    ax.tick_params(direction="in", top=True, right=True)
    ax.set(xlabel=x, ylabel=y)
    ax.set_title(title, fontsize="small", **as_typed(title))
    if legend and (entries := len(ax.get_legend_handles_labels()[0])):
        size = "small" if entries <= len(COLOURS) else "x-small"
        ax.legend(fontsize=size, frameon=False, labelspacing=0.3)
    return ax


def finish_map(ax: Axes, x: str, y: str, title: str, markerscale: float) -> Axes:
    """A map has no empty corner, so its legend goes between it and the title."""
    finish(ax, x, y, title, legend=False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=2,
            fontsize="x-small",
            columnspacing=1,
            markerscale=markerscale,
            facecolor="0.45",  # the marks are light
            labelcolor="white",
            framealpha=1,
        )
        lines = max(x.count("\n") for x in ax.get_legend_handles_labels()[1])
        ax.set_title(title, fontsize="small", pad=23 + 9 * lines)
    return ax


def curve(ax: Axes, data: xr.Dataset, name: str, part: str = "imag", **style: Any) -> None:
    """One variable against ω, in a band of one standard error."""
    value, error = (getattr(data[key].values, part) for key in (name, name + "_error"))
    (line,) = ax.plot(data.omega, value, **{"linewidth": 1.3, **style})
    ax.fill_between(
        data.omega, value - error, value + error, color=line.get_color(), alpha=0.3, lw=0
    )
    ax.margins(x=0)


def band(
    ax: Axes,
    data: xr.Dataset,
    name: str,
    part: str,
    floor: float = -np.inf,
    *,
    along: str = "omega",
    label: str = "estimate",
    colour: str = COLOURS[5],
) -> None:
    """An estimate with its uncertainty, and marks where it is not reliable."""
    known = ax.get_legend_handles_labels()[1]
    shade = "_" * ("uncertainty (90%)" in known) + "uncertainty (90%)"
    value, uncertainty = getattr(data[name].values, part), data[f"{name}_uncertainty"].values
    low, high = np.maximum(value - uncertainty, floor), value + uncertainty
    ax.plot(data[along], value, color=colour, linewidth=1.3, label=label)
    ax.fill_between(data[along], low, high, color=colour, alpha=0.25, lw=0, label=shade)
    if (doubtful := ~flag_of(data, name).values).any():
        mark = doubt_label(ax, data, name)
        ax.plot(data[along][doubtful], value[doubtful], ".", color="red", ms=2, label=mark)
    ax.margins(x=0)


def doubt_label(ax: Axes, data: xr.Dataset, name: str) -> str:
    """For the marks on this variable: with the commonest reason, and once in a legend."""
    label = "not reliable"
    if any(map(is_reason, data.data_vars.values())):  # a dataset of an earlier release has none
        reasons = Counter(reason_of(data, name).values[~flag_of(data, name).values])
        label += f"{', mostly as' if len(reasons) > 1 else ':'} {reasons.most_common(1)[0][0]}"
        label = fill(label, 29)
    return "_" * (label in ax.get_legend_handles_labels()[1]) + label


def name_corners(ax: Axes, places: np.ndarray, names: np.ndarray) -> None:
    """Ticks at the corners of a path. A name that would touch the one before goes below it."""
    named = names != ""
    places, labels = places[named], names[named].tolist()
    ends = np.full(3, -np.inf)  # of the last name in each row
    for index, (place, name) in enumerate(zip(places, labels, strict=True)):
        half = (0.016 + 0.014 * len(name)) * np.ptp(places)
        free = ends <= place - half
        row = free.argmax() if free.any() else ends.argmin()
        labels[index], ends[row] = "\n" * int(row) + name, place + half
    ax.set_xticks(places, labels, **as_typed(*labels))


def sparsely(flagged: np.ndarray) -> np.ndarray:
    """One mark for each cell of a coarse grid that has any, so that they hide nothing."""
    places = np.argwhere(flagged)
    cells = places // (1 + np.array(flagged.shape) // 40)
    grid = np.zeros_like(flagged)
    grid[*places[np.unique(cells, axis=0, return_index=True)[1]].T] = True
    return grid
