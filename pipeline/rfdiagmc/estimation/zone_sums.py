"""Sums of the estimated G: over the zone for local quantities, and over frequencies for n(k)."""

from dataclasses import replace
from functools import partial
from math import ceil

import numpy as np
import xarray as xr
from scipy.special import expit

from rfdiagmc.assembly import spectra
from rfdiagmc.assembly.blocks import Selection, blockwise
from rfdiagmc.assembly.frequencies import Frequencies
from rfdiagmc.assembly.jackknife import Array, central
from rfdiagmc.assembly.matrices import MATRIX, imaginary_part, matrix_product, trace
from rfdiagmc.estimation.answers import (
    assembled,
    causal,
    dressed_bands,
    green_of,
    shifted,
    through_inverse,
)
from rfdiagmc.estimation.estimator import Answer, Estimator
from rfdiagmc.estimation.uncertain import Uncertain, by_source, in_quadrature
from rfdiagmc.estimation.whole_zone import ZoneEstimator
from rfdiagmc.model.bands import top_speed
from rfdiagmc.model.model import part_of
from rfdiagmc.model.zone import Zone, zone_of

_MESH = {1: 2048, 2: 128, 3: 40}  # points along each axis, by dimension
_DOUBTFUL = 0.1  # the share of the zone where Σ may be unreliable
_TAIL, _MOST_FREQUENCIES = 20.0, 2048  # a Matsubara sum ends at this multiple of the energy


def density_of_states(estimator: Estimator, frequencies: Frequencies) -> xr.Dataset:
    model, manifest = estimator.calculation.model, estimator.series.store.manifest
    count = _MESH[max(1, sum(n > 1 for n in model.size))]
    count = count if model.orbitals == 1 else 3 * count // 5  # each momentum inverts matrices
    grid = model.size if estimator.is_cluster else tuple(count if n > 1 else 1 for n in model.size)
    zone = zone_of(grid, manifest.scope.symmetries)
    shares = dict(zip(zone.nodes, zone.shares, strict=True))
    # A mesh cannot resolve sharper lines. Two broadenings are combined to cancel to first order.
    blur = (
        0.0 if estimator.is_cluster else 0.4 * max(top_speed(model.hamiltonian)) * 2 * np.pi / count
    )
    if isinstance(estimator, ZoneEstimator):
        estimator = estimator.at(zone.nodes)

    def piece(block: Selection) -> xr.Dataset:
        sigma, reliable = causal(estimator.answer(block), block.frequency)
        whole, share = (
            shifted(estimator, sigma),
            xr.DataArray([shares[k] for k in block.k], dims="k"),
        )
        near, far = (
            green_of(
                estimator,
                replace(block, frequency=block.frequency.at(block.frequency.z + 1j * x)),
                whole.value,
            )
            for x in (blur, 2 * blur)
        )
        green = central(near)
        found = {
            "green": 2 * near - far,
            "blur": central(near - far),
            "change": matrix_product(green, green) * whole.parts.max(MATRIX),
            "typical": whole.parts.max(MATRIX),
            "sigma": sigma.value,
            "sigma_parts": sigma.parts,
            "doubtful": 1.0 - reliable,
        }
        return xr.Dataset({x: xr.dot(y, share, dim="k") for x, y in found.items()})

    selection = replace(estimator.selection, k=zone.nodes, frequency=frequencies)
    names = ("green", "blur", "change", "typical", "sigma", "sigma_parts", "doubtful")
    sums = blockwise(selection, estimator.lengths(selection), piece, summed=names)

    def averaged(name: str, *, signed: bool = True) -> xr.DataArray:
        return _averaged(zone, sums[name], signed=signed)

    green = averaged("green")
    # An error of Σ moves the spectrum along ω; its change with k also stretches the band.
    stretch = abs(central(green)) * sums.typical * 2 / estimator.energy
    parts = in_quadrature(
        abs(averaged("change")) + stretch, by_source(lattice=abs(averaged("blur")) / 2)
    )
    local = Uncertain(-imaginary_part(green) / np.pi, parts / np.pi)
    dos = Uncertain(*(trace(x).real / model.orbitals for x in local))
    found = dos.variables("dos") | Uncertain(
        averaged("sigma"), averaged("sigma_parts", signed=False)
    ).variables("local_sigma")
    if not model.is_hubbard:
        found |= local.variables("local_spectral")
    return xr.Dataset(found | {"reliable": sums.doubtful <= _DOUBTFUL})


