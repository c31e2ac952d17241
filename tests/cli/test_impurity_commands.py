"""The launcher, the pictures and the exports, on the store of an impurity."""

import inspect
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import image

import rfdiagmc
from rfdiagmc import plots
from rfdiagmc.cli import main
from rfdiagmc.cli.views import _LOCAL_QUANTITIES
from rfdiagmc.plots import impurity
from rfdiagmc.plots.style import sheet
from rfdiagmc.runfile.document import as_text

pytestmark = [
    pytest.mark.filterwarnings("ignore::rfdiagmc.AccuracyWarning"),
    pytest.mark.xdist_group("impurity commands"),
]

BATH = {"shape": "semicircle", "half_width": 1.0, "weight": 0.25}
OMEGA = np.linspace(-3, 3, 31)


def anderson(max_order=4, **model):
    return {
        "model": {"U": 0.6, "level": -0.2, "temperature": 0.1, "bath": BATH} | model,
        "series": {"max_order": max_order},
        "sampling": {"samples": 1000, "seeds": 4},
        "analysis": {"omega": {"start": -3.0, "stop": 3.0, "step": 0.2}},
    }


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def in_field(tmp_path_factory):
    store = tmp_path_factory.mktemp("impurity") / "field.zarr"
    return rfdiagmc.run(anderson(field=0.05), store, workers=0, quiet=True)


def command(capsys, line, code=0):
    assert main(line.split()) == code
    return "".join(capsys.readouterr())


def printed(output, label):
    return float(re.search(rf"^  {label} +(\S+)", output, re.MULTILINE)[1])


def test_from_init_to_merge(capsys):
    command(capsys, "init anderson")
    text = Path("anderson.toml").read_text("utf-8").replace("max_order = 8", "max_order = 4")
    Path("anderson.toml").write_text(text + "[sampling]\nsamples = 1000\nseeds = 4\n", "utf-8")
    assert "CPU time" in command(capsys, "run anderson.toml --dry-run")
    assert not Path("anderson.zarr").exists()

    output = command(capsys, "run anderson.toml --workers 0")
    result = rfdiagmc.open_result("anderson.zarr")
    term = result.self_energy(matsubara=1).term.sel(order=4).item()
    assert f"{term.imag:.6g}" in output.split()
    static = result.estimate().thermodynamics()
    for label, name in {
        "density per spin": "density",
        "double occupancy": "double_occupancy",
    }.items():
        assert printed(output, label) == pytest.approx(static[name].item(), abs=2e-3)
    assert printed(output, "level") == -0.3
    assert printed(output, "last time known") > 0
    assert image.imread("anderson.png").std() > 0.05

    assert re.search(r"real time, order 4 +12 of 12", command(capsys, "status anderson.zarr"))
    assert "All that was computed again agrees" in command(
        capsys, "verify anderson.zarr --chunks 1"
    )
    assert "impurity, U = 1" in command(capsys, "merge anderson.zarr --into joined.zarr")


def test_a_field_shows_both_spins(in_field, capsys):
    Path("field.toml").write_text(as_text(anderson(field=0.05)), "utf-8")
    shutil.copytree(in_field.path, "field.zarr")
    output = command(capsys, "run field.toml --workers 0")
    moment = printed(output, "density ↑") - printed(output, "density ↓")
    assert printed(output, "magnetisation") == pytest.approx(moment, abs=2e-3) and moment > 0

    *_, spectrum, bath = impurity.summary(in_field._store).axes
    drawn = {line.get_label(): line.get_ydata() for line in spectrum.lines}
    expected = in_field.estimate().green_function(omega=OMEGA).spectral_averaged
    np.testing.assert_allclose(drawn["spin down"], expected.sel(row=1, column=1), atol=1e-9)
    semicircle = np.sqrt((1 - OMEGA**2).clip(min=0)) / (2 * np.pi)
    np.testing.assert_allclose(bath.lines[0].get_ydata(), semicircle, atol=1e-4)
    for kind in ("orders", "spectrum"):
        command(capsys, f"plot field.zarr --kind {kind} --order 3")
        assert image.imread(f"field-{kind}.png").std() > 0.05


def test_discrete_levels_get_a_window_and_odd_orders_may_vanish(capsys):
    bath = {"levels": [-0.6, 0.0, 0.6], "couplings": [0.3, 0.3, 0.3]}
    Path("levels.toml").write_text(as_text(anderson(bath=bath, level=-0.3)), "utf-8")
    output = command(capsys, "run levels.toml --workers 0")
    assert "window" in output and "sharp lines" not in output
    assert re.findall(r"^ +(\d) ", output, re.MULTILINE) == ["1", "2", "4"]


def test_an_unfinished_store_says_so(in_field, capsys):
    shutil.copytree(in_field.path, "part.zarr")
    for chunk in Path("part.zarr").glob("*_order4_*/amplitude/c*"):
        chunk.unlink()
    output = command(capsys, "status part.zarr")
    assert "part.zarr: unfinished" in output and "not finished" in output
    command(capsys, "plot part.zarr --kind orders")
    command(capsys, "plot part.zarr --kind spectrum")


