"""Whether a finite system's Hartree–Fock state is its ground state."""

import numpy as np

from rfdiagmc.model.filling import Free
from rfdiagmc.model.model import Model


def lowest_excitation(model: Model, reference: Free, coupling: float = 1.0) -> float:
    """The least energy of a particle and a hole, with their interaction; it needs a gap.

    It is variational, so below zero some state lies lower than the reference.
    """
    (levels,), (vectors,), tensor = reference.energies, reference.vectors, coupling * model.tensor
    holes, particles = vectors[levels < 0], vectors[levels >= 0]
    free = np.diag((levels[levels >= 0, None] - levels[levels < 0]).ravel())
    legs = particles.conj(), holes.conj(), holes, particles
    direct, exchange = (
        np.einsum("pqrs,ap,jq,ir,bs->aibj", x, *legs, optimize=True).reshape(free.shape)
        for x in (tensor, tensor.transpose(0, 1, 3, 2))
    )
    shares = (1,) if model.spin_orbitals else (0, 2)  # the triplet and the singlet
    return min(float(np.linalg.eigvalsh(free + x * direct - exchange)[0]) for x in shares)
