"""Finds and reads a hybridisation function in an HDF5 archive of TRIQS."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from rfdiagmc import limits
from rfdiagmc.errors import InputError
from rfdiagmc.formats.columns import TOO_MANY_ROWS
from rfdiagmc.formats.fortran import quoted

_BLOCKED = ("BlockGf", "Block2Gf")
_REAL_MESHES = ("MeshReFreq", "MeshReFreqPts")
_IMAGINARY_MESH = re.compile("ImFreq|ImTime|DLR|Legendre|Chebyshev")
_LIKE_DELTA = re.compile("delta|hyb|Δ", re.IGNORECASE)
_LIKE_ANOTHER = re.compile("sigma|green|chi|g(0|_|loc|imp)", re.IGNORECASE)
_EQUAL_BLOCKS = 1e-6  # of the largest |Im Δ|
_MOST_LISTED = 8


class Function(NamedTuple):
    omega: NDArray[np.float64]
    values: NDArray[np.complex128]
    name: str  # the file, and the path within it
    cautions: tuple[str, ...]


def is_archive(path: Path) -> bool:
    try:
        return path.is_file() and bool(h5py.is_hdf5(path))
    except OSError:
        return False  # the reader of text names the cause


def read_function(path: Path, name: str | None) -> Function:
    """The Gf or BlockGf at `name`, or the one below it that can only be Δ(ω)."""
    try:
        with h5py.File(path, "r") as file:
            group = _chosen(path, file, name)
            label = f"{path}, {_shown(group)}"
            omega, values = _common_block(group, label)
            unlikely = name is None and _LIKE_ANOTHER.match(_title(group))
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as a TRIQS archive: {error}") from None
    caution = f"{label}: taken for Δ although its name suggests otherwise; `name` confirms it"
    return Function(omega, values, label, (caution,) if unlikely else ())


def _chosen(path: Path, file: h5py.File, name: str | None) -> h5py.Group:
    start = file
    for part in (name or "").split("/"):
        if part not in ("", ".") and isinstance(start, h5py.Group):
            start = _member(start, part)
    found = _functions(start) if isinstance(start, h5py.Group) else []
    if not found:
        others = _functions(file) if name else []
        raise InputError(
            f"{path}: there is no Gf or BlockGf of TRIQS "
            + (f"at {quoted(name)}" if name else "in this HDF5 file")
            + (f"; it has {_listed(others)}" if others else "; links are not followed")
        )
    real = [group for group in found if _mesh_format(group) in _REAL_MESHES]
    named = [group for group in found if _LIKE_DELTA.search(_title(group))]
    # A Δ on the wrong mesh is refused, rather than passed over for some G(ω).
    candidates = [group for group in named if group in real] or named or real or found
    if len(candidates) > 1 and candidates[0] in real:
        raise InputError(
            f"{path}: several functions could be the bath: {_listed(candidates)}; "
            f'choose one, as in name = "{candidates[0].name.lstrip("/")}"'
        )
    if (mesh := _mesh_format(candidates[0])) not in _REAL_MESHES:
        kind = "Matsubara or imaginary-time data" if _IMAGINARY_MESH.search(mesh) else "data"
        raise InputError(
            f"{path}, {_shown(candidates[0])}: these are {kind} on {mesh or 'an unknown mesh'}, "
            "and a bath needs real frequencies, on MeshReFreq"
            + (f"; `name` can choose among {_listed(real)}" if real else "")
        )
    return candidates[0]


def _functions(start: h5py.Group) -> list[h5py.Group]:
    found, seen, waiting = [], {start}, [start]
    while waiting:
        group = waiting.pop()
        if _is_function(group) or _format(group) in _BLOCKED:
            found.append(group)
            continue
        for key in group:
            # Hard links can form a loop.
            if isinstance(member := _member(group, key), h5py.Group) and member not in seen:
                seen.add(member)
                waiting.append(member)
    return sorted(found, key=lambda group: group.name)


def _blocks(group: h5py.Group) -> dict[str, Any]:
    if _format(group) not in _BLOCKED:
        return {"": group}
    return {key: _member(group, key) for key in group if not key.startswith("block_names")}


def _common_block(
    group: h5py.Group, label: str
) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    blocks = _blocks(group)
    first, *others = blocks
    omega, values = _block(blocks[first], label)
    for key in others:
        grid, other = _block(blocks[key], label)
        if not np.array_equal(grid, omega):
            how = "in their meshes"
        elif np.allclose(other, values, 0, _EQUAL_BLOCKS * _peak(values), equal_nan=True):
            continue
        else:
            how = f"by up to {np.abs(other - values).max():.3g}"
        raise InputError(
            f"{label}: the blocks {quoted(first)} and {quoted(key)} differ {how}, and a bath that "
            "depends on spin or orbital is not supported; `name` can choose one block for both"
        )
    return omega, values


def _peak(values: NDArray[np.complex128]) -> float:
    return float(np.abs(values.imag[np.isfinite(values)]).max(initial=0))


def _block(group: Any, label: str) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    if not _is_function(group) or _mesh_format(group) not in _REAL_MESHES:
        raise InputError(f"{label}: a block is a link, or not a Gf on MeshReFreq")
    data, mesh = _dataset(group, "data", label), _member(group, "mesh")
    paired = "__complex__" in data.attrs
    if not (paired and data.ndim > 1 and data.shape[-1] == 2) and data.dtype.kind != "c":
        raise InputError(f"{label}: the values are real, and a bath needs Im Δ")
    size, *target = data.shape[:-1] if paired else data.shape
    if any(length != 1 for length in target):
        raise InputError(
            f"{label}: the function is a {'×'.join(map(str, target))} matrix, and a bath of "
            "several orbitals or spins is not supported; store one element of the diagonal"
        )
    if size > limits.SPECTRUM_ROWS:
        raise InputError(f"{label}: {size:,} frequencies are {TOO_MANY_ROWS}")
    if _format(mesh) == "MeshReFreqPts":
        omega = _numbers(mesh, "points", (size,), label)
    else:
        low, high, count = (_numbers(mesh, key, (), label) for key in ("min", "max", "size"))
        if count != size or not np.isfinite([low, high]).all():
            raise InputError(f"{label}: the mesh does not fit the {size} values")
        omega = np.linspace(low, high, size)
    values = np.ascontiguousarray(data[()], float).view(complex) if paired else data[()]
    return omega, values.astype(complex).reshape(size)


def _numbers(mesh: h5py.Group, key: str, shape: tuple[int, ...], label: str) -> NDArray[np.float64]:
    dataset = _dataset(mesh, key, label)
    if dataset.shape != shape:
        raise InputError(f"{label}: the mesh's `{key}` has the shape {dataset.shape}, not {shape}")
    return np.asarray(dataset[()], float)


def _dataset(group: h5py.Group, key: str, label: str) -> h5py.Dataset:
    dataset = _member(group, key)
    # Virtual and external datasets would read other files, as links do.
    if not isinstance(dataset, h5py.Dataset) or dataset.is_virtual or dataset.external:
        raise InputError(f"{label}: `{key}` is missing or a link; links are not followed")
    return dataset


def _member(group: h5py.Group, key: str) -> Any:
    """None for a link, even a soft one: its path may lead through an external one."""
    return group[key] if isinstance(group.get(key, getlink=True), h5py.HardLink) else None


def _format(member: Any) -> str:
    if not isinstance(member, h5py.Group):
        return ""
    # The second is the attribute's name before TRIQS 3.
    tag = member.attrs.get("Format", member.attrs.get("TRIQS_HDF5_data_scheme", ""))
    return tag.decode(errors="replace") if isinstance(tag, bytes) else str(tag)


def _is_function(member: Any) -> bool:
    return _format(member).startswith("Gf") and _format(member) != "GfIndices"


def _mesh_format(group: h5py.Group) -> str:
    block = next(filter(_is_function, _blocks(group).values()), None)
    return "" if block is None else _format(_member(block, "mesh"))


def _title(group: h5py.Group) -> str:
    """The last part of its path that is not a place in a list."""
    return next((part for part in reversed(group.name.split("/")) if not part.isdigit()), "")


def _shown(group: h5py.Group) -> str:
    return repr(group.name.lstrip("/") or "/")


def _listed(groups: list[h5py.Group]) -> str:
    more = len(groups) - _MOST_LISTED
    return ", ".join(map(_shown, groups[:_MOST_LISTED])) + f" and {more} more" * (more > 0)
