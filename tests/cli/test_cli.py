import csv
import re
import subprocess
import sys
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib import image

import rfdiagmc
from rfdiagmc.cli import main
from rfdiagmc.cli.workflows import shipped
from rfdiagmc.plots.paper import FIGURES
from rfdiagmc.plots.studies import STUDIES
from rfdiagmc.runfile.document import as_text, parse
from rfdiagmc.runfile.reader import read_run
from runs import hubbard

pytestmark = pytest.mark.filterwarnings("ignore::rfdiagmc.AccuracyWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(capsys, line, code=0):
    assert main(line.split()) == code
    return "".join(capsys.readouterr())


def assert_picture(path):
    assert image.imread(path).std() > 0.05


def test_from_init_to_export(capsys):
    command(capsys, "init")
    assert "exists already" in command(capsys, "init", 2)
    assert re.search(
        r"CPU time: .*\nAnalysis: about [1-9]", command(capsys, "run run.toml --dry-run")
    )
    assert not Path("run.zarr").exists()

    output = command(capsys, "run run.toml --workers 0")
    result = rfdiagmc.open_result("run.zarr")
    data = result.self_energy([1.0, 2.0], matsubara=2)
    assert "Executor: numba" in output.splitlines()
    printed = result.self_energy(0.6, matsubara=1, delta_mu=0).term.sel(order=4).item()
    assert f"{printed.imag:.6g}" in output.split()
    assert output.count("Plot: run.png") == 1
    assert_picture("run.png")
    assert "run.zarr: finished" in command(capsys, "status run.zarr").splitlines()

    command(capsys, "export run.zarr --matsubara 2 --U 1 2")
    exported = xr.load_dataset("run.nc")
    np.testing.assert_array_equal(exported.sigma_real + 1j * exported.sigma_imag, data.sigma)
    assert exported.attrs["run_file"] == Path("run.toml").read_text()
    assert all("long_name" in variable.attrs for variable in exported.variables.values())
    command(capsys, "export run.zarr --matsubara 2 --U 1 2 -o table.csv")
    rows = list(csv.DictReader(Path("table.csv").read_text().splitlines()))
    wanted = {"U": 2, "order": 3, "delta_mu": 0, "n": 1}
    (row,) = (x for x in rows if all(float(x[key]) == wanted[key] for key in wanted))
    assert float(row["term_error_imag"]) == data.term_error.sel(wanted).item().imag


@pytest.mark.parametrize(
    "model",
    [
        {},
        pytest.param({"kanamori": {"U": 1}}, marks=pytest.mark.slow),
        {"kanamori": {"U": 1}, "t": None},
    ],
)
def test_every_plot_and_export(capsys, model):
    config = hubbard(
        [2, 2], 3, delta_mu=[0, 0.1, 0.2], model=model, samples=9, k={"path": ["G", "M"]}
    )
    if "t" in model:
        config["model"] |= {"size": None, "t_prime": None, "hamiltonian": [[0, "1j"], ["-1j", 0.5]]}
        config["sampling"]["k"] = None
    Path("a.toml").write_text(as_text(config))
    command(capsys, "run a.toml --workers 0")
    for kind in ("resummed", "spectrum"):
        command(capsys, f"plot a.zarr --kind {kind}")
        assert_picture(f"a-{kind}.png")
    for quantity, column in (("resummed", "spread"), ("green", "spectral"), ("density", "density")):
        command(capsys, f"export a.zarr --quantity {quantity} -o a.csv")
        assert {column, f"{column}_real"} & set(Path("a.csv").read_text().split()[0].split(","))


def test_text_in_a_csv_is_no_formula():
    data = xr.Dataset({"x": ("name", [-1.0])}, {"name": ["=1+1"]})
    assert rfdiagmc.export(data, "a.csv").read_text().splitlines()[1] == "'=1+1,-1.0"


@pytest.mark.slow
def test_the_papers_figures(capsys, monkeypatch):
    """The shipped workflows, shrunk to tiny lattices and a few samples."""
    tiny = {}
    for name in {name for figure in FIGURES.values() for name in figure.workflows}:
        config = parse(shipped()[name])[0]
        config["model"]["size"] = [2, 2]
        config["sampling"] |= {"k": [[0, 1]], "samples": 2, "seeds": 2}
        tiny[name] = Path(f"{name}.toml")
        tiny[name].write_text(as_text(config))
    monkeypatch.setattr("rfdiagmc.cli.workflows.shipped", lambda: tiny)
    command(capsys, "figure all --workers 0")
    assert len(FIGURES) == 10
    for name in FIGURES:
        assert_picture(f"runs/{name}.png")
    command(capsys, "plot runs/diagram-32.zarr")
    command(capsys, "export runs/diagram-32.zarr")
    assert xr.load_dataset("runs/diagram-32.nc").topology.values.tolist() == [40]


def test_a_workflow_comes_with_its_input(capsys):
    assert "three-band" in command(capsys, "init --list").split()
    Path("work").mkdir()
    command(capsys, "init three-band work/mine.toml")
    assert read_run("work/mine.toml").expansion.model.orbitals == 3


def test_a_molecule_reports_its_electrons_and_its_ionisation(capsys):
    command(capsys, "init water")
    Path("water.toml").write_text(Path("water.toml").read_text().replace("order = 4", "order = 2"))
    output = command(capsys, "run water.toml --workers 0")
    assert re.search(r"\n +2 +10 ± \S+ +0\.304", output)
    assert re.search(r"ionisation energy +0\.30 ± ", output)
    assert_picture("water.png")
    command(capsys, "export water.zarr --quantity ionisation -o a.nc")
    assert xr.load_dataset("a.nc").ionisation_energy == pytest.approx(0.304, abs=1e-3)


def test_a_dry_run_warns_and_a_run_shows_an_orbital_that_interacts(capsys):
    model = {"hamiltonian": [[-4, 0.1], [0.1, 0]], "kanamori": [{"U": 0.5, "orbitals": [1]}]}
    config = {"model": model | {"temperature": 0.25, "filling": 1}, "series": {"max_order": 2}}
    Path("a.toml").write_text(as_text(config))
    with warnings.catch_warnings(action="always"):
        assert "model.filling counts all 2 orbitals" in command(capsys, "run a.toml --dry-run")
    assert "element (1, 1)" in command(capsys, "run a.toml --workers 0")


@pytest.mark.slow
def test_a_material_reports_a_mass_for_each_orbital(capsys):
    command(capsys, "init material")
    config, _ = parse(Path("material.toml"))
    config["model"]["size"], config["sampling"]["samples"] = [6, 6, 6], 1024
    Path("material.toml").write_text(as_text(config))
    masses = re.findall(
        r"mass, orbital \d +(\S+)", command(capsys, "run material.toml --workers 0")
    )
    assert_picture("material-zone.png")
    command(capsys, "export material.zarr --quantity mass -o a.nc")
    np.testing.assert_allclose(xr.load_dataset("a.nc").mass[0], np.array(masses, float), atol=0.05)


def test_topologies(capsys):
    assert len(command(capsys, "topologies 4").splitlines()) == 12
    command(capsys, "topologies 4 --draw 3")
    assert_picture("topology-4-3.png")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run none.toml", "cannot be read"),
        ("run", "required"),
        ("run a.toml --workers -1", "workers must be"),
        ("status none.zarr", "no store here"),
        ("init demi", "did you mean demo?"),
        ("figure 3", "no figure"),
        ("topologies 12", "limited to 8"),
    ],
)
def test_bad_input_is_one_line_and_exit_code_two(capsys, line, message):
    (output,) = command(capsys, line, 2).splitlines()
    assert message in output


