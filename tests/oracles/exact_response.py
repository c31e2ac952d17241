"""Exact response functions and thermodynamics of small one-band Hubbard clusters.

With c_r = N^{−1/2} Σ_k e^{ik·r} c_k and O_q = N^{−1/2} Σ_r e^{−iq·r} O_r,

    χ(q, iν) = ∫₀^β dτ e^{iντ} [⟨O_q(τ) O_q†⟩ − ⟨O_q⟩⟨O_q†⟩].

    spin, charge   O_q = (2N)^{−1/2} Σ_k (c†_{k↑} c_{k+q↑} ∓ c†_{k↓} c_{k+q↓})
    pair           O_q = N^{−1/2} Σ_k c_{q−k↓} c_{k↑}
    current        O   = N^{−1/2} Σ_kσ v_k n_kσ

So the free poles are at z = ε_{k+q} − ε_k, and at ε_k + ε_{q−k} − 2μ for pairs. q holds integer
indices of the band's grid. z = 0 stands for the isothermal value, which is not the limit z → 0.

Everything is in momentum space, where the matrices are real even without inversion symmetry.
A power series is an array whose first axis is the order, as in `exact`.
"""

from functools import cache

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import entr, erfc, exprel, roots_legendre, softmax

from oracles.exact import hubbard_terms


def response_terms(
    band, temperature, mu, delta_mu, U, kind, operator, q, z, max_order, velocity=None
):
    """The Taylor coefficients χ[order, z] in ξ, for the H(ξ) of `exact.hubbard_terms`."""
    series = _Series(band, temperature, mu, delta_mu, U, kind, max_order)
    matrix = series.space.operator(operator, q, velocity)
    z = np.atleast_1d(np.asarray(z, complex))
    static = z == 0
    chi = np.zeros((max_order + 1, len(z)), complex)
    for left, right, block in series.space.blocks(matrix):
        chi[:, ~static] += series.dynamic(left, right, block, z[~static])
        if static.any():
            chi[:, static] += series.isothermal(left, right, block)[:, None]
    mean = series.mean(matrix)
    chi[:, static] -= _product(mean, mean)[:, None] / temperature
    return chi


def thermodynamic_terms(band, temperature, mu, delta_mu, U, kind, max_order):
    """Taylor coefficients in ξ, per site and for both spins, in the ensemble of H(ξ)."""
    series = _Series(band, temperature, mu, delta_mu, U, kind, max_order)
    space = series.space
    energy = sum(
        np.trace(_product(rho, h, np.matmul), axis1=1, axis2=2)
        for rho, h in zip(series.rho, series.hamiltonian, strict=True)
    )
    excess = space.number - series.mean(space.number)[0] * space.identity
    drift = series.mean(excess)
    variance = series.mean(excess @ excess) - _product(drift, drift)
    totals = {
        "double_occupancy": series.mean(space.interaction),
        "kinetic_energy": series.mean(space.one_body(band)),
        "entropy": _logarithm(series.partition) + energy / temperature,
        "compressibility": variance / temperature,
    }
    return {name: total / space.sites for name, total in totals.items()}


