"""The exact-diagonalisation oracle against reference values and second derivations."""

import tomllib
from itertools import permutations
from pathlib import Path

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from oracles import exact

REFERENCE = tomllib.loads((Path(__file__).parents[2] / "data/reference.toml").read_text("utf-8"))
CLUSTER, IMPURITY = REFERENCE["cluster"], REFERENCE["impurity"]
Z = np.array([0.9j, 0.4 + 0.7j, -0.3 - 1.1j])


def cluster_terms(column, z):
    cos_x, cos_y = np.meshgrid([1, -1], [1, -1], indexing="ij")
    band = -2 * CLUSTER["t"] * (cos_x + cos_y) - 4 * CLUSTER["t_prime"] * cos_x * cos_y
    model = (band, CLUSTER["temperature"], CLUSTER["mu"], column["delta_mu"], CLUSTER["U"])
    return exact.hubbard_terms(*model, column["kind"], [z], max(column["orders"]))


def assert_rounds_to(values, printed, decimals):
    assert_allclose(values, printed, rtol=0, atol=0.5 * 10.0**-decimals)


def random_hermitian(rng, size):
    matrix = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
    return (matrix + matrix.conj().T) / 4


@pytest.mark.parametrize("column", CLUSTER["sigma"], ids=lambda c: f"{c['kind']}-{c['delta_mu']}")
def test_cluster_self_energy(column):
    kx, ky = map(round, CLUSTER["k"])
    sigma = cluster_terms(column, complex(*column["z"])).sigma[column["orders"], kx, ky, 0]
    assert_rounds_to(np.c_[sigma.real, sigma.imag], column["terms"], CLUSTER["decimals"])


def test_cluster_density():
    column = CLUSTER["density"]
    density = cluster_terms(column, 1j).density[column["orders"]]
    assert_rounds_to(density, column["terms"], CLUSTER["decimals"])


def test_kanamori_impurity():
    U, J, orbitals = IMPURITY["U"], IMPURITY["J"], IMPURITY["interacting_orbitals"]
    interaction = np.zeros((len(IMPURITY["h"]),) * 4)
    for a, b in permutations(orbitals):
        interaction[a, a, a, a] = U
        interaction[a, b, a, b] = U - 2 * J
        interaction[a, b, b, a] = interaction[a, a, b, b] = J
    model = exact.with_spin(IMPURITY["h"], interaction)
    green = exact.green(*model, IMPURITY["temperature"], IMPURITY["mu"], [complex(*IMPURITY["z"])])
    for entry in IMPURITY["green"]:
        a, b = entry["orbitals"]
        value = green[0, 2 * a, 2 * b]
        assert_rounds_to([value.real, value.imag], entry["value"], IMPURITY["decimals"])


@pytest.mark.parametrize("mu", [0.15, -0.2], ids=["degenerate", "generic"])
def test_atom_against_its_closed_form_in_high_precision(mu):
    temperature, delta_mu, U, z = 0.25, 0.15, 1.0, 0.4 + 0.7j

    def level(xi):
        return (1 - xi) * delta_mu - mu

    def density(xi):
        single = mpmath.exp(-level(xi) / temperature)
        double = single**2 * mpmath.exp(-xi * U / temperature)
        return (single + double) / (1 + 2 * single + double)

    def sigma(xi):
        n = density(xi)
        return (xi * U) ** 2 * n * (1 - n) / (z - level(xi) - xi * U * (1 - n))

    terms = exact.hubbard_terms([0.0], temperature, mu, delta_mu, U, "bare", [z], 6)
    with mpmath.workdps(40):
        for series, function in [(terms.sigma[:, 0, 0], sigma), (terms.density, density)]:
            expected = np.array(mpmath.taylor(function, 0, 6), complex)
            assert_allclose(series, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("kind", ["bare", "hartree"])
def test_hubbard_series_sums_to_the_exact_result(kind):
    band, temperature, mu, U = [-0.4, 0.1, 0.35], 0.3, 0.05, 0.06
    sigma, density = exact.hubbard_sigma(band, temperature, mu, U, Z)
    series_mu = mu - U * density if kind == "hartree" else mu
    terms = exact.hubbard_terms(band, temperature, series_mu, 0.02, U, kind, Z, 12)
    assert_allclose(terms.sigma[:2], 0, atol=1e-13)
    assert_allclose(terms.sigma.sum(axis=0), sigma, rtol=0, atol=1e-13)
    assert_allclose(terms.density.sum(), density, rtol=0, atol=1e-13)
    assert_allclose(terms.static.sum(), U * density, rtol=0, atol=1e-13)


def test_general_series_sums_to_the_exact_result():
    rng, size, temperature, mu = np.random.default_rng(0), 4, 0.4, 0.1
    h, shift = random_hermitian(rng, size), 0.03 * random_hermitian(rng, size)
    interaction = 0.03 * random_hermitian(rng, size**2).reshape((size,) * 4)
    terms = exact.general_terms(h, interaction, temperature, mu, shift, Z, 14)
    inverse = np.linalg.inv(exact.green(h, interaction, temperature, mu, Z))
    sigma = (Z[:, None, None] + mu) * np.eye(size) - h - inverse
    assert_allclose(terms.sigma[:2], 0, atol=1e-13)
    assert_allclose(terms.sigma.sum(axis=0) + terms.static.sum(axis=0), sigma, rtol=0, atol=1e-13)


def test_index_conventions_without_interaction():
    h, temperature = random_hermitian(np.random.default_rng(1), 3), 0.4
    free = (h, np.zeros((3,) * 4), temperature, 0.0)
    energies, basis = np.linalg.eigh(h)
    occupation = basis / (np.exp(energies / temperature) + 1) @ basis.conj().T
    assert_allclose(exact.general_terms(*free, 0 * h, Z, 0).density[0], occupation, atol=1e-14)
    resolvent = np.linalg.inv(Z[:, None, None] * np.eye(3) - h)
    assert_allclose(exact.green(*free, Z), resolvent, rtol=0, atol=1e-14)


def test_real_space_and_momentum_space_agree_without_inversion_symmetry():
    band, temperature, mu, delta_mu, U = np.array([-0.4, 0.1, 0.35, 0.0]), 0.25, -0.1, 0.15, 1.0
    sites = np.arange(len(band))
    waves = np.exp(2j * np.pi * np.outer(sites, sites) / len(band)) / np.sqrt(len(band))
    interaction = np.zeros((len(band),) * 4)
    interaction[sites, sites, sites, sites] = U
    model = exact.with_spin(waves * band @ waves.conj().T, interaction)
    general = exact.general_terms(*model, temperature, mu, delta_mu * np.eye(8), Z, 6)
    hubbard = exact.hubbard_terms(band, temperature, mu, delta_mu, U, "bare", Z, 6)
    sigma = np.einsum("ak,ozab,bk->okz", waves.conj(), general.sigma[..., ::2, ::2], waves)
    assert_allclose(sigma, hubbard.sigma, rtol=0, atol=1e-12)
    assert_allclose(general.static[:, 0, 0], hubbard.static, rtol=0, atol=1e-12)
    assert_allclose(general.density[:, 0, 0], hubbard.density, rtol=0, atol=1e-12)
