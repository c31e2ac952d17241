"""Anderson impurities with exact answers, on which the impurity solver is judged.

The model and the conventions are those of `oracles/exact_impurity.py`.

`data/anderson_battery.npz` has 48 cases with 3 to 5 bath levels, and is made by
`benchmarks/make_impurity_battery.py`. Constants may be chosen on the even cases, `tuning`. The odd
ones are held out.

`data/impurity7.npz` has one bath of six `levels` and `couplings`, which mimic a semicircle of
half-width 1 and weight ¼. It comes from full diagonalisation by another program. `level` is by
[U, level], and `density` (per spin) and `double_occupancy` are by [U, level, temperature]. `sigma`
adds an axis for `time`, and `matsubara` one for the first four Σ(iω_n). At the two points compared
with the oracle, Σ(t) is off by up to 5e-4 of its peak, Σ(iω_n) by up to 2.5e-4, and the occupations
by round-off.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

DATA = Path(__file__).parents[1] / "data"


class Case(NamedTuple):
    number: int
    tuning: bool
    shape: str
    half_width: float  # of the band that the levels stand for
    levels: np.ndarray
    couplings: np.ndarray
    U: float
    level: float
    temperature: float
    field: float
    scale: float  # E = √(3 Σ coupling²)
    times: np.ndarray  # 161, from 0 to 20/E
    sigma_time: np.ndarray  # [spin, time], up first, in single precision
    green_time: np.ndarray  # likewise
    sigma_matsubara: np.ndarray  # [spin, n], for n < 8
    density: np.ndarray  # [spin]
    double_occupancy: float


def cases(tuning=None):
    """Every case, or only those for tuning (True) or those held out (False)."""
    with np.load(DATA / "anderson_battery.npz") as file:
        columns = dict(file)
    for number in range(len(columns["U"])):
        row = {name: x[number] if x.ndim > 1 else x[number].item() for name, x in columns.items()}
        for name in ("levels", "couplings"):
            row[name] = row[name][~np.isnan(row[name])]
        if tuning is None or row["tuning"] == tuning:
            yield Case(number, **row)
