"""The impurity solver's accuracy and cost, on one core.

python benchmarks/impurity.py kernel [FOLDER]   µs a sample; beside the `contour.Contour` in FOLDER
python benchmarks/impurity.py seven [U ...]     data/impurity7.npz at the default settings
python benchmarks/impurity.py peer              beside cthyb's figures in data/cthyb.toml
python benchmarks/impurity.py twelve            the time and memory of order 12
"""

import sys
import time
import tomllib
from importlib import import_module
from itertools import product
from pathlib import Path

from common import core_seconds, peak_megabytes, timed_run

# isort: split
import numpy as np

from rfdiagmc.engines.determinants.sampler import Sampler
from rfdiagmc.engines.determinants.starts import start_at
from rfdiagmc.model.baths import Levels
from rfdiagmc.model.impurity import Impurity
from rfdiagmc.reference.free_impurity import FreeImpurity

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
SEVEN, OMEGA = np.load(ROOT / "data" / "impurity7.npz"), np.linspace(-4, 4, 81)
BATH = {x: SEVEN[x] for x in ("levels", "couplings")}
SEMICIRCLE = {"shape": "semicircle", "half_width": 1, "weight": 0.25}


def kernel(folder=None):
    """The mean over the strata. Ours includes its Sobol points, and the other's does not."""
    bath = Levels(BATH["levels"], BATH["couplings"] ** 2)
    free = FreeImpurity(bath, 0.125)
    start = start_at(Impurity(bath, 1.0, 0.125, -0.2), free, -0.2)
    sampler, other = Sampler.of(free, start, "numba"), None
    if folder:
        sys.path.insert(0, folder)
        h = np.diag([*start.free_levels, *BATH["levels"]])
        h[0, 1:] = h[1:, 0] = BATH["couplings"]
        energies, vectors = np.linalg.eigh(h)
        other = import_module("contour").Contour(
            energies, 0.125, vectors[0] ** 2, reach=12, dt=0.02
        )
    for order in (6, 8, 10):
        ours, theirs = np.full((2, order - 1), np.inf)
        for imaginary, _ in product(range(order - 1), range(3)):
            before = time.process_time()
            sampler.in_real_time(order, imaginary, 1024, [0])
            each = (time.process_time() - before) / (1024 * start.time_count)
            ours[imaginary] = min(ours[imaginary], each)
            if other:
                other.stratum(order, imaginary, 6.0, 1 << 15, 0)
                theirs[imaginary] = min(theirs[imaginary], other.seconds / (1 << 15))
        print(f"order {order}: {1e6 * ours.mean():.2f} µs, the other {1e6 * theirs.mean():.2f} µs")


def seven_sites(u, shift, t, **sections):
    from anderson_battery import windowed

    model = {"U": SEVEN["U"][u], "level": SEVEN["level"][u, shift], "bath": BATH}
    model["temperature"], before = SEVEN["temperature"][t], core_seconds()
    with timed_run({"model": model} | sections) as (result, *_):
        data = result.estimate().self_energy(omega=OMEGA, window=6)
    exact = windowed(SEVEN["sigma"][u, shift, t], SEVEN["time"], OMEGA, 6)
    miss, stated = (
        x / abs(exact.imag).max() for x in (abs(data.sigma - exact), data.sigma_uncertainty)
    )
    print(
        f"U = {model['U']}, level {model['level']}, T = {model['temperature']}: misses by "
        f"{miss.max():.2%}, states {stated.max():.2%}, covers {(miss <= stated).mean():.0%}, "
        f"{data.reliable.mean():.0%} reliable, {core_seconds() - before:.0f} core-s",
        flush=True,
    )


def seven(*couplings):
    for u, shift, t in np.ndindex(*SEVEN["density"].shape):
        if not couplings or SEVEN["U"][u] in map(float, couplings):
            seven_sites(u, shift, t)


def peer():
    figures = tomllib.loads((ROOT / "data" / "cthyb.toml").read_text("utf-8"))
    for name in ("half_filled", "doped"):
        theirs = figures[name]
        model = {x: theirs[x] for x in ("U", "level", "temperature")} | {"bath": SEMICIRCLE}
        before = core_seconds()
        with timed_run({"model": model, "sampling": {"samples": 40_000}}) as (result, *_):
            data = result.estimate().self_energy(matsubara=1).isel(n=0)
        print(
            f"{name}: Σ(iω₀) = {data.sigma.item():.5f}"
            f" to {data.sigma_uncertainty / abs(data.sigma):.1e}"
            f" in {core_seconds() - before:.1f} core-s; cthyb needs"
            f" {theirs['core_seconds_for_sigma']:.0f} for 1e-3, or"
            f" {theirs['core_seconds_for_sigma_with_hartree']:.0f} for 1e-3 of Σ + U n"
        )
    continued = figures["continuation"]
    print("A core-minute of cthyb, continued, misses by", continued["best_maxent_miss"], "(MaxEnt)")
    seven_sites(1, 0, 0)


def twelve():
    seven_sites(3, 1, 0, series={"max_order": 12})
    print(f"{peak_megabytes():.0f} MB")


if __name__ == "__main__":
    {x.__name__: x for x in (kernel, seven, peer, twelve)}[sys.argv[1]](*sys.argv[2:])
