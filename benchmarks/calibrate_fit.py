"""Fits the constants of the causal fit on the tuning half of tests/impurities.py.

Each constant in turn is tried a factor below and above. The objective is the least mean log
uncertainty of Σ(ω) that covers `TARGET` of its points at each of the orders 3, 4 and 5. It prints
every step, and then the coverage of the shipped and the fitted constants on either half.

An impurity has no spin fluctuations with a momentum, which give a lattice its finest structure. So
the shipped constants are the more cautious of those that do about equally well here.
"""

import sys
import warnings
from dataclasses import replace
from itertools import product
from pathlib import Path

import common  # noqa: F401 (one thread)

# isort: split
import pandas as pd
from numpy import log

from rfdiagmc import AccuracyWarning
from rfdiagmc.resummation.calibration import CALIBRATION

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import impurities

TARGET, ORDERS, COUPLINGS = 0.95, (3, 4, 5), (1, 2, 4)
FACTORS = {
    "dressing": 1.3,
    "prior_amplitude": 1.3,
    "prior_length": 1.5,
    "prior_features": 1.5,
    "prior_low_energy": 1.5,
    "prior_smoothness": 1.1,
    "error_memory": 1.5,
    "last_known_error": 1.5,
    "short_series": 1.2,
    "unseen_damping": 1.5,
}


def table(half, calibration):
    points = list(product(ORDERS, impurities.cases(half), COUPLINGS))
    rows = [impurities.compared(case, U, order, calibration) for order, case, U in points]
    return pd.DataFrame(rows, [order for order, *_ in points])


def cost(calibration):
    found = table("tuning", calibration)
    lacking = (TARGET - found.sigma.groupby(level=0).mean()).clip(lower=0).sum()
    return log(found.uncertainty).mean() + 20 * lacking


def main(names):
    warnings.simplefilter("ignore", AccuracyWarning)
    best, least = CALIBRATION, cost(CALIBRATION)
    for name in names:
        value = getattr(best, name)
        for tried in (value / FACTORS[name], value * FACTORS[name]):
            found = cost(other := replace(best, **{name: tried}))
            print(f"{name} = {tried:.3g}: {found - least:+.3f}", flush=True)
            best, least = (other, found) if found < least else (best, least)
    print("Fitted:", {name: round(getattr(best, name), 3) for name in names})
    for (label, constants), half in product(
        {"shipped": CALIBRATION, "fitted": best}.items(), ("tuning", "held out")
    ):
        print(f"\n{label}, {half}\n", table(half, constants).groupby(level=0).mean().round(3))


if __name__ == "__main__":
    main(sys.argv[1:] or list(FACTORS))
