"""n(k) = T Σ G e^{iω0}. Free electrons with the same levels take the slow tail."""

from dataclasses import replace
from math import ceil

import numpy as np
import xarray as xr
from scipy.special import expit

from rfdiagmc.model.model import part_of
from rfdiagmc.numerics.jackknife import Array, central
from rfdiagmc.numerics.matrices import MATRIX, imaginary_part
from rfdiagmc.properties.dyson import dressed_bands
from rfdiagmc.properties.green import green_of, uncertain_green
from rfdiagmc.properties.pieces import Variables, assembled
from rfdiagmc.resummation.doubts import anywhere
from rfdiagmc.resummation.resummed import Resummed, Resummer
from rfdiagmc.resummation.uncertain import Uncertain, by_source, in_quadrature
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import first_matsubara

_TAIL, _MOST_FREQUENCIES = 20.0, 2048  # the sum ends at this multiple of the energy


def momentum_distribution(resummer: Resummer, selection: Selection) -> xr.Dataset:
    problem, model = resummer.problem, resummer.problem.model
    shift, temperature = central(problem.local.shifts.level.value), model.temperature
    count = min(ceil(_TAIL * problem.local.energy / (2 * np.pi * temperature)), _MOST_FREQUENCIES)
    selection = replace(selection, frequency=first_matsubara(temperature, count))

    def piece(block: Selection, resummed: Resummed) -> Variables:
        green, doubts = uncertain_green(problem, block, resummed)
        added = (
            2 * temperature * imaginary_part(1j * (green.value - green_of(problem, block, shift)))
        )
        levels = dressed_bands(problem, np.array(block.k), shift.transpose(*MATRIX).values)
        free = xr.DataArray(
            part_of(_fermi(levels, temperature), model.columns), dims=("k", *MATRIX)
        )
        # What is left falls like 1/ω⁴.
        tail = by_source(window=abs(central(added).isel(frequency=-1)) * count / 3)
        parts = in_quadrature(2 * temperature * green.parts.sum("frequency", skipna=False), tail)
        value = added.sum("frequency", skipna=False) + (free.real if model.orbitals == 1 else free)
        found = Uncertain(value, parts).variables("occupation")
        return found | {"doubts": anywhere(doubts, "frequency")}

    k = max(1, resummer.lengths(selection)["k"] * min(count, 256) // count)
    return assembled(resummer, selection, piece, frequency=count, k=k)


def _fermi(levels: Array, temperature: float) -> Array:
    energies, vectors = np.linalg.eigh(levels)
    return vectors * expit(-energies / temperature)[:, None] @ vectors.conj().swapaxes(1, 2)
