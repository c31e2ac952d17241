"""The oracle for the Hartree–Fock start against closed forms and second derivations."""

import exact_mean_field as oracle
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from oracles import exact

Z = np.array([0.9j, 0.4 + 0.7j, -0.3 - 1.1j])
ENSEMBLES = [{"electrons": 2}, {"electrons": 1.3}, {"mu": 0.2}]


def random_model(modes, strength, seed=0):
    """Complex and Hermitian, with no other symmetry."""
    rng = np.random.default_rng(seed)

    def hermitian(size):
        matrix = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
        return (matrix + matrix.conj().T) / 4

    return hermitian(modes), strength * hermitian(modes**2).reshape((modes,) * 4)


def dimer(U):
    interaction = np.zeros((2, 2, 2, 2))
    interaction[0, 0, 0, 0] = interaction[1, 1, 1, 1] = U
    return exact.with_spin(np.array([[0.0, -1.0], [-1.0, 0.0]]), interaction)


def fourier_terms(h, interaction, temperature, field, mu, electrons, radius, points):
    """The series of G⁻¹, the density and μ, from a circle of complex ξ."""
    fock = exact._FockSpace(np.zeros(len(h), int))
    c = np.array([operator.toarray() for operator in fock.annihilators])
    number = fock.one_body(np.eye(len(h))).diagonal()
    start, perturbation = (
        fock.one_body(h + field),
        fock.two_body(interaction) - fock.one_body(field),
    )
    samples = []
    for xi in radius * np.exp(2j * np.pi * np.arange(points) / points):
        hamiltonian = start + xi * perturbation
        boltzmann, level = expm(-hamiltonian / temperature), complex(mu)
        for _ in range(0 if electrons is None else 12):
            weights = boltzmann.diagonal() * np.exp(level * number / temperature)
            mean, square = weights @ number / weights.sum(), weights @ number**2 / weights.sum()
            level -= temperature * (mean - electrons) / (square - mean**2)
        rho = boltzmann * np.exp(level * number / temperature)
        rho /= np.trace(rho)
        energies, right = np.linalg.eig(hamiltonian - level * np.diag(number))
        left = np.linalg.inv(right)
        weights = np.diag(left @ rho @ right)
        lehmann = (weights[:, None] + weights) / (Z[:, None, None] + energies[:, None] - energies)
        green = np.einsum("amn,bnm,zmn->zab", left @ c @ right, left @ c.mT @ right, lehmann)
        samples.append((np.linalg.inv(green), np.einsum("aij,bij->ab", c @ rho, c), level))
    powers = radius ** np.arange(points)
    return [(np.fft.fft(np.array(x).T) / points / powers).T for x in zip(*samples, strict=True)]


@pytest.mark.parametrize("ensemble", ENSEMBLES, ids=str)
@pytest.mark.parametrize(("modes", "order"), [(4, 6), (6, 4)])
def test_terms_match_a_fourier_sum_over_complex_xi(modes, order, ensemble):
    model = (*random_model(modes, strength=1 / modes), 0.5)
    field, mu0 = oracle.hartree_fock(*model, **ensemble)
    terms = oracle.start_terms(*model, Z, order, **ensemble)
    series = fourier_terms(*model, field, mu0, ensemble.get("electrons"), radius=0.4, points=24)
    inverse, density, mu = (x[: order + 1] for x in series)
    assert_allclose(terms.density, density, rtol=0, atol=1e-10)
    assert_allclose(terms.mu, mu, rtol=0, atol=1e-10)
    sigma = mu[:, None, None, None] * np.eye(modes) - inverse - terms.static[:, None]
    assert_allclose(terms.sigma[2:], sigma[2:], rtol=0, atol=1e-10)
    assert_allclose(terms.sigma[:2], 0, atol=1e-11)
    assert_allclose(terms.static[1], field, rtol=0, atol=1e-12)


@pytest.mark.parametrize("ensemble", ENSEMBLES, ids=str)
def test_the_dynamic_part_vanishes_at_large_z(ensemble):
    terms = oracle.start_terms(*random_model(4, strength=0.5), 0.5, 1e6j, 5, **ensemble)
    assert np.abs(terms.sigma).max() < 1e-5 < 1e-3 < np.abs(terms.static[3]).max()


# At the lower temperature ⟨N⟩ moves with μ by far less than a rounding error.
@pytest.mark.parametrize("temperature", [0.5, 0.005])
def test_the_series_sums_to_the_exact_answer(temperature):
    h, interaction = random_model(4, strength=0.05)
    model = (h + np.diag([-1, -1, 1, 1]), interaction, temperature)
    terms = oracle.start_terms(*model, Z, 12, electrons=2)
    mu = oracle.chemical_potential(*model, 2)
    assert abs(terms.mu[2]) > 1e-6
    assert_allclose(terms.mu.sum(), mu, rtol=0, atol=1e-10)
    sigma = terms.sigma.sum(axis=0) + terms.static.sum(axis=0)
    green = np.linalg.inv((Z[:, None, None] + mu) * np.eye(4) - model[0] - sigma)
    assert_allclose(green, exact.green(*model, mu, Z), rtol=0, atol=1e-10)


def test_the_field_keeps_its_symmetry_unless_the_guess_breaks_it():
    field, mu0 = oracle.hartree_fock(*dimer(4), 0.01, electrons=2)
    assert_allclose(field, 2 * np.eye(4), rtol=0, atol=1e-12)
    assert_allclose(mu0, 2, rtol=0, atol=1e-12)
    staggered = np.diag([1, -1, -1, 1])
    field, _ = oracle.hartree_fock(*dimer(4), 0.01, electrons=2, guess=staggered)
    assert_allclose(field, 2 * np.eye(4) + np.sqrt(3) * staggered, rtol=0, atol=1e-12)


def test_ionisation_of_the_hubbard_dimer():
    one, two, three = -1, (3 - np.sqrt(3**2 + 16)) / 2, 3 - 1
    assert_allclose(oracle.ionisation(*dimer(3), 2), (one - two, two - three), rtol=0, atol=1e-13)
