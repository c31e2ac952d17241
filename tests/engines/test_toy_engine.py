"""An engine that the package has never heard of, through the real launcher.

It samples the second order of a ring in real time, and calls the higher orders zero:
Σ₂(k, t) = ⟨[n₁(1 − n₂)(1 − n₃) + (1 − n₁)n₂n₃] exp(−i(ε₂ + ε₃ − ε₁)t)⟩, with k₃ = k + k₁ − k₂.
"""

import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import tomli_w
import xarray as xr
from scipy.special import expit

import rfdiagmc
from rfdiagmc.engines.engine import Engine, Setting
from rfdiagmc.engines.registry import ENGINES
from rfdiagmc.execution.forecast import forecast
from rfdiagmc.numerics.jackknife import jackknifed
from rfdiagmc.runfile.reader import read_run
from rfdiagmc.series.tabulated import tabulated
from rfdiagmc.store.averages import averaged
from rfdiagmc.store.family import Family
from runs import assert_within_errors, chunk_files, contents

TIMES = np.linspace(0, 8, 41)


@dataclass(frozen=True, kw_only=True)
class InTime(Family):
    times: int

    @property
    def axes(self):
        return {"time": self.times}


@dataclass(frozen=True, eq=False)
class Ring(Setting):
    levels: np.ndarray
    temperature: float

    def compute(self, task):
        family, cells, size = task.family, task.cells, len(self.levels)
        rng = np.random.default_rng([*cells.replica, family.order, family.round])
        first, second = rng.integers(size, size=(2, family.samples))
        ((k,),) = cells.sites
        energies = self.levels[[first, second, (k + first - second) % size]]
        n1, n2, n3 = expit(-energies / self.temperature)
        weights = (n1 * (1 - n2) * (1 - n3) + (1 - n1) * n2 * n3) * (family.order == 2)
        phases = np.exp(-1j * np.outer([-1, 1, 1] @ energies, TIMES))
        sigma = (weights[:, None] * phases).mean(axis=0)  # BLAS rounds by its number of threads
        return np.reshape([sigma.real, sigma.imag], (1, 1, *family.cell(1)))


class Toy(Engine):
    def families(self, spec, scope, samples):
        shared = {"quantity": "sigma", "method": "random", "channels": 2, "times": len(TIMES)}
        return [InTime(order=order, samples=n, **shared) for order, n in samples.items()]

    def stored_family(self, identity, fields):
        return InTime(**fields)

    def setting(self, run, executor):
        return Ring(executor, run.expansion.levels.ravel(), run.expansion.model.temperature)

    def series(self, store):
        manifest, scope = store.manifest, store.manifest.scope

        def term(family):
            x, weights = averaged(store, family, scope.replicas, manifest.sites(family), [0.0])
            x = x.isel(channel=0) + 1j * x.isel(channel=1)
            return jackknifed(x, weights, exact=False).isel(taylor=0)

        terms = xr.concat(map(term, manifest.sums()), "order")
        powers = xr.DataArray(range(2, scope.max_order + 1), dims="order")
        zero = xr.zeros_like(terms.isel(k=0, time=0), float)
        half_filled = zero + 0.5 * (powers == 2)
        given = (lambda U: terms * U**powers), (lambda U: zero), (lambda U: half_filled)
        return tabulated(store.expansion, scope.delta_mu, scope.k, TIMES, *given)


def config(**sampling):
    effort = {} if "target_error" in sampling else {"samples": 2000}
    return {
        "model": {"size": [64], "t": 1.0, "temperature": 1.0, "mu_tilde": 0.0},
        "series": {"max_order": 4, "thermodynamics_order": 0},
        "sampling": {"engine": "toy", "k": [[0.5], [0]], "seeds": 8} | effort | sampling,
    }


def assert_same_terms(first, second):
    one, other = (x.self_energy(matsubara=2) for x in (first, second))
    assert one.term.notnull().all()
    xr.testing.assert_equal(one, other)


@pytest.fixture(autouse=True)
def toy(monkeypatch):
    monkeypatch.setitem(ENGINES, "toy", Toy())
    # Other processes import this file.
    folders = [Path(__file__).parent, Path(__file__).parents[1], Path(rfdiagmc.__file__).parents[1]]
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, folders)))


