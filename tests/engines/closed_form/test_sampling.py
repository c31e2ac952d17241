"""Monte Carlo against full sums: bias, error bars, and the choice of effort."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.random import SeedSequence
from scipy import stats

from rfdiagmc import AccuracyWarning, InputError
from rfdiagmc.engines.closed_form.sampling import compiled_loops, numpy_loops, points
from rfdiagmc.engines.closed_form.tasks import DiagramSetting
from rfdiagmc.engines.registry import open_store
from rfdiagmc.numerics.jackknife import resampled, standard_error
from runs import REFERENCE, assert_same_bits, assert_within_errors, hubbard

# Student's t with 31 degrees of freedom exceeds this once in 10,000 times.
SEEDS, SIGMAS = 32, 4.5
RADICES = st.lists(st.integers(1, 300), min_size=1, max_size=8).map(lambda x: np.int32(x))


@pytest.mark.parametrize(
    ("method", "runs"),
    [
        ("lattice", 50),
        pytest.param("lattice", 200, marks=pytest.mark.slow),
        pytest.param("random", 200, marks=pytest.mark.slow),
    ],
)
@pytest.mark.usefixtures("in_memory")
def test_error_bars_cover_the_exact_answer(run, method, runs):
    """The bare series, so that the jackknife also has products of estimates to deal with."""
    seeds = 6

    def terms(**sampling):
        config = hubbard([3, 2], 4, kind="bare", delta_mu=0.3, **sampling)
        return run(config).self_energy(matsubara=1).squeeze()

    truth = terms(method="full")
    data = xr.concat(
        [terms(method=method, samples=97, seeds=seeds, seed=s) for s in range(runs)], "run"
    )
    for name, part, order in [
        *(("term", part, order) for part in ("real", "imag") for order in (2, 3, 4)),
        ("static_term", "real", 4),
    ]:
        deviation = getattr((data[name] - truth[name]).sel(order=order), part)
        t = abs(deviation / getattr(data[name + "_error"].sel(order=order), part))
        for width in (1, 2):
            rate = 1 - 2 * stats.t.sf(width, seeds - 1)
            assert stats.binomtest(int((t < width).sum()), runs, rate).pvalue > 1e-3


@pytest.mark.parametrize("size", [[1, 1], [2, 1], [3, 3], [5, 2], [7, 4]])
@pytest.mark.parametrize("samples", [2, 200])
def test_the_default_method_is_unbiased(run, size, samples):
    k = [[2 / size[0], 0]]
    truth = run(hubbard(size, 3, k=k, method="full")).self_energy(matsubara=1)
    data = run(hubbard(size, 3, k=k, samples=samples, seeds=4 * SEEDS)).self_energy(matsubara=1)
    assert_within_errors(data.term, data.term_error, truth.term, SIGMAS)
    assert_within_errors(data.static_term, data.static_term_error, truth.static_term, SIGMAS)


def test_the_lattice_rule_beats_random_points(run):
    errors = [
        run(hubbard([32, 32], 3, method=method, samples=20_000, seeds=SEEDS))
        .self_energy(matsubara=1)
        .term_error.values.ravel()[-1]
        for method in ("lattice", "random")
    ]
    assert abs(errors[0]) < abs(errors[1]) / 4


@pytest.mark.parametrize("method", ["lattice", "random"])
def test_executors_draw_the_same_samples(run, monkeypatch, method):
    results = []
    for name in ("numpy", "numba"):
        monkeypatch.setenv("RFDIAGMC_EXECUTOR", name)
        config = hubbard(
            [12, 7], 4, delta_mu=0.1, k=[[0.5, 4 / 7]], method=method, samples=9000, seeds=2
        )
        results.append(run(config).self_energy(omega=[0.3], eta=0.2))
    xr.testing.assert_allclose(*results, rtol=0, atol=1e-11)


@given(RADICES, st.integers(1, 500), st.floats(0, 1))
def test_points_do_not_depend_on_their_batches(radices, samples, share):
    stream = SeedSequence(5)
    rules = [
        points.shifted_rule(radices, samples, stream, x) for x in (numpy_loops, compiled_loops)
    ]
    for point_set in (*rules, points.uniform(radices, samples, stream), points.full_sum(radices)):
        count = min(point_set.count, samples)
        cut = int(share * (count - 1))
        whole = point_set.digits(0, count)
        np.testing.assert_array_equal(point_set.digits(cut, count), whole[:, cut:])
        assert ((whole >= 0) & (whole < radices[:, None])).all()
    np.testing.assert_array_equal(*(rule.digits(0, rule.count) for rule in rules))


def test_more_samples_than_one_rule_holds(run, monkeypatch):
    monkeypatch.setattr(points, "_LARGEST_RULE", 64)
    truth = run(hubbard([5, 4], 2, method="full")).self_energy(matsubara=1)
    one, many = (
        run(hubbard([5, 4], 2, samples=samples, seeds=SEEDS)).self_energy(matsubara=1)
        for samples in (64, 6400)
    )
    assert_within_errors(many.term, many.term_error, truth.term, SIGMAS)
    assert abs(many.term_error).max() < abs(one.term_error).max() / 5


@given(st.lists(st.floats(-1, 1) | st.just(np.nan), min_size=1, max_size=9))
def test_the_jackknife_of_a_mean_is_its_standard_error(values):
    present = np.array([x for x in values if not np.isnan(x)])
    estimate = resampled(np.array(values), exact=False)
    mean = present.mean() if len(present) else np.nan
    error = present.std(ddof=1) / np.sqrt(len(present)) if len(present) > 1 else np.nan
    np.testing.assert_allclose([estimate[0], standard_error(estimate)], [mean, error], atol=1e-14)


def test_a_single_seed_has_no_error_bar(run):
    data = run(hubbard([4, 4], 2, samples=50, seeds=1)).self_energy(matsubara=1).sel(order=2)
    assert np.isfinite(data.term).all()
    assert np.isnan(data.term_error.real).all()
    assert np.isnan(data.term_error.imag).all()


def test_a_target_error_is_reached_without_much_to_spare(run, tmp_path):
    config = hubbard([16, 16], 4, target_error=1e-4)
    result = run(config, tmp_path / "a.zarr")
    error = result.self_energy(matsubara=1).sigma_error.values.ravel()[-1]
    assert 1e-4 / 4 < max(error.real, error.imag) <= 1e-4
    families = open_store(result.path).manifest.families
    # A merged diagram has the samples of all its copies.
    top, low = families["sigma_order4"], families["sigma_order2"]
    assert top.samples * top.copies > low.samples
    assert_same_bits(result, run(config))
    assert_same_bits(result, run(config, result.path))


def test_a_time_budget_sets_the_samples(run, monkeypatch):
    """On a clock that ticks with the modelled cost, the run takes about its budget."""
    from rfdiagmc.execution import effort

    clock, compute = [0.0], DiagramSetting.compute

    def slow(setting, task):
        clock[0] += 100 * task.family.seconds(task.cells)
        return compute(setting, task)

    monkeypatch.setattr(DiagramSetting, "compute", slow)
    monkeypatch.setattr(effort, "monotonic", lambda: clock[0])
    assert run(hubbard([16, 16], 4, time_budget=200)).finished
    assert 150 < clock[0] < 210


def test_too_fine_a_grid_is_warned_of(run):
    config = hubbard(
        [2, 1], 7, model={"temperature": 50.0}, series={"diagrams": [{"order": 2, "index": 0}]}
    )
    with pytest.warns(AccuracyWarning, match="round-off may spoil order 7"):
        run(config)


def test_the_cold_point(run):
    """Against an independent code, whose own errors are negligible here."""
    cold = REFERENCE["cold_point"]
    config = {
        "model": {key: cold[key] for key in ("size", "t", "t_prime", "temperature", "mu")},
        "series": {"max_order": 4, "delta_mu": cold["delta_mu"]},
        "sampling": {"k": cold["k"], "energy_step": 0.005, "samples": 40_000, "seeds": SEEDS},
    }
    data = run(config).self_energy(matsubara=1).sel(order=[2, 3, 4]).squeeze()
    # The instantaneous part has streams of its own, and enters the real part only.
    errors = np.hypot(data.term_error.real, data.static_term_error) + 1j * data.term_error.imag
    expected = [complex(*term) for term in cold["terms"][:3]]
    theirs = np.array([complex(*error) for error in cold["errors"][:3]])
    assert_within_errors(data.term + data.static_term, errors + theirs, expected, SIGMAS)
    assert (data.term_error.imag < 0.05 * abs(data.term.imag)).all()


def test_too_coarse_a_grid_is_warned_of(run):
    with pytest.warns(AccuracyWarning, match="is coarse"):
        run(hubbard([2, 2], 2, energy_step=5.0, method="full"))


def test_a_target_beyond_the_limit_on_samples_is_refused(run):
    for path in (None, run(hubbard([8, 8], 2, target_error=1e-2)).path):
        with pytest.raises(
            InputError, match=r"would need more than.*target_error = \S+ would pass"
        ):
            run(hubbard([8, 8], 2, target_error=1e-12), path)
