"""The estimate against exact clusters. `-rP` prints the figures of docs/accuracy.md."""

from collections import defaultdict

import numpy as np
import pytest

from battery import BANDS, CASES, RING
from oracles.exact_spectra import TIMES, Cluster, smoothed
from runs import all_momenta

pytestmark = [
    pytest.mark.filterwarnings("ignore:the estimate is not reliable"),
    pytest.mark.xdist_group("battery"),
]

OMEGA = np.linspace(-3, 3, 121)
GROUPS = list(dict.fromkeys(case.group for case in CASES))


def exact_answers(case):
    """For each U: Σ[k, time], its times, and μ."""
    for index, U in enumerate(case.U):
        if case.band == "ring":
            point = RING["points"].tolist().index([case.temperature, case.filling])
            yield U, RING["sigma"][index, point], RING["time"], RING["mu"][index, point]
        else:
            cluster = Cluster(BANDS[case.band], U, case.temperature, case.filling)
            yield U, cluster.in_time, TIMES, cluster.mu


def comparisons(run, case, kinds=("window", "eta", "matsubara")):
    """Datasets of the estimate, each with its `miss` and the exact `peak` of Im Σ."""
    band, ring = np.array(BANDS[case.band]), case.band == "ring"
    config = {
        "model": {"band": band, "temperature": case.temperature, "filling": case.filling},
        "series": {"max_order": 5, "thermodynamics_order": 0},
        "sampling": {"method": "full", "energy_step": 0.01 if ring else 0.05},
        "analysis": {"U": case.U[:3]},
    }
    config["sampling"]["k"] = 2 * RING["k"][:, None] / 9 if ring else all_momenta(band.shape)
    result, matsubara = run(config), 1j * np.pi * case.temperature * np.array([1, 3])
    for U, sigma, times, mu in exact_answers(case):
        answer = result.estimate(U)
        for name, options, expected in (
            ("window", {"omega": OMEGA, "window": 6}, smoothed(sigma, OMEGA, 6, times=times)),
            ("eta", {"omega": OMEGA, "eta": 0.4}, smoothed(sigma, OMEGA, eta=0.4, times=times)),
            ("matsubara", {"matsubara": 2}, smoothed(sigma, matsubara, times=times)),
        ):
            if name not in kinds:
                continue
            data = answer.self_energy(**options)
            peak = ("k", abs(expected.imag).max(axis=1))
            yield name, data.assign(miss=abs(data.sigma - expected), peak=peak, exact_mu=mu)


@pytest.fixture(scope="module")
def judged(run):
    """The half of the battery that no constant was chosen on, and all of the ring."""
    found = defaultdict(list)
    for case in CASES:
        if case.group == "ring" or not case.tuning:
            for name, data in comparisons(run, case, *[["window"]] * case.tuning):
                found[case.group, case.tuning, name].append(data)
    return found


def pooled(datasets, name):
    return np.concatenate([data[name].values.ravel() for data in datasets])


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.slow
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
@pytest.mark.slow
def test_the_miss_on_the_ring(judged, U, most):
    every = judged["ring", True, "window"] + judged["ring", False, "window"]
    datasets = [data for data in every if data.U.item() == U]
    worst = np.concatenate([data.miss.max("omega") / data.peak for data in datasets])
    print(f"U = {U}: {worst.mean():.1%}; the tuning half {worst[:6].mean():.1%}")
    assert len(worst) == 12
    assert worst.mean() <= most
    assert U > 0.8 or pooled(datasets, "reliable").all()


@pytest.mark.slow
def test_mu_is_within_its_uncertainty(judged):
    datasets = [x for group in GROUPS for x in judged[group, False, "window"] if x.reliable.all()]
    miss = abs(pooled(datasets, "mu") - pooled(datasets, "exact_mu"))
    # The exact μ is itself a root that is found to 1e-13.
    assert np.mean(miss <= pooled(datasets, "mu_uncertainty") + 1e-12) >= 0.9


@pytest.mark.slow
def test_nothing_acausal_is_reliable(judged):
    for (_, _, name), datasets in judged.items():
        gain, reliable = pooled(datasets, "sigma").imag, pooled(datasets, "reliable")
        # The exact function rings under a window, and the band then reaches down to zero.
        allowed = pooled(datasets, "sigma_uncertainty") if name == "window" else 0
        assert (gain <= allowed)[reliable].all()


def test_the_oracle_in_time_agrees_with_itself_in_frequency():
    cluster, z = Cluster(BANDS["five"], 1.0, 0.2, 0.8), np.linspace(-2, 2, 9) + 0.6j
    np.testing.assert_allclose(smoothed(cluster.in_time, z), cluster.sigma(z), atol=1e-4)
    np.testing.assert_allclose(cluster.in_time[:, 0], 0.4 * 0.6, atol=1e-6)
