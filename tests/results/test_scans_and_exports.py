import csv
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from matplotlib import image

import rfdiagmc
from rfdiagmc import InputError
from rfdiagmc.cli import main
from rfdiagmc.execution.clusters import progress
from rfdiagmc.runfile.document import as_text
from rfdiagmc.store.store import Store
from runs import T, chunk_files, contents, hubbard

pytestmark = pytest.mark.filterwarnings("ignore::rfdiagmc.AccuracyWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def metal(size, order=2, **sampling):
    config = hubbard(
        size, order, samples=100, seeds=3, model={"mu_tilde": None, "filling": 0.8}, **sampling
    )
    config["series"]["kind"] = None
    return config | {"analysis": {"U": 0.5}}


def test_a_scan_equals_its_runs_and_resumes(run):
    config = metal([3, 2])
    found = rfdiagmc.scan(config, "a", temperature=[0.4, 0.2], workers=0, quiet=True)
    data = found.collect(lambda x: x.self_energy(0.5, matsubara=2))
    assert data.temperature.values.tolist() == [0.2, 0.4]
    np.testing.assert_allclose(data.omega_n[:, 0], np.pi * data.temperature)
    config["model"]["temperature"] = 0.4
    np.testing.assert_array_equal(data.sigma[1], run(config).self_energy(0.5, matsubara=2).sigma)

    before = contents("a")
    chunk_files(found.results[0.2].path)[0].unlink()
    assert rfdiagmc.open_scan("a").collect(lambda x: x.density(0.5)).attrs["unfinished"]
    rfdiagmc.scan(config, "a", temperature=[0.2, 0.3], workers=0, quiet=True)
    assert before.items() <= contents("a").items()
    assert list(rfdiagmc.open_scan("a").results) == [0.2, 0.3, 0.4]

    config["model"]["t"] = 0.3
    rfdiagmc.scan(config, "a", temperature=0.5, workers=0, quiet=True)
    with pytest.raises(InputError, match=r"not of this scan: its model\.t differs"):
        rfdiagmc.open_scan("a")


def test_a_bad_value_stops_a_scan_before_any_work():
    with pytest.raises(InputError, match="between 0 and 2"):
        rfdiagmc.scan(metal([2, 2]), "a", filling=[0.5, 2.5], workers=0)
    assert not Path("a").exists()


@pytest.mark.slow
def test_a_scan_from_the_launcher_uses_one_cluster(capsys):
    Path("a.toml").write_text(as_text(metal([8, 8])))
    assert main(["scan", "a.toml", "--filling", "0.6", "0.9", "--workers", "1"]) == 0
    assert capsys.readouterr().out.count("Dashboard:") == 1
    data = xr.load_dataset("a.scan/summary.nc")
    assert data.mu.sel(filling=0.6) < data.mu.sel(filling=0.9)
    assert image.imread("a.scan/summary.png").std() > 0.05


def test_the_dashboard_counts_the_whole_run(monkeypatch):
    seen, write = [], Store.write_chunk
    monkeypatch.setattr(progress, "_EVERY_SECONDS", 0)
    options = {
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):

        def counts():
            states = [
                x.states for name, x in cluster.scheduler.task_prefixes.items() if "order" in name
            ]
            return sum(sum(x.values()) - x["forgotten"] for x in states), sum(
                x["released"] for x in states
            )

        def watched(*arguments):
            time.sleep(0.02)
            seen.append(counts())
            write(*arguments)

        monkeypatch.setattr(Store, "write_chunk", watched)
        config = hubbard([2, 2], 2, samples=9, seeds=100, series={"thermodynamics_order": 0})
        rfdiagmc.run(config, "a.zarr", client=client, quiet=True)
        time.sleep(0.5)
        assert counts() == (0, 0)
    totals, done = np.transpose(seen)
    assert abs(np.median(totals) - 100) < 20  # the number in flight
    assert done[10] < 20 < 70 < done[-1]


def complex_data(group):
    assert group.attrs["Format"] == "Gf"
    assert "__complex__" in group["data"].attrs
    return group["data"][()] @ [1, 1j]


def test_triqs_files(run):
    model = {
        "hamiltonian": [[0, "0.3j"], ["-0.3j", 0.4]],
        "kanamori": {"U": 1},
        "temperature": T,
        "mu": 0,
    }
    result = run({"model": model, "series": {"max_order": 2}, "sampling": {"method": "full"}})
    data = result.green_function(0, matsubara=3)
    with h5py.File(rfdiagmc.export(data, "g.h5")) as file:
        assert [file[f"axes/{x}"].asstr()[()] for x in file["axes"]] == ["order"]
        assert file["green"].attrs["Format"] == "List"
        function, mesh = file["green/1"], file["green/1/mesh"]
        z = 1j * np.pi * T * np.arange(-5, 6, 2)
        free = np.linalg.inv(z[:, None, None] * np.eye(2) - [[0, 0.3j], [-0.3j, 0.4]])
        np.testing.assert_allclose(complex_data(function), free, atol=1e-12)
        assert set(function) == {"data", "mesh", "indices"}
        assert (mesh["beta"][()], mesh["statistic"][()], mesh["size"][()]) == (1 / T, b"F", 6)
        assert mesh["positive_freq_only"].dtype == np.int32
        assert function["indices/left"][()].tolist() == [b"0", b"1"]
        assert "green_error" in file

    config = metal([2, 2]) | {"response": {"operators": "pair", "q": "G", "max_order": 2}}
    answer = run(config).estimate()
    data = answer.susceptibility("pair", matsubara=3)
    with h5py.File(rfdiagmc.export(data, "chi.h5")) as file:
        chi = data.chi.values[0]
        np.testing.assert_array_equal(complex_data(file["chi"]).ravel(), [*chi[:0:-1].conj(), *chi])
        assert file["chi/mesh/statistic"][()] == b"B"
    data = answer.self_energy(omega=np.linspace(-1, 2, 7), eta=0.3)
    with h5py.File(rfdiagmc.export(data, "sigma.h5")) as file:
        assert [file[f"sigma/mesh/{x}"][()] for x in ("min", "max", "size")] == [-1, 2, 7]
        np.testing.assert_array_equal(
            complex_data(file["sigma_uncertainty"]).ravel(), data.sigma_uncertainty[0]
        )
        assert file["constants/static"][()] == data.static
    stored = Path("sigma.h5").read_bytes()
    for wrong, message in ((data.isel(omega=[0, 1, 3]), "evenly spaced"), (data.mu, "Σ, G or χ")):
        with pytest.raises(InputError, match=message):
            rfdiagmc.export(wrong, "sigma.h5")
    assert Path("sigma.h5").read_bytes() == stored


def test_tables(run):
    result = run(hubbard([2, 2], 3, delta_mu=[0, 0.1, 0.2], method="full", k={"path": ["G", "M"]}))
    data = result.green_function(omega=[-1, 0, 1], eta=0.3, path=["G", "M"], delta_mu=0).sel(
        order=3
    )
    text = rfdiagmc.export(data, "a.dat").read_text()
    assert "# temperature = 0.25\n" in text
    names = [line for line in text.splitlines() if line.startswith("#")][-1].split()[1:]
    column = np.loadtxt("a.dat", usecols=names.index("spectral"), encoding="utf-8")
    np.testing.assert_array_equal(column, data.spectral.values.ravel())
    assert text.count("\n\n") == 2

    data = result.resummed(matsubara=4, eta=0.3, k="G")
    rows = [*csv.DictReader(rfdiagmc.export(data, "b.csv").read_text().splitlines())]
    assert len(rows) == data.sigma.size == 12
    assert len(Path("b-delta_mu_star.csv").read_text().splitlines()) == 1 + data.spread.size


def test_the_launcher_chooses_k_order_and_shift(capsys):
    config = metal([8, 8], 3, k="zone", delta_mu=[0, 0.1])
    Path("a.toml").write_text(as_text(config))
    assert main(["run", "a.toml", "--workers", "0"]) == 0
    assert "weight Z" in capsys.readouterr().out
    assert image.imread("a-zone.png").std() > 0.05
    choices = ["--k", "X", "1/3,0.2", "--order", "2", "--delta-mu", "0.1"]
    assert main(["export", "a.zarr", "--matsubara", "2", *choices]) == 0
    found = xr.load_dataset("a.nc").squeeze()
    expected = rfdiagmc.open_result("a.zarr").self_energy(0.5, matsubara=2, k=["X", [1 / 3, 0.2]])
    np.testing.assert_allclose(found.sigma_imag, expected.sigma.sel(order=2, delta_mu=0.1).imag)
    assert main(["plot", "a.zarr", "--kind", "orders", *choices]) == 0
    assert (
        main(["export", "a.zarr", "--quantity", "fermi-surface", "--order", "2", "-o", "a.dat"])
        == 0
    )
    assert main(["plot", "a.zarr", "--order", "4"]) == main(["plot", "a.zarr", "--k", "Q"]) == 2
