"""The series that starts from self-consistent Hartree–Fock, by exact diagonalisation.

Everything is in spin-orbitals, with H = Σ h[a,b] c†_a c_b + ½ Σ U[a,b,c,d] c†_a c†_b c_d c_c.
"""

from itertools import product

import numpy as np
from scipy.optimize import brentq, root
from scipy.special import expit

from oracles.exact import Terms, _Ensemble, _FockSpace, _frequencies, _inverse, _times_xi


def hartree_fock(h, interaction, temperature, *, electrons=None, mu=None, guess=None):
    """The self-consistent field F and its μ₀, at a mean number of electrons or at a given μ.

    Where there are several solutions, this is the one reached from `guess`, by default F = 0.
    """
    if (electrons is None) == (mu is None):
        raise ValueError("give either electrons or mu")
    h, interaction = np.asarray(h), np.asarray(interaction)
    occupations = np.array(list(product((0, 1), repeat=len(h))))

    def residual_and_mu(field):
        levels, orbitals = np.linalg.eigh(h + (field + field.conj().T) / 2)
        mu0 = mu
        if mu is None:
            mu0 = _balance(occupations @ levels, occupations.sum(axis=1), temperature, electrons)
        density = (orbitals * expit((mu0 - levels) / temperature)) @ orbitals.conj().T
        return _mean_field(interaction, density) - field, mu0

    start = np.zeros(h.shape) if guess is None else np.asarray(guess)
    field = np.array(start, np.result_type(h, interaction, start, float), order="C")
    mixing, previous = 0.5, np.zeros_like(field)
    for _ in range(5000):
        step = residual_and_mu(field)[0]
        # Stopping early leaves rounding errors no time to grow and break a symmetry.
        if np.abs(step).max() < 1e-4:
            break
        overshot = np.vdot(previous, step).real < 0
        mixing = mixing / 2 if overshot else min(0.5, 1.1 * mixing)
        field, previous = field + mixing * step, step

    def as_matrix(x):
        return x.view(field.dtype).reshape(h.shape)

    def equations(x):
        return residual_and_mu(as_matrix(x))[0].ravel().view(float)

    # Solving for the correction gives every entry the same finite-difference step.
    flat = field.ravel().view(float)
    found = root(lambda x: equations(flat + (x - 1)), np.ones(len(flat)), tol=1e-15)
    field = as_matrix(flat + (found.x - 1))
    field = (field + field.conj().T) / 2
    residual, mu0 = residual_and_mu(field)
    if not np.abs(residual).max() < 1e-12:
        raise RuntimeError(f"Hartree–Fock stopped at a residual of {np.abs(residual).max():.1e}")
    return field, float(mu0)


def start_terms(h, interaction, temperature, z, max_order, *, electrons=None, mu=None, guess=None):
    """Expand H(ξ) = c†(h + F)c + ξ (V − c†Fc) − μ(ξ) N, with z measured from μ(ξ).

    μ(ξ) is `mu`, or else μ₀ + μ₂ξ² + … such that ⟨N⟩ = `electrons` at every order. Returns
    sigma[order, z, a, b], static[order, a, b], density[order, a, b] = ⟨c†_b c_a⟩ and mu[order].
    """
    h, interaction, z = np.asarray(h), np.asarray(interaction), _frequencies(z)
    field, mu0 = hartree_fock(h, interaction, temperature, electrons=electrons, mu=mu, guess=guess)
    identity = np.eye(len(h))
    free = h + field - mu0 * identity
    fock = _FockSpace(species=np.zeros(len(h), int))
    perturbation = fock.two_body(interaction) - fock.one_body(field)
    ensemble = _Ensemble(fock, fock.one_body(free), perturbation, temperature, max_order)

    potential = np.zeros(max_order + 1)
    if electrons is not None:
        for order in range(2, max_order + 1):
            # Summing N − electrons by sector keeps its digits in a gap, where it is tiny.
            rho = ensemble._density_matrix(potential)
            excess = np.array([number - electrons for (number,) in rho])
            weights = np.array([np.trace(block, axis1=1, axis2=2).real for block in rho.values()])
            variance = excess**2 @ weights[:, 0]
            if variance < 1e-280:
                raise ValueError("too cold: the number fluctuations that fix μ(ξ) underflow")
            potential[order] = temperature * (excess @ weights[:, order]) / variance

    density = ensemble.density(potential)
    static = _times_xi(_mean_field(interaction, density))
    instantaneous = static + potential[:, None, None] * identity
    instantaneous[1:2] -= field
    sigma = -_inverse(ensemble.green(z, potential)) - instantaneous[:, None]
    sigma[0] += z[:, None, None] * identity - free
    return Terms(sigma, static, density, np.append(mu0, 0.0 - potential[1:]))