def masses(estimator: Estimator, frequencies: Frequencies) -> xr.Dataset:
    """1 − ∂_ω Re Σ of each orbital, with Σ local. The frequencies are −step, 0 and step."""
    zone = estimator.zone
    assert zone is not None
    shares = dict(zip(zone.nodes, zone.shares, strict=True))

    def piece(block: Selection) -> xr.Dataset:
        answer, share = (
            estimator.answer(block),
            xr.DataArray([shares[k] for k in block.k], dims="k"),
        )
        slope = spectra.real_slope(answer.value(frequencies), frequencies.z[-1].real)
        parts = answer.at(frequencies, slope=True).parts.isel(frequency=1)
        doubtful = 1.0 - causal(answer, frequencies)[1].isel(frequency=1)
        found = {"slope": slope, "parts": parts, "doubtful": doubtful}
        return xr.Dataset({x: xr.dot(y, share, dim="k") for x, y in found.items()})

    if isinstance(estimator, ZoneEstimator):
        estimator = estimator.at(zone.nodes)
    selection = replace(estimator.selection, k=zone.nodes, frequency=frequencies)
    lengths = estimator.lengths(selection) | {"frequency": 3}
    sums = blockwise(selection, lengths, piece, summed=("slope", "parts", "doubtful"))
    index = xr.DataArray(range(sums.sizes["row"]), dims="orbital")
    slope, parts = (
        _averaged(zone, sums[name], signed=False).isel(row=index, column=index).real
        for name in ("slope", "parts")
    )
    mass = Uncertain(1 - slope, parts)
    sound = (central(mass.value) + mass.total >= 1) & (mass.total < central(mass.value))
    return xr.Dataset(mass.variables("mass") | {"reliable": sound & (sums.doubtful <= _DOUBTFUL)})


def _averaged(zone: Zone, sums: xr.DataArray, *, signed: bool = True) -> xr.DataArray:
    average = partial(zone.averaged, signed=signed)
    return xr.apply_ufunc(average, sums, input_core_dims=[MATRIX], output_core_dims=[MATRIX])


def momentum_distribution(estimator: Estimator, first: Frequencies) -> xr.Dataset:
    """n = T Σ G e^{iω0}. Free electrons with the same levels take the slow tail."""
    model, shift = estimator.calculation.model, central(estimator.constants.level_shift.value)
    count = min(ceil(_TAIL * estimator.energy / (2 * np.pi * model.temperature)), _MOST_FREQUENCIES)
    frequencies = replace(first, z=first.z[0] * (2 * np.arange(count) + 1))

    def piece(block: Selection, answer: Answer) -> dict[str, xr.DataArray]:
        sigma, reliable = causal(answer, block.frequency)
        whole = shifted(estimator, sigma)
        green, bounded = through_inverse(green_of(estimator, block, whole.value), whole)
        rest = (
            2
            * model.temperature
            * imaginary_part(1j * (green.value - green_of(estimator, block, shift)))
        )
        levels = dressed_bands(estimator, np.array(block.k), shift.transpose(*MATRIX).values)
        filled = part_of(_fermi(levels, model.temperature), model.columns)
        free = xr.DataArray(filled, dims=("k", *MATRIX))
        # What is left falls like 1/ω⁴.
        tail = by_source(window=abs(central(rest).isel(frequency=-1)) * count / 3)
        parts = in_quadrature(
            2 * model.temperature * green.parts.sum("frequency", skipna=False), tail
        )
        value = rest.sum("frequency", skipna=False) + (free.real if model.orbitals == 1 else free)
        return Uncertain(value, parts).variables("occupation") | {
            "reliable": (reliable & bounded).all("frequency")
        }

    k = max(
        1,
        estimator.lengths(replace(estimator.selection, frequency=frequencies))["k"]
        * min(count, 256)
        // count,
    )
    return assembled(estimator, frequencies, piece, frequency=count, k=k)


def _fermi(levels: Array, temperature: float) -> Array:
    energies, vectors = np.linalg.eigh(levels)
    return vectors * expit(-energies / temperature)[:, None] @ vectors.conj().swapaxes(1, 2)
