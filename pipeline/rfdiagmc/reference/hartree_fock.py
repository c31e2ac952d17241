"""The self-consistent Hartree–Fock mean field: the matrix F that is the instantaneous Σ of h + F.

The interaction is local to a cell, so F does not depend on k.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import ceil, log2, prod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_expit

from rfdiagmc.errors import InputError
from rfdiagmc.model.filling import Free, free_chemical_potential, middle_of_gap
from rfdiagmc.model.model import Model, diagonalised
from rfdiagmc.numerics.mixing import AndersonMixing

Matrix = NDArray[Any]

_ITERATIONS = 120
_TOLERANCE = 1e-12  # of the largest energy
_ABOVE_FULL = 800.0  # in T: the weight of a hole underflows, so that Σ has no dust to be judged
_CHEAP = 1 << 20  # sites × bands³, up to which every route is tried


def filled(model: Model, energies: Matrix, vectors: Matrix, filling: float | None) -> Free:
    """These states at the model's μ, or at a filling. In a gap μ is then at its middle."""

    def at(mu: float) -> Free:
        return Free(model.size, energies - mu, vectors, model.temperature, mu)

    if filling is None:
        return at(model.mu)
    density = filling / (model.spins * model.bands)
    if density == 1 and model.may_be_full:
        # So far above that neither the temperature nor an attraction makes holes.
        mu = energies.max() + _ABOVE_FULL * model.temperature + abs(model.tensor).max()
        return replace(at(float(mu)), full=True)
    if (middle := middle_of_gap(energies, density)) is not None and (free := at(middle)).gap:
        return free
    return at(free_chemical_potential(energies, model.temperature, density))


def free_electrons(model: Model, filling: float | None) -> Free:
    energies, vectors = diagonalised(model.hamiltonian, settle=False)
    return filled(model, energies, vectors.take(model.columns, axis=2), filling)


def self_consistent_field(model: Model, filling: float | None, guesses: Sequence[Matrix]) -> Matrix:
    """The solution of least free energy that cooling, or one of these densities, leads to.

    Neither route looks for broken symmetry: the solution has that of the model and of its guess.
    """
    solver, found = _Solver(model, filling), []
    for guess in guesses:
        initial = solver.mean_field_of(guess)
        with suppress(_NotConverged):
            found.append(mean_field := solver.solved(initial, model.temperature))
            if mean_field is initial:
                return mean_field
    if not found or prod(model.size) * model.bands**3 <= _CHEAP:
        try:
            found.insert(0, solver.cooled())
        except _NotConverged as failure:
            if not found:
                raise InputError(
                    "the Hartree–Fock start does not converge: levels at μ keep changing places. "
                    f"It does at model.temperature = {failure.converged_at:.3g}"
                ) from None
    if len(found) == 1:
        return found[0]
    energies = np.array([solver.free_energy(mean_field) for mean_field in found])
    return found[int(np.argmax(energies <= energies.min() + 1e3 * solver.tolerance))]


class _NotConverged(Exception):
    converged_at = np.inf  # the lowest temperature that had a solution


class _Solver:
    def __init__(self, model: Model, filling: float | None) -> None:
        tensor, n = model.tensor, model.orbitals
        self._model, self._filling = model, filling
        vertex = model.spins * tensor.transpose(0, 2, 3, 1) - tensor.transpose(0, 3, 2, 1)
        self._vertex = vertex.reshape(n * n, n * n)
        self._strength = float(abs(self.mean_field_of(np.eye(n))).max() + abs(tensor).max())
        self.tolerance = _TOLERANCE * (self._strength + float(abs(model.hamiltonian).max()))

    def mean_field_of(self, density: Matrix) -> Matrix:
        flat = density.ravel()
        if np.isrealobj(self._vertex):  # a large vertex is then not copied into complex numbers
            mean_field = self._vertex @ flat.real + 1j * (self._vertex @ flat.imag)
        else:
            mean_field = self._vertex @ flat
        mean_field = mean_field.reshape(density.shape)
        mean_field = (mean_field + mean_field.conj().T) / 2
        is_complex = abs(mean_field.imag).max() > 1e-14 * abs(mean_field).max()
        return mean_field if is_complex else mean_field.real

    def cooled(self) -> Matrix:
        """From a temperature so high that there is one solution, which is then followed."""
        temperature = self._model.temperature
        mean_field, converged_at = self.mean_field_of(np.eye(self._model.orbitals) / 2), np.inf
        for halvings in range(ceil(log2(1 + self._strength / temperature)), -1, -1):
            warmer = temperature * 2**halvings
            try:
                mean_field = self.solved(mean_field, warmer, roughly=bool(halvings))
            except _NotConverged as failure:
                failure.converged_at = min(converged_at, 4 * warmer)
                raise
            converged_at = warmer
        return mean_field

    def solved(self, mean_field: Matrix, temperature: float, *, roughly: bool = False) -> Matrix:
        # The Fermi function magnifies round-off by the interaction over T.
        floor = self.tolerance * max(1, 1e-3 * self._strength / temperature)
        mixing = AndersonMixing()
        for _ in range(_ITERATIONS):
            residual = self.mean_field_of(self._free(mean_field, temperature).density) - mean_field
            if abs(residual).max() <= max(floor, 1e-3 * temperature * roughly):
                return mean_field
            mean_field = mixing.next(mean_field, residual)
        raise _NotConverged

    def free_energy(self, mean_field: Matrix) -> float:
        temperature = self._model.temperature
        free = self._free(mean_field, temperature)
        levels = temperature * log_expit(free.energies / temperature).sum() / len(free.energies)
        twice_counted = np.trace(mean_field @ free.density).real / 2
        return self._model.spins * (levels - twice_counted) + free.mu * (self._filling or 0)

    def _free(self, mean_field: Matrix, temperature: float) -> Free:
        model = replace(self._model.with_potential(mean_field), temperature=temperature)
        return free_electrons(model, self._filling)
