"""Σ, G or χ as Green's functions in the HDF5 layout of TRIQS 3."""

from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rfdiagmc.errors import InputError
from rfdiagmc.model.geometry import Cell
from rfdiagmc.model.zone import Zone
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.results.flags import is_reason, numbered
from rfdiagmc.results.multiplicity import grid_of

_QUANTITIES = ("sigma", "green", "chi")
_SUFFIXES = ("", "_error", "_uncertainty", "_interpolation")
_MOST_FUNCTIONS = 20_000


class _Layout(NamedTuple):
    bosonic: bool
    zone: tuple[Zone, Cell] | None  # if the momenta are a mesh
    blocks: dict[str, NDArray[np.intp]]  # the rows of each block; empty for a plain Gf


def write_triqs(data: xr.Dataset, path: Path, *, on_zone: bool, spin_blocks: bool) -> None:
    """The quantity, its errors and its flags are each a Gf, in a List for each other axis."""
    name = next((x for x in _QUANTITIES if x in data), None)
    axis = next((x for x in ("n", "omega") if name and x in data[name].dims), None)
    if name is None or axis is None or "temperature" not in {*data.attrs, *data.coords}:
        raise InputError("a .h5 export needs a whole dataset of Σ, G or χ along `n` or `omega`")
    if spin_blocks and name == "chi":
        raise InputError("spin blocks are for Σ and G; χ is summed over spin")
    meshes = ["q" if name == "chi" else "k"] * on_zone + [axis]
    zone = grid_of(data, meshes[0]) if on_zone else None
    layout = _Layout(name == "chi", zone, _spin_blocks(data) if spin_blocks else {})
    others = [x for x in data[name].dims if x not in (*meshes, *MATRIX)]
    if (count := prod(data.sizes[x] for x in others)) > _MOST_FUNCTIONS:
        raise InputError(
            f"this would be {count} functions; choose up to {_MOST_FUNCTIONS} with sel"
        )
    if axis == "n" and not np.array_equal(data.n, np.arange(data.sizes["n"])):
        raise InputError("a TRIQS mesh needs all Matsubara frequencies from the first")
    data = data.sortby("omega") if axis == "omega" else data
    data = data.isel({x: 0 for x in others if data.sizes[x] == 1})
    others = [x for x in others if x in data.dims]
    with h5py.File(path, "w") as file:
        if "reason" in data and is_reason(data.reason):  # a Gf holds places in the list `reasons`
            numbers, texts = numbered(data.reason)
            data = data.assign(reason=numbers)
            _strings(file.create_group("reasons"), texts)
        for key in (*(name + x for x in _SUFFIXES), "reliable", "reason"):
            if key in data:
                values = data[key].broadcast_like(data[name]).astype(complex)
                values = values if "row" in values.dims else values.expand_dims(MATRIX)
                ordered = values.transpose(*others, *meshes, *MATRIX).assign_attrs(data.attrs)
                _functions(file.create_group(key), ordered, layout, mirrored=key == name)
        _strings(file.create_group("axes"), list(map(str, others)))
        for group, content in (
            ("coordinates", {x: y.values for x, y in data.coords.items()}),
            ("constants", {x: y.values for x, y in data.data_vars.items() if axis not in y.dims}),
            ("parameters", data.attrs),
        ):
            parent = _tagged(file.create_group(group), "Dict")
            for label, value in content.items():
                _value(parent, str(label), np.asarray(value))


def _spin_blocks(data: xr.Dataset) -> dict[str, NDArray[np.intp]]:
    rows = np.arange(data.sizes.get("row", 1))
    if not data.attrs.get("spin_orbitals"):
        return {"up": rows, "down": rows}
    if "spin_down" not in data.attrs:
        return {"ud": rows}
    down = np.isin(data.row, data.attrs["spin_down"]).ravel()
    if down.all() or not down.any() or not np.array_equal(data.row, data.column):
        raise InputError("spin blocks need both spins, and the same rows as columns")
    return {"up": rows[~down], "down": rows[down]}


