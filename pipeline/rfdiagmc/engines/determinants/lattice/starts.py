"""The free electrons that the determinants start from, as Taylor series in a level shift."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from rfdiagmc.engines.determinants.lattice.box import Box
from rfdiagmc.model.filling import free_chemical_potential
from rfdiagmc.numerics.fermi import BACKWARD, fermi_series
from rfdiagmc.reference.expansion import Expansion


class FreeTerms(NamedTuple):
    """Per spin, along `delta_mu` and `insertions`."""

    density: xr.DataArray
    potential: xr.DataArray  # the grand one
    band_energy: xr.DataArray


def unrounded(expansion: Expansion, box: Box) -> Expansion:
    """With the band as it is, and at fixed filling with the μ₀ of that."""
    model, filling = expansion.model, expansion.filling
    if filling is not None:
        mu = free_chemical_potential(box.energies, model.temperature, filling / 2)
        model = replace(model, mu=mu)
    return Expansion(model, expansion.kind, filling=filling)


def free_terms(box: Box, mu: float, delta_mu: tuple[float, ...], terms: int) -> FreeTerms:
    band, each = box.energies.ravel(), []
    for levels in (band - mu + x for x in delta_mu):
        n = fermi_series(levels, box.beta, terms)[BACKWARD]
        density, lowest = n.mean(axis=1), -np.logaddexp(0, -box.beta * levels).mean() / box.beta
        each.append([density, [lowest, *density[:-1] / range(1, terms)], (n * band).mean(axis=1)])
    return FreeTerms(
        *xr.DataArray(np.swapaxes(each, 0, 1), dims=("field", "delta_mu", "insertions"))
    )
