"""Zone runs: symmetries, interpolation, and what follows from all momenta."""

import tomllib

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import rfdiagmc
from oracles.exact_spectra import Cluster
from rfdiagmc import AccuracyWarning, InputError
from rfdiagmc.model.zone import Zone
from rfdiagmc.runfile.reader import read_run
from runs import ROOT, assert_within_errors, band, chunk_files, hubbard

pytestmark = pytest.mark.filterwarnings("ignore:the estimate is not reliable")


def hoppings(*pairs):
    return {"hoppings": [{"R": R, "amplitude": amplitude} for R, amplitude in pairs]}


THREE_BAND = tomllib.loads((ROOT / "workflows" / "three-band.toml").read_text())["model"]
TRIANGLE = hoppings(([1, 0], -0.2), ([0, 1], -0.2), ([1, -1], -0.2))
HEXAGONAL = {"cell": [[1, 0], [0.5, 0.866]]}
FCC = hoppings(
    *((R, -1.0) for R in [*np.eye(3, dtype=int).tolist(), [1, -1, 0], [0, 1, -1], [1, 0, -1]])
)
METAL = {"size": [12, 12], "temperature": 0.2, "filling": 0.8}
MODELS = {
    "square": METAL | {"t": 0.25, "t_prime": -0.075},
    "triangular": METAL | TRIANGLE | HEXAGONAL,
    "no symmetry": METAL | hoppings(([1, 0], "-0.25+0.1j"), ([0, 1], -0.15), ([1, 1], "0.05j")),
    "three bands": THREE_BAND | {"size": [8, 8, 8], "wannier90": ROOT / "workflows" / "t2g_hr.dat"},
}


def zoned(model, k="zone", order=3, **sampling):
    return {
        "model": MODELS.get(model) if isinstance(model, str) else model,
        "series": {"max_order": order, "delta_mu": 0.0, "thermodynamics_order": 0},
        "sampling": {"k": k, "samples": 4096, "seeds": 8, **sampling},
        "analysis": {"U": 0.4},
    }


@pytest.mark.parametrize(
    ("model", "count"), [("square", 8), ("triangular", 12), ("no symmetry", 1), ("three bands", 48)]
)
def test_the_symmetries_are_found(model, count):
    assert len(read_run(zoned(model)).expansion.symmetries) == count


@pytest.mark.parametrize(
    "model",
    [
        {"size": [3, 3], **hoppings(([1, 0], -0.2), ([0, 1], -0.2), ([1, -1], -0.2))},
        {  # p orbitals, which a rotation permutes with a sign
            "size": [3, 3],
            "hamiltonian": lambda x, y: [
                [-0.5 * np.cos(x), 0.4 * np.sin(x) * np.sin(y)],
                [0.4 * np.sin(x) * np.sin(y), -0.5 * np.cos(y)],
            ],
            "kanamori": {"U": 1, "J": 0.2},
        },
        {  # where −k is the transpose of k
            "size": [4],
            "hamiltonian": lambda x: [
                [0.1, 0.3 + 0.2 * np.exp(1j * x)],
                [0.3 + 0.2 * np.exp(-1j * x), -0.3],
            ],
            "kanamori": {"U": 1, "J": 0.2},
        },
    ],
)
def test_symmetry_gives_the_exact_values_at_all_momenta(run, model):
    size, model = model["size"], model | {"temperature": 0.25, "mu_tilde": 0.05}
    k = [[2 * i / n for i, n in zip(site, size, strict=True)] for site in np.ndindex(*size)]
    zone, direct = (run(zoned(model, x, order=2, method="full")) for x in ("zone", k))
    assert zone.self_energy(0.4, matsubara=1).sizes["k"] < len(k)
    found, expected = (x.self_energy(0.4, omega=[0.3], eta=0.2, k=k) for x in (zone, direct))
    np.testing.assert_allclose(found.sigma, expected.sigma, rtol=0, atol=1e-13)
    assert not found.sigma_interpolation.any()


