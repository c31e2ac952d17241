"""Susceptibilities and thermodynamics, order by order."""

import shutil
import tomllib
from functools import cache

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erfc, expit, zeta

import rfdiagmc
from oracles.exact_response import response_terms, thermodynamic_terms
from oracles.golden_rule import second_order_memory
from rfdiagmc import InputError
from runs import MU, REFERENCE, ROOT, T, all_momenta, assert_within_errors, band, hubbard

pytestmark = pytest.mark.xdist_group("response")

OPERATORS = ["spin", "charge", "pair", "current"]
POTENTIALS = {"hartree": {"mu_tilde": MU}, "bare": {"mu": MU}, "filling": {"filling": 0.8}}
# A ring of three with a flux: its levels are on the grid, and it has no inversion symmetry.
HOPPING = -0.25 + 0.1j * 3**0.5
RING = 2 * (HOPPING * np.exp(2j * np.pi * np.arange(3) / 3)).real
RING_VELOCITY = 2 * (1j * HOPPING * np.exp(2j * np.pi * np.arange(3) / 3)).real


def responding(config, order, operators=OPERATORS, **response):
    q = all_momenta(config["model"]["size"])
    config = config | {"series": config["series"] | {"thermodynamics_order": None}}
    return config | {"response": {"operators": operators, "q": q, "max_order": order, **response}}


def square_velocity(size):
    x, y = np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in size), indexing="ij")
    return np.sin(x) * (0.5 - 0.3 * np.cos(y)), np.sin(y) * (0.5 - 0.3 * np.cos(x))


@pytest.fixture(scope="module")
def solved(run):
    @cache
    def solved(cluster, kind):
        config = hubbard([2, 2], 2, kind=kind, delta_mu=[0.0, 0.15], method="full")
        config["model"] = {"temperature": T, **POTENTIALS[kind]} | (
            {"size": [3], "hoppings": [{"R": [1], "amplitude": HOPPING}]}
            if cluster == "ring"
            else {"size": [2, 2], "t": 0.25, "t_prime": -0.075}
        )
        config["sampling"]["k"] = "G"
        return run(responding(config, 4))

    return solved


# The ring has every kind of series; the square adds degenerate levels.
CASES = [
    *(("ring", kind) for kind in POTENTIALS),
    ("square", "hartree"),
    *(pytest.param("square", kind, marks=pytest.mark.slow) for kind in ("bare", "filling")),
]


@pytest.mark.parametrize(("cluster", "kind"), CASES)
def test_terms_match_exact_diagonalisation(solved, cluster, kind):
    for operator in OPERATORS if cluster == "ring" else OPERATORS[:3]:
        assert_exact_terms(solved, cluster, kind, operator)


