"""Gives the datasets of a local self-energy their coordinates, names and provenance."""

from typing import Any

import numpy as np
import xarray as xr

from rfdiagmc.arguments import check_extent, real_values
from rfdiagmc.errors import InputError
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.results.flags import worded
from rfdiagmc.results.labels import long_name, on_axis
from rfdiagmc.runfile.impurity_reader import check_own_U
from rfdiagmc.series.frequencies import Frequencies
from rfdiagmc.store.manifest import Manifest

_DIMENSIONS = ("order", "k", "n", "omega", "time", *MATRIX, "orbital")


def provenance(manifest: Manifest) -> dict[str, Any]:
    identity = manifest.identity
    filling = {"filling": identity["model.filling"]} if "model.filling" in identity else {}
    return filling | {
        "series": "impurity",
        "temperature": identity["model.temperature"],
        "method": identity["sampling.method"],
        "seeds": len(manifest.scope.replicas),
        "run_file": manifest.run_files[-1],
        "code_version": ", ".join(manifest.code_versions),
        "format_version": manifest.format_version,
    }


def checked_U(own: float, given: Any) -> Any:
    """What stands for `U` in the results: a number, or a list if one was given."""
    if given is None:
        return own
    check_own_U(own, tuple(real_values("U", given).tolist()), "U")
    return [own] if np.ndim(given) else own


def refuse_momenta(**given: Any) -> None:
    for name in (x for x, value in given.items() if value is not None):
        raise InputError(f"this self-energy is local, and takes no {name}=")


def check_size(frequencies: Frequencies, **others: int) -> None:
    check_extent({frequencies.axis: len(frequencies)}, others)


def labelled_local(
    data: xr.Dataset, frequencies: Frequencies | None, U: Any, attributes: dict[str, Any]
) -> xr.Dataset:
    """In a field the spins become diagonal matrices, up first, as on a lattice."""
    if frequencies is not None:
        data, smoothing = on_axis(data, frequencies)
        smoothing.pop("resolution", None)  # that of an energy grid, which there is not
        attributes = attributes | smoothing
    if data.sizes.get("spin", 1) > 1:
        unit = xr.DataArray(np.eye(2), dims=MATRIX)
        matrices = {x: y.rename(spin="row") * unit for x, y in data.items() if "spin" in y.dims}
        data = data.assign(matrices)
        attributes = attributes | {"spin_orbitals": 1, "spin_down": [1]}
    data = data.isel(spin=0, missing_dims="ignore").transpose(*_DIMENSIONS, missing_dims="ignore")
    counted = (x for x in ("k", "n", *MATRIX, "orbital") if x in data.dims)
    data = data.assign_coords({x: np.arange(data.sizes[x]) for x in counted})
    data = worded(data.expand_dims(U=U) if np.ndim(U) else data.assign_coords(U=U))
    for key, variable in data.variables.items():
        variable.attrs["long_name"] = long_name(str(key), of_estimate="reliable" in data)
    return data.assign_attrs(attributes)
