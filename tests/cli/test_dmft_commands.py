"""The launcher, the pictures and the exports, on the store of a DMFT loop."""

import os
import re
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib import image

import rfdiagmc
from rfdiagmc.cli import main
from rfdiagmc.cli.views import _DMFT_QUANTITIES
from rfdiagmc.cli.workflows import shipped
from rfdiagmc.runfile.document import as_text, parse
from runs import ROOT

pytestmark = [
    pytest.mark.filterwarnings("ignore::rfdiagmc.AccuracyWarning"),
    pytest.mark.xdist_group("dmft commands"),
]

SQUARE = {"size": [16, 16], "t": 0.25}
BETHE = {"density_of_states": {"shape": "semicircle", "half_width": 1.0}}
OMEGA = np.linspace(-3, 3, 31)


def loop(band, max_order=2, **dmft):
    return {
        "model": band | {"U": 0.5, "filling": 0.85, "temperature": 0.2},
        "series": {"max_order": max_order},
        "sampling": {"samples": 500, "seeds": 2},
        "analysis": {"omega": {"start": -3.0, "stop": 3.0, "step": 0.2}},
        "dmft": {"tolerance": 0.1} | dmft,
    }


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def square(tmp_path_factory):
    store = tmp_path_factory.mktemp("dmft") / "square.zarr"
    return rfdiagmc.run(loop(SQUARE), store, workers=0, quiet=True)


def command(capsys, line, code=0):
    assert main(line.split()) == code
    return "".join(capsys.readouterr())


def written(config):
    Path("a.toml").write_text(as_text(config), "utf-8")


def pictures(pattern):
    return {x.name for x in Path().glob(pattern) if image.imread(x).std() > 0.03}


def test_a_run_reports_and_draws(capsys, square):
    shutil.copytree(square.path, "a.zarr")
    written(loop(SQUARE))
    output = command(capsys, "run a.toml --workers 0")
    answer = square.estimate()
    data = answer.conductivity().merge(answer.thermodynamics()[["energy"]], compat="override")
    for label in ("energy", "dc resistivity", "thermopower"):
        value, bar = re.search(rf"^  {label} +(\S+) ± (\S+)", output, re.MULTILINE).groups()
        assert float(value) == pytest.approx(data[label.split()[-1]].item(), abs=float(bar) / 10)
    assert "DMFT's own solution" in output
    assert pictures("*.png") == {"a.png", "a-zone.png", "a-response.png", "a-convergence.png"}
    assert "no iteration is left" in command(capsys, "run a.toml --dry-run")
    assert "DMFT, converged after 2" in command(capsys, "status a.zarr")
    assert "agrees" in command(capsys, "verify a.zarr --chunks 1")


def test_a_loop_that_has_not_converged_has_its_own_exit_code(capsys):
    np.savetxt("dos.dat", [[-1, 0], [0, 1], [1, 0]])
    written(loop({"density_of_states": {"file": "dos.dat"}}, max_iterations=1))
    assert "about 1 at order 2" in command(capsys, "run a.toml --dry-run")
    assert not Path("a.zarr").exists()
    output = command(capsys, "run a.toml --workers 0", 3)
    assert "NOT RELIABLE" in output and "resistivity" not in output
    assert pictures("*.png") == {"a.png", "a-convergence.png"}
    assert "NOT converged" in command(capsys, "status a.zarr")
    assert "no momenta" in command(capsys, "plot a.zarr --kind zone", 2)
    assert "velocities" in command(capsys, "plot a.zarr --kind response", 2)


@pytest.mark.slow
def test_a_damaged_last_iteration_is_computed_again(capsys, square):
    shutil.copytree(square.path, "a.zarr")
    shutil.rmtree(min(Path("a.zarr").glob("iteration-002-*/imaginary_time_*")))
    assert "damaged" in command(capsys, "status a.zarr")
    assert "repeat the run" in command(capsys, "export a.zarr --quantity estimate", 2)
    again = rfdiagmc.run(loop(SQUARE), "a.zarr", workers=0, quiet=True)
    assert again._store.finished
    xr.testing.assert_equal(again.history().weight, square.history().weight)


@pytest.mark.parametrize(
    "line, words",
    [
        ("merge {} --into b.zarr", "cannot be merged"),
        ("plot {} --kind resummed", "choose from"),
        ("plot {} --order 2", "no --order"),
        ("export {} --quantity estimate --k X", "no --k"),
        ("export {} --quantity estimate --U 2", "must be 0.5"),
        ("export {} --quantity estimate --matsubara 4 -o a.npz", "along `omega`"),
        ("export {} -o a.npz", "--quantity estimate"),
    ],
)
def test_what_a_loop_refuses(capsys, square, line, words):
    assert words in command(capsys, line.format(square.path), 2)
    assert not list(Path().iterdir())


def test_dcore_gets_both_spins_with_the_hartree_term(capsys, square):
    command(capsys, f"export {square.path} --quantity estimate -o sigma_w.npz")
    expected = square.estimate().self_energy(omega=OMEGA).sigma.values + 0.5 * 0.85 / 2
    with np.load("sigma_w.npz") as file:
        assert sorted(file) == ["data0", "data1", "omega"]
        np.testing.assert_allclose(file["omega"], OMEGA, atol=1e-12)
        for block in ("data0", "data1"):
            np.testing.assert_allclose(file[block], expected[:, None, None], atol=1e-6, strict=True)