def test_help_needs_none_of_the_stack():
    script = "import sys, atexit, rfdiagmc.cli as c; atexit.register(lambda: print(*sys.modules))"
    arguments = [sys.executable, "-c", script + "; c.main(['run', '--help'])"]
    words = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout.split()
    assert "--dry-run" in words
    assert not {"numpy", "xarray", "dask"} & set(words)


def test_plots_and_exports_of_selections(run):
    data = run(hubbard([2, 2], 3, k=[[0, 0], [0, 1]], method="full")).self_energy(matsubara=7)
    assert len(rfdiagmc.plots.convergence(data).containers) == 7
    for wrong in (data.sigma, data.sel(n=0), data.sel(order=3)):
        with pytest.raises(rfdiagmc.InputError, match="whole dataset"):
            rfdiagmc.plots.convergence(wrong)
    for selection in (data.set_xindex(["kx", "ky"]), data.sigma):
        exported = xr.load_dataset(rfdiagmc.export(selection, "a.nc"))
        np.testing.assert_array_equal(exported.sigma_imag, data.sigma.imag)


@pytest.mark.parametrize("current", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_response_from_run_to_plots_and_exports(capsys, current):
    config = hubbard([8, 8], 2, samples=300, seeds=4, series={"thermodynamics_order": None})
    q = {"path": ["G", "X"], "every": 2}
    config["response"] = {"operators": ["spin", *["current"] * current], "q": q, "max_order": 2}
    config["analysis"] = {"U": 0.4, "eta": 0.3, "omega": {"start": -2, "stop": 2, "step": 0.5}}
    Path("a.toml").write_text(as_text(config))
    output = command(capsys, "run a.toml --workers 0")
    for label in ("double occupancy", "static χ", "Plot: a-response.png"):
        assert label in output
    assert ("dc resistivity" in output) == current
    assert_picture("a-response.png")
    for quantity, name in (
        ("charge", "structure_factor"),
        *[("conductivity", "resistivity")] * current,
        ("thermodynamics", "entropy"),
    ):
        command(capsys, f"export a.zarr --quantity {quantity}")
        exported = xr.load_dataset("a.nc")
        assert np.isfinite(exported[f"{name}_uncertainty"]).all()
        assert all("long_name" in variable.attrs for variable in exported.variables.values())
    command(capsys, "export a.zarr --quantity spin --matsubara 2 -o a.csv")
    assert len(Path("a.csv").read_text().splitlines()) == 1 + 3 * 2


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.slow
def test_the_studies(capsys, monkeypatch, name):
    study = STUDIES[name]
    config = parse(shipped()[study.workflow])[0]
    config["model"]["size"] = [8, 8]
    config["series"] |= {"max_order": 2, "thermodynamics_order": 2}
    config["sampling"] |= {"k": "X", "samples": 50, "seeds": 2}
    if "response" in config:
        config["response"] |= {"max_order": 2, "samples": 50}
    Path("tiny.toml").write_text(as_text(config))
    monkeypatch.setattr(
        "rfdiagmc.cli.workflows.shipped", lambda: defaultdict(lambda: Path("tiny.toml"))
    )
    monkeypatch.setitem(STUDIES, name, study._replace(values=study.values[-2:]))
    command(capsys, f"figure {name} --workers 0")
    assert_picture(f"runs/{name}.png")
