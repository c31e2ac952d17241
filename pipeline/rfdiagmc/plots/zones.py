"""The public panels of a zone run, and of a scan."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Polygon
from scipy.spatial import Voronoi

from rfdiagmc.canvas import COLOURS, as_typed, axes
from rfdiagmc.errors import InputError
from rfdiagmc.model.geometry import cartesian, horizontal_plane
from rfdiagmc.numerics.mean_inverse import inverted, mean_matrix_inverse
from rfdiagmc.plots.panels import traced
from rfdiagmc.plots.responses import with_bars
from rfdiagmc.plots.style import (
    band,
    caption,
    doubt_label,
    finish,
    finish_map,
    fit_height,
    name_corners,
    narrowed,
    sparsely,
)
from rfdiagmc.results.scan import key_of

_LABELS = {
    "weight": "Z",
    "velocity": "Fermi velocity",
    "mu": "μ",
    "sigma": "Σ(iω₀)",
    "occupation": "n(k)",
}


def fermi_map(
    data: xr.Dataset, ax: Axes | None = None, *, surface: xr.Dataset | None = None
) -> Axes:
    """A(k, ω) over a plane of momenta, at the first ω.

    It is averaged over the energy that each pixel spans, so a narrower line is drawn too.

    Parameters
    ----------
    data
        From `Estimate.green_function`, with ``k={"mesh": n}``.
    ax
        The axes to draw on and to return; by default new ones.
    surface
        From `Estimate.fermi_surface`, to draw on the map.

    Examples
    --------
    >>> ax = rfdiagmc.plots.fermi_map(answer.green_function(omega=0, k={"mesh": 9}))
    """
    data = narrowed(data, ("spectral", "k"), ("k", "row", "column"))
    side = round(data.sizes["k"] ** 0.5)
    if "ky" not in data.coords or side**2 != data.sizes["k"] or side < 2:
        raise InputError('this picture needs G on a mesh of the plane, as from k={"mesh": 128}')
    ax, values = axes(ax), _over_pixels(data, side)
    data = traced(data) if "row" in data.dims else data
    plane, across = _plane(data)
    shifts = 2 * np.array([(i, j) for i in (0, -1, 1) for j in (0, -1, 1)])
    cells = Voronoi(shifts @ plane)
    corners = cells.vertices[cells.regions[cells.point_region[0]]]
    corners = corners[np.argsort(np.arctan2(corners[:, 1], corners[:, 0]))]
    outline = ax.add_patch(Polygon(corners, fill=False, linewidth=0.8, zorder=4))

    def placed(points: xr.Dataset, shift: np.ndarray) -> np.ndarray:
        k = np.column_stack([points[f"k{axis}"] for axis in "xyz" if f"k{axis}" in points.coords])
        return ((k[:, : len(across)] @ across + shift) @ plane).T

    doubtful = data.isel(k=sparsely(~data.reliable.values.reshape(side, side)).ravel())
    sheets = () if surface is None else list(surface.groupby("sheet"))
    for shift in shifts:
        x, y = placed(data, shift).reshape(2, side, side)
        picture = ax.pcolormesh(
            x, y, values, vmin=0, cmap="magma", shading="gouraud", rasterized=True
        )
        marks: list[Artist] = [picture]
        hidden = "_" * bool(shift.any())
        if doubtful.sizes["k"]:
            marks += ax.plot(
                *placed(doubtful, shift),
                ".",
                color="cyan",
                ms=0.5,
                alpha=0.5,
                label=doubt_label(ax, data, "spectral"),
            )
        for number, (_, sheet) in enumerate(sheets):
            label = "_" * bool(number) + hidden + "Fermi surface"
            marks += ax.plot(*placed(sheet, shift), "--", color="white", linewidth=0.8, label=label)
        for mark in marks:
            mark.set_clip_path(outline)
    ax.figure.colorbar(picture, ax=ax, label=f"A(k, ω = {data.omega.item():g})")
    reach = 1.02 * abs(corners).max(axis=0)
    ax.set(xlim=(-reach[0], reach[0]), ylim=(-reach[1], reach[1]), aspect="equal")
    return finish_map(ax, "k$_x$ / π", "k$_y$ / π", caption(data), markerscale=8)


def density_of_states(data: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The density of states of an estimate, in the band of its uncertainty.

    Parameters
    ----------
    data
        From `Estimate.density_of_states`.
    ax
        The axes to draw on and to return; by default new ones.

    Examples
    --------
    >>> ax = rfdiagmc.plots.density_of_states(answer.density_of_states(omega=omega))
    """
    data, ax = narrowed(data, ("dos", "omega"), ("omega",)), axes(ax)
    band(ax, data, "dos", "real", floor=0)
    ax.axvline(0, color="black", linewidth=0.5)
    fit_height(ax, data, "dos")
    return finish(ax, "ω", "density of states", caption(data))


