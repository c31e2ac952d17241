"""Exact symmetries: which are found, and that they hold in the estimate."""

import time
import tomllib
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from rfdiagmc import InputError
from rfdiagmc.model.group import group_of
from rfdiagmc.model.interaction import kanamori, on_site, symmetrised, with_spin
from rfdiagmc.model.model import GeneralModel
from rfdiagmc.runfile.reader import read_run
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import Frequencies, at_times, first_matsubara
from rfdiagmc.series.symmetric import symmetric
from runs import ROOT, all_momenta

pytestmark = pytest.mark.filterwarnings("ignore:the estimate is not reliable")


def bonds(*entries):
    return [{"R": R, "amplitude": t, "orbitals": [a, b]} for R, a, b, t in entries]


def sites(count, U=2.0):
    return [{"U": U, "orbitals": [a]} for a in range(count)]


def honeycomb(*more):
    three = [(R, 0, 1, -1.0) for R in ([0, 0], [-1, 0], [0, 1])]
    return {"hoppings": bonds(*three, *more), "kanamori": sites(2), "filling": 2}


def p_orbitals(x, y):
    mixing = 0.4 * np.sin(x) * np.sin(y)
    return [[-0.5 * np.cos(x), mixing], [mixing, -0.5 * np.cos(y)]]


SQUARE = {"t": 1.0, "filling": 1.0}
STAGGERED = [([0, 0], 0, 0, 0.01), ([0, 0], 1, 1, -0.01)]
HALDANE = [
    (R, a, a, t) for R in ([1, 0], [0, 1], [-1, -1]) for a, t in enumerate(("0.2j", "-0.2j"))
]
CORNERS = [([0, 0], 0, 1), ([0, 0], 0, 2), ([0, 0], 1, 2), ([-1, 0], 0, 1), ([0, -1], 0, 2)]
KAGOME = {
    "hoppings": bonds(*((*x, -1.0) for x in [*CORNERS, ([1, -1], 1, 2)])),
    "kanamori": sites(3),
    "filling": 3,
}
DOUBLED = honeycomb() | {"hoppings": bonds(([0], 0, 1, -1.0), ([-1], 0, 1, -1.0))}
RING = -np.roll(np.eye(4), 1, 0) - np.roll(np.eye(4), -1, 0)


def config(model, size, order=2, series=(), U=1.0, **sampling):
    return {
        "model": {"temperature": 0.4} | ({"size": size} if size else {}) | model,
        "series": {"max_order": order, "thermodynamics_order": 0, **dict(series)},
        "sampling": ({"k": "zone"} if size else {}) | sampling,
        "analysis": {"U": U},
    }


@pytest.mark.parametrize(
    ("model", "size", "rotations", "mirror"),
    [
        (SQUARE, [8, 8], 8, True),
        (SQUARE, [9, 9], 8, True),  # it stands for the infinite lattice
        (SQUARE, [3, 3], 8, False),  # and this does not
        (SQUARE, [12, 8], 4, True),
        (SQUARE | {"t_prime": 1e-6}, [8, 8], 8, False),
        (SQUARE | {"filling": 0.99}, [8, 8], 8, False),
        ({"t": 1.0, "mu_tilde": 1e-6}, [8, 8], 8, False),
        ({"t": 1.0, "mu": 0.5}, [8, 8], 8, True),
        ({"t": 1.0, "mu": 0.0}, [8, 8], 8, False),
        (honeycomb(), [9, 9], 12, True),
        (honeycomb(([1, 0], 0, 0, 1e-6), ([1, 0], 1, 1, 1e-6)), [9, 9], 4, False),
        (honeycomb() | {"filling": 1.99}, [9, 9], 12, False),
        (KAGOME, [9, 9], 12, False),
    ],
)
def test_only_what_the_model_has_is_found(model, size, rotations, mirror):
    group = read_run(config(model, size)).expansion.exact_symmetries([1.0])
    assert len({x.move.matrix for x in group.operations}) == rotations
    assert group.has_mirror == mirror


