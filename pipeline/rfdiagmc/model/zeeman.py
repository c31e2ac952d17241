"""A magnetic field on the spins: −field (n↑ − n↓) on every orbital."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rfdiagmc import limits
from rfdiagmc.model import interaction
from rfdiagmc.model.model import GeneralModel, Model
from rfdiagmc.model.shells import places_of


def spin_signs(bands: int, spin_order: str) -> NDArray[np.float64]:
    """+1 for each spin-orbital that is up, and −1 for each that is down."""
    signs = np.ones(bands)
    signs[list(places_of(range(bands // 2), bands // 2, spin_order)[1::2])] = -1
    return signs


def in_field(model: Model, field: float, spin_order: str) -> Model:
    model = model if model.spin_orbitals else _in_spin_orbitals(model)
    zeeman = field * np.diag(spin_signs(model.bands, spin_order))
    return replace(model, hamiltonian=model.hamiltonian - zeeman)


def _in_spin_orbitals(model: Model) -> Model:
    """Numbered 2·orbital + spin. If they are too many, results keep those that interact."""
    tensor = model.tensor
    subspace: tuple[int, ...] = ()
    if 2 * model.bands > limits.ORBITALS:
        tensor = tensor[np.ix_(*[model.interacting] * 4)]
        subspace = places_of(
            [model.columns[a] for a in model.interacting], model.bands, "interleaved"
        )
    tensor = interaction.symmetrised(interaction.with_spin(tensor), spin_orbitals=True)
    hamiltonian = np.kron(model.hamiltonian, np.eye(2))
    return GeneralModel(
        hamiltonian,
        model.temperature,
        model.mu,
        interaction=tensor,
        spin_orbitals=True,
        subspace=subspace,
    )
