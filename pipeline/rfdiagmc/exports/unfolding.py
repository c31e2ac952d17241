"""From the irreducible momenta of a zone run to its whole grid."""

import re

import numpy as np
import xarray as xr

from rfdiagmc.errors import InputError
from rfdiagmc.model.geometry import cartesian
from rfdiagmc.model.zone import Zone
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.results.multiplicity import grid_of, multiplicity

# These are sizes, which stay positive where a symmetry flips the sign of a matrix element.
_SIZES = re.compile(r"_(error|uncertainty|interpolation)|^(truncation|spread)")


def unfolded(data: xr.Dataset) -> xr.Dataset:
    """At all momenta 2·index/grid, with the last axis running fastest."""
    along = "q" if "q" in data.coords else "k"
    zone, cell = grid_of(data, along)
    names = [along + axis for axis in "xyz"[: len(zone.grid)]]
    nodes = zone.nearest(np.column_stack([data[x] for x in names]).tolist())
    if sorted(nodes) != list(range(len(zone.nodes))):
        raise InputError(
            f"unfolding needs each of the zone's {len(zone.nodes)} own momenta once, "
            f"and this dataset has {len(nodes)}"
        )
    data, whole = data.isel({along: np.argsort(nodes)}), Zone(zone.grid, zone.symmetries[:1])
    result = data.isel({along: zone.nearest(whole.nodes)})
    if len({str(x[1:]) for x in zone.symmetries}) > 1:  # some act on the orbitals too
        for name, values in data.data_vars.items():
            if along in values.dims and set(MATRIX) & set(values.coords):
                result[name] = result[name].copy(data=_matrices(values, zone).values)
    places = {along: np.arange(len(whole.nodes))}
    places |= dict(zip(names, np.transpose(whole.nodes), strict=True))
    places |= zip((f"cartesian_{x}" for x in "xyz"), cartesian(whole.nodes, cell).T, strict=False)
    return result.assign_coords(
        {x: (along, values, data[x].attrs) for x, values in places.items() if x in data.coords}
    ).assign_coords(multiplicity=multiplicity(whole, cell, along))


def _matrices(values: xr.DataArray, zone: Zone) -> xr.DataArray:
    orbitals = len(zone.symmetries[0].orbitals)
    if any(values.sizes.get(x) != orbitals or (np.diff(values[x]) <= 0).any() for x in MATRIX):
        raise InputError(
            "the symmetries of this model mix its orbitals, so unfolding needs whole matrices "
            "in their own order; choose elements from the export"
        )
    signed = values.dtype.kind != "b" and not _SIZES.search(str(values.name))
    ordered = values.transpose("k", ..., *MATRIX)
    moved = xr.DataArray(zone.unfolded(ordered.values, signed=signed), dims=ordered.dims)
    return moved.transpose(*values.dims)
