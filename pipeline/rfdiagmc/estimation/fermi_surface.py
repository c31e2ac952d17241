"""The interacting Fermi surface, where h + Re Σ(ω = 0) − μ has an eigenvalue of zero."""

from dataclasses import replace

import numpy as np
import xarray as xr
from contourpy import contour_generator

from rfdiagmc.assembly import spectra
from rfdiagmc.assembly.frequencies import Frequencies
from rfdiagmc.assembly.jackknife import Array, central
from rfdiagmc.assembly.matrices import MATRIX, imaginary_part
from rfdiagmc.errors import InputError
from rfdiagmc.estimation.answers import causal, dressed_bands, is_quasiparticle, shifted
from rfdiagmc.estimation.uncertain import Uncertain, in_quadrature
from rfdiagmc.estimation.whole_zone import ZoneEstimator
from rfdiagmc.model.geometry import cartesian, horizontal_plane
from rfdiagmc.model.zone import mesh

_MESH, _SPACING = 97, 0.04  # the mesh that finds it, and the distance of its points, in units of π
_STEP = 1e-4
_RANGE = 2.0  # in lattice vectors: an error of Σ changes with k no faster than such a wave


def fermi_surface(
    estimator: ZoneEstimator, frequencies: Frequencies, kz: float
) -> tuple[xr.Dataset, Array]:
    """The quasiparticles along it, and its momenta. The frequencies are −step, 0 and step."""
    dimensions = len(estimator.calculation.model.size)
    basis = horizontal_plane(estimator.series.store.manifest.analysis.cell, dimensions)
    k, bands, sheets = _points(estimator, frequencies[1:2], basis, kz)
    for _ in range(2):  # Newton's steps, within the plane
        energy, gradient, _ = _on_band(estimator, frequencies[1:2], k, bands)
        within = central(gradient).transpose("k", "axis").values @ basis[:2].T
        step = (energy / ((within**2).sum(axis=1) + 1e-100))[:, None] * within / np.pi
        k = k - step.clip(-1 / _MESH, 1 / _MESH) @ basis[:2]
    _, gradient, projector = _on_band(estimator, frequencies[1:2], k, bands)

    def on_band(matrices: xr.DataArray) -> xr.DataArray:
        return (matrices * projector).sum(MATRIX, skipna=False).real

    def bound(parts: xr.DataArray) -> xr.DataArray:
        return (parts * abs(projector)).sum(MATRIX, skipna=False)

    answer = estimator.answer(replace(estimator.selection, k=_momenta(k)))
    sigma, reliable = causal(answer, frequencies)
    origin = shifted(estimator, sigma).isel(frequency=1)
    Z = 1 / (1 - on_band(spectra.real_slope(answer.value(frequencies), frequencies.z[-1].real)))
    slope = bound(answer.at(frequencies, slope=True).parts.isel(frequency=1))
    size = abs(central(Z))
    feedback = size * (slope**2).sum("source") ** 0.5
    weight = Uncertain(Z, size**2 * slope / (1 - feedback.clip(max=0.5)))
    damping, of_sigma = -on_band(imaginary_part(origin.value)), bound(sigma.parts.isel(frequency=1))
    rate = Uncertain(Z * damping, weight.parts * abs(central(damping)) + size * of_sigma)
    cell = estimator.series.store.manifest.analysis.cell or np.eye(k.shape[1])
    speed = (
        xr.dot(gradient, xr.DataArray(np.array(cell), dims=("axis", "space")), dim="axis") ** 2
    ).sum("space") ** 0.5
    stretch = _RANGE * np.linalg.norm(cell, axis=1).mean() * size * of_sigma
    velocity = Uncertain(Z * speed, in_quadrature(weight.parts * central(speed), stretch))
    position = Uncertain(on_band(origin.value), bound(origin.parts)).total / (
        np.pi * central(speed)
    )
    found = (
        weight.variables("weight")
        | velocity.variables("velocity")
        | rate.variables("scattering_rate")
    )
    found |= {
        "position_uncertainty": position,
        "reliable": reliable.isel(frequency=1) & (feedback < 1) & is_quasiparticle(weight),
    }
    steps = np.linalg.norm(
        np.diff(cartesian(k, estimator.series.store.manifest.analysis.cell), axis=0), axis=1
    )
    distance = np.concatenate([[0], np.cumsum(steps * (np.diff(sheets) == 0))])
    return xr.Dataset(
        found, {"band": ("k", bands), "sheet": ("k", sheets), "distance": ("k", distance)}
    ), k


