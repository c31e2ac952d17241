"""Full sums against exact diagonalisation, term by term."""

from itertools import combinations_with_replacement, product
from math import comb, factorial, prod

import numpy as np
import pytest
from scipy.optimize import brentq

from oracles import exact
from rfdiagmc import AccuracyWarning, InputError
from rfdiagmc.integrals import propagator_power
from rfdiagmc.reference.expansion import KINDS
from runs import MU, REFERENCE, T, all_momenta, band, hubbard

DELTA_MU = [0.0, 0.1337]


def close(found, expected, tolerance=1e-9):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("kind", ["hartree", "bare"])
@pytest.mark.parametrize(("size", "order"), [([1, 1], 6), ([2, 2], 5), ([3, 1], 5)])
def test_terms(run, executor, size, order, kind):
    model = {"t": 0.1, "t_prime": -0.075} if size == [1, 1] else {}  # a level near μ
    config = hubbard(size, order, kind=kind, delta_mu=DELTA_MU, model=model, method="full")
    config["sampling"]["k"], config["series"]["density_order"] = all_momenta(size), order
    result, couplings = run(config), [1.0, -0.7]
    matsubara = result.self_energy(couplings, matsubara=2)
    real_axis = result.self_energy(couplings, omega=[0.4], eta=0.8)
    z = np.array([1j * np.pi * T, 3j * np.pi * T, 0.4 + 0.8j])
    for U, delta_mu in product(couplings, DELTA_MU):
        truth = exact.hubbard_terms(band(size, **model), T, MU, delta_mu, U, kind, z, order)
        sigma, at = truth.sigma[1:].reshape(order, -1, 3), {"U": U, "delta_mu": delta_mu}
        close(matsubara.term.sel(at), sigma[..., :2])
        close(real_axis.term.sel(at), sigma[..., 2:])
        close(real_axis.sigma.sel(at), sigma[..., 2:].cumsum(axis=0))
        close(matsubara.static_term.sel(at), truth.static[1:])
        close(matsubara.static.sel(at), truth.static[1:].cumsum())
        close(result.density(U).term.sel(delta_mu=delta_mu), truth.density)
    assert not matsubara.term_error.any()


def test_seventh_order_of_the_atom(run):
    model = {"t": 0.1, "t_prime": -0.05}
    data = run(hubbard([1, 1], 7, model=model, method="full")).self_energy(matsubara=1)
    truth = exact.hubbard_terms(band([1, 1], **model), T, MU, 0, 1, "hartree", [1j * np.pi * T], 7)
    close(data.term.squeeze(), truth.sigma[1:].ravel())
    close(data.static_term.squeeze(), truth.static[1:])


@pytest.mark.parametrize("kind", [pytest.param("hartree", marks=pytest.mark.slow), "bare"])
def test_reference_table(run, kind):
    table = REFERENCE["cluster"]
    config = hubbard(
        table["size"], 6, kind=kind, delta_mu=[0.0, 0.15], k=[table["k"]], method="full"
    )
    config["series"]["density_order"] = 6
    result = run(config)
    for column in (column for column in table["sigma"] if column["kind"] == kind):
        data = result.self_energy(omega=column["z"][0], eta=column["z"][1])
        terms = data.term.sel(order=column["orders"], delta_mu=column["delta_mu"]).values.ravel()
        close(np.transpose([terms.real, terms.imag]), column["terms"], 0.51e-9)
    if kind == "bare":
        close(result.density().term.sel(delta_mu=0.15), table["density"]["terms"], 0.51e-9)


def test_a_band_without_inversion_symmetry(run):
    energies = np.array([-0.3, 0.45, 0.1])
    config = hubbard([3], 4, k=[0, 2 / 3, -2 / 3], method="full")
    config["model"] = {"band": energies, "temperature": T, "mu_tilde": MU}
    truth = exact.hubbard_terms(energies, T, MU, 0, 1, "hartree", [1j * np.pi * T], 4)
    close(run(config).self_energy(matsubara=1).term.sel(delta_mu=0), truth.sigma[1:])


def hartree_amplitudes(energies):
    """The paper's 𝒟_i^L by (interactions, i, L), for those that fit into fifth order."""
    beta = 1 / T
    tau, weights = (beta / 2 * x for x in np.polynomial.legendre.leggauss(60))
    tau = tau + beta / 2

    def local(power, later, earlier):
        values = propagator_power(power, energies[..., None], later, earlier, beta)
        return np.fft.ifft2(values, axes=(0, 1))

    def n(l):  # noqa: E741
        return -local(l + 1, beta, 0.0)[0, 0, 0].real

    def chi(a, b):
        return ((local(a + 1, tau, 0.0) * local(b + 1, 0.0, tau)).sum(axis=(0, 1)) @ weights).real

    def shares(total, count):
        return [ls for ls in product(range(total + 1), repeat=count) if sum(ls) == total]

    amplitudes = {(1, 1, L): -n(L) for L in range(3)}
    amplitudes |= {(2, 2, L): sum(n(a) * chi(b, c) for a, b, c in shares(L, 3)) for L in range(2)}
    amplitudes[3, 3, 0] = -n(0) * chi(0, 0) ** 2
    amplitudes[3, 4, 0] = -comb(2, 2) * n(0) ** 2 * n(2)
    sunset = local(1, tau, 0.0) ** 2 * local(1, 0.0, tau)
    amplitudes[3, 5, 0] = ((sunset * local(2, 0.0, tau)).sum(axis=(0, 1)) @ weights).real
    return amplitudes


