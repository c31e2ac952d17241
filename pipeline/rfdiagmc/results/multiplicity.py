"""The coordinate that weighs a zone run's own momenta.

It carries the grid and its symmetries, so that any part of a dataset can be unfolded without
the store.
"""

import json
from typing import Any

import xarray as xr

from rfdiagmc.errors import InputError
from rfdiagmc.model.geometry import Cell
from rfdiagmc.model.zone import Zone


def multiplicity(zone: Zone, cell: Cell, along: str = "k") -> xr.Variable:
    attributes = {
        "long_name": "points of the zone's grid that this momentum stands for",
        "zone": json.dumps({"grid": zone.grid, "symmetries": zone.symmetries, "cell": cell}),
    }
    return xr.Variable(along, zone.multiplicity.copy(), attributes)


def grid_of(data: xr.Dataset, along: str) -> tuple[Zone, Cell]:
    weights: Any = data.coords.get("multiplicity")
    if weights is None or weights.dims != (along,) or "zone" not in weights.attrs:
        raise InputError(
            "only a dataset along a zone run's own momenta can be unfolded, and this has none: "
            'a run with k = "zone" or q = "zone" gives them, when asked for k="zone" or q="zone"'
        )
    described = json.loads(weights.attrs["zone"])
    return Zone(tuple(described["grid"]), described["symmetries"]), described["cell"]
