"""Merged diagrams, thinning and straight-line machine code change no mean, and no error bar."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from rfdiagmc.diagrams.equivalence import merged_topologies
from rfdiagmc.engines.closed_form.assembly.poles import evaluate
from rfdiagmc.engines.closed_form.engine import ClosedForm
from rfdiagmc.engines.closed_form.kernel import machine_code
from rfdiagmc.engines.closed_form.tasks import DiagramSetting
from rfdiagmc.execution import plan
from rfdiagmc.runfile.reader import read_run
from rfdiagmc.series.frequencies import Frequencies
from runs import MU, T, assert_within_errors, hubbard


def top_task(config, executor="numba"):
    spec = read_run(config)
    manifest = plan.planned(plan.requested(spec, spec.effort.samples), spec, None)
    part = next(x for x in manifest.parts if x.family == f"sigma_order{spec.max_order}")
    assert part.blocks == 1
    task = plan.task_of(spec, manifest, part, (0, 0, 0, 0))
    return ClosedForm().setting(spec, executor), task


def test_the_number_of_distinct_diagrams():
    for order, distinct, every in ((4, 9, 12), (5, 38, 70), (6, 234, 515)):
        graphs = merged_topologies(order).values()
        assert (len(graphs), sum(graph.multiplicity for graph in graphs)) == (distinct, every)


def test_merged_diagrams_sum_to_all_on_a_band_without_symmetry(run):
    config = hubbard([3], 5, method="full", k=[2 / 3], model={"t": None, "t_prime": None})
    config["model"]["band"] = [-0.4, 0.1, 0.35]
    merged = run(config).diagrams(5, omega=0.3, eta=0.2).diagram
    config["sampling"]["per_topology"] = True
    each = run(config).diagrams(5, omega=0.3, eta=0.2).diagram
    assert each.sizes["topology"] == 70
    np.testing.assert_allclose(each.sum("topology"), merged, rtol=1e-10)


@pytest.mark.parametrize("favoured", [None, [0, 0.2]])
def test_thinning_is_unbiased_at_every_frequency_and_shift(run, favoured):
    options = {"delta_mu": [-0.2, 0.0, 0.2], "model": {"temperature": 0.06}, "k": [[0.5, 1]]}
    truth = run(hubbard([4, 4], 4, method="full", **options))
    result = run(hubbard([4, 4], 4, samples=2048, seeds=48, target_frequency=favoured, **options))
    assert result._store.manifest.families["sigma_order4"].scheme.thinning
    for where in ({"matsubara": 2}, {"omega": [-2.5, 0.0, 0.7, 3.0], "window": 6}):
        data = result.diagrams(4, **where)
        assert_within_errors(
            data.diagram, data.diagram_error, truth.diagrams(4, **where).diagram, 4.5
        )


@pytest.mark.parametrize(
    ("temperature", "favoured"),
    [
        pytest.param(T, None, marks=pytest.mark.slow),
        (0.05, None),
        pytest.param(0.05, [0, 0.16], marks=pytest.mark.slow),
    ],
)
def test_the_error_bars_of_thinned_samples_are_true(temperature, favoured):
    """Cold and on the real axis, where heavy tails would make them too small."""
    runs, seeds, model = 200, 8, {"temperature": temperature}
    setting, task = top_task(
        hubbard([6, 4], 4, model=model, samples=1024, target_frequency=favoured)
    )
    assert task.family.scheme.thinning
    points = (
        Frequencies(np.array([1j * np.pi * temperature]), "n"),
        Frequencies(np.array([0.0, 2.0], complex), window=6.0),
    )

    def values(tasks):
        amplitudes = np.array([DiagramSetting.compute(setting, x)[0, 0, 0, 0] for x in tasks])
        first_pole = task.family.lowest_pole * 0.025 - MU
        return np.hstack([evaluate(x, 0.025, amplitudes, first_pole) for x in points]).view(float)

    _, full = top_task(hubbard([6, 4], 4, model=model, method="full"))
    replicas = ((root, seed) for root in range(runs) for seed in range(seeds))
    found = values(replace(task, cells=task.cells._replace(replica=x)) for x in replicas)
    t = stats.ttest_1samp(found.reshape(runs, seeds, -1), values([full])[None], axis=1).statistic
    for width in (1, 2):
        rate = 1 - 2 * stats.t.sf(width, seeds - 1)
        for covered in (abs(t) < width).sum(axis=0):
            assert stats.binomtest(int(covered), runs, rate).pvalue > 1e-3


@pytest.mark.parametrize("method", ["lattice", "random"])
def test_both_executors_keep_the_same_samples(method):
    config = hubbard([8, 8], 4, delta_mu=[0.0, 0.1, 0.2], samples=3000, method=method)
    compiled, plain = (
        DiagramSetting.compute(*top_task(config, name)) for name in ("numba", "numpy")
    )
    np.testing.assert_allclose(compiled, plain, rtol=0, atol=1e-11 * abs(plain).max())


@pytest.fixture
def fresh_code(monkeypatch):
    """Gives amplitudes with machine code for programmes that are used so much."""

    def amplitudes(worthwhile):
        monkeypatch.setattr(machine_code, "_WORTHWHILE", worthwhile)
        for name in ("_addresses", "_lanes"):
            monkeypatch.setattr(machine_code, name, {})
        return DiagramSetting.compute(*top_task(hubbard([8, 8], 4, samples=3000)))

    return amplitudes


def test_machine_code_gives_the_interpreters_bits(fresh_code):
    interpreted = fresh_code(np.inf)
    np.testing.assert_array_equal(fresh_code(0), interpreted)
    assert machine_code._addresses
    assert all(machine_code._addresses.values())


def test_wrong_machine_code_is_caught(fresh_code, monkeypatch):
    interpreted, right, notices = fresh_code(np.inf), machine_code._assembly, []
    monkeypatch.setattr(machine_code, "_assembly", lambda *x: right(*x).replace("fmul <", "fadd <"))
    monkeypatch.setattr(machine_code, "notify", notices.append)
    np.testing.assert_array_equal(fresh_code(0), interpreted)
    assert "failed its check" in notices[0]


@pytest.mark.parametrize(
    ("old", "new", "cause"), [("ptr", "pointer", "parsing error"), ("@programme", "@x", "linked")]
)
def test_machine_code_that_cannot_be_built_is_interpreted(fresh_code, monkeypatch, old, new, cause):
    interpreted, right, notices = fresh_code(np.inf), machine_code._assembly, []
    monkeypatch.setattr(machine_code, "_assembly", lambda *x: right(*x).replace(old, new))
    monkeypatch.setattr(machine_code, "notify", notices.append)
    np.testing.assert_array_equal(fresh_code(0), interpreted)
    assert "cannot be built" in notices[0]
    assert cause in notices[0]


@pytest.mark.parametrize(
    "executor", [pytest.param("numpy", marks=pytest.mark.slow), "numba"], indirect=True
)
def test_guided_bands_are_unbiased(run, executor):
    """Several orbitals, where the size of a vertex guides the choice of bands."""
    h = [[[-0.3, 0.1j], [-0.1j, 0.2]], [[0.25, 0.2], [0.2, -0.15]], [[0.0, 0.0], [0.0, 0.4]]]
    model = {"hamiltonian": h, "kanamori": {"U": 1, "J": 0.2}, "temperature": T, "mu_tilde": MU}
    config = {"model": model, "series": {"max_order": 4}}
    truth, data = (
        run(config | {"sampling": {"k": 0, "energy_step": 0.025, **x}}).self_energy(matsubara=1)
        for x in ({"method": "full"}, {"samples": 500, "seeds": 48})
    )
    assert_within_errors(data.term, data.term_error, truth.term, 4.5)
    assert abs(data.term_error.sel(order=4)).max() < 0.1 * abs(truth.term.sel(order=4)).max()
