"""Interaction tensors, for V = ½ Σ U_abcd c†_a c†_b c_d c_c."""

from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray


def kanamori(orbitals: int, U: float, U_prime: float, J: float) -> NDArray[np.float64]:
    """The Hubbard–Kanamori tensor in spatial orbitals, with spin flip and pair hopping."""
    tensor = np.zeros((orbitals,) * 4)
    for a in range(orbitals):
        tensor[a, a, a, a] = U
    for a, b in permutations(range(orbitals), 2):
        tensor[a, b, a, b] = U_prime
        tensor[a, b, b, a] = tensor[a, a, b, b] = J
    return tensor


def on_site(sites: int) -> NDArray[np.float64]:
    """A Hubbard term with U = 1 on each site of a cell."""
    return kanamori(sites, 1.0, 0.0, 0.0)


def with_spin(tensor: NDArray[Any]) -> NDArray[Any]:
    """The same interaction in spin-orbitals, numbered 2·orbital + spin."""
    return np.kron(tensor, np.eye(4).reshape(2, 2, 2, 2))


def symmetrised(tensor: NDArray[Any], *, spin_orbitals: bool) -> NDArray[Any]:
    """The tensor without the parts that cancel in V."""
    tensor = (tensor + tensor.transpose(1, 0, 3, 2)) / 2
    return (tensor - tensor.transpose(0, 1, 3, 2)) / 2 if spin_orbitals else tensor


def hartree_fock(
    tensor: NDArray[Any], spins: int, density: NDArray[Any], *, bound: bool = False
) -> NDArray[Any]:
    """The instantaneous self-energy of density[…, d, b] = ⟨c†_b c_d⟩, or with no cancellation."""
    vertex = spins * tensor - tensor.transpose(0, 1, 3, 2)
    return np.einsum("abcd,...db->...ac", abs(vertex) if bound else vertex, density)