class ResponseCluster:
    """H = Σ ε_k n_kσ + U Σ n↑ n↓ to all orders, at the μ that gives the filling."""

    def __init__(self, band, U, temperature, filling):
        self.band, self.U, self.temperature = np.asarray(band, float), U, temperature
        self.space = space = _space(self.band.shape)
        hamiltonian = space.one_body(self.band) + U * space.interaction
        levels, self.vectors = zip(*map(np.linalg.eigh, space.diagonal(hamiltonian)), strict=True)
        energies, numbers = np.concatenate(levels), space.number.diagonal()

        def weights(mu):
            return softmax((mu * numbers - energies) / temperature)

        self.mu = brentq(
            lambda mu: weights(mu) @ numbers / space.sites - filling, -99, 99, xtol=1e-14
        )
        self.energies, self.weights = energies - self.mu * numbers, weights(self.mu)

    def chi(self, operator, q, z, velocity=None):
        """χ[z] at any complex z."""
        z = np.atleast_1d(np.asarray(z, complex))
        poles, strengths, mean = self._spectrum(operator, q, velocity)
        static = strengths.sum() - mean**2 / self.temperature
        residues = strengths * poles
        return np.array([residues @ (1 / (poles - x)) if x else static for x in z], complex)

    def in_time(self, operator, q, times, velocity=None):
        """χ(t), in the convention χ(z) = −i ∫₀^∞ dt e^{izt} χ(t) that Σ has."""
        poles, strengths, _ = self._spectrum(operator, q, velocity)
        return _in_time(poles, strengths, times)

    def windowed(self, operator, q, omega, window, eta=0, velocity=None):
        """−i ∫₀^∞ dt e^{iωt − ηt} W(t) χ(t), with W = ½ erfc((t − window)/(0.35 window))."""
        omega = np.atleast_1d(np.asarray(omega, float))
        poles, strengths, _ = self._spectrum(operator, q, velocity)
        # W is 1e-17 at the end, and these Gauss nodes resolve the fastest phase to rounding.
        end = 3.1 * window
        fastest = abs(poles).max(initial=0) + abs(omega).max() + eta
        nodes, weights = roots_legendre(60 + int(fastest * end / 3))
        times = (nodes + 1) * end / 2
        weights = weights * end / 2 * erfc((times - window) / (0.35 * window)) / 2
        phases = np.exp(np.outer(1j * omega - eta, times))
        return -1j * phases @ (weights * _in_time(poles, strengths, times))

    def equal_time(self, operator, q, velocity=None):
        """⟨O O†⟩ − ⟨O⟩⟨O†⟩."""
        matrix = self.space.operator(operator, q, velocity)
        return self._mean(matrix @ matrix.T) - self._mean(matrix) ** 2

    def thermodynamics(self):
        """Per site and for both spins. The energy is the kinetic plus the interaction energy."""
        numbers = self.space.number.diagonal()
        variance = self.weights @ (numbers - self.weights @ numbers) ** 2
        pairs = self._mean(self.space.interaction)
        kinetic = self._mean(self.space.one_body(self.band))
        totals = {
            "double_occupancy": pairs,
            "kinetic_energy": kinetic,
            "energy": kinetic + self.U * pairs,
            "entropy": entr(self.weights).sum(),
            "compressibility": variance / self.temperature,
        }
        return {name: float(total / self.space.sites) for name, total in totals.items()}

    def _mean(self, matrix):
        blocks = zip(self.vectors, self.space.diagonal(matrix), strict=True)
        return self.weights @ np.concatenate([(v * (block @ v)).sum(axis=0) for v, block in blocks])

    def _spectrum(self, operator, q, velocity):
        """Poles P = E_n − E_m, strengths |O_mn|² (ρ_m − ρ_n)/P, which stay finite at 0, and ⟨O⟩."""
        matrix = self.space.operator(operator, q, velocity)
        poles, strengths = [np.zeros(0)], [np.zeros(0)]
        for left, right, block in self.space.blocks(matrix):
            m, n = self.space.sectors[left], self.space.sectors[right]
            gap = self.energies[n] - self.energies[m, None]
            larger = np.maximum(self.weights[n], self.weights[m, None])
            thermal = larger * exprel(-abs(gap) / self.temperature) / self.temperature
            elements = self.vectors[left].T @ block @ self.vectors[right]
            poles.append(gap.ravel())
            strengths.append((elements**2 * thermal).ravel())
        poles, strengths = np.concatenate(poles), np.concatenate(strengths)
        # Symmetry forbids most transitions and makes many of the others coincide.
        allowed = strengths > 1e-22
        poles, index = np.unique(poles[allowed].round(13), return_inverse=True)
        return poles, np.bincount(index, strengths[allowed]), self._mean(matrix)


def _in_time(poles, strengths, times):
    return np.array([-(strengths * poles) @ np.exp(-1j * poles * t) for t in np.atleast_1d(times)])


class _Space:
    """Sparse operators on Fock space, whose states are sorted by N↑, N↓ and total momentum."""

    def __init__(self, shape):
        self.shape, self.momenta = shape, np.array(list(np.ndindex(shape)))
        self.sites = sites = len(self.momenta)
        states = np.arange(4**sites)
        occupied = (states[:, None] >> np.arange(2 * sites)) & 1
        up, down = occupied[:, :sites], occupied[:, sites:]
        labels = np.c_[up.sum(axis=1), down.sum(axis=1), (up + down) @ self.momenta % shape]
        _, sector = np.unique(labels, axis=0, return_inverse=True)
        order = np.argsort(sector, kind="stable")
        self.sector_of = sector[order]
        sizes = np.bincount(sector)
        self.sectors = [slice(end - n, end) for n, end in zip(sizes, sizes.cumsum(), strict=True)]

        self.identity = sparse.identity(len(states), format="csr")
        place, annihilators = np.argsort(order), []
        for mode in range(2 * sites):
            source = states[occupied[:, mode] == 1]
            sign = (-1.0) ** occupied[source, :mode].sum(axis=1)
            entries = (sign, (place[source ^ (1 << mode)], place[source]))
            annihilators.append(sparse.csr_matrix(entries, shape=self.identity.shape))
        self.up, self.down = annihilators[:sites], annihilators[sites:]
        self.number = self.one_body(np.ones(sites))
        pairs = [self.operator("pair", q) for q in self.momenta]
        self.interaction = sum(pair.T @ pair for pair in pairs)

    def one_body(self, values):
        """Σ values_k n_kσ."""
        modes = zip(np.ravel(values), self.up, self.down, strict=True)
        return sum(value * (up.T @ up + down.T @ down) for value, up, down in modes)

    def operator(self, name, q, velocity=None):
        if len(q) != len(self.shape):
            raise ValueError("q needs one index for each axis of the band")
        if name == "current":
            if velocity is None or any(q):
                raise ValueError("the current needs a velocity, and q = 0")
            return self.one_body(velocity) / self.sites**0.5
        if name == "pair":
            partners = enumerate(self._index(q - self.momenta))
            return sum(self.down[p] @ self.up[k] for k, p in partners) / self.sites**0.5
        sign = {"spin": -1, "charge": 1}[name]
        up, down = (
            sum(c[k].T @ c[p] for k, p in enumerate(self._index(self.momenta + q)))
            for c in (self.up, self.down)
        )
        return (up + sign * down) / (2 * self.sites) ** 0.5

    def diagonal(self, matrix):
        """The dense block of each sector."""
        matrix = matrix.tocsr()
        return [matrix[sector, sector].toarray() for sector in self.sectors]

    def blocks(self, matrix):
        """(left sector, right sector, dense block) wherever the matrix does not vanish."""
        matrix = matrix.tocsr()
        for left, right in np.unique(self.sector_of[np.array(matrix.nonzero())], axis=1).T:
            yield left, right, matrix[self.sectors[left], self.sectors[right]].toarray()

    def _index(self, momenta):
        return np.ravel_multi_index(momenta.T, self.shape, mode="wrap")


