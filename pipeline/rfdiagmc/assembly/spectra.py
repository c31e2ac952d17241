"""What follows from Σ: G, the quasiparticle, and the test of causality."""

from collections.abc import Sequence

import numpy as np

from rfdiagmc.assembly.jackknife import Array, standard_error
from rfdiagmc.assembly.resummation import imaginary_part
from rfdiagmc.runfile.spec import Calculation
from rfdiagmc.store.manifest import Site


def green(
    calculation: Calculation, sites: Sequence[Site], z: Array, sigma: Array, static: Array
) -> Array:
    """G from sigma[…, k, frequency, row, column] and static[…, k, row, column]."""
    model = calculation.model
    one_body = np.array([model.hamiltonian[site] for site in sites])
    if calculation.kind == "bare":  # μ̃ already holds the instantaneous part
        one_body = one_body + static
    # An undamped pole exactly on a real frequency would make the matrix singular.
    z = np.where(z.imag == 0, z + 1e-14j * model.temperature, z)
    free = (z + model.mu)[:, None, None] * np.eye(model.orbitals)
    return _inverse(free - one_body[..., None, :, :] - sigma)


def quasiparticle(sigma: Array, step: float) -> tuple[Array, Array]:
    """Z = (1 − ∂_ω Re Σ)⁻¹ and Γ = −Z Im Σ, from sigma[…, ω, row, column] at −step, 0, step."""
    below, centre, above = np.moveaxis(sigma, -3, 0)
    slope = imaginary_part(1j * (above - below)) / (2 * step)
    weight = _inverse(np.eye(sigma.shape[-1]) - slope)
    damping = -imaginary_part(centre)
    return weight, (weight @ damping + damping @ weight) / 2


def acausal(sigma: Array) -> Array:
    """Where Im Σ, or its largest eigenvalue, is positive by more than its error."""
    largest = imaginary_part(sigma)[..., 0, 0]
    if sigma.shape[-1] > 1:
        known = np.linalg.eigvalsh(np.nan_to_num(imaginary_part(sigma)))[..., -1]
        largest = np.where(np.isnan(largest), np.nan, known)
    round_off = 1e-10 * np.abs(np.nan_to_num(sigma[0])).max(axis=(-3, -2, -1))[..., None]
    return largest[0] > np.nan_to_num(standard_error(largest)) + round_off


def _inverse(matrices: Array) -> Array:
    with np.errstate(invalid="ignore"):  # NaN marks what is unfinished
        return 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)
