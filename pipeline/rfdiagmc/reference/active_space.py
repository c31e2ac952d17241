"""A molecule's Hartree–Fock orbitals, and the active space that is cut from them."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.errors import InputError
from rfdiagmc.model.model import Model, diagonalised
from rfdiagmc.reference.hartree_fock import free_electrons, self_consistent_field

Matrix = NDArray[Any]

_DEGENERATE = 1e-7  # as a share of the spread of the levels


def molecular_mean_field(model: Model, electrons: float, spin: int) -> Matrix:
    """The Hartree–Fock field. In spin-orbitals, it is sought with `spin` more up than down."""
    guesses = [lowest_filled(model, np.eye(model.bands), electrons, spin)]
    if model.spin_orbitals and spin:
        # The file's own orbitals may be no guide, and cooling keeps the spins equal.
        _, orbitals = _canonical(model, self_consistent_field(model, electrons, guesses))
        guesses.append(lowest_filled(model, orbitals, electrons, spin))
    return self_consistent_field(model, electrons, guesses)


def lowest_filled(model: Model, orbitals: Matrix, electrons: float, spin: int) -> Matrix:
    """The density with the first of these orbitals, which are columns, occupied."""
    index, counts = np.arange(model.bands), np.array([electrons + spin, electrons - spin]) / 2
    left = counts[index % 2] - index // 2 if model.spin_orbitals else electrons / 2 - index
    return orbitals * left.clip(0, 1) @ orbitals.T


def active_space(model: Model, mean_field: Matrix, frozen: int, active: int) -> Model:
    """In so many spatial Hartree–Fock orbitals above the `frozen` ones, which stay occupied."""
    levels, orbitals = _canonical(model, mean_field)
    each = 1 + model.spin_orbitals
    apart = (np.diff(levels.reshape(-1, each), axis=0) > _DEGENERATE * np.ptp(levels)).all(axis=1)
    cuts = [0, *(np.flatnonzero(apart) + 1).tolist(), len(apart) + 1]
    for key, count, before in (("frozen_core", frozen, 0), ("active_orbitals", active, frozen)):
        if before + count not in cuts:
            fewer = max(cut for cut in cuts if cut < before + count) - before
            more = min(cut for cut in cuts if cut > before + count) - before
            choices = f"{fewer} or {more}" if fewer or not before else more
            raise InputError(f"model.{key} = {count} splits degenerate levels; take {choices}")
    core, correlated, _ = np.split(orbitals, [each * frozen, each * (frozen + active)], axis=1)
    tensor, density = model.tensor, core @ core.T
    of_core = model.spins * np.einsum("abcd,db->ac", tensor, density)
    of_core -= np.einsum("abdc,db->ac", tensor, density)
    for _ in range(4):
        tensor = np.tensordot(tensor, correlated, (0, 0))
    one_body = correlated.T @ (model.hamiltonian + of_core) @ correlated
    return replace(model, hamiltonian=one_body, interaction=tensor)


def outside_correction(
    model: Model, mean_field: Matrix, electrons: float, frozen: int, active: int
) -> tuple[Matrix, float]:
    """What the other orbitals add at second order to the two levels at the gap, and the gap."""
    free, tensor = free_electrons(model.with_potential(mean_field), electrons), model.tensor
    if not free.gap:
        return np.zeros(2), np.inf
    (levels, orbitals), each = _canonical(model, mean_field), 1 + model.spin_orbitals
    full, inside = levels < free.mu, np.s_[each * frozen : each * (frozen + active)]
    b, c, d = np.ix_(*[range(model.bands)] * 3)
    counted = (full[b] != full[c]) & (full[c] == full[d])
    counted[inside, inside, inside] = False
    shifts = []
    for edge in free.gap:
        level = int(abs(levels - free.mu - edge).argmin())
        vertex = np.tensordot(orbitals[:, level], tensor, (0, 0))
        for _ in range(3):
            vertex = np.tensordot(vertex, orbitals, (0, 0))
        weights = vertex * (model.spins * vertex - vertex.transpose(0, 2, 1))
        distances = levels[level] + levels[b] - levels[c] - levels[d]
        shifts.append((weights[counted] / distances[counted]).sum())
    return np.array(shifts), free.gap[1] - free.gap[0]


def _canonical(model: Model, mean_field: Matrix) -> tuple[Matrix, Matrix]:
    """The levels and orbitals of the Fock matrix, ascending within each spin."""
    fock, each = (model.hamiltonian + mean_field).real, 1 + model.spin_orbitals
    levels, orbitals = np.empty(model.bands), np.zeros_like(fock)
    for spin in range(each):
        block = np.s_[spin::each]
        (levels[block],), (vectors,) = diagonalised(fock[block, block], settle=True)
        # A fixed sign, so that the same file gives the same model on any machine.
        signs = np.sign(vectors.real @ np.linspace(1, 2, len(vectors)) ** np.pi)
        orbitals[block, block] = vectors.real.T * np.where(signs, signs, 1)
    return levels, orbitals
