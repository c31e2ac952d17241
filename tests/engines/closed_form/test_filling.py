"""The series at fixed filling."""

from itertools import product

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import rfdiagmc
from oracles import exact
from oracles.exact_spectra import Cluster
from rfdiagmc import InputError
from rfdiagmc.model.filling import free_chemical_potential
from runs import REFERENCE, T, all_momenta, assert_same_bits, band

TABLE = REFERENCE["cluster"]["filling"]
DELTA_MU = [0.0, TABLE["delta_mu"]]
ROUNDED = 0.51e-9


def close(found, expected, tolerance=1e-9):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


def filled(size, max_order, filling, delta_mu=None, U=1.0, t_prime=-0.075, **sampling):
    shifts = {} if delta_mu is None else {"delta_mu": delta_mu}
    return {
        "model": {
            "size": size,
            "t": 0.25,
            "t_prime": t_prime,
            "temperature": T,
            "filling": filling,
        },
        "series": {"max_order": max_order, "thermodynamics_order": 0, **shifts},
        "sampling": {"k": all_momenta(size), "energy_step": 0.025, "method": "full", **sampling},
        "analysis": {"U": U},
    }


@pytest.fixture(scope="module")
def square(run):
    return run(filled([2, 2], 5, TABLE["filling"], DELTA_MU))


@pytest.fixture(scope="module")
def triangle(run):
    return run(filled([3, 1], 5, 1.3, [0.0, -0.0731]))


def test_the_oracle_meets_the_table():
    truth = exact.hubbard_terms(
        band([2, 2]), T, TABLE["filling"], TABLE["delta_mu"], 1, "filling", complex(*TABLE["z"]), 5
    )
    terms = truth.sigma[TABLE["orders"], 0, 1, 0]
    close(np.transpose([terms.real, terms.imag]), TABLE["terms"], ROUNDED)
    close(truth.mu[0], TABLE["free_mu"], ROUNDED)


def test_reference_table(square):
    data = square.self_energy(1.0, matsubara=1, k=[REFERENCE["cluster"]["k"]])
    terms = data.term.sel(order=TABLE["orders"], delta_mu=TABLE["delta_mu"]).values.ravel()
    close(np.transpose([terms.real, terms.imag]), TABLE["terms"], ROUNDED)
    close(square.density(0.0).mu.sel(delta_mu=0), TABLE["free_mu"], ROUNDED)


@pytest.mark.parametrize(
    ("name", "size", "filling"), [("square", [2, 2], 0.8), ("triangle", [3, 1], 1.3)]
)
def test_terms(request, name, size, filling):
    result, couplings = request.getfixturevalue(name), [1.0, -0.7]
    matsubara = result.self_energy(couplings, matsubara=1)
    real_axis = result.self_energy(couplings, omega=[0.4], eta=0.8)
    density, z = result.density(couplings), [1j * np.pi * T, 0.4 + 0.8j]
    for U, delta_mu in product(couplings, density.delta_mu.values):
        truth = exact.hubbard_terms(band(size), T, filling, delta_mu, U, "filling", z, 5)
        sigma, at = truth.sigma[1:].reshape(5, -1, 2), {"U": U, "delta_mu": delta_mu}
        close(matsubara.term.sel(at), sigma[..., :1])
        close(real_axis.sigma.sel(at), sigma[..., 1:].cumsum(axis=0))
        close(matsubara.static_term.sel(at), truth.static[1:])
        close(density.term.sel(at), truth.density)
        close(density.density.sel(at)[1:], filling / 2)
        # μ holds U n whole from the start, which the strict series completes only at order 2.
        first = 2 if delta_mu else 1
        close(density.mu.sel(at)[first:], truth.mu.cumsum()[first:])


@pytest.mark.parametrize(("name", "n"), [("square", 0.4), ("triangle", 0.65)])
def test_sum_rule(request, name, n):
    U = 1.3
    start = request.getfixturevalue(name).self_energy(U, time=[0.0]).sigma
    close(start.sel(order=[4, 5]), U**2 * n * (1 - n))
    close(start.sel(order=[2, 3], delta_mu=0), U**2 * n * (1 - n))


def test_green_function_and_mu_approach_the_exact_ones(square):
    U, z = 0.2, np.array([1j * np.pi * T])
    mu = Cluster(band([2, 2]), U, T, 0.8).mu
    sigma, density = exact.hubbard_sigma(band([2, 2]), T, mu, U, z)
    truth = 1 / (z + mu - band([2, 2]).ravel() - U * density - sigma.ravel())
    distance = abs(square.green_function(U, matsubara=1).green.squeeze() - truth).max("k")
    # What is left is of order 6, in U/πT or δμ/πT, which are at most a quarter.
    assert (distance.sel(order=5) < 0.25**4 * distance.sel(order=1) * 4).all()
    close(distance.sel(order=5), 0, 0.25**6)
    close(square.density(U).mu.sel(order=5), mu, U * 0.25**5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        *(({"filling": x}, "filling") for x in (0, 2, -0.1, 2.5, np.nan, "half", True, [0.8])),
        ({"mu": 0.1}, "filling"),
        ({"mu_tilde": 0.1}, "filling"),
    ],
)
def test_refusals(run, change, message):
    config = filled([2, 2], 2, 0.8)
    config["model"] |= change
    with pytest.raises(InputError, match=message):
        run(config)