@pytest.mark.parametrize("model", [honeycomb(*STAGGERED), SQUARE | {"field": 0.01}])
def test_unequal_orbitals_change_places_only_with_particles_and_holes(model):
    group = read_run(config(model, [8, 8])).expansion.exact_symmetries([1.0])
    assert group.has_mirror
    assert all(x.orbitals[0] == x.move.mirror for x in (*group.operations, *group.internal))


@pytest.mark.parametrize("tensor", [on_site(12), kanamori(12, 4, 3, 0.5)])
def test_a_vast_group_is_found_quickly(tensor):
    band = np.cos(2 * np.pi * np.indices((4, 4, 4)) / 4).sum(axis=0)
    tensor = symmetrised(with_spin(tensor), spin_orbitals=True)
    h = band[..., None, None] * np.eye(24)
    start = time.process_time()
    group = group_of(GeneralModel(h, 0.1, 0.0, interaction=tensor, spin_orbitals=True), 0.0)
    assert time.process_time() - start < 1
    assert len(group.operations) == 48 * 2 * 2


SCAN = {"delta_mu": [-0.25, 0.0, 0.25]}
SHELL = {"kanamori": {"U": 1, "J": 0.2}}


@pytest.mark.parametrize(
    ("model", "size", "order", "series"),
    [
        (SQUARE, [4], 3, SCAN),
        ({"t": 1.0, "mu": 0.5}, [4], 3, {"delta_mu": [0.0, 1.0]}),
        (SQUARE | {"field": 0.25}, [4], 2, {}),
        (honeycomb(), [3, 3], 2, {}),
        (honeycomb(*STAGGERED, *HALDANE), [3, 3], 2, {}),
        (KAGOME, [3, 3], 2, {}),
        ({"hamiltonian": p_orbitals, "mu_tilde": 0.0} | SHELL, [4, 4], 2, {"delta_mu": 0.0}),
        ({"hamiltonian": RING, "kanamori": sites(4), "mu_tilde": 0.0}, None, 2, SCAN),
        ({"hamiltonian": RING, "kanamori": sites(4), "mu": 1.0}, None, 3, {"delta_mu": [0.5, 1.5]}),
        (DOUBLED, [3], 2, {}),  # two cells in one, so that a translation leaves k alone
    ],
)
@pytest.mark.filterwarnings("ignore:from order 0 the electron count")
def test_full_sums_are_unchanged(run, model, size, order, series):
    k = {"k": all_momenta(size)} if size and model is not KAGOME else {}
    result = run(config(model, size, order, series, method="full", energy_step=0.0125, **k))
    before = result._source().series
    after = symmetric(before, [1.0])
    assert after.symmetries.has_mirror == (model is not KAGOME)
    assert after.delta_mu == before.delta_mu
    momenta = tuple(map(tuple, all_momenta(size or [])))
    block = Selection((1.0,), before.delta_mu, momenta, first_matsubara(0.4), model is KAGOME)
    for frequency in (Frequencies(np.array([0.3 + 0.5j])), at_times(np.array([0.7]))):
        for shifts in {before.delta_mu, before.delta_mu[:1]}:
            some = replace(block, frequency=frequency, delta_mu=shifts)
            assert_same(after.sigma.at(some), before.sigma.at(some))
    for name in ("insertion", "density", "static", "total"):
        assert_same(getattr(after.local(block), name), getattr(before.local(block), name))


def assert_same(found, expected, atol=1e-10):
    found, expected = xr.broadcast(found, expected)
    np.testing.assert_allclose(found, expected.transpose(*found.dims), rtol=0, atol=atol)


