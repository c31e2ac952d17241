"""Makes data/anderson_battery.npz: exact answers for the cases of tests/anderson_battery.py.

It takes about a minute. The tuning cases and the held-out ones are drawn apart from the same
design, so that each half has every shape of bath, both signs of U and the whole range of |U|.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

import common  # noqa: F401 (one thread)

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from oracles.exact_impurity import exact_impurity  # noqa: E402

SEED, HALF = 1961, 24
SHAPES = ("semicircle", "flat", "two peaks", "asymmetric", "pseudogap", "random")
SYMMETRIC = {"semicircle", "flat", "two peaks", "pseudogap"}
# Bounds on |U|/E, and how many cases of each half fall between them.
STRENGTHS = ((0.5, 2.3, 18), (2.3, 3.0, 4), (3.3, 4.0, 2))


def gauss(x, density, count):
    """The nodes and weights that match the first 2·count moments of `density`."""
    basis, _ = np.linalg.qr(np.sqrt(density)[:, None] * np.vander(x, count, increasing=True))
    nodes, vectors = np.linalg.eigh(basis.T * x @ basis)
    return nodes, vectors[0] ** 2


def bath(shape, count, rng):
    """Levels in a band of half-width 1, and weights that sum to 1."""
    if shape == "random":
        levels = (np.arange(count) + rng.uniform(0, 1, count)) * 2 / count - 1
        return levels, rng.dirichlet(np.full(count, 2.0))
    x = (np.arange(4000) + 0.5) / 2000 - 1
    match shape:
        case "semicircle":
            density = np.sqrt(1 - x**2)
        case "flat":
            density = np.ones_like(x)
        case "two peaks":
            density = np.exp(-(((abs(x) - rng.uniform(0.45, 0.7)) / rng.uniform(0.15, 0.3)) ** 2))
        case "asymmetric":
            density = np.sqrt(1 - x**2) * np.exp(rng.choice([-1, 1]) * rng.uniform(1, 3) * x)
        case "pseudogap":
            density = np.sqrt(1 - x**2) * abs(x) ** rng.uniform(0.5, 2)
    return gauss(x, density, count)


def spread(low, high, count, rng):
    """One number from each of `count` equal parts of the interval, in random order."""
    return low + (high - low) * (rng.permutation(count) + rng.uniform(0, 1, count)) / count


def design(rng):
    def shuffled(*values):
        return rng.permutation(np.resize(values, HALF))

    return zip(
        shuffled(*SHAPES),
        shuffled(3, 4, 5),
        np.exp(spread(np.log(0.5), np.log(4), HALF, rng)),
        np.concatenate([spread(*x, rng) for x in STRENGTHS]) * shuffled(1, 1, -1),
        np.exp(spread(np.log(0.03), np.log(0.4), HALF, rng)),
        np.where(shuffled(True, False, False), 0.5, spread(0.16, 0.84, HALF, rng)),
        shuffled(True, False, False, False),
        strict=True,
    )


def case(rng, shape, count, half_width, strength, warmth, filling, in_field):
    levels, weights = bath(shape, count, rng)
    # A Bethe lattice has E = 0.87 half-widths; the range also covers weak and strong coupling.
    scale = half_width * np.exp(rng.uniform(np.log(0.5), np.log(1.4)))
    levels, couplings = half_width * levels, scale * np.sqrt(weights / 3)
    U, temperature = strength * scale, warmth * scale
    field = rng.choice([-1, 1]) * rng.uniform(0.03, 0.2) * scale if in_field else 0.0

    def solve(level, **wanted):
        return exact_impurity(levels, couplings, U, level, temperature, field, **wanted)

    def excess(level):
        return solve(level).density.mean() - filling

    times = np.linspace(0, 20 / scale, 161)
    while True:
        level = -U / 2
        if filling != 0.5 or shape not in SYMMETRIC:
            reach = abs(U) / 2 + 2 * scale
            level = brentq(excess, level - reach, level + reach, xtol=1e-3 * scale)
        exact = solve(level, times=times, matsubara=8)
        if abs(exact.density - 0.5).max() <= 0.35:
            break
        # The field has pushed one spin out of the battery's range of densities.
        field, filling = 0.7 * field, 0.5 + 0.9 * (filling - 0.5)
    return {
        "shape": shape,
        "half_width": half_width,
        "levels": np.pad(levels, (0, 5 - count), constant_values=np.nan),
        "couplings": np.pad(couplings, (0, 5 - count), constant_values=np.nan),
        "U": U,
        "level": level,
        "temperature": temperature,
        "field": field,
        "scale": scale,
        "times": times,
        "sigma_time": exact.sigma_time.astype(np.complex64),
        "green_time": exact.green_time.astype(np.complex64),
        "sigma_matsubara": exact.sigma_matsubara,
        "density": exact.density,
        "double_occupancy": exact.double_occupancy,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=ROOT / "data" / "anderson_battery.npz")
    output, rng = parser.parse_args().output, np.random.default_rng(SEED)
    pairs = zip(design(rng), design(rng), strict=True)
    cases = [case(rng, *row) for pair in pairs for row in pair]
    columns = {name: np.array([x[name] for x in cases]) for name in cases[0]}
    np.savez_compressed(output, tuning=np.arange(len(cases)) % 2 == 0, **columns)


if __name__ == "__main__":
    main()
