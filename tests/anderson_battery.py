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

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.integrate import simpson
from scipy.interpolate import make_interp_spline
from scipy.special import erfc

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


def run_file(case):
    bath = {"levels": case.levels, "couplings": case.couplings}
    numbers = {x: getattr(case, x) for x in ("U", "level", "temperature", "field")}
    return {"model": numbers | {"bath": bath}}


def windowed(values, times, omega, window):
    """−i ∫ dt e^{iωt} W(t) f(t), for f along the last axis."""
    fine = np.linspace(0, times[-1], 2001)
    faded = (
        make_interp_spline(times, values, 7, axis=-1)(fine) * erfc((fine / window - 1) / 0.35) / 2
    )
    return -1j * simpson(faded[..., None] * np.exp(1j * np.outer(fine, omega)), x=fine, axis=-2)


@cache
def _smoothed(number):
    case = next(x for x in cases() if x.number == number)
    omega, window = np.linspace(-4, 4, 41) * case.scale, 5 / case.scale
    both = np.array([case.sigma_time, case.green_time], complex)
    return {"omega": omega, "window": window}, *windowed(both, case.times, omega, window)


def compared(case, answer):
    """By quantity, as [miss, uncertainty, reliable] by point. Functions are over their peaks."""
    where, sigma, green = _smoothed(case.number)
    first, numbers = answer.self_energy(matsubara=1), answer.thermodynamics()
    spins = 2 if case.field else 1

    def points(data, name, exact, scale=1.0):
        value, uncertainty = (data[x].values for x in (name, f"{name}_uncertainty"))
        if "row" in data[name].dims:
            value, uncertainty = (np.einsum("...aa->a...", x) for x in (value, uncertainty))
        flags = data.get(f"{name}_reliable", data.reliable).values
        three = abs(value - exact) / scale, uncertainty / scale, flags
        return np.reshape(np.broadcast_arrays(*three), (3, -1))

    lowest = case.sigma_matsubara[:spins, :1]
    found = {
        "sigma": points(answer.self_energy(**where), "sigma", sigma[:spins], abs(sigma.imag).max()),
        "green": points(answer.green_function(**where), "green", green[:spins], abs(green).max()),
        "matsubara": points(first, "sigma", lowest, abs(lowest)),
        "double_occupancy": points(numbers, "double_occupancy", case.double_occupancy),
    }
    if abs(case.density - 0.5).max() > 1e-9:
        found["density"] = points(numbers, "density", case.density[:spins])
    return found