def test_the_papers_bare_resummation(run):
    U, delta_mu = 0.9, 0.15
    result = run(hubbard([2, 2], 5, kind="bare", delta_mu=delta_mu, method="full"))
    amplitudes = hartree_amplitudes(band([2, 2]) - MU + delta_mu)
    terms = np.zeros(6, complex)
    for N, L, count in product(range(2, 6), range(4), range(4)):
        for chosen in combinations_with_replacement(amplitudes, count):
            interactions, shifts = N + sum(x[0] for x in chosen), L + sum(x[2] for x in chosen)
            if interactions + shifts <= 5:
                repeats = [L, *map(chosen.count, set(chosen))]
                omega = factorial(L + count) / prod(map(factorial, repeats))
                weight = (-U) ** interactions * (-delta_mu) ** shifts * omega
                value = result.diagrams(N, L + count, matsubara=1).diagram.item()
                terms[interactions + shifts] += weight * prod(map(amplitudes.get, chosen)) * value
    close(result.self_energy(U, matsubara=1).term.squeeze(), terms[1:], 1e-12)


@pytest.mark.parametrize("kind", ["hartree", "bare"])
def test_chemical_potential_for_a_density(run, kind):
    U, wanted = 0.3, 0.5
    result = run(hubbard([2, 2], 5, kind=kind, method="full"))
    found = result.chemical_potential(wanted, U).squeeze()
    truth = brentq(lambda mu: exact.hubbard_sigma(band([2, 2]), T, mu, U, [1j])[1] - wanted, -1, 1)
    close(found.mu[-1], truth, 1e-3)

    # At that μ, the exact series on the same propagators has just this density.
    for order, mu in enumerate(found["mu" if kind == "bare" else "mu_tilde"].values, 1):
        terms = exact.hubbard_terms(band([2, 2]), T, mu, mu - MU, U, kind, [1j], order)
        close(terms.density.sum(), wanted)


@pytest.mark.filterwarnings("ignore::rfdiagmc.AccuracyWarning")
@pytest.mark.parametrize(
    ("kind", "general"),
    [(x, True) for x in KINDS] + [(x, False) for x in KINDS if x != "hartree-fock"],
)
def test_every_kind_gives_a_chemical_potential_or_says_where_it_is(run, kind, general):
    model = {"size": [2], "t": 1.0, "temperature": 1.0, KINDS[kind].key: 0.8}
    model |= {"kanamori": [{"orbitals": [0], "U": 0.5}]} if general else {}
    series, sampling = {"kind": kind, "max_order": 2}, {"k": [[0]], "method": "full"}
    result = run({"model": model, "series": series, "sampling": sampling})
    if KINDS[kind].self_consistent:
        with pytest.raises(InputError, match=r"`mu` from density\(\)"):
            result.chemical_potential(0.4)
        assert result.density().mu.notnull().all()
    else:
        assert result.chemical_potential(0.4).order.size


@pytest.mark.parametrize("density", [0.05, 0.3, 0.9])
def test_a_density_out_of_reach_is_nan_and_no_root_on_a_wrong_branch(run, density):
    result = run(hubbard([4, 4], 4, model={"t_prime": 0, "temperature": 0.2}, method="full"))
    with pytest.warns(AccuracyWarning, match="never reach"):
        data = result.chemical_potential(density).squeeze()
    assert data.mu.isnull().any()
    assert not ((data.mu_tilde - MU) * (density - 0.47) < -0.01).any()


def test_the_chemical_potential_says_whether_the_run_is_near(run):
    model = {"temperature": 0.125, "t_prime": -0.075}
    far, near = (
        run(hubbard([4, 4], 4, model=model | {"mu_tilde": mu}, method="full"))
        for mu in (-0.7, -0.3)
    )
    with pytest.warns(AccuracyWarning, match=r"far from this density.*filling = 0\.72 in place"):
        far.chemical_potential(0.36)
    with pytest.warns(AccuracyWarning, match="near already") as caught:
        near.chemical_potential(0.36, U=4.0)
    assert "nearer" not in str(caught[0].message)
