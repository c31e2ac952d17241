"""Fits the constants of the determinants' long sums on half of the exact rings, and judges them.

    python calibrate_matsubara.py [make]

`make` solves the rings again, in two minutes.
"""

import sys
from dataclasses import replace
from itertools import product

import numpy as np

from common import WORKFLOWS
from rfdiagmc.resummation.calibration import CALIBRATION

sys.path.insert(0, str(WORKFLOWS.parent / "tests"))
import matsubara_battery as battery

ORDERS, LOUDNESS = (7, 9), (0.03, 0.3, 1.0)
TRIED = {
    "long_sigma": (1.0, 1.5, 2.5),
    "long_remainder": ((0.5, 0.5, 0.25, 0.0), (1.0, 1.0, 0.5, 0.25), (2.0, 1.5, 1.0, 0.5)),
    "long_floor": (0.0, 0.15, 0.3),
}


def make():
    cases, arrays = [battery.solved(x) for x in range(battery.CASES)], {}
    for (j, name), (i, part) in product(enumerate(battery.NAMES), enumerate(("terms", "truth"))):
        arrays[f"{name}_{part}"] = np.concatenate([case[j][i] for case in cases], axis=-1)
    np.savez_compressed(battery.FILE, **arrays)


def summary(tuning, calibration):
    """By name: the share that is covered, its least over the settings, and the median ratio."""
    each, cells = [battery.judged(tuning, *x, calibration) for x in product(ORDERS, LOUDNESS)], []
    for name in battery.NAMES:
        miss, uncertainty = np.swapaxes([x[name] for x in each], 0, 1)
        covered, ratio = (miss < uncertainty).mean(axis=1), np.median(uncertainty / miss)
        cells.append(f"{name} {covered.mean():.0%} ({covered.min():.0%}) {ratio:.1f}")
    return " | ".join(cells)


if __name__ == "__main__":
    if sys.argv[1:] == ["make"]:
        make()
    print(
        "For tuning: the least constants that cover nine in ten of Σ, and lose nothing of the rest"
    )
    for name, values in TRIED.items():
        for value in values:
            print(name, value, summary(True, replace(CALIBRATION, **{name: value})))
    print("Held out, as shipped:", summary(False, CALIBRATION))
