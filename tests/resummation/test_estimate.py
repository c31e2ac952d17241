"""The estimate against exact clusters. `-rP` prints the figures of docs/explanation/accuracy.md."""

from collections import defaultdict
from itertools import product

import numpy as np
import pytest

import battery
from battery import BANDS, CASES, GROUPS, SMOOTHINGS, compared
from oracles.exact_spectra import Cluster, smoothed

pytestmark = [
    pytest.mark.filterwarnings("ignore:the estimate is not reliable"),
    pytest.mark.xdist_group("battery"),
]


@pytest.fixture(scope="module")
def judged():
    """The half of the battery that no constant was chosen on, and all of the ring."""
    found = defaultdict(list)
    for case in CASES:
        if case.group == "ring" or not case.tuning:
            for U, name in product(case.U, ["window"] if case.tuning else SMOOTHINGS):
                found[case.group, case.tuning, name].append(compared(case, U, name))
    return found


def pooled(datasets, name):
    return np.concatenate([data[name].values.ravel() for data in datasets])


@pytest.mark.parametrize("group", GROUPS)
def test_the_uncertainty_is_honest(judged, group):
    ratios = []
    for name in ("window", "eta", "matsubara"):
        datasets = judged[group, False, name]
        reliable = pooled(datasets, "reliable")
        ratio = (pooled(datasets, "sigma_uncertainty") / pooled(datasets, "miss"))[reliable]
        print(f"{group}, {name}: {reliable.mean():.0%} reliable", end="")
        print(f", {np.mean(ratio >= 1):.0%} covered, {np.median(ratio):.1f}" if len(ratio) else "")
        assert reliable.mean() < 0.4 if group == "far too large" else reliable.mean() > 0.8
        assert np.sum(ratio >= 1) >= 0.9 * len(ratio)
        ratios += ratio.tolist()
    assert not ratios or group == "far too large" or np.median(ratios) <= 5


@pytest.mark.parametrize(("U", "most"), [(0.6, 0.03), (0.8, 0.065), (1.0, 0.12)])
def test_the_miss_on_the_ring(judged, U, most):
    every = judged["ring", True, "window"] + judged["ring", False, "window"]
    datasets = [data for data in every if data.U.item() == U]
    worst = np.concatenate([data.miss.max("omega") / data.peak for data in datasets])
    print(f"U = {U}: {worst.mean():.1%}; the tuning half {worst[:6].mean():.1%}")
    assert len(worst) == 12
    assert worst.mean() <= most
    assert U > 0.8 or pooled(datasets, "reliable").all()


def test_mu_is_within_its_uncertainty(judged):
    datasets = [x for group in GROUPS for x in judged[group, False, "window"] if x.reliable.all()]
    miss = abs(pooled(datasets, "mu") - pooled(datasets, "exact_mu"))
    # The exact μ is itself a root that is found to 1e-13.
    assert np.mean(miss <= pooled(datasets, "mu_uncertainty") + 1e-12) >= 0.9


@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.slow
def test_the_uncertainty_under_a_window_is_honest_at_lower_orders(order):
    """Under the other smoothings some groups fall short; benchmarks/calibrate.py has them all."""
    for group in GROUPS:
        cases = [case for case in CASES if case.group == group and not case.tuning]
        datasets = [compared(case, U, "window", order) for case in cases for U in case.U]
        reliable = pooled(datasets, "reliable")
        covered = (pooled(datasets, "miss") <= pooled(datasets, "sigma_uncertainty"))[reliable]
        print(f"{group}: {reliable.mean():.0%} reliable, {covered.sum()} of {len(covered)} covered")
        assert reliable.mean() < 0.4 if group == "far too large" else reliable.mean() > 0.5
        assert covered.sum() >= 0.9 * len(covered)


def test_the_files_hold_what_a_run_and_the_oracle_give(run):
    case = next(x for x in CASES if x.band == "even square")  # it has equal momenta
    fresh, kept = battery.computed(case, run(case.run_file())), battery.load(case)
    assert fresh.keys() == kept.keys()
    for name, values in fresh.items():
        assert (abs(kept[name] - values) <= battery.units(case).get(name, 1e-10)).all(), name


def test_the_lower_orders_of_a_file_give_the_estimate_of_a_shorter_run(run):
    case, U = next(x for x in CASES if x.band == "five"), 1.0
    stored = run(case.run_file(3)).estimate(U).self_energy(**SMOOTHINGS["window"])
    tabulated = compared(case, U, "window", 3)
    for name in ("sigma", "sigma_uncertainty", "mu", "mu_uncertainty", "reliable"):
        np.testing.assert_allclose(tabulated[name], stored[name], 0, 10 * battery.PRECISION)


def test_the_oracle_in_time_agrees_with_itself_in_frequency():
    cluster, z = Cluster(BANDS["five"], 1.0, 0.2, 0.8), np.linspace(-2, 2, 9) + 0.6j
    np.testing.assert_allclose(smoothed(cluster.in_time, z), cluster.sigma(z), atol=1e-4)
    np.testing.assert_allclose(cluster.in_time[:, 0], 0.4 * 0.6, atol=1e-6)
