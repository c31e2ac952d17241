"""An Anderson impurity with a few bath levels, by exact diagonalisation in (N↑, N↓) sectors.

H = Σσ (level − σ field) nσ + U n↑n↓ + bath, with Δ(z) = Σ coupling² / (z − bath level).
Σσ leaves out its instantaneous part. Σ(z) = −i∫₀^∞ dt e^{izt} Σ(t), and G likewise, so that
G(t = 0) = 1 and Σσ(t = 0) = U² n(1 − n), with n the density of the other spin.

Dyson's equation in time needs no grid. With z = W (w + 1/w) / 2, where W bounds the spectrum,
G(z) is a power series in w of Chebyshev moments. Its reciprocal gives the moments of Σ + Δ, and a
sum of Bessel functions turns moments into a function of time.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import jv


class Impurity(NamedTuple):
    """Axes are [spin, time or frequency], up first. `impurity_terms` puts the order before them."""

    sigma_time: np.ndarray
    green_time: np.ndarray
    sigma_matsubara: np.ndarray
    green_matsubara: np.ndarray
    density: np.ndarray
    double_occupancy: np.ndarray


def exact_impurity(levels, couplings, U, level, temperature, field=0, times=(), matsubara=0):
    """The answer to all orders, at `times` and at the first `matsubara` frequencies."""
    bath = np.asarray(levels, float), np.asarray(couplings, float)
    z = 1j * np.pi * temperature * (2 * np.arange(matsubara) + 1)
    common = U, temperature, np.asarray(times, float), z
    up = _exact_spin(bath, (level - field, level + field), *common)
    down = _exact_spin(bath, (level + field, level - field), *common) if field else up
    return Impurity(*map(np.array, zip(up[:-1], down[:-1], strict=True)), up[-1])


def impurity_terms(
    levels, couplings, U, start_levels, alphas, temperature, order, times=(), matsubara=()
):
    """The coefficients of ξ⁰ to ξ^order, at `times` and at the Matsubara indices `matsubara`.

    H(ξ) = Σσ start_levels[σ] nσ + bath + ξU (n↑ − alphas[0]) (n↓ − alphas[1]). The arithmetic is
    that of truncated power series, so no radius of convergence enters.
    """
    bath = np.asarray(levels, float), np.asarray(couplings, float)
    z = 1j * np.pi * temperature * (2 * np.asarray(matsubara, int) + 1)
    common = U, temperature, order, np.asarray(times, float), z
    up = down = _terms_spin(bath, start_levels, alphas, *common)
    if start_levels[0] != start_levels[1] or alphas[0] != alphas[1]:
        down = _terms_spin(bath, start_levels[::-1], alphas[::-1], *common)
    return Impurity(*(np.stack(x, axis=1) for x in zip(up[:-1], down[:-1], strict=True)), up[-1])


def _one_spin(bath, level):
    """For each number of particles: H, the impurity's occupation, and d† from one fewer."""
    sites = len(bath[0]) + 1
    blocks, fewer = [], []
    for count in range(sites + 1):
        states = [x for x in range(2**sites) if x.bit_count() == count]
        h = np.diag([level * (x & 1) for x in states]).astype(float)
        for (i, x), j in product(enumerate(states), range(1, sites)):
            if x >> j & 1:
                h[i, i] += bath[0][j - 1]
                if not x & 1:
                    k = states.index(x ^ (1 << j) ^ 1)
                    h[i, k] = h[k, i] = bath[1][j - 1] * (-1) ** (x % (1 << j)).bit_count()
        # The impurity is the first site, so d† has no sign.
        create = np.array([[x == y | 1 for y in fewer] for x in states], float)
        blocks.append((h, np.array(states) & 1, create))
        fewer = states
    return blocks


class _Sector(NamedTuple):
    free: np.ndarray
    own: np.ndarray  # occupation by the spin whose G is wanted
    other: np.ndarray
    create: np.ndarray


