"""Stores that a release wrote, which every later one must open and extend."""

import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

import rfdiagmc
from oracles import exact
from runs import MU, T, chunk_files

STORES = Path(__file__).parents[1] / "stores"


def half_lost(released, tmp_path):
    store = shutil.copytree(released.path, tmp_path / "a.zarr")
    for chunk in chunk_files(store)[::2]:
        chunk.unlink()
    return store


def test_format_1_of_one_band(run, tmp_path):
    result = rfdiagmc.open_result(STORES / "format1-hubbard.zarr")
    assert result.finished
    data = result.self_energy(matsubara=1).sel(order=3, delta_mu=0.15).squeeze()
    found = [data[name].item() for name in ("sigma", "sigma_error", "static")]
    as_released = [
        0.09609128644411044 - 0.4382722276774583j,
        0.0034445612146608295 + 0.0022570734146197258j,
        0.30560802345142385,
    ]
    np.testing.assert_allclose(found, as_released, rtol=1e-10)

    config = tomllib.loads((STORES / "format1-hubbard.toml").read_text())
    config["sampling"]["seeds"] = 3
    extended = run(config, shutil.copytree(result.path, tmp_path / "a.zarr"))
    whole = run(config).self_energy(matsubara=1)
    np.testing.assert_allclose(extended.self_energy(matsubara=1).sigma, whole.sigma, rtol=1e-10)


def test_an_unfinished_format_1_store_resumes(run, tmp_path):
    released = rfdiagmc.open_result(STORES / "format1-hubbard.zarr")
    store = half_lost(released, tmp_path)
    assert not rfdiagmc.open_result(store).finished
    resumed = run(STORES / "format1-hubbard.toml", store).self_energy(matsubara=2)
    xr.testing.assert_allclose(resumed, released.self_energy(matsubara=2), rtol=1e-10, atol=1e-14)
    assert released.density().attrs["format_version"] == 1


def test_format_1_of_several_orbitals():
    result = rfdiagmc.open_result(STORES / "format1-orbitals.zarr")
    tensor = np.zeros((2,) * 4)
    for a, b in ((0, 1), (1, 0)):
        tensor[a, a, a, a], tensor[a, b, a, b] = 1.0, 0.6
        tensor[a, b, b, a] = tensor[a, a, b, b] = 0.2
    model = exact.with_spin(np.array([[0, 0.2j], [-0.2j, 0.3]]), tensor)
    truth = exact.general_terms(*model, T, MU, 0.25 * np.eye(4), [1j * np.pi * T], 2)
    data = result.self_energy(matsubara=1).squeeze()
    np.testing.assert_allclose(data.term, truth.sigma[1:, 0, ::2, ::2], atol=1e-10)
    np.testing.assert_allclose(data.static_term, truth.static[1:, ::2, ::2], atol=1e-10)


def test_format_2(run, tmp_path):
    """At fixed filling, with a second round at order 2, thinned samples and all observables."""

    def numbers(result):
        data = result.self_energy(matsubara=1).sel(order=4)
        operators = ("spin", "charge", "pair", "current")
        chi = [result.susceptibility(x, matsubara=2).chi.values[-1, 0, 0, 1] for x in operators]
        entropy = result.thermodynamics().entropy.values[-1, 0]
        return [data.sigma.item(), data.sigma_error.item(), *chi, entropy]

    as_released = [
        (-0.07451702088692742 - 0.1547970132838674j),
        (0.02190837434488499 + 0.026240666726732087j),
        (0.15923457789060086 + 7.316110139585378e-17j),
        (0.10661660696758185 + 3.18513635695007e-17j),
        (0.08234549120230379 + 0.06813935506882951j),
        (0.008174910039500162 - 4.1136140886959275e-18j),
        (0.7665279512479852 + 0j),
    ]
    released = rfdiagmc.open_result(STORES / "format2.zarr")
    assert released.finished
    np.testing.assert_allclose(numbers(released), as_released, rtol=1e-10, atol=1e-14)

    # Half of the chunks are computed again, so the samplers must be the released ones too.
    store = half_lost(released, tmp_path)
    resumed = run(STORES / "format2.toml", store)
    np.testing.assert_allclose(numbers(resumed), as_released, rtol=1e-9, atol=1e-14)


def test_format_2_with_a_hartree_fock_start(run, tmp_path):
    """Of a model so large that only its shell is kept, and its electrons are counted apart."""

    def numbers(result):
        data = result.green_function(matsubara=1).sel(order=3, row=0, column=25)
        return [data.green.item(), data.green_error.item(), result.density().mu.sel(order=3).item()]

    as_released = [
        -0.15740448453556222 - 0.08871754810565148j,
        0.0009253101355907178 + 0.01250883971410361j,
        -0.01733482968071478,
    ]
    released = rfdiagmc.open_result(STORES / "format2-shells.zarr")
    assert released.finished
    np.testing.assert_allclose(numbers(released), as_released, rtol=1e-9)
    store = half_lost(released, tmp_path)
    resumed = run(STORES / "format2-shells.toml", store)
    np.testing.assert_allclose(numbers(resumed), as_released, rtol=1e-8)


