"""The Hartree–Fock shifts of the levels, as a starting point for the bare series."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from rfdiagmc.errors import InputError
from rfdiagmc.model.model import Model, diagonalised

_ITERATIONS = 5000


def hartree_fock_shifts(model: Model) -> NDArray[np.float64]:
    """The diagonal of the instantaneous Σ, averaged over k, when the levels are shifted by it."""
    energies, vectors = diagonalised(model.hamiltonian, settle=True)
    shifts, mixing, last = np.zeros(model.orbitals), 0.5, 0.0
    for _ in range(_ITERATIONS):
        occupation = expit((model.mu - energies - shifts) / model.temperature)
        density = np.einsum("kn,kna,knb->ab", occupation, vectors, vectors.conj()) / len(vectors)
        static = model.mean_field(density)
        target = np.einsum("kna,ab,knb->n", vectors.conj(), static, vectors).real / len(vectors)
        residual = target - shifts
        if np.abs(residual).max() < 1e-6 * model.temperature:
            return shifts
        # A step that overshoots the Fermi level turns the residual round.
        mixing = mixing / 2 if np.sum(residual * last) < 0 else min(0.5, 1.1 * mixing)
        shifts, last = shifts + mixing * residual, residual
    raise InputError("the Hartree–Fock shifts do not converge; give series.state_shifts as numbers")
