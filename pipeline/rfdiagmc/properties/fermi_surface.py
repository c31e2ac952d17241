"""The interacting Fermi surface, where h + Re Σ(ω = 0) − μ has an eigenvalue of zero."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from contourpy import contour_generator

from rfdiagmc.errors import InputError
from rfdiagmc.model.geometry import Cell, cartesian, horizontal_plane
from rfdiagmc.model.zone import mesh
from rfdiagmc.numerics.jackknife import Array, central, regrouped
from rfdiagmc.numerics.matrices import MATRIX, imaginary_part
from rfdiagmc.properties.dyson import dressed_bands
from rfdiagmc.properties.green import with_level_shift
from rfdiagmc.properties.luttinger import deformation, levels_move_alike, miscount
from rfdiagmc.properties.quasiparticles import each_judged, is_quasiparticle, real_slope
from rfdiagmc.properties.self_energy import judged
from rfdiagmc.resummation.doubts import Doubt, unless
from rfdiagmc.resummation.resummed import Resummed, Resummer
from rfdiagmc.resummation.uncertain import Uncertain, in_quadrature
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import first_matsubara

_MESH, _SPACING = 97, 0.04  # the mesh that finds it, and the distance of its points, in units of π
_STEP = 1e-4
_CUBE = 20  # points along each axis of the mesh that counts the electrons in three dimensions
_SLOWEST = 0.05  # of the top speed: a saddle point must not outweigh the rest of the surface


def fermi_surface(
    resummer: Resummer, selection: Selection, cell: Cell, kz: float
) -> tuple[xr.Dataset, Array]:
    """The quasiparticles along it, and its momenta. The frequencies are −step, 0 and step."""
    problem, bands = resummer.problem, _Bands(resummer, selection)
    basis = horizontal_plane(cell, len(problem.model.size))
    k, indices, sheets, on_mesh = crossings(bands.energies, basis, kz)
    for _ in range(2):  # Newton's steps, within the plane
        energy, gradient, _ = bands.along(k, indices)
        within = central(gradient).transpose("k", "axis").values @ basis[:2].T
        step = (energy / ((within**2).sum(axis=1) + 1e-100))[:, None] * within / np.pi
        k = k - step.clip(-1 / _MESH, 1 / _MESH) @ basis[:2]
    _, gradient, projector = bands.along(k, indices)

    def on_band(matrices: Uncertain) -> Uncertain:
        value = (matrices.value * projector).sum(MATRIX, skipna=False).real
        return Uncertain(value, (matrices.parts * abs(projector)).sum(MATRIX, skipna=False))

    resummed = bands.resummed(k)
    sigma, doubts = judged(problem, resummed, selection.frequency)
    sigma, slope = sigma.isel(frequency=1), on_band(real_slope(resummed, selection.frequency))
    Z = 1 / (1 - slope.value)
    size = abs(central(Z))
    feedback = size * (slope.parts**2).sum("source") ** 0.5
    weight = Uncertain(Z, size**2 * slope.parts / (1 - feedback.clip(max=0.5)))
    whole = with_level_shift(problem, sigma)
    imaginary = on_band(resummed.at(selection.frequency, "imaginary").isel(frequency=1))
    parts = in_quadrature(weight.parts * central(imaginary.value), size * imaginary.parts)
    rate = Uncertain(-Z * imaginary.value, parts)

    vectors = xr.DataArray(np.array(cell or np.eye(k.shape[1])), dims=("axis", "space"))
    speed = (xr.dot(gradient, vectors, dim="axis") ** 2).sum("space") ** 0.5
    reach = problem.calibration.error_range * np.linalg.norm(vectors, axis=1).mean()
    parts = in_quadrature(weight.parts * central(speed), reach * size * on_band(sigma).parts)
    found = (
        weight.variables("weight")
        | Uncertain(Z * speed, parts).variables("velocity")
        | rate.variables("scattering_rate")
    )
    error = on_band(whole).total
    if problem.expansion.filling is not None:
        level = problem.local.shifts.level
        level = Uncertain(regrouped(level.value), level.parts * (not levels_move_alike(problem)))
        top = [(x * projector).sum(MATRIX, skipna=False) for x in bands.top_terms(k)]
        states = 1 / central(speed).clip(min=_SLOWEST * central(speed).max())
        energies = bands.energies(mesh([_CUBE + 1] * 3)) if k.shape[1] == 3 else on_mesh
        once = energies[(slice(-1),) * k.shape[1]]  # a mesh has both ends of each axis
        common, doubt = miscount(problem, once, float(size.mean().clip(0.1, 1)))
        varying = deformation(on_band(sigma), on_band(level), top, states)
        counted = in_quadrature(varying, xr.DataArray(common + doubt))
        # A count that is plainly wrong outweighs any claim to be better.
        error = counted if common > doubt else error.clip(max=counted)
    found["position_uncertainty"] = error / (np.pi * central(speed))
    doubts = doubts.isel(frequency=1) | unless(feedback < 1, Doubt.NEAR_POLE)
    doubts = doubts | unless(is_quasiparticle(weight), Doubt.INCOHERENT)
    found |= each_judged(problem, weight, rate, doubts)
    steps = np.linalg.norm(np.diff(cartesian(k, cell), axis=0), axis=1)
    distance = np.concatenate([[0], np.cumsum(steps * (np.diff(sheets) == 0))])
    along = {"band": indices, "sheet": sheets, "distance": distance}
    return xr.Dataset(found, {name: ("k", x) for name, x in along.items()}), k


@dataclass(frozen=True)
class _Bands:
    """The eigenvalues of h + Re Σ(ω = 0) − μ."""

    resummer: Resummer
    selection: Selection

    def resummed(self, k: Array) -> Resummed:
        return self.resummer.resummed(replace(self.selection, k=tuple(map(tuple, k.tolist()))))

    def matrices(self, k: Array) -> tuple[Array, xr.DataArray]:
        """And Re Σ(0) with its instantaneous part, by resample."""
        problem, sigma = self.resummer.problem, self.resummed(k).at(self.selection.frequency[1:2])
        added = imaginary_part(1j * with_level_shift(problem, sigma).value.isel(frequency=0))
        return dressed_bands(problem, k, central(added).transpose("k", *MATRIX).values), added

    def energies(self, k: Array) -> Array:
        """[…, band], for momenta […, axis]."""
        pieces = np.array_split(k.reshape(-1, k.shape[-1]), _MESH // 8)
        energies = np.concatenate([np.linalg.eigvalsh(self.matrices(x)[0]) for x in pieces])
        return energies.reshape(*k.shape[:-1], -1)

    def top_terms(self, k: Array) -> list[xr.DataArray]:
        """The last two of Σ at iω₀, from the middle of the scan."""
        problem, momenta = self.resummer.problem, tuple(map(tuple, k.tolist()))
        first = first_matsubara(problem.model.temperature)
        terms = problem.terms(replace(self.selection, k=momenta, frequency=first))
        return [x.isel(frequency=0, delta_mu=x.sizes["delta_mu"] // 2) for x in terms[-2:]]

    def along(self, k: Array, indices: Array) -> tuple[Array, xr.DataArray, xr.DataArray]:
        """A band's energy, its gradient in k·a along `axis`, and the weights that project on it."""
        energies, states = np.linalg.eigh(self.matrices(k)[0])
        each = np.arange(len(k))
        energy, vectors = energies[each, indices], states[each, :, indices]
        inside = vectors[:, self.resummer.problem.model.columns]
        projector = xr.DataArray(inside.conj()[:, :, None] * inside[:, None], dims=("k", *MATRIX))

        def level(moved: Array) -> xr.DataArray:
            matrices, added = self.matrices(moved)
            value = np.einsum("ka,kab,kb->k", vectors.conj(), matrices, vectors)
            noise = ((added - central(added)) * projector).sum(MATRIX, skipna=False)
            return (noise + xr.DataArray(value, dims="k")).real

        changes = [level(k + step) - level(k - step) for step in _STEP * np.eye(k.shape[1])]
        return energy, xr.concat(changes, "axis") / (2 * np.pi * _STEP), projector