def test_format_2_in_a_field(run, tmp_path):
    def numbers(result):
        data = result.self_energy(0.5, matsubara=1).sel(order=3).squeeze()
        return [*data.sigma.values.diagonal(), data.sigma_error.values[0, 0]]

    as_released = [
        (-0.01310438472294652 - 0.036623935964248074j),
        (-0.011289074942166723 - 0.04375676173601379j),
        (0.0026044213060629397 + 0.00931529382571187j),
    ]
    released = rfdiagmc.open_result(STORES / "format2-field.zarr")
    np.testing.assert_allclose(numbers(released), as_released, rtol=1e-9)
    resumed = run(STORES / "format2-field.toml", half_lost(released, tmp_path))
    np.testing.assert_allclose(numbers(resumed), as_released, rtol=1e-8)


def impurity_terms(result):
    """Of orders 2 and 3, at iω₀ and at a real time."""
    both = result.self_energy(matsubara=1), result.self_energy(time=[2.0])
    return np.concatenate([x.term.values[1:].ravel() for x in both])


def test_format_2_of_an_impurity(run, tmp_path):
    as_released = [
        -0.03035803937899789 - 0.12996551259937683j,
        -0.024723893459612317 + 0.008896150094083058j,
        -0.0571535887045089 - 0.010742768888248194j,
        -0.013100514760567825 - 0.007450320000754141j,
    ]
    released = rfdiagmc.open_result(STORES / "format2-impurity.zarr")
    assert released.finished
    np.testing.assert_allclose(impurity_terms(released), as_released, rtol=1e-9)
    resumed = run(STORES / "format2-impurity.toml", half_lost(released, tmp_path))
    np.testing.assert_allclose(impurity_terms(resumed), as_released, rtol=1e-8)


def test_format_1_of_a_dmft_loop(run, tmp_path):
    as_released = [
        -0.01867877370736619 - 0.11534491789531809j,
        -0.013746645860693366 + 0.004186744056197966j,
        0.0128713608918402 - 0.021740264537050573j,
        -0.019193941785710572 - 0.01974316055711474j,
    ]
    released = rfdiagmc.open_result(STORES / "loop1.zarr")
    assert released.converged
    history = released.history()
    assert history.change.values.tolist() == [1.0273471364263553, 0.07289590627078257]
    assert history.mu.values.tolist() == [0.1152419953070899, 0.11416295406717453]
    np.testing.assert_allclose(impurity_terms(released), as_released, rtol=1e-9)

    # The last bath follows from the stored iteration before it, and so owes nothing to the fit.
    store = shutil.copytree(released.path, tmp_path / "a.zarr")
    for chunk in chunk_files(max(store.glob("iteration-*")))[::2]:
        chunk.unlink()
    resumed = run(STORES / "loop1.toml", store)
    assert resumed.converged
    np.testing.assert_allclose(impurity_terms(resumed), as_released, rtol=1e-8)


def test_format_3(run, tmp_path):
    """With the determinants of a lattice: Σ, the vacuum and χ, at a δμ that is not favoured too."""

    def numbers(result):
        data = result.self_energy(matsubara=1).sel(order=4, delta_mu=0.05).squeeze()
        chi = result.susceptibility("spin", matsubara=1).chi.values[-1, 1].item()
        pairs = result.thermodynamics().double_occupancy.values[-1, 1].item()
        return [data.sigma.item(), data.sigma_error.item(), chi, pairs]

    as_released = [
        -0.09306994119363209 - 0.18135665231904224j,
        0.004343924077904002 + 6.943728237333857e-05j,
        0.9970250889609766,
        0.03786894172265484,
    ]
    released = rfdiagmc.open_result(STORES / "format3.zarr")
    assert released.finished
    np.testing.assert_allclose(numbers(released), as_released, rtol=1e-7)
    resumed = run(STORES / "format3.toml", half_lost(released, tmp_path))
    np.testing.assert_allclose(numbers(resumed), as_released, rtol=1e-6)


def test_format_3_keeps_the_blocks_of_a_large_sum():
    """They are not stored, and the small stores have one each. Another count would lose samples."""
    families = rfdiagmc.open_result(STORES / "format3.zarr")._store.manifest.families
    names = (f"matsubara_{x}_order4" for x in ("sigma", "vacuum", "response"))
    large = [replace(families[x], order=n, samples=10**8) for x in names for n in (2, 6, 9)]
    assert [x.blocks for x in large] == [96, 96, 2514, 96, 96, 449, 96, 96, 636]
