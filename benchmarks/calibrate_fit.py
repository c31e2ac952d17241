"""Fits the constants of the causal fit on the tuning half of tests/impurities.py.

Each constant in turn is tried a factor below and above. The objective is the least mean log
uncertainty of Σ(ω) that covers `TARGET` of its points, and of Σ(iω₀), Z and the scattering rate, at
each of the orders 3, 4 and 5. It prints every step, and then the coverage of the shipped and the
fitted constants on either half. `--report` prints only that of the shipped ones. With
`--matsubara` the fit also has Matsubara values, as from the determinants, and its constants for
those are fitted.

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
from numpy import log

from rfdiagmc import AccuracyWarning
from rfdiagmc.resummation.calibration import CALIBRATION

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import impurities

TARGET, ORDERS = 0.95, (3, 4, 5)
FACTORS = {
    "dressing": 1.3,
    "prior_amplitude": 1.3,
    "prior_peaks": 1.3,
    "prior_dip": 1.5,
    "prior_length": 1.5,
    "prior_features": 1.5,
    "prior_low_energy": 1.5,
    "prior_smoothness": 1.1,
    "error_memory": 1.5,
    "last_known_error": 1.5,
    "short_series": 1.2,
    "unseen_damping": 1.5,
}
MATSUBARA_FACTORS = dict.fromkeys(
    ("unseen_growth", "short_growth", "frequency_memory", "rough_share"), 1.5
)
MATSUBARA = "--matsubara" in sys.argv


def cost(calibration):
    points = impurities.points("tuning", ORDERS, calibration, matsubara=MATSUBARA)
    lacking = (TARGET - impurities.summary(points).covered).clip(lower=0).unstack()
    sigma = points[points.quantity == "sigma"]
    worst = sigma.groupby(["order", "case", "U"]).uncertainty.max()
    # A number has few points, so one that is missed must not outweigh the rest.
    return log(worst).mean() + 20 * lacking.pop("sigma").sum() + 2 * lacking.sum(axis=1).sum()


def main(names):
    warnings.simplefilter("ignore", AccuracyWarning)
    best, least = CALIBRATION, names and cost(CALIBRATION)
    for name in names:
        value = getattr(best, name)
        factor = (FACTORS | MATSUBARA_FACTORS)[name]
        for tried in (value / factor, value * factor):
            found = cost(other := replace(best, **{name: tried}))
            print(f"{name} = {tried:.3g}: {found - least:+.3f}", flush=True)
            best, least = (other, found) if found < least else (best, least)
    print("Fitted:", {name: round(getattr(best, name), 3) for name in names})
    each = {"shipped": CALIBRATION} | ({} if best == CALIBRATION else {"fitted": best})
    for (label, constants), half in product(each.items(), ("tuning", "held out")):
        points = impurities.points(half, ORDERS, constants, matsubara=MATSUBARA)
        print(f"\n{label}, {half}\n", impurities.summary(points).round(3).to_string())
        curves = points[points.quantity == "sigma"].groupby(["order", "case", "U"])
        largest = curves[["uncertainty", "miss"]].max().groupby("order").mean()
        print("The largest of each Σ(ω), in the mean\n", largest.round(3).to_string())


if __name__ == "__main__":
    chosen = [x for x in sys.argv[1:] if not x.startswith("--")]
    main(
        []
        if "--report" in sys.argv
        else chosen or list(MATSUBARA_FACTORS if MATSUBARA else FACTORS)
    )
