"""Builds a dataset from the resummed function, a block at a time."""

from collections.abc import Callable
from dataclasses import replace

import xarray as xr

from rfdiagmc.model.zone import Zone
from rfdiagmc.resummation.resummed import Resummed, Resummer
from rfdiagmc.series.blocks import Selection, blockwise

Variables = dict[str, xr.DataArray]
Piece = Callable[[Selection, Resummed], Variables]


def assembled(resummer: Resummer, selection: Selection, piece: Piece, **lengths: int) -> xr.Dataset:
    def compute(block: Selection) -> xr.Dataset:
        resummed = resummer.resummed(block)
        chosen = {} if resummed.window is None else {"chosen_window": resummed.window}
        return xr.Dataset(piece(block, resummed) | chosen)

    return blockwise(selection, resummer.lengths(selection) | lengths, compute)


def zone_means(
    resummer: Resummer, selection: Selection, zone: Zone, piece: Piece, **lengths: int
) -> xr.Dataset:
    """Over the zone's nodes with their shares. `Zone.averaged` completes that for matrices."""
    shares, names = dict(zip(zone.nodes, zone.shares, strict=True)), set[str]()

    def compute(block: Selection) -> xr.Dataset:
        found = piece(block, resummer.resummed(block))
        names.update(found)
        share = xr.DataArray([shares[k] for k in block.k], dims="k")
        return xr.Dataset({name: xr.dot(x, share, dim="k") for name, x in found.items()})

    nodes = replace(selection, k=zone.nodes)
    return blockwise(nodes, resummer.lengths(nodes) | lengths, compute, summed=names)
