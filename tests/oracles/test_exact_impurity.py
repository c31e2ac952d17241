"""The impurity oracle against closed forms and second derivations."""

from functools import reduce

import numpy as np
from numpy.testing import assert_allclose

from oracles.exact_impurity import exact_impurity, impurity_terms

LEVELS, COUPLINGS = np.array([-0.6, 0.35]), np.array([0.4, 0.3])
TIMES = np.linspace(0, 12, 25)


def test_the_atom_has_one_pole_in_sigma():
    U, level, field, temperature = 1.3, -0.4, 0.1, 0.3
    exact = exact_impurity([], [], U, level, temperature, field, TIMES, 3)
    up, down = level - field, level + field
    p = np.exp(-np.array([0, up, down, up + down + U]) / temperature)
    density = (p[1:3] + p[3]) / p.sum()
    n, z = density[::-1, None], 1j * np.pi * temperature * np.array([1, 3, 5])
    pole, weight = np.array([[up], [down]]) + U * (1 - n), U**2 * n * (1 - n)
    assert_allclose(exact.density, density)
    assert_allclose(exact.double_occupancy, p[3] / p.sum())
    assert_allclose(exact.sigma_time, weight * np.exp(-1j * pole * TIMES), atol=1e-11)
    assert_allclose(exact.sigma_matsubara, weight / (z - pole), atol=1e-12)


def test_it_agrees_with_the_whole_fock_space():
    U, level, field, temperature = -1.4, 0.5, 0.15, 0.2
    factors = [np.diag([1, -1])] * 5 + [np.eye(2, k=1)] + [np.eye(2)] * 5
    c = np.array([reduce(np.kron, factors[5 - i : 11 - i]) for i in range(6)]).reshape(2, 3, 64, 64)
    H = U * c[0, 0].T @ c[0, 0] @ c[1, 0].T @ c[1, 0]
    for spin, own in zip(c, (level - field, level + field), strict=True):
        h = np.diag([own, *LEVELS])
        h[0, 1:] = h[1:, 0] = COUPLINGS
        H += sum(h[i, j] * spin[i].T @ spin[j] for i, j in np.ndindex(3, 3))
    energy, vectors = np.linalg.eigh(H)
    p = np.exp(-energy / temperature) / np.exp(-energy / temperature).sum()
    exact = exact_impurity(LEVELS, COUPLINGS, U, level, temperature, field, TIMES)
    for spin in range(2):
        weights = ((vectors.T @ c[spin, 0].T @ vectors) ** 2 * np.add.outer(p, p)).ravel()
        poles, weights = (
            np.subtract.outer(energy, energy).ravel()[weights > 1e-20],
            weights[weights > 1e-20],
        )
        green = np.exp(-1j * np.outer(TIMES, poles)) @ weights
        assert_allclose(exact.green_time[spin], green, atol=1e-12)
        # Σ + Δ is the propagator of the poles with the impurity's own state projected out.
        state = np.sqrt(weights)
        rest = np.eye(len(state)) - np.outer(state, state)
        zeros, modes = np.linalg.eigh(rest * poles @ rest)
        total = np.exp(-1j * np.outer(TIMES, zeros)) @ (poles * state @ rest @ modes) ** 2
        sigma = total - np.exp(-1j * np.outer(TIMES, LEVELS)) @ COUPLINGS**2
        assert_allclose(exact.sigma_time[spin], sigma, atol=1e-10)


def test_the_terms_sum_to_the_exact_answer():
    U, start, alphas, temperature = 0.35, np.array([0.1, -0.2]), np.array([0.3, 0.6]), 0.25
    terms = impurity_terms(LEVELS, COUPLINGS, U, start, alphas, temperature, 20, TIMES, [0, 1, 2])
    up, down = start - U * alphas[::-1]
    level, field = (up + down) / 2, (down - up) / 2
    exact = exact_impurity(LEVELS, COUPLINGS, U, level, temperature, field, TIMES, 3)
    for series, answer in zip(terms, exact, strict=True):
        assert_allclose(series.sum(axis=0), answer, atol=1e-9)
    assert_allclose(terms.sigma_time[:2], 0, atol=1e-11)
    assert_allclose(terms.sigma_matsubara[:2], 0, atol=1e-12)


def test_odd_orders_vanish_at_half_filling():
    terms = impurity_terms([-0.5, 0.5], [0.35, 0.35], 1, (0, 0), (0.5, 0.5), 0.1, 8, TIMES, [0, 5])
    assert_allclose(terms.sigma_time[1::2], 0, atol=1e-8)
    assert_allclose(terms.sigma_matsubara[1::2], 0, atol=1e-10)
    assert_allclose(terms.sigma_time[2, :, 0], 0.25)
    assert_allclose(terms.density[1:], 0, atol=1e-10)