def crossings(
    energies_at: Callable[[Array], Array], basis: Array, kz: float
) -> tuple[Array, Array, Array, Array]:
    """Momenta near the surface, the index of their band and of their sheet; and all energies."""
    dimensions = len(basis)
    k = mesh([_MESH, _MESH, 1][:dimensions] if dimensions > 1 else [8 * _MESH + 1])
    k[..., 2:] = kz
    flat = k.reshape(-1, dimensions)
    energies, lines = energies_at(k @ basis), []
    for band, energy in enumerate(energies.reshape(len(flat), -1).T):
        if min(energy.max(), -energy.min()) <= 1e-9 * np.ptp(energies):
            continue  # one that only touches, as at a Dirac point, has no surface
        if dimensions == 1:
            lines += [(band, flat[[i]]) for i in np.flatnonzero(np.diff(energy > 0))]
            continue
        x, y = (k[..., axis].reshape(_MESH, _MESH) for axis in (0, 1))
        for line in contour_generator(x, y, energy.reshape(x.shape), line_type="Separate").lines(0):
            points = _evenly(np.array(line))
            lines.append((band, np.pad(points, ((0, 0), (0, dimensions - 2)), constant_values=kz)))
    if not lines:
        where = f" at kz = {kz:g}; try another kz=" if dimensions == 3 else ""
        raise InputError(f"no band crosses the Fermi level{where}")
    counts = [len(line) for _, line in lines]
    indices = np.repeat([band for band, _ in lines], counts)
    sheets = np.repeat(range(len(lines)), counts)
    return np.concatenate([line for _, line in lines]) @ basis, indices, sheets, energies


def _evenly(line: Array) -> Array:
    along = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))])
    places = np.linspace(0, along[-1], max(3, 1 + round(along[-1] / _SPACING)))
    return np.column_stack([np.interp(places, along, x) for x in line.T])