def along_k(data: xr.Dataset, variable: str, ax: Axes | None = None) -> Axes:
    """A variable of an estimate along a path, or along each sheet of a Fermi surface.

    Parameters
    ----------
    data
        From a method of `Estimate` with `path`, or from `Estimate.fermi_surface`.
    variable
        Its name, such as "weight".
    ax
        The axes to draw on and to return; by default new ones.

    Examples
    --------
    >>> ax = rfdiagmc.plots.along_k(answer.fermi_surface(), "scattering_rate")
    """
    data, ax = narrowed(data, (f"{variable}_uncertainty", "k"), ("k",)), axes(ax)
    data = data.assign_coords(distance=data.get("distance", data.k))
    sheets = data.groupby("sheet") if "sheet" in data.coords else [(0, data)]
    offset, named = 0.0, set()
    for _, sheet in sheets:
        index = int(sheet.band[0]) if "band" in sheet.coords else None
        several = index is not None and len(set(data.band.values)) > 1
        label = "_" * (index in named) + (f"band {index}" if several else "estimate")
        moved = sheet.assign_coords(distance=sheet.distance - sheet.distance[0].item() + offset)
        colour = COLOURS[(5 - (index or 0)) % 7]
        band(ax, moved, variable, "real", along="distance", label=label, colour=colour)
        offset = moved.distance[-1].item()
        named.add(index)
    if "corner" in data.coords:
        name_corners(ax, data.distance.values, data.corner.values)
    ax.margins(y=0.25)
    if variable == "occupation":
        ax.set_ylim(-0.02, 1.3)
    x = "distance along the Fermi surface / π" if "sheet" in data.coords else "k"
    ax.yaxis.label.set(**as_typed(variable))
    return finish(ax, x, _LABELS.get(variable, variable.replace("_", " ")), caption(data))


def scan(data: xr.Dataset, variable: str, ax: Axes | None = None) -> Axes:
    """A number of an estimate against the temperature, the filling or the U of a scan.

    Parameters
    ----------
    data
        From `Scan.summary` or `Scan.collect`.
    variable
        Its name. Of a complex one the imaginary part is shown.
    ax
        The axes to draw on and to return; by default new ones.

    Examples
    --------
    >>> ax = rfdiagmc.plots.scan(sweep.summary(U=1.0), "sigma")
    """
    key = key_of(data)
    data, ax = narrowed(data, (f"{variable}_uncertainty", key), (key,)), axes(ax)
    part = "imag" if np.iscomplexobj(data[variable]) else "real"
    data = data.assign({variable: getattr(data[variable], part)})
    with_bars(ax, data[key], data, variable)
    label = "Im " * (part == "imag") + _LABELS.get(variable, variable.replace("_", " "))
    ax.yaxis.label.set(**as_typed(label))
    return finish(ax, "T" if key == "temperature" else key, label, caption(data))


def _over_pixels(data: xr.Dataset, side: int) -> np.ndarray:
    """The trace of A, in a cell as wide as the change of G⁻¹ from one pixel to the next."""
    if "green" not in data:
        return (traced(data) if "row" in data.dims else data).spectral.values.reshape(side, side)
    size = data.sizes.get("row", 1)
    inverse = inverted(data.green.transpose("k", ...).values.reshape(side, side, size, size))
    around = np.pad(inverse, [(1, 1), (1, 1), (0, 0), (0, 0)], mode="edge")
    beside = [around[:-2, 1:-1], around[2:, 1:-1], around[1:-1, :-2], around[1:-1, 2:]]
    spans = abs(np.array(beside) - inverse).sum(axis=-1).max(axis=(0, -1))
    half = spans[..., None, None] / 2 * np.eye(size)
    return -np.linalg.trace(mean_matrix_inverse(inverse - half, inverse + half)[0]).imag / np.pi


def _plane(data: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Two reciprocal vectors as rows, within their plane; and what takes a k to their multiples."""
    flat = np.ravel(data.attrs.get("cell", np.eye(2)))
    cell = tuple(map(tuple, flat.reshape(round(flat.size**0.5), -1).tolist()))
    basis = horizontal_plane(cell, len(cell))
    vectors = cartesian(basis[:2], cell)
    level = abs(vectors[:, 2:]).max(initial=0) <= 1e-3 * abs(vectors).max()
    plane = vectors[:, :2] if level else np.linalg.cholesky(vectors @ vectors.T)
    return plane, np.linalg.inv(basis)[:, :2]
