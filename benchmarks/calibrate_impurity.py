"""Judges an impurity's estimate on tests/anderson_battery.py, and fits the factors of `LongSeries`.

    python benchmarks/calibrate_impurity.py FOLDER [--fit]

The runs go into FOLDER, and take 15 minutes the first time: each has a quarter of the usual
time. Each is also judged as if it had stopped at orders 6 and 8. The table is for the reliable
points of either half. `--fit` tries other factors on the tuning half, one at a time, and prints
what would give the least uncertainty that covers `TARGET` of everything. It changes nothing.
"""

import sys
import warnings
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path

import common  # noqa: F401 (one thread)

# isort: split
import numpy as np

from rfdiagmc.execution.launcher import run_jobs
from rfdiagmc.properties.impurity import impurity_functions
from rfdiagmc.results.local_estimate import LocalEstimate
from rfdiagmc.resummation.calibration import CALIBRATION
from rfdiagmc.runfile.reader import read_run

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import anderson_battery

TARGET = 0.93
ORDERS = (6, 8, 10)
FACTORS = ("spread", "drift", "number", "error_memory", "doubt_of_evidence", "posterior")


def solved(case, folder):
    spec = replace(read_run(anderson_battery.run_file(case)), time_share=0.25)
    (result,) = run_jobs([(spec, folder / f"{case.number}.zarr")], 0, None, None, True)
    return result, {order: result._series.through(order) for order in ORDERS}


def judged(runs, calibration, orders=ORDERS):
    """By order and quantity: the misses and uncertainties of all points, and their flags."""
    found = defaultdict(list)
    for case, (result, series) in runs:
        for order in orders:
            functions = partial(impurity_functions, series[order], calibration)
            answer = LocalEstimate(functions, result._store.expansion, case.U, "", {}, calibration)
            for name, points in anderson_battery.compared(case, answer).items():
                found[order, name].append(points)
    return {key: np.concatenate(points, axis=1) for key, points in found.items()}


def report(found):
    print(f"{'K':>3} {'':18} reliable  covered  uncertainty/miss  uncertainty (medians)")
    for (order, name), (miss, uncertainty, flags) in found.items():
        miss, uncertainty = miss[flags > 0], uncertainty[flags > 0]
        ratio = np.median(uncertainty / miss.clip(min=1e-12))
        print(
            f"{order:3} {name:18} {flags.mean():8.0%} {np.mean(miss <= uncertainty):8.0%} "
            f"{ratio:17.1f} {np.median(uncertainty):12.2%}"
        )


def cost(found):
    """The mean log uncertainty, and a fine for each cell that is covered too seldom."""
    total = 0.0
    for (_, name), (miss, uncertainty, flags) in found.items():
        covered = np.mean((miss <= uncertainty)[flags > 0])
        weight = 4 if name == "sigma" else 1
        total += weight * (np.log(uncertainty + 1e-6).mean() + 15 * max(TARGET - covered, 0))
    return total / len(found)


def fit(runs):
    best = CALIBRATION.long_series
    least = cost(judged(runs, CALIBRATION))
    for name in FACTORS:
        for step in (0.7, 1.4):
            while True:
                tried = replace(best, **{name: float(f"{getattr(best, name) * step:.2g}")})
                if (now := cost(judged(runs, replace(CALIBRATION, long_series=tried)))) >= least:
                    break
                best, least = tried, now
        print(f"{name} = {getattr(best, name)}, with the cost {least:.3f}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for tuning in (True, False):
        runs = [(case, solved(case, folder)) for case in anderson_battery.cases(tuning)]
        print("Tuning" if tuning else "Held out")
        report(judged(runs, CALIBRATION))
        if tuning and "--fit" in sys.argv:
            fit(runs)
