"""The exact Σ of a Hubbard cluster in real time, by full diagonalisation at the true U.

It is in real space and by spin sectors, which reaches six sites in a second.
"""

from functools import cached_property
from itertools import combinations, product

import numpy as np
from scipy.optimize import brentq
from scipy.special import erfc, softmax

TIMES = np.arange(0, 40, 0.05)


def smoothed(sigma, omega, window=None, eta=0.0, times=TIMES):
    """−i ∫ dt e^{iωt − ηt} W(t) Σ(t) of sigma[…, time], by Simpson's rule."""
    weights = np.r_[1, np.resize([4, 2], len(times) - 1)] * times[1] / 3 * np.exp(-eta * times)
    if window:
        weights = weights * erfc((times - window) / (0.35 * window)) / 2
    return -1j * (sigma * weights) @ np.exp(1j * times[:, None] * np.asarray(omega))


class Cluster:
    """H = Σ ε_k n_kσ + U Σ n↑ n↓, at the μ that gives the filling."""

    def __init__(self, band, U, temperature, filling):
        self.band, self.U, self.filling = np.asarray(band, float), U, filling
        sites = self.band.size
        positions = np.array(list(np.ndindex(self.band.shape)))
        self.waves = np.exp(2j * np.pi * (positions / self.band.shape) @ positions.T) / sites**0.5
        hopping = self.waves * self.band.ravel() @ self.waves.conj().T
        bases = [list(combinations(range(sites), n)) for n in range(sites + 1)]
        self.removal = [None, *map(_removal, bases[1:], bases, [sites] * sites)]
        kinetic = [np.zeros((1, 1))]
        kinetic += [np.einsum("ab,ami,bmj->ij", hopping, c, c) for c in self.removal[1:]]
        self.sectors = {}
        for up, down in product(range(sites + 1), repeat=2):
            pairs = [len({*a} & {*b}) for a, b in product(bases[up], bases[down])]
            matrix = np.kron(kinetic[up], np.eye(len(bases[down]))) + U * np.diag(pairs)
            matrix = matrix + np.kron(np.eye(len(bases[up])), kinetic[down])
            self.sectors[up, down] = np.linalg.eigh(matrix)

        energies = np.concatenate([e for e, _ in self.sectors.values()])
        counts = [len(e) for e, _ in self.sectors.values()]
        numbers = np.repeat([sum(sector) for sector in self.sectors], counts)

        def weights(mu):
            return softmax((mu * numbers - energies) / temperature)

        self.mu = brentq(lambda mu: weights(mu) @ numbers / sites - filling, -99, 99, xtol=1e-13)
        parts = np.split(weights(self.mu), np.cumsum(counts)[:-1])
        self.weights = dict(zip(self.sectors, parts, strict=True))

    @cached_property
    def _poles(self):
        """G's poles, shared between their neighbours on a fine grid, and weights[k, pole]."""
        step, reach = 1e-3, 12_000
        totals = np.zeros((self.band.size, 2 * reach))
        for (up, down), (upper, vectors) in self.sectors.items():
            if up:
                lower, others = self.sectors[up - 1, down]
                place = np.clip((upper - lower[:, None] - self.mu) / step + reach, 0, 2 * reach - 2)
                share, index = (x.ravel() for x in np.modf(place))
                thermal = self.weights[up, down] + self.weights[up - 1, down][:, None]
                for total, wave in zip(totals, self.waves.T, strict=True):
                    c = np.tensordot(wave.conj(), self.removal[up], 1)
                    removed = (c @ vectors.reshape(c.shape[1], -1)).reshape(len(lower), -1)
                    weight = (abs(others.conj().T @ removed) ** 2 * thermal).ravel()
                    for offset, part in enumerate((1 - share, share)):
                        total += np.bincount(index.astype(int) + offset, weight * part, 2 * reach)
        used = totals.max(axis=0) > 1e-13
        return step * (np.flatnonzero(used) - reach), totals[:, used]

    def green(self, z):
        poles, weights = self._poles
        return np.hstack([weights @ (1 / (x - poles[:, None])) for x in np.array_split(z, 8)])

    def sigma(self, z):
        """Σ[k, z] without its instantaneous part."""
        level = self.band.reshape(-1, 1) + self.U * self.filling / 2 - self.mu
        return np.asarray(z) - level - 1 / self.green(np.asarray(z))

    @cached_property
    def in_time(self):
        """Σ[k, time] on TIMES, from G(t) by the trapezoid rule for i ∂G = (level + Σ)·G.

        Two step sizes are extrapolated. With g = iG e^{i·level·t} it reads −g″ = s + s ∗ g′.
        """
        poles, weights = self._poles
        level = weights @ poles
        results = []
        for halvings in (1, 2):
            times = np.arange(len(TIMES) * halvings) * TIMES[1] / halvings
            phases, energy = np.exp(-1j * poles[:, None] * times), poles - level[:, None]
            turned = np.exp(1j * level[:, None] * times)
            slope, force = (turned * (weights * x @ phases) for x in (-1j * energy, energy**2))
            s = force.copy()
            for n in range(1, len(times)):
                history = (s[:, 1:n] * slope[:, n - 1 : 0 : -1]).sum(axis=1)
                s[:, n] -= times[1] * (history + s[:, 0] * slope[:, n] / 2)
            results.append((s / turned)[:, ::halvings])
        return (4 * results[1] - results[0]) / 3


def _removal(states, fewer, sites):
    """c_a as [a, state with one electron fewer, state]."""
    matrix = np.zeros((sites, len(fewer), len(states)))
    for column, state in enumerate(states):
        for place, site in enumerate(state):
            matrix[site, fewer.index(state[:place] + state[place + 1 :]), column] = (-1) ** place
    return matrix