def run_until_killed(run_file, store, tasks):
    ENGINES["toy"], compute, done = Toy(), Ring.compute, count()

    def mortal(setting, task):
        if next(done) == tasks:
            os.kill(os.getpid(), signal.SIGKILL)
        return compute(setting, task)

    Ring.compute = mortal
    rfdiagmc.run(run_file, store, workers=0)


@pytest.mark.xdist_group("processes")
def test_it_is_killed_and_resumes_on_a_cluster_to_the_same_bits(run, tmp_path, warm, monkeypatch):
    monkeypatch.setattr(sys, "executable", warm)
    run_file, store = tmp_path / "toy.toml", tmp_path / "toy.zarr"
    run_file.write_text(tomli_w.dumps(config()))
    code = f"import sys, {Path(__file__).stem} as toy; toy.run_until_killed(*sys.argv[1:], 5)"
    killed = subprocess.run([sys.executable, "-c", code, run_file, store], timeout=120)
    assert killed.returncode == -signal.SIGKILL
    assert len(chunk_files(store)) == 5
    assert not rfdiagmc.open_result(store).finished
    needs = forecast(read_run(run_file), store)
    assert (needs.tasks, needs.missing) == (48, 43)
    assert needs.core_seconds > 0

    assert rfdiagmc.run(run_file, store, workers=1, quiet=True).finished
    assert contents(store) == contents(run(run_file).path)
    assert list(rfdiagmc.verify(store).values()) == [True] * 3


@pytest.mark.usefixtures("in_memory")
def test_its_series_gives_an_estimate(run):
    found, closed = run(config()), config(engine="closed-form", method="full")
    closed = run(closed | {"series": {"max_order": 2, "thermodynamics_order": 0}})
    assert "sampling.engine" not in closed._store.identity
    toy, exact = (x.self_energy(matsubara=1).sel(order=2) for x in (found, closed))
    assert_within_errors(toy.term, toy.term_error, exact.term, 5)

    # The toy's series ends at its second order, so that is its sum.
    first, second, k = np.ogrid[:64, :64, 16:-1:-16]
    e1, e2, e3 = (-2 * np.cos(np.pi * x / 32) for x in (first, second, k + first - second))
    n1, n2, n3 = expit(-e1), expit(-e2), expit(-e3)
    weights = n1 * (1 - n2) * (1 - n3) + (1 - n1) * n2 * n3
    expected = 0.5**2 * (weights / (1j * np.pi + e1 - e2 - e3)).mean(axis=(0, 1))
    data = found.estimate(0.5).self_energy(matsubara=1).squeeze()
    assert data.reliable.all()
    np.testing.assert_allclose(data.sigma, expected, rtol=1e-3)  # as close as the causal fit gets
    assert (data.sigma_uncertainty < 0.05 * abs(data.sigma.imag)).all()


@pytest.mark.usefixtures("in_memory")
def test_it_is_extended_merged_and_refined(run, tmp_path):
    whole = run(config())
    assert_same_terms(run(config(), run(config(seeds=4, k=[[0]])).path), whole)
    halves = [run(config(k=[k])).path for k in ([0], [0.5])]
    assert_same_terms(rfdiagmc.merge(halves, tmp_path / "merged.zarr"), whole)

    def error(result):
        errors = result.self_energy(matsubara=1).sigma_error.sel(order=4).values
        return max(errors.real.max(), errors.imag.max())

    target = error(whole) / 2
    refined = run(config(target_error=target), whole.path)
    assert error(refined) <= target
    assert {name[:13] for name in refined._store.manifest.scope.rounds} == {"sigma_order2_"}
    assert error(run(config(target_error=4 * target))) <= 4 * target


def test_engines_are_not_mixed_up(run, monkeypatch):
    result = run(config(seeds=2))
    with pytest.raises(rfdiagmc.InputError, match="the engine 'toy' does not store"):
        result.diagrams(2, matsubara=1)
    with pytest.raises(rfdiagmc.InputError, match=r"sampling\.engine differs: toy is stored"):
        run(config(engine="closed-form"), result.path)
    monkeypatch.delitem(ENGINES, "toy")
    for attempt in (lambda: rfdiagmc.open_result(result.path), lambda: run(config())):
        with pytest.raises(rfdiagmc.InputError, match=r"'toy', and .* has only closed-form"):
            attempt()