def _sectors(bath, pair):
    first, second = (enumerate(_one_spin(bath, level)) for level in pair)
    sectors = {}
    for (i, (h, n, create)), (j, (k, m, _)) in product(first, second):
        free = np.kron(h, np.eye(len(k))) + np.kron(np.eye(len(h)), k)
        own, other = np.repeat(n, len(m)), np.tile(m, len(n))
        sectors[i, j] = _Sector(free, own, other, np.kron(create, np.eye(len(k))))
    return sectors


def _transitions(sectors):
    return [((i, j), (i - 1, j)) for i, j in sectors if i]


def _exact_spin(bath, pair, U, temperature, times, z):
    sectors = _sectors(bath, pair)
    energy, vectors = {}, {}
    for key, s in sectors.items():
        energy[key], vectors[key] = np.linalg.eigh(s.free + U * np.diag(s.own * s.other))
    ground = min(e[0] for e in energy.values())
    boltzmann = {key: np.exp((ground - e) / temperature) for key, e in energy.items()}
    partition = sum(p.sum() for p in boltzmann.values())
    own, other, double = sum(
        np.array([s.own, s.other, s.own * s.other]) @ vectors[key] ** 2 @ boltzmann[key] / partition
        for key, s in sectors.items()
    )
    poles, weights = [], []
    for a, b in _transitions(sectors):
        element = vectors[a].T @ sectors[a].create @ vectors[b]
        weight = element**2 * np.add.outer(boltzmann[a], boltzmann[b]) / partition
        kept = weight > 1e-22
        poles.append(np.subtract.outer(energy[a], energy[b])[kept])
        weights.append(weight[kept])
    poles, weights = np.concatenate(poles), np.concatenate(weights)
    width, count = _scale(np.abs(poles).max(), times)
    moments = _cosine_sums(np.arccos(poles / width), weights, count)
    sigma_time, green_time = _in_time(moments[None], width, bath, times)
    green = np.array([np.sum(weights / (x - poles)) for x in z])
    sigma = z - pair[0] - U * other - _hybridisation(bath, z) - 1 / green
    return sigma_time[0], green_time[0], sigma, green, own, double


def _cosine_sums(angles, weights, count):
    """Σ weight cos(m angle) for m < count, expanded about a grid: there are millions of poles."""
    size = 256 * count
    nearest = np.rint(angles * size / (2 * np.pi)).astype(int)
    offset, m, total = angles - 2 * np.pi * nearest / size, np.arange(count), 0
    for k in range(7):
        total = total + (-1j * m) ** k * np.fft.rfft(np.bincount(nearest, weights, size))[:count]
        weights = weights * offset / (k + 1)
    return total.real


def _terms_spin(bath, pair, alphas, U, temperature, order, times, z):
    sectors = _sectors(bath, pair)
    energy, vectors, vertex = {}, {}, {}
    for key, s in sectors.items():
        energy[key], vectors[key] = np.linalg.eigh(s.free)
        diagonal = U * (s.own - alphas[0]) * (s.other - alphas[1])
        vertex[key] = vectors[key].T * diagonal @ vectors[key]
    ground = min(e[0] for e in energy.values())
    rho = {
        key: _exponential((ground - e) / temperature, -vertex[key] / temperature, order)
        for key, e in energy.items()
    }
    partition = sum(np.trace(r, axis1=1, axis2=2) for r in rho.values())
    occupations = sum(
        np.diagonal(vectors[key] @ rho[key] @ vectors[key].T, axis1=1, axis2=2)
        @ np.array([s.own, s.other, s.own * s.other]).T
        for key, s in sectors.items()
    )
    normalisation = _reciprocal(partition)
    own, other, double = _product(normalisation, occupations).T

    gaps = {(a, b): np.subtract.outer(energy[a], energy[b]) for a, b in _transitions(sectors)}
    width, count = _scale(max(np.abs(x).max() for x in gaps.values()), times)
    moments, green = np.zeros((order + 1, count)), np.zeros((order + 1, len(z)), complex)
    for (a, b), gap in gaps.items():
        create = vectors[a].T @ sectors[a].create @ vectors[b]
        # G is the overlap of {ρ, d†} with a function of the commutator [H, ·] applied to d†.
        thermal = rho[a] @ create + create @ rho[b]
        chain = np.zeros((count, order + 1, *gap.shape))
        chain[0, 0] = create
        for m in range(1, count):
            last = chain[m - 1]
            step = gap * last
            step[1:] += vertex[a] @ last[:-1] - last[:-1] @ vertex[b]
            chain[m] = 2 / width * step - chain[m - 2] if m > 1 else step / width
        moments += _overlap(chain, thermal)
        resolvent = 1 / (z[:, None, None] - gap)
        solved = [resolvent * create]
        for _ in range(order):
            solved.append(resolvent * (vertex[a] @ solved[-1] - solved[-1] @ vertex[b]))
        green += _overlap(np.stack(solved, axis=1), thermal)
    moments, green = _product(normalisation, moments), _product(normalisation, green)

    sigma = -_reciprocal(green)
    sigma[0] += z - pair[0] - _hybridisation(bath, z)
    sigma[1:] -= U * other[:-1, None]
    sigma[1:2] += U * alphas[1]
    return *_in_time(moments, width, bath, times), sigma, green, own, double