@given(st.integers(0, 2**32), st.sampled_from([(5,), (4, 4), (6, 3), (3, 4, 4)]))
def test_short_waves_are_interpolated_exactly(seed, grid):
    rng, unit = (
        np.random.default_rng(seed),
        tuple(map(tuple, np.eye(len(grid), dtype=int).tolist())),
    )
    vectors, amplitudes = rng.integers(-1, 2, (4, len(grid))), rng.normal(size=(4, 2)) @ [1, 1j]
    zone, k = Zone(grid, [(unit, (0,), (1,), False)]), rng.uniform(-3, 3, (7, len(grid)))
    values, expected = (
        np.exp(1j * np.pi * np.array(x) @ vectors.T) @ amplitudes for x in (zone.nodes, k)
    )
    np.testing.assert_allclose(
        zone.interpolated(values[:, None, None], k).ravel(), expected, atol=1e-12
    )


@pytest.mark.parametrize("model", MODELS)
def test_a_zone_run_agrees_with_direct_runs_off_its_grid(run, model):
    general = model == "three bands"
    k = (
        [[0.25, 0.75, 0.5], [-0.5, 0.25, 1]]
        if general
        else [[1 / 6, 5 / 6], [-0.5, 1 / 6], [5 / 6, 0.5]]
    )
    grid, order = {"zone": 4 if general or model == "no symmetry" else [6, 4]}, 2 if general else 3
    zone = run(zoned(model, grid, order, samples=1 << (15 if general else 12)))
    direct = run(zoned(model, k, order, samples=1 << 15, seed=1))
    omega = np.linspace(-2, 2.5, 31)
    for where in ({"matsubara": 2}, {"omega": omega, "window": 5}):
        found, expected = (x.self_energy(0.4, k=k, **where).isel(order=-1) for x in (zone, direct))
        noise = np.hypot(abs(found.sigma_error), abs(expected.sigma_error))
        miss = abs(found.sigma - expected.sigma)
        assert (miss <= np.hypot(found.sigma_interpolation, 2 * noise) + 1e-12).mean() >= 0.9
        assert found.sigma_interpolation.max() < 0.25 * abs(expected.sigma).max()
    found, expected = (x.estimate().self_energy(k=k, omega=omega, window=5) for x in (zone, direct))
    # Both have the same truncation, so the rest of their uncertainties must cover what differs.
    parts = [
        x[f"sigma_uncertainty_{y}"] ** 2 for x in (found, expected) for y in ("noise", "window")
    ]
    allowed = (sum(parts) + found.sigma_uncertainty_interpolation**2) ** 0.5
    assert (abs(found.sigma - expected.sigma) <= allowed + 1e-12).mean() >= 0.9


@pytest.fixture(scope="module")
def metal(run):
    return run(zoned(MODELS["square"] | {"size": [24, 24]}))


@pytest.mark.xdist_group("zone")
def test_the_density_of_states_has_its_weight_and_filling(metal):
    answer, omega = metal.estimate(0.7), np.linspace(-4, 4.5, 426)
    data = answer.density_of_states(omega=omega)
    assert data.reliable.all()
    assert data.dos.integrate("omega") == pytest.approx(1, abs=0.01)
    assert 2 * (data.dos * expit(-omega / 0.2)).integrate("omega") == pytest.approx(0.8, rel=0.01)
    # Σ(t = 0) = U² n (1 − n)
    weight = -data.local_sigma.imag.integrate("omega").item() / np.pi
    assert weight == pytest.approx(0.7**2 * 0.4 * 0.6, rel=0.03)

    k = [[i / 6, j / 6] for i in range(12) for j in range(12)]
    data = answer.momentum_distribution(k=k)
    assert abs(2 * data.occupation.mean() - 0.8) < 2 * data.occupation_uncertainty.mean() < 0.02


@pytest.mark.xdist_group("zone")
def test_the_fermi_surface(metal):
    free, square = metal.estimate(0).fermi_surface(), MODELS["square"]
    x, y = np.pi * free.kx, np.pi * free.ky
    energy = -0.5 * (np.cos(x) + np.cos(y)) + 0.3 * np.cos(x) * np.cos(y)
    np.testing.assert_allclose(energy, energy[0], atol=1e-7)
    filling = 2 * expit((energy[0].item() - band([256, 256])) / square["temperature"]).mean()
    assert filling == pytest.approx(square["filling"], abs=1e-6)
    speed = np.hypot(np.sin(x) * (0.5 - 0.3 * np.cos(y)), np.sin(y) * (0.5 - 0.3 * np.cos(x)))
    np.testing.assert_allclose(free.velocity, speed, rtol=1e-6)

    answer = metal.estimate(0.7)
    data = answer.fermi_surface()
    k = np.column_stack([data.kx, data.ky])
    inverse = 1 / answer.green_function(omega=0, k=k).green
    assert abs(inverse.real).max() < 1e-6
    same = answer.quasiparticle(k=k)
    for name in ("weight", "scattering_rate"):
        np.testing.assert_allclose(data[name], same[name], rtol=1e-6)
    # The peak of A follows Re G⁻¹ = 0, so a step δk across the surface moves it by the velocity.
    steps = 1e-4 * np.eye(2)
    slopes = [(1 / answer.green_function(omega=0, k=k + x).green - inverse).real for x in steps]
    speed = np.hypot(*slopes).squeeze() / (np.pi * 1e-4)
    np.testing.assert_allclose(data.velocity, data.weight * speed, rtol=2e-3)


