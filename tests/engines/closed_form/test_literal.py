"""The literal form of a diagram against quadrature, and against exact diagonalisation."""

from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from oracles import exact
from oracles.literal import diagram

BETA = 2.5
MATSUBARA = 1j * np.pi / BETA * np.array([1, -3])
SUNSET = [(0, 1), (0, 1), (1, 0)]
PARTICLE_PARTICLE = [(0, 2), (0, 2), (2, 1), (2, 1), (1, 0)]
PARTICLE_HOLE = [(0, 2), (2, 0), (2, 1), (1, 2), (0, 1)]


def quadrature(lines, vertices, energies, insertions):
    """Integrate a product of plain G₀. Insertions are Taylor coefficients in a common shift."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    fractions = np.meshgrid(*[(nodes + 1) / 2] * (vertices - 1))
    measure = np.prod(np.meshgrid(*[weights / 2] * (vertices - 1)), axis=0)
    shifts = 0.3 * np.exp(2j * np.pi * np.arange(32) / 32)
    total = 0
    for latest_first in permutations(range(1, vertices)):
        times, limit, integrand = {0: 0.0}, BETA, measure[..., None]
        for vertex, fraction in zip(latest_first, fractions, strict=True):
            integrand = integrand * limit
            times[vertex] = limit = limit * fraction[..., None]
        for (created, annihilated), energy in zip(lines, energies, strict=True):
            tau, shifted = times[annihilated] - times[created], energy + shifts
            occupation = 1 / (np.exp(BETA * shifted) + 1)
            integrand = integrand * np.exp(-shifted * tau) * (occupation - (tau > 0))
        coefficient = np.mean(integrand / shifts**insertions, axis=-1, keepdims=True)
        total += (coefficient * np.exp(MATSUBARA * times[1])).reshape(-1, len(MATSUBARA)).sum(0)
    return total


@pytest.mark.parametrize("insertions", range(4))
@pytest.mark.parametrize(
    ("lines", "vertices", "energies"),
    [
        (SUNSET, 2, [0.3, -0.7, 0.5]),
        (SUNSET, 2, [0.0, 0.0, 0.0]),
        (PARTICLE_PARTICLE, 3, [0.3, -0.7, 0.5, 0.9, -0.2]),
        (PARTICLE_PARTICLE, 3, [0.1, 0.2, 0.3, 0.0, -0.4]),
        (PARTICLE_HOLE, 3, [0.3, -0.7, 0.5, 0.9, -0.2]),
        (PARTICLE_HOLE, 3, [0.4, 0.4, -0.6, -0.6, 0.4]),
    ],
)
def test_against_quadrature(lines, vertices, energies, insertions):
    value = diagram(lines, vertices, energies, BETA, insertions, MATSUBARA)
    assert_allclose(value, quadrature(lines, vertices, energies, insertions), rtol=0, atol=1e-12)


def test_third_order_of_the_atom_off_the_matsubara_axis():
    mu, delta_mu, U, z = 0.3, 0.1, 1.2, np.array([0.4 + 0.6j, -1 - 0.5j])

    def with_one_loop(lines, vertices, insertions):
        energies = [delta_mu - mu] * len(lines)
        value = diagram(lines, vertices, energies, BETA, insertions, z)
        return -((-U) ** vertices) * (-delta_mu) ** insertions * value

    third_order = (
        with_one_loop(SUNSET, 2, 1)
        + with_one_loop(PARTICLE_PARTICLE, 3, 0)
        + with_one_loop(PARTICLE_HOLE, 3, 0)
    )
    terms = exact.hubbard_terms([0.0], 1 / BETA, mu, delta_mu, U, "hartree", z, 3)
    assert_allclose(third_order, terms.sigma[3, 0], rtol=0, atol=1e-13)