@pytest.mark.parametrize(
    ("length", "k"), [pytest.param(9, "zone", marks=pytest.mark.slow), (12, [[0.5, 0], [1, 0.5]])]
)
def test_the_half_filled_square_lattice(run, length, k):
    band = {"hoppings": [{"R": R, "amplitude": -1.0} for R in ([1, 0], [0, 1])], "filling": 1.0}
    band["hoppings"].append({"R": [0, 0], "amplitude": 0.013})  # off the energy grid
    series = {"delta_mu": [-0.1, 0.0, 0.1, 0.3]}
    result = run(config(band, [length] * 2, 4, series, k=k, samples=64, seeds=3))
    k = [[0.31, 0.2], [1.31, 1.2]] if k == "zone" else k
    data = result.estimate(2.0).self_energy(omega=[-1.0, 0.0, 1.0], k=k).squeeze()
    np.testing.assert_allclose(data.sigma[0], -data.sigma[1, ::-1].conj(), rtol=0, atol=1e-9)
    assert_same(data.mu, xr.DataArray(1.013), 1e-14)
    assert_same(data.density, xr.DataArray(0.5), 1e-14)
    assert data.mu_uncertainty == data.density_uncertainty == 0


def test_graphene_keeps_its_dirac_points(run):
    estimate = run(config(honeycomb(), [9, 9], 3, samples=32, seeds=3, energy_step=0.07)).estimate(
        1
    )
    data = estimate.self_energy(
        omega=[0.0], k=[[2 / 3, 2 / 3], [0.31, 0.2], [0.2, -0.51]]
    ).squeeze()
    sigma = data.sigma.transpose("k", "row", "column").values
    assert abs(data.mu - 1) < 1e-12
    assert data.mu_uncertainty < 1e-12
    np.testing.assert_allclose(sigma[0], 1j * sigma[0, 0, 0].imag * np.eye(2), rtol=0, atol=1e-12)
    np.testing.assert_allclose(abs(sigma[1]), abs(sigma[2]), rtol=0, atol=1e-12)


def test_bands_that_only_touch_have_no_fermi_surface(run):
    result = run(config(DOUBLED, [64], samples=16, seeds=2))
    with pytest.raises(InputError, match="no band crosses"):
        result.estimate(1).fermi_surface()


@pytest.mark.parametrize("samples", [16, 4096])
def test_the_count_of_electrons_measures_the_error_of_fermi_points(run, samples):
    model = {"t": 1.0, "filling": 0.7, "temperature": 0.1}
    result = run(config(model, [64], 3, {"delta_mu": 0.0}, samples=samples, seeds=3))
    data = result.estimate(1.5).fermi_surface().squeeze()
    # Luttinger's k_F is that of T = 0. Free electrons miss it by this much.
    thermal = abs(abs(result.estimate(0).fermi_surface().kx[0].item()) - 0.35)
    missed = abs(abs(data.kx) - 0.35)
    assert (abs(missed - data.position_uncertainty) <= thermal + 0.1 * missed).all()


def test_the_orbitals_of_a_cubic_shell_are_equal(run):
    model = tomllib.loads((ROOT / "workflows" / "three-band.toml").read_text())["model"]
    model |= {"wannier90": ROOT / "workflows" / "t2g_hr.dat", "size": [6, 6, 6]}
    result = run(config(model, model["size"], 3, k=[[0, 0, 0]], samples=32, seeds=3))
    data = result.estimate(1).self_energy(matsubara=1).squeeze()
    for matrix in (data.sigma.values, data.density.values, data.static.values):
        np.testing.assert_allclose(matrix, matrix[0, 0] * np.eye(3), rtol=0, atol=1e-10)


def test_particle_hole_symmetry_needs_no_scan_and_resumes_a_store_with_one(run, tmp_path):
    assert len(read_run(config(SQUARE | {"t_prime": 0.1}, [8, 8], U=4.0)).delta_mu) == 5
    plain, scanned = (config(SQUARE, [4], 2, x, 4.0, k=[[0]], samples=16) for x in ({}, SCAN))
    assert read_run(plain).delta_mu == (0.0,)
    before, after = (run(x, tmp_path / "store.zarr").density(4.0) for x in (scanned, plain))
    xr.testing.assert_equal(before, after)
