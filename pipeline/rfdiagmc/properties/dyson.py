"""What follows from Σ: G, the quasiparticle, and the test of causality."""

import numpy as np
import xarray as xr

from rfdiagmc.model.bands import band_at
from rfdiagmc.model.model import Model, part_of
from rfdiagmc.numerics.jackknife import Array, central, error_of
from rfdiagmc.numerics.matrices import (
    MATRIX,
    identity,
    imaginary_part,
    inverse,
    largest_eigenvalue,
    matrix_product,
)
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.series.blocks import Selection


def green(
    model: Model, block: Selection, self_energy: xr.DataArray, uniform: xr.DataArray | float
) -> xr.DataArray:
    """G, from all that the interaction adds to h − μ; the other orbitals get `uniform`."""
    # An undamped pole exactly on a real frequency would make the matrix singular.
    z = block.frequency.z
    z = np.where(z.imag == 0, z + 1e-14j * model.temperature, z)
    energy = xr.DataArray(z + model.mu, dims="frequency")
    one_body = band_at(model.hamiltonian, np.array(block.k))
    if model.subspace:
        self_energy = self_energy + _hybridisation(model, one_body, energy - uniform)
        one_body = part_of(one_body, model.subspace)
    free = energy * identity(model.orbitals) - xr.DataArray(one_body, dims=("k", *MATRIX))
    return inverse(-self_energy + free)


def dressed_bands(problem: Problem, k: Array, added: Array) -> Array:
    """h − μ over all orbitals, with what the interaction has `added` to those of the result."""
    model, uniform = problem.model, problem.local.shifts.uniform
    shift = float(central(uniform)) if isinstance(uniform, xr.DataArray) else uniform
    others = np.eye(model.bands) - model.embedded(np.eye(model.orbitals))
    constant = shift * others - model.mu * np.eye(model.bands)
    return band_at(model.hamiltonian, k) + model.embedded(added) + constant


def _hybridisation(model: Model, one_body: Array, energy: xr.DataArray) -> xr.DataArray:
    """What the other orbitals add to the subspace: h_so (energy − h_oo)⁻¹ h_os."""
    others = np.setdiff1d(range(model.bands), model.subspace)
    levels, vectors = np.linalg.eigh(part_of(one_body, others))
    couplings = part_of(one_body, model.subspace, others) @ vectors
    each = []
    for poles, coupling in zip(levels, couplings, strict=True):
        residues = coupling.T[:, :, None] * coupling.T[:, None].conj()
        each.append(np.tensordot(1 / (energy.values[..., None] - poles), residues, 1))
    return xr.DataArray(np.stack(each), dims=("k", *energy.dims, *MATRIX))


def spectral_function(green: xr.DataArray) -> xr.DataArray:
    return -imaginary_part(green) / np.pi


def quasiparticle(sigma: xr.DataArray, step: float) -> dict[str, xr.DataArray]:
    """Z = (1 − ∂_ω Re Σ)⁻¹ and Γ = −Z Im Σ, from Σ at the frequencies −step, 0 and step."""
    weight = inverse(-real_slope(sigma, step) + identity(sigma.sizes["row"]))
    damping = -imaginary_part(sigma.isel(frequency=1))
    return {"weight": weight, "scattering_rate": scattering_rate(weight, damping)}


def real_slope(sigma: xr.DataArray, step: float) -> xr.DataArray:
    return imaginary_part(1j * (sigma.isel(frequency=2) - sigma.isel(frequency=0))) / (2 * step)


def scattering_rate(weight: xr.DataArray, damping: xr.DataArray) -> xr.DataArray:
    return (matrix_product(weight, damping) + matrix_product(damping, weight)) / 2


def gain(sigma: xr.DataArray) -> dict[str, xr.DataArray]:
    """What `with_acausal` needs of each block: by how much Im Σ exceeds its error, and |Σ|."""
    largest = largest_eigenvalue(imaginary_part(sigma))
    return {
        "gain": (central(largest) - error_of(largest).fillna(0)).astype(np.float32),
        "magnitude": abs(central(sigma)).max(MATRIX, skipna=False).astype(np.float32),
    }


def with_acausal(data: xr.Dataset) -> xr.Dataset:
    """Flags where Im Σ, or its largest eigenvalue, is positive beyond its error and round-off."""
    round_off = 1e-10 * data.magnitude.fillna(0).max("frequency")
    return data.assign(gain=data.gain > round_off).rename(gain="acausal").drop_vars("magnitude")
