"""The amplitudes of each seed, averaged over its rounds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from rfdiagmc.store.family import Family, Replica, Site
from rfdiagmc.store.store import Store

# Beside a full sum, samples count for next to nothing.
_EXACT = 2.0**30


def averaged(
    store: Store,
    family: Family,
    replicas: Sequence[Replica],
    sites: Sequence[Site],
    delta_mu: Sequence[float],
    blocks: range | None = None,
) -> tuple[xr.DataArray, xr.DataArray | None]:
    """The amplitudes of a family's sum, and the samples behind them unless all seeds are alike.

    A round counts wherever it has all the blocks, and the amplitude is NaN where none does.
    """
    rounds = [x for x in store.manifest.wanted() if x.sum_name == family.sum_name]
    if len(rounds) == 1:
        return store.read(family, replicas, sites, delta_mu, blocks or range(family.blocks)), None
    total = np.zeros((len(replicas), len(sites), len(delta_mu), *family.cell(family.taylor)))
    # A chunk is whole or missing, so one number of each cell and Taylor coefficient tells.
    first: Any = (..., slice(1), slice(None), *[slice(1)] * len(family.axes))
    samples = np.zeros_like(total[first])
    for each in rounds:
        places = [place for place, (root, _) in enumerate(replicas) if root in each.roots]
        seeds = [replicas[place] for place in places]
        stored = store.read(each, seeds, sites, delta_mu, blocks or range(each.blocks))
        present = np.isfinite(stored.values[first])
        weight = each.samples * (_EXACT if each.method == "full" else 1.0)
        total[places] += np.where(present, weight * stored.values, 0)
        samples[places] += weight * present
    total /= np.where(samples > 0, samples, np.nan)
    weights = xr.DataArray(samples, dims=stored.dims).isel(
        dict.fromkeys(("channel", *family.axes), 0)
    )
    return xr.DataArray(total, dims=stored.dims), weights