def test_the_occupation_and_the_local_spectrum_of_a_cluster(run):
    energies = [-0.7, -0.15, 0.55, -0.15]
    config = zoned(
        {"band": energies, "temperature": 0.25, "filling": 0.8},
        order=5,
        method="full",
        energy_step=0.05,
    )
    answer, cluster = run(config).estimate(0.5), Cluster(energies, 0.5, 0.25, 0.8)
    z = 0.25j * np.pi * (2 * np.arange(20_000) + 1)
    green = cluster.green(z)
    tail = (green[:, -1] * z[-1] ** 2).real * -1 / (0.25 * np.pi) ** 2 / (4 * len(z))
    data = answer.momentum_distribution(k=[0, 0.5, 1, 1.5])
    miss = abs(data.occupation - 0.5 - 0.5 * (green.real.sum(axis=1) + tail))
    assert (miss < data.occupation_uncertainty).all()
    assert data.occupation_uncertainty.max() < 5e-3


def test_a_zone_is_refined_in_its_store(run, tmp_path):
    path = tmp_path / "a.zarr"
    listed = run(zoned("square", [[1 / 6, 0.5]], 2, samples=64), path).self_energy(0.4, matsubara=1)
    coarse = run(zoned("square", {"zone": 3}, 2, samples=64), path)
    xr.testing.assert_equal(coarse.self_energy(0.4, matsubara=1), listed)
    before = {file: file.stat().st_mtime_ns for file in chunk_files(path)}
    rough = coarse.self_energy(0.4, matsubara=1, k=[0.1, 0.7])
    fine = run(zoned("square", {"zone": 6}, 2, samples=64), path).self_energy(
        0.4, matsubara=1, k=[0.1, 0.7]
    )
    assert before.items() < {file: file.stat().st_mtime_ns for file in chunk_files(path)}.items()
    whole = run(zoned("square", {"zone": 6}, 2, samples=64)).self_energy(
        0.4, matsubara=1, k=[0.1, 0.7]
    )
    xr.testing.assert_equal(fine, whole)
    assert (fine.sigma_interpolation < rough.sigma_interpolation).sel(order=2).all()


def test_a_response_over_the_zone(run):
    def responding(q, **model):
        config = zoned(MODELS["square"] | {"size": [24, 24]} | model, "G", 2, samples=2048)
        return run(config | {"response": {"operators": ["spin"], "q": q, "max_order": 2}})

    q = [[1 / 12, 7 / 12], [11 / 12, 5 / 12]]
    zone, direct = responding("zone", temperature=0.4), responding(q, temperature=0.4)
    found, expected = (x.susceptibility("spin", 0.4, matsubara=1, q=q) for x in (zone, direct))
    error = np.hypot(abs(found.chi_error), abs(expected.chi_error)) + found.chi_interpolation / 4.5
    assert_within_errors(found.chi.real, error.transpose(*found.chi.dims), expected.chi.real, 4.5)
    found, expected = (
        x.estimate().susceptibility("spin", omega=[0.5, 1], eta=0.3, q=q) for x in (zone, direct)
    )
    assert (abs(found.chi - expected.chi) < found.chi_uncertainty).all()
    with pytest.warns(AccuracyWarning, match="too sharply peaked"):
        responding({"zone": 4}, temperature=0.04, t_prime=0, filling=1).susceptibility(
            "spin", 0.4, matsubara=1, q=q
        )