_space = cache(_Space)


class _Series:
    """H(ξ) and ρ(ξ) as power series, sector by sector. H(0) is diagonal."""

    def __init__(self, band, temperature, mu, delta_mu, U, kind, max_order):
        band = np.asarray(band, float)
        self.space = space = _space(band.shape)
        self.beta = 1 / temperature
        chemical = hubbard_terms(band, temperature, mu, delta_mu, U, kind, 1j, max_order).mu
        terms = [-coefficient * space.number for coefficient in chemical]
        terms[0] += space.one_body(band + delta_mu)
        if max_order:
            terms[1] += U * space.interaction - delta_mu * space.number

        # Constants drop out of ρ. These avoid overflow, and powers of β that cancel against Z.
        free = terms[0].diagonal()
        weights = softmax(-self.beta * free)
        constants = [free.min(), *(weights @ term.diagonal() for term in terms[1:])]
        terms = [term - c * space.identity for term, c in zip(terms, constants, strict=True)]
        self.hamiltonian = [np.array(h) for h in zip(*map(space.diagonal, terms), strict=True)]

        boltzmann = [_matrix_exponential(-self.beta * h) for h in self.hamiltonian]
        self.partition = sum(np.trace(b, axis1=1, axis2=2) for b in boltzmann)
        self.normalisation = _reciprocal(self.partition)
        self.rho = [_product(self.normalisation[:, None, None], b) for b in boltzmann]

    def mean(self, matrix):
        blocks = zip(self.rho, self.space.diagonal(matrix), strict=True)
        return sum(np.einsum("omn,nm->o", rho, block) for rho, block in blocks)

    def dynamic(self, left, right, block, z):
        """One block's part of Tr[ρ [O†, X]], where z X + [H, X] = O."""
        a, b = self.hamiltonian[left], self.hamiltonian[right]
        free = 1 / (z[:, None, None] + a[0].diagonal()[:, None] - b[0].diagonal())
        x = [free * block]
        for order in range(1, len(a)):
            x.append(free * sum(x[-k] @ b[k] - a[k] @ x[-k] for k in range(1, order + 1)))
        weight = block @ self.rho[right] - self.rho[left] @ block
        return _product(np.array(x), weight[:, None]).sum(axis=(2, 3))

    def isothermal(self, left, right, block):
        """One block's part of ∫dτ ⟨O(τ) O†⟩, with no division by differences of energies.

        ∫dτ e^{−(β−τ)A} O e^{−τB} is the upper right corner of exp β[[−A, O], [0, −B]].
        """
        rows, size = len(block), sum(block.shape)
        joint = np.zeros((len(self.partition), size, size))
        joint[:, :rows, :rows] = -self.hamiltonian[left]
        joint[:, rows:, rows:] = -self.hamiltonian[right]
        joint[0, :rows, rows:] = block
        integral = _matrix_exponential(self.beta * joint)[:, :rows, rows:]
        return _product(self.normalisation, (integral * block).sum(axis=(1, 2)))


def _product(a, b, multiply=np.multiply):
    return np.array([multiply(a[: k + 1], b[k::-1]).sum(axis=0) for k in range(len(a))])


def _reciprocal(series):
    result = np.full(len(series), 1 / series[0])
    for k in range(1, len(series)):
        result[k] = -series[1 : k + 1] @ result[k - 1 :: -1] / series[0]
    return result


def _logarithm(series):
    orders = np.arange(len(series))
    slope = _product(orders * series, _reciprocal(series))
    return np.r_[np.log(series[0]), slope[1:] / orders[1:]]


def _matrix_exponential(series):
    """exp of a series of matrices, by scaling and squaring."""
    squarings = int(np.ceil(np.log2(max(1.0, 2 * abs(series[0]).sum(axis=1).max()))))
    series = series / 2**squarings
    term = np.zeros_like(series)
    term[0] = np.eye(series.shape[1])
    result = term.copy()
    # Order 0 is now at most 1/2, so 16 powers of it beyond those of ξ exhaust a double.
    for n in range(1, len(series) + 16):
        term = _product(term, series, np.matmul) / n
        result += term
    for _ in range(squarings):
        result = _product(result, result, np.matmul)
    return result
