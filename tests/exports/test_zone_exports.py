"""Whole grids from a zone run's wedge, the layouts of TRIQS, and users' text."""

import os
import pickle
import subprocess
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import rfdiagmc
from rfdiagmc import InputError
from rfdiagmc.cli import main
from rfdiagmc.plots import sheets
from rfdiagmc.runfile.document import as_text

pytestmark = pytest.mark.filterwarnings("ignore::rfdiagmc.AccuracyWarning")

NAMES = ["$x^{$", "$y$", 'a"b,c', "=1+1"]
FULL = {"method": "full", "samples": None, "seeds": None}
CELL = [[1, 0], [0.5, 0.75]]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def second_order(model, **sampling):
    return {
        "model": {"temperature": 0.5, **model},
        "series": {"max_order": 2, "thermodynamics_order": 0, "delta_mu": 0.0},
        "sampling": {"samples": 64, "seeds": 2, **sampling},
        "analysis": {"U": 1.0},
    }


@pytest.fixture(scope="module")
def square(run):
    points = dict(zip(NAMES, [[0.5, 0], [1, 0], [1, 0.5], [0.5, 0.5]], strict=True))
    model = {"size": [8, 8], "t": 1.0, "t_prime": -0.3, "filling": 0.9, "points": points}
    config = second_order(model, k={"zone": 4}, samples=1024)
    config["response"] = {"operators": "spin", "q": {"zone": 4}, "max_order": 2}
    config["analysis"] = {"U": 2.0, "omega": {"start": -3, "stop": 3, "step": 1}, "path": NAMES}
    return run(config)


def p_band(x, y):
    """A rotation swaps these orbitals, a mirror flips a sign, and −k needs a transpose."""
    mixing = 0.4 * np.sin(x) * np.sin(y)
    odd = 0.3j * np.sin(x), 0.3j * np.sin(y)
    return [[-np.cos(x), mixing, odd[0]], [mixing, -np.cos(y), odd[1]], [-odd[0], -odd[1], 0.5]]


@pytest.fixture(scope="module")
def orbitals(run):
    model = {"size": [3, 3], "hamiltonian": p_band, "kanamori": {"U": 0.5, "J": 0.1}, "mu": 0.3}
    # A sampled `static` has the symmetry only within its noise.
    return run(second_order(model, k="zone", **FULL))


def grid(*lengths):
    return [2 * np.array(site) / lengths for site in np.ndindex(*lengths)]


def exported(data, **options):
    return xr.load_dataset(rfdiagmc.export(data, "data.nc", **options))


@pytest.mark.slow
def test_the_exported_occupation_has_the_filling_of_the_grid(square):
    data = square.estimate().momentum_distribution()
    wedge, whole = exported(data), exported(data, unfold=True)
    for mean in (wedge.occupation.weighted(wedge.multiplicity).mean(), whole.occupation.mean()):
        assert 2 * mean.item() == pytest.approx(0.865, abs=2e-3)


def test_a_wedge_has_its_weights_and_unfolds(square):
    data = square.self_energy(2, matsubara=1).sel(order=2).squeeze()
    wedge, whole = exported(data), exported(data, unfold=True)
    assert wedge.multiplicity.values.tolist() == [1, 4, 2, 4, 4, 1]
    everywhere = square.self_energy(2, matsubara=1, k=grid(4, 4)).sigma.sel(order=2)
    mean = wedge.sigma_imag.weighted(wedge.multiplicity).mean()
    assert mean.item() == pytest.approx(everywhere.imag.mean().item())
    assert (whole.multiplicity == 1).all()
    # The weights carry all that unfolding needs, in any order and through a file.
    xr.testing.assert_equal(exported(wedge.sigma_imag[::-1], unfold=True), whole[["sigma_imag"]])
    assert rfdiagmc.export(wedge, "a.csv").read_text().splitlines()[0].endswith(",multiplicity")
    assert "multiplicity" not in square.self_energy(2, matsubara=1, k=["X", "M"])


