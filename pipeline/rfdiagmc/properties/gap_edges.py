"""The levels of a finite system next to μ: the roots of ω + μ = an eigenvalue of h + Σ(ω)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from rfdiagmc.errors import InputError
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.matrices import MATRIX, imaginary_part
from rfdiagmc.series.blocks import Selection, blockwise
from rfdiagmc.series.value import Series

# In units of the gap. The nearest poles of Σ lie a whole gap beyond either edge.
_OFFSETS, _ETA = np.linspace(-0.6, 0.6, 49), 0.01


class Edges(NamedTuple):
    energies: dict[str, xr.DataArray]  # through each order; NaN where there is no root
    weights: xr.DataArray  # the lesser Z of the two levels


def gap_edges(series: Series, selection: Selection) -> Edges:
    expansion = series.expansion
    model, start, gap = expansion.model, expansion.hartree_fock, expansion.gap
    if model.size or model.subspace:
        raise InputError("ionisation energies need a finite system of up to 24 orbitals")
    if not start:
        raise InputError(
            "ionisation energies need a Hartree–Fock start: give model.filling, or an FCIDUMP "
            "file and no μ"
        )
    if not gap:
        raise InputError("ionisation energies need a gap at μ that is wide against the temperature")
    width, occupied = gap[1] - gap[0], int((start.energies < 0).sum())
    h = xr.DataArray(model.hamiltonian - model.mu * np.eye(model.bands), dims=MATRIX)

    def levels(block: Selection) -> xr.Dataset:
        data = series.partial_sums(block).isel(k=0, delta_mu=0)
        fock = imaginary_part(1j * (data.sigma + data.level_shift)) + h
        known = xr.apply_ufunc(
            lambda x: np.linalg.eigvalsh(np.nan_to_num(x))[..., occupied - 1 : occupied + 1],
            fock,
            input_core_dims=[MATRIX],
            output_core_dims=[["edge"]],
        )
        return known.where(fock.notnull().all(MATRIX)).to_dataset(name="level")

    energies, weights = {}, []
    for edge, name in enumerate(("ionisation_energy", "electron_affinity")[: 2 - start.full]):
        omega = gap[edge] + width * _OFFSETS
        near = replace(selection, frequency=selection.frequency.at(omega + 1j * _ETA * width))
        level = blockwise(near, series.lengths(near), levels).level.isel(edge=edge)
        root, weight = xr.apply_ufunc(
            _nearest_root,
            level,
            omega,
            input_core_dims=[["frequency"]] * 2,
            output_core_dims=[[]] * 2,
        )
        energies[name] = -(root + start.mu)
        weights.append(weight)
    return Edges(energies, np.minimum(weights[0], weights[-1]))


def _nearest_root(level: Array, omega: Array) -> tuple[Array, Array]:
    """Where ω rises through the level, nearest to the middle; and Z there."""
    excess = omega - level
    rises = (excess[..., :-1] <= 0) & (excess[..., 1:] > 0)
    distance = abs(np.arange(len(omega) - 1) - len(omega) / 2 + 1)
    index = np.where(rises, distance, np.inf).argmin(axis=-1)
    low, high = (np.take_along_axis(excess, index[..., None] + i, -1)[..., 0] for i in (0, 1))
    weight = (omega[1] - omega[0]) / np.where(rises.any(axis=-1), high - low, np.nan)
    return omega[index] - low * weight, weight