def _product(a, b, multiply=np.multiply):
    """Of two power series in ξ, whose first axis is the order."""
    return np.array([sum(multiply(a[j], b[k - j]) for j in range(k + 1)) for k in range(len(a))])


def _reciprocal(a):
    result = [1 / a[0]]
    for k in range(1, len(a)):
        result.append(-sum(a[k - j] * result[j] for j in range(k)) / a[0])
    return np.array(result)


def _overlap(operators, thermal):
    return _product(operators.swapaxes(0, 1), thermal, np.tensordot)


def _exponential(diagonal, matrix, order):
    """The series of exp(diag(diagonal) + ξ matrix), by scaling and squaring."""
    halvings = int(np.log2(1 + np.abs(diagonal).max())) + 1
    term = np.zeros((order + 1, *matrix.shape))
    term[0] = np.eye(len(matrix))
    total = term.copy()
    for k in range(1, order + 20):
        step = diagonal[:, None] * term
        step[1:] += matrix @ term[:-1]
        term = step / (k * 2**halvings)
        total += term
    for _ in range(halvings):
        total = _product(total, total, np.matmul)
    return total


def _hybridisation(bath, z):
    return 1 / np.subtract.outer(z, bath[0]) @ bath[1] ** 2


def _scale(largest, times):
    """W, and the number of moments beyond which the Bessel functions of W t vanish."""
    width = 1.1 * largest
    phase = width * np.abs(times).max(initial=0)
    return width, int(phase + 14 * phase ** (1 / 3)) + 30


def _in_time(moments, width, bath, times):
    """Σ(t) and G(t), [order, time], from the Chebyshev moments of G, [order, m]."""
    m = np.arange(moments.shape[1])
    green = moments * np.where(m, 2, 1)  # G(z) = (2/W) w / (1 − w²) × this series in w
    inverse = []
    for k in range(len(green)):
        known = sum(np.convolve(green[k - j], inverse[j])[: len(m)] for j in range(k))
        inverse.append(lfilter([1], green[0], -known if k else 1.0 * (m == 0)))
    # z − 1/G = (W / 2w) [1 + w² − (1 − w²) inverse], whose first two terms are instantaneous.
    bracket = -lfilter([1, 0, -1], [1], inverse)[:, 2:]
    bracket[0, 0] += 1
    sigma = width**2 / 4 * lfilter([1, 0, -1], [1], bracket)
    bessel = np.array([1, -1j, -1, 1j])[m % 4, None] * jv(m[:, None], width * times)
    sigma = sigma @ bessel[:-2]
    sigma[0] -= np.exp(-1j * np.outer(times, bath[0])) @ bath[1] ** 2
    return sigma, green @ bessel