def levels(model, k, **keys):
    config = {"model": model | {"temperature": 1, "mu_tilde": 0}, "series": {"max_order": 1}}
    spec = read_run(config | {"sampling": {"k": k}} | keys)
    size, h = model["size"], spec.expansion.model.hamiltonian
    return [
        h[tuple(round(x * n / 2) % n for x, n in zip(k, size, strict=True))].item()
        for k in spec.k.listed
    ]


def test_named_points_follow_the_cell():
    fcc = FCC | {"size": [8, 8, 8], "cell": [[0, "1/2", "1/2"], [0.5, 0, 0.5], [0.5, 0.5, 0]]}
    np.testing.assert_allclose(levels(fcc, ["G", "X", "L", "W"]), [-12, 4, 0, 4], atol=1e-12)
    triangular = TRIANGLE | {"size": [6, 6]}
    np.testing.assert_allclose(levels(triangular | HEXAGONAL, ["K", "M"]), [0.6, 0.4])
    own = triangular | {"points": {"Kp": ["2/3", "-2/3"]}}
    assert levels(own, "Kp") == levels(own, ["2/3", "−2/3"]) == pytest.approx([0.6])


def test_a_cubic_name_on_another_lattice_is_warned_of(run):
    with pytest.warns(AccuracyWarning, match="X is taken as on a cubic lattice"):
        run(zoned(FCC | {"size": [4, 4, 4], "temperature": 1, "mu_tilde": 0}, "X", 1))


def test_t_on_an_oblique_cell_is_warned_of(run):
    with pytest.warns(AccuracyWarning, match="give model.hoppings"):
        run(zoned(MODELS["square"] | HEXAGONAL, "G", 1))


def test_paths_and_currents_follow_the_cell(run):
    config = zoned(MODELS["triangular"] | {"size": [6, 6]}, order=1)
    result = run(config | {"response": {"operators": "current", "max_order": 0}})
    data = result.green_function(0, matsubara=1, path=["G", "M", "K", "G"])
    corners = data.distance.values[data.corner.values != ""]
    np.testing.assert_allclose(np.diff(corners), [2 / 3**0.5, 2 / 3, 4 / 3], rtol=1e-3)
    assert np.hypot(data.cartesian_x, data.cartesian_y).max() == pytest.approx(4 / 3, rel=1e-3)
    x, y = (result.susceptibility("current", 0, matsubara=1, axis=a).chi.item() for a in "xy")
    assert x == pytest.approx(y, rel=1e-3)


def test_t_gives_a_chain_and_a_cubic_lattice(capsys, tmp_path):
    np.testing.assert_allclose(
        levels({"size": [8], "t": 1, "t_prime": 0.1}, [0, 0.5, 1]), [-2.2, 0.2, 1.8]
    )
    np.testing.assert_allclose(
        levels({"size": [4] * 3, "t": 1, "t_prime": 0.1}, ["G", "X", "R"]), [-7.2, -1.6, 4.8]
    )
    np.testing.assert_allclose(
        levels({"size": [8, 1], "t": 0.25, "t_prime": -0.075}, [[0.5, 0]]), band([8, 1])[2]
    )
    rfdiagmc.run(hubbard([8, 1], 1), tmp_path / "a.zarr", workers=0)
    assert "not a chain; that is size = [8]" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("model", "k", "message"),
    [
        ({"size": [128, 128]}, {"zone": 128}, "the limit is 4096"),
        ({}, {"zone": [4]}, "needs 2 entries"),
        ({}, {"zone": 4, "path": ["G"]}, "exclude each other"),
        ({"cell": [[1, 0]]}, "zone", "2 vectors of 2 numbers"),
        ({"cell": [[1, 0], [2, 0]]}, "zone", "is flat"),
        ({"points": {"1/2": [0, 0]}}, "zone", "cannot be a name"),
        ({"points": {"A": [0]}}, "zone", "2 components"),
        (HEXAGONAL, "X", "none of Γ, M, K"),
        ({}, [["1/0", 0]], "must be a number"),
    ],
)
def test_bad_input_is_refused(model, k, message):
    with pytest.raises(InputError, match=message):
        read_run(zoned(MODELS["square"] | model, k))


def test_what_needs_the_zone_says_so(run):
    answer = run(zoned("square", "X", 2, samples=16)).estimate()
    for call in (answer.fermi_surface, lambda: answer.density_of_states(omega=0)):
        with pytest.raises(InputError, match='k = "zone"'):
            call()