def test_unfolding_gives_what_the_whole_grid_gives(square, orbitals):
    for method, key, momenta in (
        (lambda **q: square.susceptibility("spin", 2, matsubara=2, **q), "q", grid(4, 4)),
        (lambda **k: orbitals.green_function(1, omega=[0, 1], eta=0.5, **k), "k", grid(3, 3)),
    ):
        whole = exported(method(), unfold=True).drop_vars("multiplicity")
        expected = exported(method(**{key: momenta}))
        xr.testing.assert_allclose(whole, expected, atol=1e-12)
    data = orbitals.self_energy(1, matsubara=1)
    sizes = abs(data.sigma)
    whole = exported(xr.Dataset({"signed": sizes, "sigma_error": sizes}), unfold=True)
    assert whole.signed.min() < 0
    xr.testing.assert_equal(whole.sigma_error, abs(whole.signed))


def test_what_cannot_be_unfolded_is_refused(square, orbitals):
    data = orbitals.self_energy(1, matsubara=1)
    for wrong, message in (
        (data.isel(k=[0, 1]), "own momenta once"),
        (data.isel(row=0, column=1), "whole matrices"),
        (data.isel(k=0), "own momenta"),
        (square.self_energy(2, matsubara=1, k="X"), "own momenta"),
    ):
        with pytest.raises(InputError, match=message):
            exported(wrong, unfold=True)
    with pytest.raises(InputError, match=r"end in \.h5"):
        exported(data, spin_blocks=True)
    assert main(["export", str(square.path), "--unfold", "--k", "X"]) == 2


def test_k_chooses_the_momenta_of_a_response(square):
    command = ["export", str(square.path), "--quantity", "spin", "--matsubara", "1", "-o", "a.nc"]
    assert main([*command, "--k", 'a"b,c', "1/3,0"]) == 0
    found = xr.load_dataset("a.nc")
    np.testing.assert_allclose([found.qx, found.qy], [[1, 1 / 3], [0.5, 0]])


def test_names_are_drawn_as_typed_and_no_legend_covers_a_map(square):
    def doubtful(**where):
        data = square.green_function(2, eta=1, **where).isel(order=-1, delta_mu=0)
        return data.assign(reliable=data.acausal & False)

    figure, (row,) = sheets.sheet(1, 3)
    rfdiagmc.plots.spectrum(green := doubtful(omega=[0, 1], path=NAMES), row[0])
    rfdiagmc.plots.fermi_map(doubtful(omega=0, k={"mesh": 5}), row[1])
    renamed = {"spectral": NAMES[0], "spectral_error": f"{NAMES[0]}_uncertainty"}
    rfdiagmc.plots.along_k(green.rename(renamed), NAMES[0], row[2])
    figure.draw_without_rendering()
    labels = row[0].get_xticklabels()
    assert [x.get_text().strip() for x in labels] == NAMES
    assert not any(x.get_parse_math() for x in labels)
    for ax in row[:2]:
        legend = ax.get_legend().get_window_extent()
        assert not legend.overlaps(ax.bbox)
        assert not legend.overlaps(ax.title.get_window_extent())


@pytest.mark.parametrize("name", ["x::y.nc", "~.nc", "~/a.nc", "~/a.csv", "s3::a.h5", "$x^{$.dat"])
def test_a_path_is_taken_as_it_is(name, monkeypatch):
    monkeypatch.setenv("HOME", str(Path("home").absolute()))
    Path("~").mkdir()
    data = xr.Dataset({"sigma": ("n", [1j])}, {"n": [0]}, {"temperature": 1})
    assert rfdiagmc.export(data, name).stat().st_size