@pytest.mark.parametrize("kind", ["hartree", "bare"])
def test_a_filling_goes_with_no_other_kind_of_series(run, kind):
    config = filled([2, 2], 2, 0.8)
    config["series"]["kind"] = kind
    with pytest.raises(InputError, match=f"the {kind} series takes"):
        run(config)


@pytest.mark.parametrize("U", [1.0, -1.0])
def test_the_default_scan_is_mirrored_with_particles_and_holes(run, U):
    """Without t′, holes at (k, ω, δμ) are particles at (k + (π, π), −ω, −δμ)."""
    omega = np.array([-0.7, 0.2])
    few, many = (run(filled([2, 2], 4, x, U=U, t_prime=0.0)) for x in (0.7, 1.3))
    particles = few.self_energy(U, omega=omega, eta=0.3)
    holes = many.self_energy(U, omega=-omega, eta=0.3).sortby("delta_mu", ascending=False)
    assert 1 < particles.sizes["delta_mu"] <= 8
    assert U < 0 or particles.delta_mu.mean() > 0
    np.testing.assert_array_equal(particles.delta_mu, -holes.delta_mu)
    close(particles.term, -holes.term.conj().isel(k=[3, 2, 1, 0]))
    close(few.density(U).mu, U - many.density(U).mu.sortby("delta_mu", ascending=False))


def test_one_run_with_the_default_scan_serves_every_coupling(run):
    result, U = run(filled([3, 1], 4, 0.6, U=1.2)), -0.45
    data = result.self_energy(U, matsubara=1)
    for delta_mu in data.delta_mu.values[[0, -1]]:
        truth = exact.hubbard_terms(band([3, 1]), T, 0.6, delta_mu, U, "filling", 1j * np.pi * T, 4)
        close(data.term.sel(delta_mu=delta_mu), truth.sigma[1:, :, 0])


def test_reopened_extended_and_merged_stores_give_the_same(run, tmp_path):
    def sampled(order, delta_mu, filling=0.8):
        sampling = {"method": "lattice", "samples": 60, "seeds": 3, "k": [[0, 1]]}
        return filled([4, 4], order, filling, delta_mu, **sampling)

    whole = run(sampled(3, DELTA_MU))
    halves = [run(sampled(3, [x])).path for x in (0.05, 0.1)]
    merged = rfdiagmc.merge(halves, tmp_path / "merged.zarr")
    extended = run(sampled(3, DELTA_MU), run(sampled(2, [0.0])).path)
    for one, other in (
        (rfdiagmc.open_result(whole.path), whole),
        (extended, whole),
        (rfdiagmc.open_result(merged.path), run(sampled(3, [0.05, 0.1]))),
    ):
        assert_same_bits(one, other)
        xr.testing.assert_equal(*(x.green_function(0.5, matsubara=1) for x in (one, other)))
    with pytest.raises(InputError, match="filling differs"):
        rfdiagmc.merge([whole.path, run(sampled(2, [0.0], 0.9)).path], tmp_path / "mixed.zarr")


LEVELS = st.lists(st.integers(-200, 200), min_size=1, max_size=12).map(lambda x: np.array(x) / 40)
TEMPERATURES = st.floats(-5, 2).map(lambda x: 10**x)


@settings(max_examples=150)
@given(LEVELS, TEMPERATURES, st.floats(1e-6, 1 - 1e-6))
def test_the_free_chemical_potential_gives_its_density(levels, temperature, density):
    mu = free_chemical_potential(levels, temperature, density)
    # The last bits of μ are magnified by 1/T.
    tolerance = 1e-12 + 8 * np.finfo(float).eps * (abs(mu) + 5) / temperature
    close(expit((mu - levels) / temperature).mean(), density, tolerance)


@given(st.integers(1, 50), st.integers(1, 50), st.floats(-5, -1.5))
def test_in_a_gap_particles_balance_holes(below, above, exponent):
    """below·e^{−(μ+1)/T} = above·e^{−(2−μ)/T}, however far both underflow."""
    levels, temperature = np.repeat([2.0, -1.0], [above, below]), 10**exponent
    mu = free_chemical_potential(levels, temperature, below / (below + above))
    close(mu, 0.5 + temperature / 2 * np.log(below / above), 1e-13)