def test_every_quantity_is_exported(in_field, capsys):
    for quantity in _LOCAL_QUANTITIES:
        command(capsys, f"export {in_field.path} --quantity {quantity} -o {quantity}.nc")
        assert not {"k", "delta_mu"} & set(xr.load_dataset(f"{quantity}.nc").dims)
    expected = in_field.estimate().self_energy(omega=OMEGA).sigma.imag
    np.testing.assert_allclose(xr.load_dataset("estimate.nc").sigma_imag[0], expected, atol=1e-9)

    command(capsys, f"export {in_field.path} --order 3 --matsubara 2 -o third.csv")
    third = in_field.self_energy(matsubara=2).sigma.sel(order=3)
    np.testing.assert_allclose(pd.read_csv("third.csv").sigma_imag, third.imag.values.ravel())
    command(capsys, f"export {in_field.path} --quantity estimate --order 3 -o third.dat")
    assert "# order = 3" in Path("third.dat").read_text("utf-8")

    flags = "--quantity estimate-green --matsubara 2 --spin-blocks -o green.h5"
    command(capsys, f"export {in_field.path} {flags}")
    down = in_field.estimate().green_function(matsubara=2).green.sel(row=1, column=1)
    with h5py.File("green.h5") as file:
        np.testing.assert_allclose(file["green/down/data"][2:, 0, 0] @ [1, 1j], down)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        *((f"plot --kind {x}", "choose from summary") for x in ("zone", "resummed", "response")),
        *((f"export --quantity {x}", "choose from self-energy") for x in ("spin", "occupation")),
        ("plot --k X", "takes no --k"),
        ("plot --delta-mu 0", "takes no --delta-mu"),
        ("export --unfold", "takes no --unfold"),
        ("export --resolution 0.1", "takes no --resolution"),
        ("export --U 2", "U must be 0.6"),
        ("export --order 1", "from 2 to 4"),
        ("plot --kind orders --eta 0.01", "need window ≤"),
    ],
)
def test_what_an_impurity_lacks_is_refused_in_a_line(in_field, capsys, line, message):
    name, flags = line.split(maxsplit=1)
    output = command(capsys, f"{name} {in_field.path} --quiet {flags}", 2)
    assert message in output and output.count("\n") == 1


def test_the_methods_of_a_lattice_raise_input_errors(in_field):
    shared = {"self_energy", "green_function", "quasiparticle", "thermodynamics"}
    offered = shared | {"estimate", "density", "density_of_states", "mass", "bath"}
    causes = {"history": r"only a run with \[dmft\]"}
    arguments = {"susceptibility": ["spin"], "diagrams": [2], "chemical_potential": [0.4]}
    for owner in (in_field, in_field.estimate()):
        for name, _ in inspect.getmembers(type(owner), inspect.isfunction):
            if not name.startswith("_") and name not in offered:
                with pytest.raises(rfdiagmc.InputError, match=causes.get(name, "an impurity's")):
                    getattr(owner, name)(*arguments.get(name, ()))


def test_the_public_pictures_need_no_momenta(in_field):
    answer, smoothed = in_field.estimate(), {"omega": OMEGA, "window": 5}
    terms = in_field.self_energy(**smoothed)
    pictures = [
        (plots.orders, terms),
        (plots.orders, terms.assign_coords(order=terms.order + 8)),
        (plots.convergence, in_field.self_energy(matsubara=2)),
        (plots.spectrum, in_field.green_function(**smoothed)),
        (plots.estimate, answer.self_energy(omega=OMEGA)),
        (plots.spectrum, answer.green_function(omega=OMEGA)),
        (plots.density_of_states, answer.density_of_states(omega=OMEGA)),
    ]
    for (draw, data), ax in zip(pictures, sheet(1, len(pictures))[1][0], strict=True):
        assert draw(data, ax).lines


def test_a_scan_over_U(capsys):
    Path("run.toml").write_text(as_text(anderson(3)), "utf-8")
    command(capsys, "scan run.toml --U -0.3 --workers 0")
    output = command(capsys, "scan run.toml --U 0.3 --workers 0")
    assert re.search(r"U +density +double occupancy.*\n +-0.3 .*\n +0.3 ", output)
    assert image.imread("run.scan/summary.png").std() > 0.05

    scan = rfdiagmc.open_scan("run.scan")
    summary = scan.summary()
    np.testing.assert_allclose(xr.load_dataset("run.scan/summary.nc").weight, summary.weight)
    assert summary.density.sel(U=0.3) == scan.results[0.3].estimate().thermodynamics().density
    assert summary.double_occupancy.diff("U") < 0
    assert scan.collect(lambda result: result.density()).density.dims == ("U", "order")
    with pytest.raises(rfdiagmc.InputError, match="its own U"):
        scan.summary(U=0.3)


def test_scans_over_temperature_and_filling():
    config, where = anderson(2), {"workers": 0, "quiet": True}
    summary = rfdiagmc.scan(config, "warm.scan", temperature=[0.1, 0.2], **where).summary()
    assert summary.scattering_rate.diff("temperature") > 0
    del config["model"]["level"]
    summary = rfdiagmc.scan(config, "full.scan", filling=[0.9, 1.0], **where).summary()
    assert summary.level.sel(filling=0.9) > summary.level.sel(filling=1.0) == -0.3


def test_a_lattice_needs_no_scan_over_U():
    dimer = {
        "model": {"size": [2], "t": 1.0, "temperature": 1.0, "filling": 1.0},
        "series": {"max_order": 2},
        "sampling": {"k": "X", "method": "full"},
    }
    with pytest.raises(rfdiagmc.InputError, match=r"estimate\(U="):
        rfdiagmc.scan(dimer, "dimer.scan", U=[1, 2], workers=0)
    with pytest.raises(rfdiagmc.InputError, match="either"):
        rfdiagmc.scan(anderson(), "both.scan", U=[1], temperature=[1], workers=0)
    assert not list(Path().iterdir())
