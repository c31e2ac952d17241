"""The error of a Fermi surface's position at fixed filling, where its volume is known."""

import numpy as np
import xarray as xr

from rfdiagmc.model.averaging import local_average
from rfdiagmc.model.filling import free_chemical_potential
from rfdiagmc.numerics.jackknife import Array, central, squared
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.uncertain import SOURCES, TINY, Uncertain, in_quadrature


def deformation(
    sigma: Uncertain, level: Uncertain, top_terms: list[xr.DataArray], states: xr.DataArray
) -> xr.DataArray:
    """The uncertainty of the bands' energy, less what all points of the surface share.

    What is missing from Σ is taken to vary along the surface as much as its top terms do.
    """

    def varying(values: xr.DataArray) -> xr.DataArray:
        return values - (values * states).sum("k", skipna=False) / states.sum()

    def power(values: xr.DataArray) -> float:
        return float((squared(values) * states).sum())

    share = max(power(varying(x)) / (power(x) + TINY) for x in map(central, top_terms)) ** 0.5
    scaled = sigma.parts.where(
        sigma.parts.source == SOURCES.index("interpolation"), share * sigma.parts
    )
    return Uncertain(varying(sigma.value + level.value), in_quadrature(scaled, level.parts)).total


def levels_move_alike(problem: Problem) -> bool:
    """Whether symmetry leaves the instantaneous Σ no more freedom than μ has."""
    model, group = problem.model, problem.series.symmetries
    if model.subspace or not group:
        return model.bands == 1
    generic = np.random.default_rng(0).random((model.bands, model.bands, 2)) @ [1, 1j]
    generic = generic + generic.conj().T
    field = model.mean_field(local_average(group.without_mirror(), generic, generic))
    return bool(abs(field - field[0, 0] * np.eye(model.bands)).max() <= 1e-9 * abs(field).max())


def miscount(problem: Problem, energies: Array, weight: float) -> tuple[float, float]:
    """The common shift that these bands [*mesh, band] need to hold the filling, and its doubt.

    The count is sharp only at T = 0. Quasiparticles of this weight are warmer than the bands, and
    what that changes measures the thermal effects. Every other point measures the mesh's error.
    """
    model, filling = problem.model, problem.expansion.filling
    assert filling is not None
    density, temperature = filling / (model.spins * model.bands), model.temperature
    coarse = energies[(slice(None, None, 2),) * (energies.ndim - 1)]
    bands, warm, rough = (
        free_chemical_potential(x, T, density)
        for x, T in (
            (energies, temperature),
            (energies, temperature / weight),
            (coarse, temperature),
        )
    )
    return abs(bands), float(np.hypot(warm - bands, rough - bands))