def chemical_potential(h, interaction, temperature, electrons):
    """The exact μ at which ⟨N⟩ = `electrons`."""
    return _balance(*_spectrum(h, interaction), temperature, electrons)


def ionisation(h, interaction, electrons):
    """E(N−1) − E(N) and E(N) − E(N+1), from the ground states."""
    if electrons not in range(1, len(h)):
        raise ValueError("electrons must be a whole number, with room for one more and one fewer")
    energies, numbers = _spectrum(h, interaction)
    fewer, same, more = (energies[numbers == electrons + step].min() for step in (-1, 0, 1))
    return float(fewer - same), float(same - more)


def lowest_single_excitation(h, interaction, fock_matrix, electrons):
    """H among the determinants with one electron moved, measured from the lowest determinant."""
    _, basis = np.linalg.eigh(fock_matrix)
    legs = basis.conj(), basis.conj(), basis, basis
    tensor = np.einsum("pqrs,pa,qb,rc,sd->abcd", interaction, *legs, optimize=True)
    fock = _FockSpace(species=np.zeros(len(h), int))
    hamiltonian = fock.one_body(basis.conj().T @ h @ basis) + fock.two_body(tensor)
    ground = 2**electrons - 1
    moved = [x for x in fock.sectors[(electrons,)] if (x ^ ground).bit_count() == 2]
    lowest = np.linalg.eigvalsh(hamiltonian[np.ix_(moved, moved)])[0]
    return float(lowest - hamiltonian[ground, ground].real)


def _mean_field(interaction, density):
    """Σ_HF[..., a, b]; all four contractions, so that U need have no exchange symmetry."""
    contractions = {"acbd": 1, "cadb": 1, "acdb": -1, "cabd": -1}
    return sum(
        sign / 2 * np.einsum(f"{indices},...dc->...ab", interaction, density)
        for indices, sign in contractions.items()
    )


def _spectrum(h, interaction):
    """Every many-body energy, and the number of electrons in its state."""
    fock = _FockSpace(species=np.zeros(len(h), int))
    hamiltonian = fock.one_body(np.asarray(h)) + fock.two_body(np.asarray(interaction))
    sectors = fock.sectors.items()
    energies = [np.linalg.eigvalsh(hamiltonian[np.ix_(states, states)]) for _, states in sectors]
    return np.concatenate(energies), np.array([n for (n,), states in sectors for _ in states])


def _balance(energies, numbers, temperature, electrons):
    """The μ at which surplus and missing electrons cancel, in logarithms to resolve a gap."""
    if not 0 < electrons < numbers.max():
        raise ValueError("electrons must lie strictly between zero and the number of modes")
    excess = numbers - electrons

    def imbalance(mu):
        exponents = (mu * excess - energies) / temperature
        surplus, missing = (
            np.logaddexp.reduce(exponents[side] + np.log(np.abs(excess[side])))
            for side in (excess > 0, excess < 0)
        )
        return surplus - missing

    reach = np.ptp(energies) + 50 * temperature
    return brentq(imbalance, -reach, reach, xtol=1e-16)
