"""Works through a selection in blocks, so that memory does not grow with any of its axes."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import xarray as xr

from rfdiagmc.model.brillouin import Momentum
from rfdiagmc.progress import counted
from rfdiagmc.series.frequencies import Frequencies

# The last changes fastest, so that what was read for some k and δμ serves many blocks.
AXES = ("k", "delta_mu", "U", "frequency")


@dataclass(frozen=True, eq=False)
class Selection:
    """The points at which a result is wanted. Its fields are named as the dimensions are."""

    U: tuple[float, ...]
    delta_mu: tuple[float, ...]
    k: tuple[Momentum, ...]
    frequency: Frequencies
    # In a zone run: whether the momenta are interpolated, and whether by the outermost waves alone.
    interpolated: bool = False
    outer_shell: bool = False

    @property
    def sizes(self) -> dict[str, int]:
        return {name: len(getattr(self, name)) for name in AXES}

    def along(self, name: str) -> xr.DataArray:
        return xr.DataArray(list(getattr(self, name)), dims=name)


def blockwise(
    selection: Selection,
    lengths: Mapping[str, int],
    compute: Callable[[Selection], xr.Dataset],
    summed: Collection[str] = (),
) -> xr.Dataset:
    """What `compute` would give for the whole selection, from blocks of these lengths.

    A variable in `summed` is added up over the axes that it lacks.
    """
    sizes = {name: size for name, size in selection.sizes.items() if name in lengths}
    cuts = [
        [slice(start, start + lengths[name]) for start in range(0, size, lengths[name])]
        for name, size in sizes.items()
    ]
    if all(len(slices) == 1 for slices in cuts):
        return compute(selection)
    whole: dict[str, xr.Variable] = {}
    for slices in counted(list(product(*cuts))):
        where = dict(zip(sizes, slices, strict=True))
        piece = compute(replace(selection, **{x: getattr(selection, x)[where[x]] for x in where}))
        for name in map(str, piece):
            part = piece.variables[name]
            if name not in whole:
                shape = [sizes.get(str(dimension), n) for dimension, n in part.sizes.items()]
                whole[name] = xr.Variable(part.dims, np.zeros(shape, part.dtype))
            place = tuple(where.get(str(dimension), slice(None)) for dimension in part.dims)
            whole[name].data[place] = (
                part.data + whole[name].data[place] if name in summed else part
            )
    return xr.Dataset(whole, piece.coords)


def fitting(sizes: Mapping[str, int], cells: int, pairs: int) -> dict[str, int]:
    """Lengths for blocks of at most so many cells, and so many pairs of k and δμ."""
    frequency = _within(min(sizes["frequency"], 256), cells)
    # A stored chunk holds many δμ, and all U share their diagrams.
    delta_mu = _within(sizes["delta_mu"], min(pairs, cells // frequency))
    U = _within(sizes["U"], cells // (frequency * delta_mu))
    k = _within(sizes["k"], min(pairs, cells // (frequency * U)) // delta_mu)
    frequency = _within(sizes["frequency"], cells // (delta_mu * U * k))
    return {"k": k, "delta_mu": delta_mu, "U": U, "frequency": frequency}


def _within(size: int, room: int) -> int:
    """The length of the fewest blocks of about equal length that each fit the room."""
    return -(-size // -(-size // max(1, room)))
