"""Σ, G or χ as Green's functions in the HDF5 layout of TRIQS 3."""

from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rfdiagmc.errors import InputError

_QUANTITIES = ("sigma", "green", "chi")
_MOST_FUNCTIONS = 20_000
_MATRIX = ("row", "column")


def write_triqs(data: xr.Dataset, path: Path) -> None:
    """The quantity, its errors and `reliable` are each a Gf, in a List for each other axis."""
    name = next((x for x in _QUANTITIES if x in data), None)
    axis = next((x for x in ("n", "omega") if name and x in data[name].dims), None)
    if name is None or axis is None or "temperature" not in {*data.attrs, *data.coords}:
        raise InputError("a .h5 export needs a whole dataset of Σ, G or χ along `n` or `omega`")
    others = [x for x in data[name].dims if x not in (axis, *_MATRIX)]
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
        for key in (
            name,
            f"{name}_error",
            f"{name}_uncertainty",
            f"{name}_interpolation",
            "reliable",
        ):
            if key in data:
                values = data[key].broadcast_like(data[name]).astype(complex)
                values = values if "row" in values.dims else values.expand_dims(_MATRIX)
                ordered = values.transpose(*others, axis, *_MATRIX).assign_attrs(data.attrs)
                _functions(
                    file.create_group(key), ordered, bosonic=name == "chi", mirrored=key == name
                )
        _strings(file.create_group("axes"), list(map(str, others)))
        for group, content in (
            ("coordinates", {x: y.values for x, y in data.coords.items()}),
            ("constants", {x: y.values for x, y in data.data_vars.items() if axis not in y.dims}),
            ("parameters", data.attrs),
        ):
            parent = _tagged(file.create_group(group), "Dict")
            for label, value in content.items():
                _value(parent, str(label), np.asarray(value))


def _functions(group: h5py.Group, values: xr.DataArray, *, bosonic: bool, mirrored: bool) -> None:
    """`mirrored` values become their adjoint at −iω; errors stay as they are."""
    if values.ndim > 3:
        for index, member in enumerate(values):
            _functions(
                _tagged(group, "List").create_group(str(index)),
                member,
                bosonic=bosonic,
                mirrored=mirrored,
            )
        return
    mesh, data = _tagged(group, "Gf").create_group("mesh"), values.values
    if "n" in values.dims:
        negative = data[int(bosonic) :][::-1].swapaxes(1, 2)
        data = np.concatenate([negative.conj() if mirrored else negative, data])
        temperature = values.coords.get("temperature", values.attrs.get("temperature"))
        # TRIQS 3.1 reads these from `domain`, and later versions from the mesh.
        for where in (_tagged(mesh, "MeshImFreq"), mesh.create_group("domain")):
            where["beta"], where["statistic"] = 1 / float(temperature), "B" if bosonic else "F"
        mesh["size"], mesh["positive_freq_only"] = np.int64(len(data)), np.int32(0)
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
    # TRIQS up to 3.1 reads only strings of fixed length here, with room for a final zero.
    text = h5py.string_dtype("utf-8", len(str(data.shape[-1])) + 1)
    for side in ("left", "right"):
        indices[side] = np.arange(data.shape[-1]).astype(bytes).astype(text)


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
