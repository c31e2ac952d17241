"""Small rings with exact series to order 10 and exact sums, on which long sums are judged.

Each has a band, a filling, a temperature and a U of its own. Constants may be chosen on the even
cases, and the odd ones are held out. `benchmarks/calibrate_matsubara.py make` stores them in
`data/matsubara_battery.npz`, as terms [order, point] and truths [point]. Σ has a point for each k.
"""

from pathlib import Path

import numpy as np
import xarray as xr

from oracles import exact, exact_response
from rfdiagmc.resummation.calibration import CALIBRATION
from rfdiagmc.resummation.long_numbers import summed_long
from rfdiagmc.resummation.uncertain import Uncertain, by_source

FILE = Path(__file__).parents[1] / "data" / "matsubara_battery.npz"
CASES, ORDER, SEEDS = 80, 10, 8
NAMES = ("sigma0", "sigma1", "mu", "pairs")


def sites(case):
    return 5 if case % 10 > 7 else 4


def solved(case):
    """The terms and the truth for each of the names."""
    rng, count = np.random.default_rng([24, case]), sites(case)
    k = 2 * np.pi * (np.arange(count) + rng.uniform(0.1, 0.4)) / count  # a flux spreads the levels
    band = -0.7 * np.cos(k) + rng.uniform(-0.2, 0.2) * np.cos(2 * k)
    T, filling, U = rng.uniform(0.1, 0.25), rng.uniform(0.5, 1.0), rng.uniform(0.6, 1.3)
    series, z = (band, T, filling, 0.04 * U**2, U, "filling"), 1j * np.pi * T * np.array([1, 3])
    terms = exact.hubbard_terms(*series, z, ORDER)
    cluster = exact_response.ResponseCluster(band, U, T, filling)
    sigma = exact.hubbard_sigma(band, T, cluster.mu, U, z)[0]
    pairs = exact_response.thermodynamic_terms(*series, ORDER)["double_occupancy"]
    return [
        *((terms.sigma[2:, :, n], sigma[:, n]) for n in range(2)),
        (terms.mu[:, None], [cluster.mu]),
        (pairs[:, None], [cluster.thermodynamics()["double_occupancy"]]),
    ]


def judged(tuning, order, loudness, calibration=CALIBRATION):
    """The miss and the uncertainty by name. A `loudness` of one is a minute's noise."""
    found = {}
    with np.load(FILE) as file:
        for name in NAMES:
            of_sigma = name.startswith("sigma")
            cases = np.repeat(range(CASES), [sites(x) if of_sigma else 1 for x in range(CASES)])
            terms, truth = (
                file[f"{name}_{x}"][..., cases % 2 != tuning] for x in ("terms", "truth")
            )
            noisy = _with_noise(terms[: order + 1 - 2 * of_sigma], 2 * of_sigma, loudness)
            value, truncation = summed_long(noisy, None, calibration, of_sigma=of_sigma)
            total = Uncertain(value, by_source(truncation=truncation)).total
            found[name] = abs(value.values[0] - truth), total.values
    return found


def _with_noise(terms, first, loudness):
    orders, rng = first + np.arange(len(terms)), np.random.default_rng(0)
    spread = loudness * 5e-5 * 1.35 ** (orders - 2.0) * (orders > 0) * SEEDS**0.5
    noise = rng.normal(size=(2, len(terms), SEEDS, terms.shape[1])) * spread[:, None, None]
    noise = (noise[0] + 1j * noise[1]) / 2**0.5 if np.iscomplexobj(terms) else noise[0]
    mean = noise.mean(axis=1, keepdims=True)
    resamples = np.concatenate([mean, mean - (noise - mean) / (SEEDS - 1)], axis=1)
    values = xr.DataArray(terms[:, None] + resamples, dims=("order", "resample", "point"))
    return values.expand_dims("delta_mu")