def test_the_summary_of_a_scan_keeps_earlier_values(capsys, monkeypatch):
    monkeypatch.setattr("rfdiagmc.plots.style.save", lambda figure, path: path)

    def scanned(*values, **series):
        config = second_order({"size": [2, 2], "t": 1.0, "filling": 0.9}, k=["X"])
        config["series"] |= series
        Path("a.toml").write_text(as_text(config))
        assert main(["scan", "a.toml", "--workers", "0", "--temperature", *values]) == 0
        return xr.load_dataset("a.scan/summary.nc")

    first = scanned("0.5", "0.6")
    Path("a.scan/temperature-9.zarr").mkdir()
    warnings.filterwarnings("always", "the summary leaves out")
    second = scanned("0.7", max_order=3, thermodynamics_order=None)
    assert "leaves out temperature-9.zarr" in capsys.readouterr().err
    assert second.temperature.values.tolist() == [0.5, 0.6, 0.7]
    xr.testing.assert_equal(second[list(first)].isel(temperature=[0, 1]), first)
    assert second.energy_reliable[:2].values.tolist() == [False, False]


def with_spin(run, order, mixing=0.0):
    """Two orbitals in a field; the first is the lower for either spin."""
    h = np.kron([[-0.2, 0.1], [0.1, 0.3]], np.eye(2)) + np.kron(
        np.eye(2), [[-0.1, mixing], [mixing, 0.1]]
    )
    places = [0, 2, 1, 3] if order == "blocks" else [0, 1, 2, 3]
    model = {"hamiltonian": h[places][:, places], "spin_orbitals": True, "Spin_Order": order}
    config = second_order(model | {"kanamori": {"U": 0.3}, "mu": 0.0})
    config["series"]["max_order"] = 1
    return run(config).green_function(0, matsubara=2), h


@pytest.mark.parametrize("order", ["interleaved", "blocks"])
def test_spin_blocks_follow_the_order_of_the_model(run, order):
    data, h = with_spin(run, order)
    with h5py.File(rfdiagmc.export(data, "g.h5", spin_blocks=True)) as file:
        assert file["green"].attrs["Format"] == "BlockGf"
        for name, block in (("up", h[::2, ::2]), ("down", h[1::2, 1::2])):
            free = np.linalg.inv(0.5j * np.pi * np.eye(2) - block)
            np.testing.assert_allclose(file[f"green/{name}/data"][2] @ [1, 1j], free, atol=1e-12)


def test_a_zone_is_one_function_for_triqs(square):
    command = ["export", str(square.path), "--order", "2", "--matsubara", "3", "-o", "a.h5"]
    assert main([*command, "--unfold", "--spin-blocks"]) == 0
    with h5py.File("a.h5") as file:
        assert file["sigma/down/data"].shape == (16, 6, 1, 1, 2)
        assert file["sigma/down/mesh/MeshComponent0/dims"][()].tolist() == [4, 4, 1]


# TRIQS has a Python of its own. It reads every entry, and hands back what its objects hold.
_READER = """
import pickle, sys
from h5 import HDFArchive
from triqs.gf import BlockGf, Gf, MeshProduct

def plain(x):
    if isinstance(x, BlockGf):
        return {name: plain(block) for name, block in x}
    if isinstance(x, Gf):
        meshes = x.mesh.components if isinstance(x.mesh, MeshProduct) else [x.mesh]
        found = {type(m).__name__: [p.value for p in m] for m in meshes}
        found = {n: [list(map(float, v)) if "Zone" in n else complex(v) for v in values]
                 for n, values in found.items()}
        return found | {"data": x.data.tolist()}
    if isinstance(x, dict):
        return {key: plain(value) for key, value in x.items()}
    if isinstance(x, list):
        return [plain(value) for value in x]
    return x.tolist() if hasattr(x, "tolist") else x

def read(name):
    with HDFArchive(name, "r") as file:
        return {key: plain(file[key]) for key in file}

with open("read.pickle", "wb") as file:
    pickle.dump([read(name) for name in sys.argv[1:]], file)
"""

needs_triqs = pytest.mark.skipif(
    "TRIQS_PYTHON" not in os.environ, reason="TRIQS_PYTHON names no Python that has TRIQS"
)


def through_triqs(*datasets, **options):
    paths = [rfdiagmc.export(x, f"{i}.h5", **options) for i, x in enumerate(datasets)]
    subprocess.run([os.environ["TRIQS_PYTHON"], "-I", "-c", _READER, *paths], check=True)
    return pickle.loads(Path("read.pickle").read_bytes())


