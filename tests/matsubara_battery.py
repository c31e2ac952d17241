"""Small rings with exact series to order 10 and exact sums, on which long sums are judged.

Each has a band, a filling, a temperature and a U of its own. Constants may be chosen on the even
numbers, and the odd ones are held out.
"""

from typing import NamedTuple

import numpy as np

from oracles import exact, exact_response

ORDER = 10
SEEDS = 8


class Number(NamedTuple):
    name: str
    first: int  # the order of its first term
    terms: np.ndarray  # [order, point]
    truth: np.ndarray  # [point]


def numbers(case):
    rng = np.random.default_rng([24, case])
    sites = 5 if case % 10 > 7 else 4
    k = 2 * np.pi * (np.arange(sites) + rng.uniform(0.1, 0.4)) / sites  # a flux spreads the levels
    band = -0.7 * np.cos(k) + rng.uniform(-0.2, 0.2) * np.cos(2 * k)
    T, filling, U = rng.uniform(0.1, 0.25), rng.uniform(0.5, 1.0), rng.uniform(0.6, 1.3)
    series, z = (band, T, filling, 0.04 * U**2, U, "filling"), 1j * np.pi * T * np.array([1, 3])
    terms = exact.hubbard_terms(*series, z, ORDER)
    cluster = exact_response.ResponseCluster(band, U, T, filling)
    sigma = exact.hubbard_sigma(band, T, cluster.mu, U, z)[0]
    pairs = exact_response.thermodynamic_terms(*series, ORDER)["double_occupancy"]
    return [
        Number("Σ(iω₀)", 2, terms.sigma[2:, :, 0], sigma[:, 0]),
        Number("Σ(iω₁)", 2, terms.sigma[2:, :, 1], sigma[:, 1]),
        Number("μ", 0, terms.mu[:, None], np.array([cluster.mu])),
        Number(
            "pairs", 0, pairs[:, None], np.array([cluster.thermodynamics()["double_occupancy"]])
        ),
    ]


def with_noise(number, order, loudness, seed):
    """Terms [order, resample, point]. A `loudness` of one is that of a minute on a lattice."""
    terms, rng = number.terms[: order + 1 - number.first], np.random.default_rng(seed)
    orders = number.first + np.arange(len(terms))
    spread = loudness * 5e-5 * 1.35 ** (orders - 2.0) * (orders > 0) * SEEDS**0.5
    noise = rng.normal(size=(2, len(terms), SEEDS, terms.shape[1])) * spread[:, None, None]
    noise = (noise[0] + 1j * noise[1]) / 2**0.5 if np.iscomplexobj(terms) else noise[0]
    mean = noise.mean(axis=1, keepdims=True)
    return terms[:, None] + np.concatenate([mean, mean - (noise - mean) / (SEEDS - 1)], axis=1)