def _added(estimator: ZoneEstimator, origin: Frequencies, k: Array) -> xr.DataArray:
    """Re Σ(0), with its instantaneous part."""
    answer = estimator.answer(replace(estimator.selection, k=_momenta(k)))
    return imaginary_part(1j * shifted(estimator, answer.at(origin)).value.isel(frequency=0))


def _levels(estimator: ZoneEstimator, k: Array, added: xr.DataArray) -> Array:
    return dressed_bands(estimator, k, central(added).transpose("k", *MATRIX).values)


def _on_band(
    estimator: ZoneEstimator, origin: Frequencies, k: Array, bands: Array
) -> tuple[Array, xr.DataArray, xr.DataArray]:
    """The energy, its gradient in k·a along `axis`, and the weights that project a matrix on it."""
    energies, states = np.linalg.eigh(_levels(estimator, k, _added(estimator, origin, k)))
    energy, vectors = energies[np.arange(len(k)), bands], states[np.arange(len(k)), :, bands]
    kept = vectors[:, estimator.calculation.model.columns]
    projector = xr.DataArray(kept.conj()[:, :, None] * kept[:, None], dims=("k", *MATRIX))

    def level(moved: Array) -> xr.DataArray:
        added = _added(estimator, origin, moved)
        value = np.einsum("ka,kab,kb->k", vectors.conj(), _levels(estimator, moved, added), vectors)
        noise = ((added - central(added)) * projector).sum(MATRIX, skipna=False)
        return (noise + xr.DataArray(value, dims="k")).real

    changes = [level(k + step) - level(k - step) for step in _STEP * np.eye(k.shape[1])]
    return energy, xr.concat(changes, "axis") / (2 * np.pi * _STEP), projector


def _points(
    estimator: ZoneEstimator, origin: Frequencies, basis: Array, kz: float
) -> tuple[Array, Array, Array]:
    dimensions = len(estimator.calculation.model.size)
    k = mesh([_MESH, _MESH, 1][:dimensions] if dimensions > 1 else [8 * _MESH])
    k[..., 2:] = kz
    flat = k.reshape(-1, dimensions)
    pieces = np.array_split(flat @ basis, _MESH // 8)
    levels = (_levels(estimator, x, _added(estimator, origin, x)) for x in pieces)
    energies = np.concatenate([np.linalg.eigvalsh(x) for x in levels])
    lines = []
    for band, energy in enumerate(energies.T):
        if dimensions == 1:
            lines += [(band, flat[[i]]) for i in np.flatnonzero(np.diff(energy > 0))]
            continue
        x, y = (k[..., axis].reshape(_MESH, _MESH) for axis in (0, 1))
        for line in contour_generator(x, y, energy.reshape(x.shape), line_type="Separate").lines(0):
            lines.append(
                (
                    band,
                    np.pad(
                        _evenly(np.array(line)), ((0, 0), (0, dimensions - 2)), constant_values=kz
                    ),
                )
            )
    if not lines:
        where = f" at kz = {kz:g}; try another kz=" if dimensions == 3 else ""
        raise InputError(f"no band crosses the Fermi level{where}")
    counts = [len(line) for _, line in lines]
    bands = np.repeat([band for band, _ in lines], counts)
    return (
        np.concatenate([line for _, line in lines]) @ basis,
        bands,
        np.repeat(range(len(lines)), counts),
    )


def _evenly(line: Array) -> Array:
    along = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))])
    places = np.linspace(0, along[-1], max(3, 1 + round(along[-1] / _SPACING)))
    return np.column_stack([np.interp(places, along, x) for x in line.T])


def _momenta(k: Array) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, k.tolist()))
