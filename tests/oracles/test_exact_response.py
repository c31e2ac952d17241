"""The references for response functions, against tabulated values and against each other."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from oracles.exact_response import ResponseCluster, response_terms, thermodynamic_terms
from oracles.exact_spectra import TIMES, smoothed
from oracles.golden_rule import boltzmann_ratio, second_order_memory
from runs import MU, REFERENCE, T, band

TABLE = REFERENCE["cluster"]["response"]
# Without inversion symmetry q differs from −q, and the mean current does not vanish.
RING = np.array([[-0.35], [0.05], [0.3]])
VELOCITY = np.array([[0.1], [0.5], [-0.4]])
Z = np.array([0, 2j * np.pi * T, 0.4 + 0.8j])
CHANNELS = [
    ("spin", (1, 0)),
    ("charge", (0, 0)),
    ("pair", (1, 0)),
    ("current", (0, 0)),
]


@pytest.mark.parametrize("name", ["spin", "charge", "pair", "double_occupancy"])
def test_terms_match_the_table(name):
    model = (band([2, 2]), T, MU, TABLE["delta_mu"], 1.0, TABLE["kind"])
    if name == "double_occupancy":
        terms = thermodynamic_terms(*model, 5)[name]
    else:
        q = tuple(map(int, TABLE["q"][name]))
        terms = response_terms(*model, name, q, complex(*TABLE["z"][name]), 5)[:, 0]
    expected = np.array(TABLE[name])
    assert_allclose(terms, expected @ [1, 1j] if expected.ndim == 2 else expected, 0, 1e-9)


def test_free_response_fixes_the_sign_of_q():
    energy, z = RING.ravel() - MU, 0.4 + 0.8j
    shifted, partner = energy[[1, 2, 0]], energy[[1, 0, 2]]  # at k + q and q − k
    n, n_shifted, n_partner = (expit(-e / T) for e in (energy, shifted, partner))
    lindhard = np.mean((n - n_shifted) / (shifted - energy - z))
    cooper = np.mean((1 - n - n_partner) / (energy + partner - z))
    for operator, expected in (("spin", lindhard), ("charge", lindhard), ("pair", cooper)):
        terms = response_terms(RING, T, MU, 0, 1, "bare", operator, (1, 0), z, 0)
        assert_allclose(terms, expected, 0, 1e-13)


@pytest.mark.parametrize("kind", ["bare", "hartree", "filling"])
def test_terms_sum_to_the_cluster_at_weak_coupling(kind):
    U, filling = 0.005, 0.8
    cluster = ResponseCluster(RING, U, T, filling)
    mu = {"bare": cluster.mu, "hartree": cluster.mu - U * filling / 2, "filling": filling}[kind]
    model = (RING, T, mu, 0.002, U, kind)
    for operator, q in CHANNELS:
        terms = response_terms(*model, operator, q, Z, 5, VELOCITY)
        assert_allclose(terms.sum(axis=0), cluster.chi(operator, q, Z, VELOCITY), 0, 1e-11)
    exact = cluster.thermodynamics()
    for name, terms in thermodynamic_terms(*model, 5).items():
        assert_allclose(terms.sum(), exact[name], 0, 1e-11, err_msg=name)


def test_cluster_obeys_its_sum_rules():
    filling = 0.8
    cluster = ResponseCluster(RING, 1.0, T, filling)
    state = cluster.thermodynamics()
    pairs = state["double_occupancy"]
    local = {
        "spin": filling / 2 - pairs,
        "charge": filling / 2 + pairs - filling**2 / 2,
        "pair": 1 - filling + pairs,
    }
    for operator, expected in local.items():
        assert_allclose(np.mean([cluster.equal_time(operator, (q, 0)) for q in range(3)]), expected)
    assert_allclose(2 * cluster.chi("charge", (0, 0), 0), state["compressibility"])


@pytest.mark.parametrize(("operator", "q"), CHANNELS)
def test_window_is_that_of_the_self_energy(operator, q):
    cluster, omega = ResponseCluster(RING, 1.0, T, 0.8), np.linspace(-2, 2, 9)
    expected = smoothed(cluster.in_time(operator, q, TIMES, VELOCITY), omega, 6, 0.05)
    assert_allclose(cluster.windowed(operator, q, omega, 6, 0.05, VELOCITY), expected, 0, 1e-6)
    # A long window leaves only η, up to 1 − W(0) = 3e-5.
    lorentzian = cluster.chi(operator, q, omega + 1j, VELOCITY)
    assert_allclose(cluster.windowed(operator, q, omega, 100, 1, VELOCITY), lorentzian, 1e-4, 1e-12)


@pytest.mark.parametrize(
    ("energies", "velocity"),
    [
        (RING, VELOCITY),
        # Umklapp at zero energy transfer changes the current here.
        (np.array([-0.5, 0, 0.5, 0]), np.array([0, 0.5, 0, -0.5])),
    ],
)
def test_golden_rule_is_the_second_order_of_the_current_response(energies, velocity):
    q = (0,) * energies.ndim
    chi = response_terms(energies, T, MU, 0, 1, "hartree", "current", q, Z, 2, velocity)
    expected = Z[1:] * chi[2, 1:] / chi[0, 0]
    assert_allclose(second_order_memory(energies, velocity, T, MU, Z[1:]), expected, 1e-11)


def test_boltzmann_ratio_matches_a_literal_least_squares_problem():
    k = 2 * np.pi * np.arange(7) / 7
    energy, velocity, width = -0.5 * np.cos(k) - MU, 0.5 * np.sin(k), 0.2
    spread = expit(energy / T) * expit(-energy / T)
    rows = []
    for a, b, c in np.ndindex(7, 7, 7):
        legs = [a, b, c, (a + b - c) % 7]
        change = np.bincount(legs, [1, 1, -1, -1], 7)
        rate = spread[legs].prod() ** 0.5 * np.exp(-0.5 * (change @ energy / width) ** 2)
        rows.append(rate**0.5 * change)
    rows, drive = np.array(rows), spread * velocity
    conductivity = (np.linalg.lstsq(rows.T, drive)[0] ** 2).sum()
    bound = (velocity @ drive) ** 2 / ((rows @ velocity) ** 2).sum()
    assert bound < conductivity
    assert_allclose(boltzmann_ratio(energy, velocity, T, 0, width), bound / conductivity)