def frequencies(function):
    return np.array(function.get("MeshImFreq") or function["MeshReFreq"])


def oblique_band(x, y):
    """With the symmetry k → −k alone, and that only with a transpose."""
    mixing = 0.3 * (1 + np.exp(1j * x) + 0.5 * np.exp(1j * y))
    return [[-np.cos(x), mixing], [np.conj(mixing), 0.2 - 0.4 * np.cos(x - y)]]


@pytest.fixture(scope="module")
def oblique(run):
    model = {"size": [4, 3], "hamiltonian": oblique_band, "cell": CELL, "kanamori": {"U": 0.5}}
    return run(second_order(model | {"mu": 0.3}, k="zone", **FULL))


@pytest.mark.slow
@needs_triqs
@pytest.mark.parametrize("unfold", [False, True])
@pytest.mark.parametrize("spin_blocks", [False, True])
@pytest.mark.parametrize("axis", [{"matsubara": 3}, {"omega": [-1, 0, 1], "eta": 0.5}])
def test_dysons_equation_in_triqs(oblique, axis, spin_blocks, unfold):
    pair = (x(1, **axis).sel(order=2) for x in (oblique.self_energy, oblique.green_function))
    sigma, green = through_triqs(*pair, unfold=unfold, spin_blocks=spin_blocks)
    static = np.reshape(sigma["constants"]["static"], (2, 2))
    listed = np.pi * np.transpose([sigma["coordinates"][x] for x in ("kx", "ky")])
    functions = zip(*([x] if unfold else x for x in (sigma["sigma"], green["green"])), strict=True)
    for index, both in enumerate(functions):
        for spin in ("up", "down") if spin_blocks else (None,):
            s, g = (x[spin] if spin else x for x in both)
            k = np.array(g["MeshBrZone"])[:, :2] @ np.transpose(CELL) if unfold else listed[[index]]
            h = np.array([oblique_band(*x) for x in k])[:, None]
            z = frequencies(g)[:, None, None] + 1j * axis.get("eta", 0) + 0.3
            inverse = z * np.eye(2) - h - static - s["data"]
            assert np.abs(s["data"]).max() > 1e-4
            assert abs(inverse @ g["data"] - np.eye(2)).max() < 1e-12


@pytest.mark.slow
@needs_triqs
def test_estimates_responses_and_spinors_in_triqs(square, run):
    answer = square.estimate()
    chi = answer.susceptibility("spin", matsubara=3)
    both = answer.self_energy(matsubara=3), answer.green_function(matsubara=3)
    read, sigma, green = through_triqs(chi, *both, unfold=True)
    x, y, _ = np.transpose(green["green"]["MeshBrZone"])
    band = -2 * (np.cos(x) + np.cos(y)) + 1.2 * np.cos(x) * np.cos(y)
    shift = sigma["constants"]["mu"] - sigma["constants"]["static"]
    inverse = frequencies(green["green"]) + shift - band[:, None]
    inverse -= np.squeeze(sigma["sigma"]["data"])
    np.testing.assert_allclose(inverse * np.squeeze(green["green"]["data"]), 1, atol=1e-12)

    (wedge,) = through_triqs(chi)
    for function in (read["chi"], wedge["chi"][0]):
        np.testing.assert_allclose(frequencies(function), 1j * np.pi * np.arange(-2, 3))
    expected = answer.susceptibility("spin", matsubara=3, q=np.transpose([x, y]) / np.pi)
    np.testing.assert_allclose(np.squeeze(read["chi"]["data"])[:, 2:], expected.chi, atol=1e-12)

    (kept, _), (mixed, h) = with_spin(run, "blocks"), with_spin(run, "interleaved", 0.2)
    kept, mixed = (x["green"] for x in through_triqs(kept, mixed, spin_blocks=True))
    assert (list(kept), list(mixed)) == (["up", "down"], ["ud"])
    inverse = frequencies(mixed["ud"])[:, None, None] * np.eye(4) - h
    assert abs(inverse @ mixed["ud"]["data"] - np.eye(4)).max() < 1e-12
