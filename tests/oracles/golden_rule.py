"""Transport in the Hubbard model at order U², from explicit sums over collisions 3 + 4 → 1 + 2.

`band` and `velocity` are arrays over the momentum grid, and the energies are band − mu.
"""

import numpy as np
from scipy.special import expit, exprel


def second_order_memory(band, velocity, temperature, mu, z):
    """The U² coefficient of M(z) = z χ_jj(z)/[χ_jj(0) − χ_jj(z)], as an array over z ≠ 0.

    With P = ε₁ + ε₂ − ε₃ − ε₄ and h = 1 − n, it is the mean over three momenta of

        (v₁ + v₂ − v₃ − v₄)² (h₁ h₂ n₃ n₄ − n₁ n₂ h₃ h₄) / [P (P − z) χ₀],

    where χ₀ is the free isothermal χ_jj(0), with its disconnected part left out.
    """
    energy, v = np.ravel(band) - mu, np.ravel(velocity)
    n, h = expit(-energy / temperature), expit(energy / temperature)
    transfers, weights = [], []
    for partner in _partners(np.shape(band)):
        pair_energy, pair_velocity = energy + energy[partner], v + v[partner]
        transfer = pair_energy[:, None] - pair_energy
        weight = (pair_velocity[:, None] - pair_velocity) ** 2
        weight = weight * np.outer(h * h[partner], n * n[partner])
        # The reverse collision is added below. At P = 0 it is already here, so it counts half.
        forward = transfer >= 0
        transfers.append(transfer[forward])
        weights.append((weight * np.where(transfer == 0, 0.5, 1))[forward])

    poles, index = np.unique(np.concatenate(transfers).round(13), return_inverse=True)
    # By detailed balance the Fermi factors over P are h₁h₂n₃n₄ (1 − e^{−βP})/P, finite at P = 0.
    residues = np.bincount(index, np.concatenate(weights)) * exprel(-poles / temperature)
    residues /= temperature * len(energy) ** 3
    free = 2 * np.mean(v**2 * n * h) / temperature
    z = np.atleast_1d(np.asarray(z, complex))
    return np.array([residues @ (2 * x / (poles**2 - x**2)) for x in z]) / free


def boltzmann_ratio(band, velocity, temperature, mu, width):
    """The dc resistivity of the linearised Boltzmann equation over its variational bound.

    For δn = n(1 − n) φ, the collision matrix is the quadratic form

        φᵀCφ = Σ Π_i √(n_i(1 − n_i)) exp(−P²/2 width²) (φ₁ + φ₂ − φ₃ − φ₄)²

    up to a factor that cancels. With X = n(1 − n) v, the conductivity is XᵀC⁻¹X, and the trial
    function φ = v gives (vᵀX)²/vᵀCv. The ratio is at most 1.
    """
    energy, v = np.ravel(band) - mu, np.ravel(velocity)
    spread = expit(-energy / temperature) * expit(energy / temperature)
    collisions = np.zeros((len(energy), len(energy)))
    for partner in _partners(np.shape(band)):
        pair_energy, thermal = energy + energy[partner], np.sqrt(spread * spread[partner])
        delta = np.exp(-0.5 * ((pair_energy[:, None] - pair_energy) / width) ** 2)
        rates = np.outer(thermal, thermal) * delta
        between_pairs = np.diag(rates.sum(axis=1)) - rates
        between_pairs += between_pairs[partner]
        collisions += between_pairs + between_pairs[:, partner]

    # Without inversion symmetry a finite grid lets v overlap with the conserved particle number.
    v = v - spread @ v / spread.sum()
    drive = spread * v
    # The rates span many decades at low T, which would hide which modes are truly conserved.
    scale = collisions.diagonal() ** -0.5
    inverse = np.linalg.pinv(collisions * np.outer(scale, scale), rcond=1e-12, hermitian=True)
    conductivity = (scale * drive) @ inverse @ (scale * drive)
    return float((v @ drive) ** 2 / (v @ collisions @ v) / conductivity)


def _partners(shape):
    """For each total momentum Q, the flat index of Q − k for every k."""
    momenta = np.array(list(np.ndindex(shape)))
    return (np.ravel_multi_index((total - momenta).T, shape, mode="wrap") for total in momenta)
