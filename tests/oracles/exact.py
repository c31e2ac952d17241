"""Exact diagonalisation of small clusters, order by order in the expansion parameter ξ.

Nothing here knows about diagrams. A power series is an array whose first axis is the order, and

    G_ab(z) = Tr[ρ {X_a, c†_b}],   where   z X_a + [H, X_a] = c_a   and   ρ = exp(−βH) / Z,

is solved in power-series arithmetic. The only divisors are Z and z + E_m − E_n, so degenerate
levels need no care and there is no step size or contour to choose.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import expit

# Frequencies solved at once; this only bounds the memory.
FREQUENCY_BLOCK = 16


@dataclass(frozen=True)
class Terms:
    """Taylor coefficients in ξ. `sigma` leaves out the instantaneous part, which is `static`."""

    sigma: np.ndarray
    static: np.ndarray
    density: np.ndarray
    mu: np.ndarray = None  # with δμ left out of the orders 0 and 1, between which it cancels


def hubbard_terms(band, temperature, mu, delta_mu, U, kind, z, max_order):
    """Expand H(ξ) = Σ (ε − μ + δμ) n − ξ δμ N + ξ U Σ n↑ n↓.

    With `kind="hartree"`, `mu` is μ̃ and H(ξ) has the further term −ξ U n(ξ) N.
    With `kind="filling"`, `mu` is the filling, and μ(ξ) makes n(ξ) = n₀ + ξ (filling/2 − n₀).
    Returns sigma[order, *band.shape, z], static[order] and density[order], per spin.
    """
    if kind not in ("bare", "hartree", "filling"):
        raise ValueError(f"unknown kind of series: {kind!r}")
    band, z = np.asarray(band, float), _frequencies(z)
    if kind == "filling":
        wanted = mu / 2
        mu = brentq(lambda x: expit((x - band) / temperature).mean() - wanted, -99, 99, xtol=1e-15)
    energies = band.ravel() - mu + delta_mu
    h, interaction = with_spin(np.diag(energies), U * _on_site_interaction(band.shape))
    fock = _FockSpace(species=np.arange(len(h)) % 2)
    perturbation = fock.two_body(interaction) - delta_mu * fock.one_body(np.eye(len(h)))
    ensemble = _Ensemble(fock, fock.one_body(h), perturbation, temperature, max_order)

    def density_at(potential):
        return np.trace(ensemble.density(potential), axis1=1, axis2=2) / band.size

    potential = np.zeros(max_order + 1)
    if kind == "hartree":
        # Each pass makes one more order self-consistent.
        for _ in range(max_order):
            potential = -U * _times_xi(density_at(potential))
    if kind == "filling":
        free = expit(-energies / temperature)
        slope = -(free * (1 - free)).mean() / temperature
        for order in range(1, max_order + 1):
            target = (wanted - free.mean()) * (order == 1)
            potential[order] = (target - density_at(potential)[order]) / slope
    density = density_at(potential)
    static = U * _times_xi(density)

    mu_terms = np.append(mu, -potential[1:])
    instantaneous = static + potential
    instantaneous[1:2] -= delta_mu
    sigma = -np.einsum("ozkk->okz", _inverse(ensemble.green(z, potential)))
    sigma[0] += z - energies[:, None]
    sigma -= instantaneous[:, None, None]
    return Terms(sigma.reshape(max_order + 1, *band.shape, len(z)), static, density, mu_terms)


def general_terms(h, interaction, temperature, mu, shift, z, max_order):
    """Expand H(ξ) = c†(h − μ + (1 − ξ) shift)c + ξ/2 Σ U[a,b,c,d] c†_a c†_b c_d c_c.

    Returns sigma[order, z, a, b], static[order, a, b] and density[order, a, b] = ⟨c†_b c_a⟩.
    """
    interaction, shift, z = np.asarray(interaction), np.asarray(shift), _frequencies(z)
    identity = np.eye(len(h))
    free = np.asarray(h) - mu * identity + shift
    fock = _FockSpace(species=np.zeros(len(h), int))
    perturbation = fock.two_body(interaction) - fock.one_body(shift)
    ensemble = _Ensemble(fock, fock.one_body(free), perturbation, temperature, max_order)

    no_potential = np.zeros(max_order + 1)
    density = ensemble.density(no_potential)
    vertex = interaction - interaction.transpose(1, 0, 2, 3)
    vertex = (vertex - vertex.transpose(0, 1, 3, 2)) / 2
    static = _times_xi(np.einsum("acbd,odc->oab", vertex, density))

    sigma = -_inverse(ensemble.green(z, no_potential)) - static[:, None]
    sigma[0] += z[:, None, None] * identity - free
    sigma[1:2] += shift
    return Terms(sigma, static, density)


def green(h, interaction, temperature, mu, z):
    """The exact G[z, a, b] of the spin-orbital Hamiltonian of `general_terms` at ξ = 1."""
    ensemble = _solve(h, interaction, temperature, mu, species=np.zeros(len(h), int))
    return ensemble.green(_frequencies(z), np.zeros(1))[0]


def hubbard_sigma(band, temperature, mu, U, z):
    """The exact Σ[*band.shape, z] without its instantaneous part, and the density per spin."""
    band, z = np.asarray(band, float), _frequencies(z)
    h, interaction = with_spin(np.diag(band.ravel()), U * _on_site_interaction(band.shape))
    ensemble = _solve(h, interaction, temperature, mu, species=np.arange(len(h)) % 2)
    density = np.trace(ensemble.density(np.zeros(1))[0]) / band.size
    propagator = np.einsum("zkk->kz", ensemble.green(z, np.zeros(1))[0])
    sigma = z - (band.reshape(-1, 1) - mu) - 1 / propagator - U * density
    return sigma.reshape(*band.shape, len(z)), float(density)


def with_spin(h, interaction):
    """Lift h and U[a,b,c,d] to the index 2·orbital + spin; a shares its spin with c, b with d."""
    spin = np.eye(2)
    return np.kron(h, spin), np.kron(interaction, np.einsum("ac,bd->abcd", spin, spin))


def _frequencies(z):
    return np.atleast_1d(np.asarray(z, complex))


def _on_site_interaction(shape):
    """U[k1,k2,k3,k4] of a unit Hubbard interaction: 1/sites wherever momentum is conserved."""
    k = np.array(list(np.ndindex(shape)))
    total = (k[:, None] + k[None, :]) % shape
    return (total[:, :, None, None] == total).all(axis=-1) / len(k)


def _solve(h, interaction, temperature, mu, species):
    fock = _FockSpace(species)
    hamiltonian = fock.one_body(h - mu * np.eye(len(h))) + fock.two_body(np.asarray(interaction))
    return _Ensemble(fock, hamiltonian, np.zeros_like(hamiltonian), temperature, max_order=0)


class _FockSpace:
    """Fermion modes, each of a species whose particle number is conserved."""

    def __init__(self, species):
        self.species = species
        states = np.arange(2 ** len(species))
        self.identity = sparse.identity(len(states), format="csr")
        occupied = (states[:, None] >> np.arange(len(species))) & 1
        self.annihilators = []
        for mode in range(len(species)):
            source = states[occupied[:, mode] == 1]
            sign = (-1.0) ** occupied[source, :mode].sum(axis=1)
            entries = (sign, (source ^ (1 << mode), source))
            self.annihilators.append(sparse.csr_matrix(entries, shape=self.identity.shape))
        self.sectors = {}
        for state, numbers in enumerate(occupied @ np.eye(species.max() + 1, dtype=int)[species]):
            self.sectors.setdefault(tuple(numbers), []).append(state)

    def one_body(self, matrix):
        return self._sandwich(self.annihilators, matrix)

    def two_body(self, interaction):
        pairs = [second @ first for first, second in product(self.annihilators, repeat=2)]
        return self._sandwich(pairs, interaction.reshape(len(pairs), len(pairs))) / 2

    def _sandwich(self, operators, matrix):
        """Σ matrix[i, j] O†_i O_j, which must be Hermitian."""
        column = sparse.vstack(operators, format="csr")
        coupling = sparse.kron(sparse.csr_matrix(matrix), self.identity, format="csr")
        total = (column.T @ coupling @ column).toarray()
        if not np.allclose(total, total.conj().T, rtol=0, atol=1e-13 * np.abs(total).max()):
            raise ValueError("the Hamiltonian is not Hermitian")
        return total


class _Ensemble:
    """The grand-canonical ensemble of H₀ + ξV + potential(ξ)·N, in the eigenbasis of H₀.

    It measures the modes of species 0. `potential` is a power series with no constant term.
    """

    def __init__(self, fock, unperturbed, perturbation, temperature, max_order):
        self.beta = 1 / temperature
        self.energies, self.perturbation, bases = {}, {}, {}
        for sector, states in fock.sectors.items():
            block = np.ix_(states, states)
            self.energies[sector], basis = np.linalg.eigh(unperturbed[block])
            self.perturbation[sector] = basis.conj().T @ perturbation[block] @ basis
            bases[sector] = basis

        measured = np.array(
            [fock.annihilators[mode].toarray() for mode in np.flatnonzero(fock.species == 0)]
        )
        self.transitions = []
        for upper, states in fock.sectors.items():
            lower = (upper[0] - 1, *upper[1:])
            if lower in fock.sectors:
                block = measured[:, fock.sectors[lower]][:, :, states]
                self.transitions.append(
                    (lower, upper, bases[lower].conj().T @ block @ bases[upper])
                )

        # Constants drop out of ρ. Removing the ground energy avoids overflow, and removing ⟨V⟩₀
        # and ⟨N⟩₀ avoids large powers of β that would cancel against Z.
        ground = min(energies[0] for energies in self.energies.values())
        exponents = {s: -self.beta * (energies - ground) for s, energies in self.energies.items()}
        weights = {s: np.exp(exponent) for s, exponent in exponents.items()}
        partition = sum(weight.sum() for weight in weights.values())
        mean = sum(weights[s] @ self.perturbation[s].diagonal().real for s in weights) / partition
        self.mean_number = sum(weights[s].sum() * sum(s) for s in weights) / partition
        self.boltzmann = {
            s: _matrix_exponential(exponents[s], self.beta * (mean * np.eye(len(v)) - v), max_order)
            for s, v in self.perturbation.items()
        }

    def density(self, potential):
        """⟨c†_b c_a⟩ as [order, a, b]."""
        rho = self._density_matrix(potential)
        return sum(
            _flatten(c @ rho[upper][:, None]) @ _flatten(c).conj().T
            for _, upper, c in self.transitions
        )

    def green(self, z, potential):
        """G as [order, z, a, b]."""
        rho = self._density_matrix(potential)
        blocks = np.split(z, range(FREQUENCY_BLOCK, len(z), FREQUENCY_BLOCK))
        total = 0
        for lower, upper, c in self.transitions:
            weight = _flatten(rho[lower][:, None] @ c + c @ rho[upper][:, None])
            weight = weight.conj().swapaxes(1, 2)[:, None]
            parts = [
                _product(_flatten(self._resolvent(lower, upper, c, block, potential)), weight)
                for block in blocks
            ]
            total = total + np.concatenate(parts, axis=1)
        return total

    def _resolvent(self, lower, upper, c, z, potential):
        """X[order, z, a, m, n], the solution of z X + [H, X] = c between two sectors."""
        free = 1 / (z[:, None, None, None] + self.energies[lower][:, None] - self.energies[upper])
        x = [free * c]
        for order in range(1, len(potential)):
            source = x[-1] @ self.perturbation[upper] - self.perturbation[lower] @ x[-1]
            for power in np.flatnonzero(potential[: order + 1]):
                source += potential[power] * x[order - power]
            x.append(free * source)
        return np.array(x)

    def _density_matrix(self, potential):
        weights = {}
        for sector, boltzmann in self.boltzmann.items():
            fugacity = _exponential(-self.beta * (sum(sector) - self.mean_number) * potential)
            weights[sector] = _product(fugacity[:, None, None], boltzmann, np.multiply)
        partition = sum(np.trace(weight, axis1=1, axis2=2).real for weight in weights.values())
        normalisation = _inverse(partition[:, None, None])
        return {s: _product(normalisation, weight, np.multiply) for s, weight in weights.items()}


def _flatten(matrices):
    return matrices.reshape(*matrices.shape[:-2], -1)


def _times_xi(series):
    return np.concatenate([np.zeros_like(series[:1]), series[:-1]])


def _product(a, b, multiply=np.matmul):
    return np.array([multiply(a[: k + 1], b[k::-1]).sum(axis=0) for k in range(len(a))])


def _inverse(series):
    inverse = np.zeros_like(series)
    inverse[0] = np.linalg.inv(series[0])
    for k in range(1, len(series)):
        inverse[k] = -inverse[0] @ (series[1 : k + 1] @ inverse[k - 1 :: -1]).sum(axis=0)
    return inverse


def _exponential(series):
    """exp of a scalar series with no constant term."""
    result = np.ones(len(series))
    for k in range(1, len(series)):
        result[k] = (np.arange(1, k + 1) * series[1 : k + 1]) @ result[k - 1 :: -1] / k
    return result


def _matrix_exponential(diagonal, perturbation, max_order):
    """The series of exp(diag(diagonal) + ξ·perturbation), by scaling and squaring."""
    squarings = int(np.ceil(np.log2(max(1.0, 2 * np.abs(diagonal).max()))))
    diagonal, perturbation = diagonal / 2**squarings, perturbation / 2**squarings
    term = np.zeros((max_order + 1, *perturbation.shape), perturbation.dtype)
    term[0] = np.eye(len(diagonal))
    result = term.copy()
    # The diagonal is now at most 1/2, so 16 powers of it beyond those of ξ exhaust a double.
    for n in range(1, max_order + 17):
        term = (term * diagonal + _times_xi(term @ perturbation)) / n
        result += term
    for _ in range(squarings):
        diagonal = 2 * diagonal
        result = _product(result, result)
        # Order 0 is known, and resetting it stops its rounding error from doubling each time.
        result[0] = np.diag(np.exp(diagonal))
    return result