def assert_exact_terms(solved, cluster, kind, operator):
    result, energies = solved(cluster, kind), RING if cluster == "ring" else band([2, 2])
    (mu,), z = POTENTIALS[kind].values(), np.array([0, 2j * np.pi * T, 0.4 + 0.8j])
    where = ({"matsubara": 2}, {"omega": 0.4, "eta": 0.8})
    found = np.concatenate([result.susceptibility(operator, 0.9, **x).term for x in where], -1)
    sites = [(0,)] if operator == "current" else list(np.ndindex(energies.shape))
    for index, q in list(enumerate(sites))[:: 1 if cluster == "ring" else 3]:
        for place, delta_mu in enumerate([0.0, 0.15]):
            system = (energies, T, mu, delta_mu, 0.9, kind)
            expected = response_terms(*system, operator, q, z, 4, RING_VELOCITY)
            assert abs(expected).max() > 1e-3
            np.testing.assert_allclose(found[:, place, index], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(("cluster", "kind"), CASES)
def test_thermodynamics_matches_exact_diagonalisation(solved, cluster, kind):
    data, (mu,) = solved(cluster, kind).thermodynamics(0.9), POTENTIALS[kind].values()
    for delta_mu in (0.0, 0.15):
        energies = RING if cluster == "ring" else band([2, 2])
        expected = thermodynamic_terms(energies, T, mu, delta_mu, 0.9, kind, 4)
        expected["energy"] = expected["kinetic_energy"] + 0.9 * expected["double_occupancy"]
        for name, terms in expected.items():
            # The others hold a central difference in β, with a step of 1e-4.
            tolerance = 1e-9 if name in ("double_occupancy", "compressibility") else 1e-7
            found = data[name].sel(delta_mu=delta_mu)
            np.testing.assert_allclose(found, np.cumsum(terms), rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    ("backend", "top"),
    [("numpy", 3), ("numba", 4), pytest.param("numba", 5, marks=pytest.mark.slow)],
)
def test_the_reference_table(run, monkeypatch, backend, top):
    monkeypatch.setenv("RFDIAGMC_EXECUTOR", backend)
    table = REFERENCE["cluster"]["response"]
    config = responding(hubbard([2, 2], 2, delta_mu=0.15, method="full"), top, OPERATORS[:3])
    config["series"]["thermodynamics_order"] = top
    config["response"]["q"] = list(table["q"].values())
    result = run(config)
    for name, where in (
        ("spin", {"matsubara": 1}),
        ("charge", {"omega": 0.4, "eta": 0.8}),
        ("pair", {"matsubara": 2}),
    ):
        found = result.susceptibility(name, q=table["q"][name], **where).term.values[:, 0, 0, -1]
        expected = [complex(*np.atleast_1d(term)) for term in table[name]]
        np.testing.assert_allclose(found, expected[: top + 1], rtol=0, atol=1e-9)
    terms = np.diff(result.thermodynamics().double_occupancy.squeeze(), prepend=0)
    np.testing.assert_allclose(terms, table["double_occupancy"][: top + 1], rtol=0, atol=1e-9)


@pytest.mark.parametrize("kind", POTENTIALS)
def test_conservation_laws(solved, kind):
    result = solved("square", kind)
    chi = {name: result.susceptibility(name, matsubara=512).chi for name in ("spin", "charge")}
    data = result.thermodynamics()
    for values in chi.values():
        assert abs(values.isel(q=0, n=slice(1, None))).max() < 1e-11
    np.testing.assert_allclose(2 * chi["charge"].isel(q=0, n=0), data.compressibility, atol=1e-10)

    def local(values):
        """T Σ_ν over all ν, with the tail c/ν² + d/ν⁴ summed from a fit."""
        values, n = values.real.mean("q"), np.array([255.0, 511.0])
        fit = xr.DataArray(np.linalg.inv(n[:, None] ** [-2, -4]), dims=("power", "n"))
        tails = xr.DataArray([zeta(2, 512), zeta(4, 512)], dims="power")
        tail = (values.isel(n=[255, 511]).drop_vars(["n", "nu_n"]) * fit * tails).sum(fit.dims)
        return T * (2 * (values.sum("n") + tail) - values.isel(n=0))

    n, pairs = data.density, data.double_occupancy
    np.testing.assert_allclose(local(chi["spin"]), n - pairs, atol=1e-9)
    terms = np.diff(n, axis=0, prepend=0)
    squared = np.transpose([np.convolve(x, x)[: len(x)].cumsum() for x in terms.T])
    np.testing.assert_allclose(local(chi["charge"]), n + pairs - 2 * squared, atol=1e-9)

    # The f-sum rule: ν²χ(q, iν) → ⟨[[O, H], O†]⟩, and its mean over q is −K, as Σ_k ε_k = 0.
    for name in chi:
        far = 1e10 * result.susceptibility(name, omega=0, eta=1e5).chi.mean("q").squeeze()
        np.testing.assert_allclose(far.real, -data.kinetic_energy, atol=1e-6)


def test_the_static_charge_response_is_the_derivative_of_the_density(run, solved):
    def density(mu):
        config = hubbard([2, 2], 5, kind="bare", delta_mu=0.15, model={"mu": mu}, method="full")
        config["series"]["thermodynamics_order"] = 0
        return run(config).density().term.squeeze()

    slope = (density(MU + 1e-5) - density(MU - 1e-5)) / 2e-5
    static = solved("square", "bare").susceptibility("charge", matsubara=1, q="G", delta_mu=0.15)
    np.testing.assert_allclose(static.term.squeeze(), slope, atol=1e-7)


def test_the_optical_sum_rule(run):
    """On a large lattice the static current response is the diamagnetic term, here −K/2."""
    config = hubbard([24, 24], 2, delta_mu=0.1, model={"t_prime": 0}, samples=1 << 14, seeds=16)
    config["sampling"]["energy_step"] = 0.001
    result = run(responding(config, 3, ["current"], q="G"))
    data = result.thermodynamics().squeeze()
    for axis in "xy":
        static = result.susceptibility("current", matsubara=1, axis=axis).squeeze()
        # Rounding moves the levels by up to 0.2% of T, and leaves the velocities as they are.
        error = np.hypot(static.chi_error.real, data.kinetic_energy_error / 2) + 5e-5
        assert_within_errors(static.chi.real, error, -data.kinetic_energy / 2, 4.5)


@pytest.mark.parametrize("axis", [0, 1])
def test_the_second_order_memory_function_is_the_golden_rule(run, axis):
    size, omega = [4, 3], np.linspace(-2, 3, 11)
    result = run(responding(hubbard(size, 2, method="full"), 2, ["current"]))
    static = result.susceptibility("current", matsubara=1, axis="xy"[axis]).term.sel(order=0)
    term = result.susceptibility("current", omega=omega, eta=0.1, axis="xy"[axis]).term.sel(order=2)
    z = omega + 0.1j
    expected = second_order_memory(band(size), square_velocity(size)[axis], T, MU, z)
    np.testing.assert_allclose(z * term.squeeze() / static.item(), expected, rtol=1e-9)


@pytest.mark.parametrize("operator", OPERATORS)
def test_time_and_the_window_agree_with_frequency(solved, operator):
    result, omega = solved("ring", "filling"), np.linspace(-2, 2, 5)
    nodes, weights = np.polynomial.legendre.leggauss(300)
    times, weights = 12 * (1 + nodes), 12 * weights
    signal = result.susceptibility(operator, time=times).term.values
    for eta, window in ((1.6, None), (0.0, 7.0), (0.2, 4.0)):
        edge = erfc((times - window) / (0.35 * window)) / 2 if window else 1
        kernel = -1j * weights * edge * np.exp(1j * (omega[:, None] + 1j * eta) * times)
        found = result.susceptibility(operator, omega=omega, eta=eta, window=window).term
        np.testing.assert_allclose(
            found, signal @ kernel.T, rtol=0, atol=1e-7 * abs(found).max().item()
        )


@pytest.mark.slow
def test_sampling_is_unbiased(run, executor):
    size, sampling = [6, 4], {"samples": 1100, "seeds": 40, "method": "lattice"}
    config = responding(hubbard(size, 2, delta_mu=0.1, method="full"), 2, q=[[1 / 3, 0.5]])
    config["series"]["thermodynamics_order"] = 2
    truth, result = run(config), run(config | {"sampling": config["sampling"] | sampling})
    for name in OPERATORS:
        for where in ({"matsubara": 2}, {"omega": [-0.5, 1.5], "window": 4}):
            data, expected = (x.susceptibility(name, **where) for x in (result, truth))
            assert abs(data.term_error).sel(order=2).min() > 0
            assert_within_errors(data.term, data.term_error, expected.term, 4.5)
    data, expected = result.thermodynamics(), truth.thermodynamics()
    for name in ("double_occupancy", "entropy", "compressibility"):
        assert_within_errors(data[name], data[name + "_error"], expected[name], 4.5)


@given(st.integers(0, 2**32), st.floats(0.1, 2))
def test_the_free_spin_response_is_the_lindhard_function(run, seed, temperature):
    rng = np.random.default_rng(seed)
    energies, shift = 0.05 * rng.integers(-9, 9, 5), int(rng.integers(5))
    model = {"band": energies, "temperature": temperature, "mu_tilde": rng.normal()}
    config = {"model": model, "series": {"max_order": 1}}
    config["sampling"] = {"k": 0, "energy_step": 0.05, "method": "full"}
    config["response"] = {"operators": "spin", "q": 2 * shift / 5, "max_order": 0}
    n, later = expit((model["mu_tilde"] - energies) / temperature), np.roll(energies, -shift)
    expected = np.mean((n - np.roll(n, -shift)) / (later - energies - 0.3 - 0.2j))
    found = run(config).susceptibility("spin", omega=0.3, eta=0.2).chi.item()
    assert found == pytest.approx(expected, abs=1e-12)


def test_response_and_thermodynamics_are_added_to_a_released_store(run, tmp_path):
    released = ROOT / "tests" / "stores" / "format1-hubbard"
    store = shutil.copytree(released.with_suffix(".zarr"), tmp_path / "a.zarr")
    old = rfdiagmc.open_result(store)
    sigma = old.self_energy(matsubara=2).sigma
    with pytest.raises(InputError, match="run its run file on it again"):
        old.thermodynamics()
    with pytest.raises(InputError, match=r"add \[response\] with operators = \[.pair.\]"):
        old.susceptibility("pair", matsubara=1)
    plain = tomllib.loads(released.with_suffix(".toml").read_text())
    config = responding(plain, 2, q=["G", [2 / 3, 0]])
    run(responding(plain, 1, ["spin"], q=[2 / 3, 0]), store)
    grown, whole = run(config, store), run(config)
    xr.testing.assert_equal(grown.self_energy(matsubara=2).sigma, sigma)
    for name in OPERATORS:
        xr.testing.assert_equal(*(x.susceptibility(name, matsubara=2) for x in (grown, whole)))
    xr.testing.assert_allclose(grown.thermodynamics(), whole.thermodynamics(), rtol=1e-10)

    plain["sampling"]["seeds"] = 3  # a later run without the section keeps the response
    assert run(plain, store).susceptibility("current", matsubara=1).attrs["seeds"] == 3
    merged = rfdiagmc.merge([run(plain).path, store], tmp_path / "merged.zarr")
    assert merged.finished
    assert all(rfdiagmc.verify(merged.path, 1).values())


@pytest.mark.parametrize(
    ("model", "response", "message"),
    [
        ({"kanamori": {"U": 1}}, {}, "needs one band with a Hubbard U"),
        ({"t": None, "t_prime": None, "band": band([2, 2])}, {}, "derivative of the band"),
        ({}, {"operators": ["magnet"]}, "response.operators must be"),
        ({}, {"q": None}, "response.q is missing"),
        ({}, {"q": [[0.3, 0]]}, "nearest allowed"),
        ({}, {"max_order": 7}, "from 0 to 6"),
        ({}, {"samples": [1, 2]}, "3 entries, for orders 0 to 2"),
    ],
)
def test_a_bad_section_is_refused(run, model, response, message):
    with pytest.raises(InputError, match=message):
        run(
            responding(hubbard([2, 2], 2, model=model), 2)
            | {"response": {"operators": OPERATORS, "q": "M", "max_order": 2} | response}
        )


@pytest.mark.parametrize(
    ("operator", "arguments", "message"),
    [
        ("magnet", {}, "one of spin, charge"),
        ("spin", {"axis": "x"}, "goes with the current"),
        ("current", {"axis": "y"}, "axis is one of x on"),
        ("current", {"q": [2 / 3]}, "at q = 0 only"),
        ("pair", {"matsubara": None, "omega": 0, "eta": 0}, "need eta > 0 or window="),
        ("pair", {"matsubara": None, "time": 1e6}, "time must be below"),
    ],
)
def test_bad_arguments_are_refused(solved, operator, arguments, message):
    with pytest.raises(InputError, match=message):
        solved("ring", "bare").susceptibility(operator, **{"matsubara": 1} | arguments)