def test_the_bath_reads_back_and_gives_the_loops_sigma(capsys, square):
    command(capsys, f"export {square.path} --quantity bath -o Delta.dat")
    level = re.search(r"^# level = (\S+)", Path("Delta.dat").read_text("utf-8"), re.MULTILINE)[1]
    model = {"U": 0.5, "temperature": 0.2, "level": float(level), "bath": {"file": "Delta.dat"}}
    config = {x: loop(SQUARE)[x] for x in ("series", "sampling")} | {"model": model}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        solved = rfdiagmc.solve(config)
    found, expected = (x.self_energy(omega=OMEGA).sigma for x in (solved, square.estimate()))
    assert abs(found - expected).max() < 0.02 * abs(expected.imag).max()


def test_a_scan_has_the_transport(capsys):
    written(loop(BETHE))
    output = command(capsys, "scan a.toml --temperature 0.2 0.3 --workers 0")
    assert "resistivity" in output and "thermopower" in output
    data = xr.load_dataset("a.scan/summary.nc")
    assert data.converged.all() and data.resistivity.diff("temperature") > 0
    assert pictures("a.scan/*.png") == {"summary.png"}


@pytest.mark.slow
@pytest.mark.parametrize("values", ["--U 0 0.5", "--filling 0.8 1"])
def test_a_scan_with_a_loop_that_has_not_converged(capsys, values):
    written(loop(BETHE, max_iterations=1))
    assert "has not converged in" in command(capsys, f"scan a.toml {values} --workers 0", 3)
    assert not xr.load_dataset("a.scan/summary.nc").converged.all()


@pytest.mark.slow
def test_every_other_plot_and_export(capsys, square):
    for kind in ("orders", "spectrum"):
        command(capsys, f"plot {square.path} --kind {kind} -o {kind}.png")
    assert len(pictures("*.png")) == 2
    for quantity in _DMFT_QUANTITIES:
        command(capsys, f"export {square.path} --quantity {quantity} -o a.nc")
        assert all("long_name" in x.attrs for x in xr.load_dataset("a.nc").data_vars.values())
    for quantity in ("estimate-green", "occupation"):
        command(capsys, f"export {square.path} --quantity {quantity} --k X 1/2,1/2 -o a.nc")
        assert xr.load_dataset("a.nc").kx.values.tolist() == [1, 0.5]


@pytest.mark.slow
@pytest.mark.skipif("TRIQS_PYTHON" not in os.environ, reason="it needs a Python with TRIQS")
def test_triqs_reads_sigma(capsys, square):
    command(capsys, f"export {square.path} --quantity estimate --spin-blocks -o a.h5")
    script = (
        "import numpy, triqs.gf, h5\n"
        "down = h5.HDFArchive('a.h5', 'r')['sigma']['down']\n"
        "numpy.save('a.npy', [[x.value for x in down.mesh], down.data[:, 0, 0]])"
    )
    subprocess.run([os.environ["TRIQS_PYTHON"], "-c", script], check=True)
    expected = [OMEGA, square.estimate().self_energy(omega=OMEGA).sigma]
    np.testing.assert_allclose(np.load("a.npy"), expected, atol=1e-9)


@pytest.mark.slow
def test_the_lattice_beside_dmft(capsys, monkeypatch):
    configs = {x: parse(shipped()[x])[0] for x in ("nonlocal", "nonlocal-dmft")}
    lattice, local = configs.values()
    assert local["model"] == lattice["model"] | {"U": lattice["analysis"]["U"][0]}
    for name, config in configs.items():
        config["model"]["size"], config["series"]["max_order"] = [8, 8], 2
        config["sampling"] = config.get("sampling", {}) | {"samples": 500, "seeds": 2}
        Path(f"{name}.toml").write_text(as_text(config), "utf-8")
    tiny = shipped() | {x: Path(f"{x}.toml") for x in configs}
    monkeypatch.setattr("rfdiagmc.cli.workflows.shipped", lambda: tiny)
    command(capsys, "figure nonlocal --workers 0")
    assert pictures("runs/*.png") == {"nonlocal.png"}


def executed(page):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
        exec(block, names)
    return names


@pytest.mark.slow
def test_the_manuals_own_loop_agrees_with_dmft():
    names = executed("docs/how-to/own-loop.md")
    assert names["change"] < 1e-3
    config = {x: names["config"][x] for x in ("series", "sampling")} | {"dmft": {}}
    config["model"] = BETHE | {"U": names["U"], "temperature": names["temperature"], "filling": 1}
    answer = rfdiagmc.run(config, "a.zarr", workers=0, quiet=True).estimate()
    expected = answer.self_energy(omega=names["omega"]).sigma
    assert abs(names["answer"].sigma - expected).max() < 0.02 * abs(expected.imag).max()


@pytest.mark.slow
def test_the_tutorial():
    names = executed("docs/tutorials/dmft.md")
    assert names["particle"].weight == pytest.approx(0.72, abs=0.01)
    assert names["transport"].resistivity == pytest.approx(0.27, abs=0.01)
