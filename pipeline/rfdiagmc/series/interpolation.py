"""Interpolation over the zone for labelled arrays, and its error."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import xarray as xr

from rfdiagmc.model.zone import Zone
from rfdiagmc.numerics.jackknife import Array, beyond_noise
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.series.blocks import Selection

NINE_IN_TEN = 1.5  # what a complex Gaussian of rms 1 stays within


def on_zone(function: Callable[[Array], Array], values: xr.DataArray) -> xr.DataArray:
    """A method of `Zone`, on values along `k`, which need not be matrices."""
    if MATRIX[0] not in values.dims:
        return on_zone(function, values.expand_dims(MATRIX)).isel(row=0, column=0)
    ordered = values.transpose("k", ..., *MATRIX)
    coords = {x: ordered[x] for x in ordered.dims if x in ordered.coords}
    return xr.DataArray(function(ordered.values), coords, ordered.dims)


def outer_shell(zone: Zone, block: Selection) -> Selection:
    """For the terms from which `typical` gives the error."""
    return replace(block, k=zone.nodes, interpolated=True, outer_shell=True)


def typical(zone: Zone, outer: xr.DataArray) -> xr.DataArray:
    """The error between the nodes, from the rms over the zone of the outermost waves."""
    power = xr.dot(beyond_noise(outer), xr.DataArray(zone.shares, dims="k"), dim="k")
    return of_any_element(NINE_IN_TEN * power.clip(min=0) ** 0.5)


def of_any_element(errors: xr.DataArray) -> xr.DataArray:
    """An element that is odd in k can have outermost waves that vanish at all nodes."""
    if MATRIX[0] not in errors.dims:
        return errors
    return errors.max(MATRIX, skipna=False).broadcast_like(errors)


def over_stars(zone: Zone, sums: xr.DataArray, *, signed: bool = True) -> xr.DataArray:
    """A sum of matrices over the whole grid, from one over the nodes with their shares."""
    average = partial(zone.averaged, signed=signed)
    return xr.apply_ufunc(average, sums, input_core_dims=[MATRIX], output_core_dims=[MATRIX])