def _functions(group: h5py.Group, values: xr.DataArray, layout: _Layout, *, mirrored: bool) -> None:
    if values.ndim > 3 + bool(layout.zone):
        for index, member in enumerate(values):
            entry = _tagged(group, "List").create_group(str(index))
            _functions(entry, member, layout, mirrored=mirrored)
    elif layout.blocks:
        _strings(_tagged(group, "BlockGf").create_group("block_names"), list(layout.blocks))
        for name, rows in layout.blocks.items():
            block = values.isel(row=rows, column=rows)
            _function(group.create_group(name), block, layout, mirrored=mirrored)
    else:
        _function(group, values, layout, mirrored=mirrored)


def _function(group: h5py.Group, values: xr.DataArray, layout: _Layout, *, mirrored: bool) -> None:
    """`mirrored` values become their adjoint at −iω; errors stay as they are."""
    mesh, data = _tagged(group, "Gf").create_group("mesh"), values.values
    if layout.zone:
        _zone_mesh(_tagged(mesh, "MeshProduct").create_group("MeshComponent0"), *layout.zone)
        mesh = mesh.create_group("MeshComponent1")
    if "n" in values.dims:
        negative = np.flip(data[..., int(layout.bosonic) :, :, :], -3).swapaxes(-1, -2)
        data = np.concatenate([negative.conj() if mirrored else negative, data], -3)
        temperature = values.coords.get("temperature", values.attrs.get("temperature"))
        # TRIQS 3.1 reads these from `domain`, and later versions from the mesh.
        for where in (_tagged(mesh, "MeshImFreq"), mesh.create_group("domain")):
            where["beta"], where["statistic"] = 1 / float(temperature), "FB"[layout.bosonic]
        mesh["size"], mesh["positive_freq_only"] = np.int64(data.shape[-3]), np.int32(0)
    else:
        omega = values.omega.values.astype(float)
        uniform = np.linspace(omega[0], omega[-1], len(omega))
        if len(omega) < 2 or not np.allclose(omega, uniform, rtol=0, atol=1e-9 * np.ptp(omega)):
            raise InputError("a TRIQS mesh needs two or more evenly spaced frequencies")
        _tagged(mesh, "MeshReFreq").update(
            {"min": omega[0], "max": omega[-1], "size": np.int64(len(omega))}
        )
    _value(group, "data", data)
    indices = _tagged(group.create_group("indices"), "GfIndices")
    for side in ("left", "right"):
        indices[side] = _fixed_strings(list(map(str, range(data.shape[-1]))))


def _zone_mesh(mesh: h5py.Group, zone: Zone, cell: Cell) -> None:
    _tagged(mesh, "MeshBrillouinZone")["dims"] = np.array([*zone.grid, 1, 1][:3], np.int64)
    parent = _tagged(mesh.create_group("brillouin_zone"), "brillouin_zone")
    lattice = _tagged(parent.create_group("bravais_lattice"), "bravais_lattice")
    lattice["units"] = np.array(cell, float) if cell else np.eye(len(zone.grid))
    # h(k) is periodic in k, as if all orbitals lay at the origin of their cell.
    _tagged(lattice.create_group("atom_orb_pos"), "List")["0"] = np.zeros(3)
    lattice["atom_orb_name"] = _fixed_strings([""])


def _fixed_strings(texts: list[str]) -> NDArray[Any]:
    """TRIQS reads an array of strings only if they have one length, with room for a final zero."""
    return np.array(texts, bytes).astype(h5py.string_dtype("utf-8", max(map(len, texts)) + 1))


def _value(group: h5py.Group, name: str, value: NDArray[Any]) -> None:
    if value.dtype.kind in "UO" and value.ndim:
        _strings(group.create_group(name), [str(x) for x in value.flat])
    elif value.dtype.kind in "UO":
        group[name] = str(value).replace("\0", "␀")
    elif value.dtype.kind == "c":
        group[name] = np.stack([value.real, value.imag], axis=-1)
        group[name].attrs["__complex__"] = "1"
    else:
        group[name] = value.astype(np.int64) if value.dtype.kind == "b" and value.ndim else value


def _strings(group: h5py.Group, texts: list[str]) -> None:
    _tagged(group, "List").update({str(index): text for index, text in enumerate(texts)})


def _tagged(group: h5py.Group, tag: str) -> h5py.Group:
    group.attrs["Format"] = tag
    return group
