"""Makes data/flex.npz: the series of FLEX and its sum, which tests/flex_cases.py reads.

    python benchmarks/make_flex.py FOLDER

Each case is written to FOLDER as it finishes, and one that is already there is kept.
"""

import functools
import json
import sys
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from oracles import flex  # noqa: E402

# The lattice, t′, the filling, T and any attractive U. They are labelled alternately.
CASES = [
    ("square", 0.0, 1.0, 0.25, []),
    ("square", -0.3, 0.85, 0.1, []),
    ("square", -0.3, 0.6, 0.2, [-2]),
    ("square", 0.0, 0.4, 0.3, [-2]),
    ("triangular", 0.0, 0.7, 0.3, []),
    ("triangular", 0.0, 1.0, 0.2, []),
    ("square", 0.0, 0.85, 0.15, []),
    ("cubic", 0.0, 0.6, 0.5, []),
]
LABELS = "tuning", "held-out"
BANDWIDTH = {"square": 8, "triangular": 9, "cubic": 12}
# Lengths and durations, taken in turn until the solution no longer changes.
LEVELS = {
    "square": [(48, 24), (96, 48), (192, 96)],
    "triangular": [(48, 20), (96, 40), (192, 80)],
    "cubic": [(24, 12), (36, 20)],
}
# Beside one on the Fermi surface, in units of π.
MOMENTA = {
    "square": [[0, 0], [1, 1 / 2]],
    "triangular": [[0, 0], [1, 0]],
    "cubic": [[0, 0, 0], [1, 1 / 2, 0]],
}


def hoppings(name, t_prime):
    half = {
        "square": {(1, 0): -1, (0, 1): -1, (1, 1): -t_prime, (1, -1): -t_prime},
        "triangular": {(1, 0): -1, (0, 1): -1, (1, -1): -1},
        "cubic": {(1, 0, 0): -1, (0, 1, 0): -1, (0, 0, 1): -1},
    }[name]
    return {tuple(sign * x for x in r): h for r, h in half.items() for sign in (1, -1)}


def rows(lattice, k):
    return lattice.index(np.rint(k * lattice.length / 2).astype(int))


def observables(lattice, grid, solution, k, omega, temperature):
    """Σ(ω + i0), Σ(iω₀), Z and −Im Σ(0)."""
    z = np.append(omega, [1j * np.pi * temperature, -1e-3, 0, 1e-3])
    sigma = -1j * grid.retarded_at(solution.sigma[rows(lattice, k)], z)
    first, below, zero, above = sigma[:, -4:].T
    Z = 1 / (1 - (above - below).real / 2e-3)
    return {"sigma": sigma[:, :-4], "matsubara": first, "Z": Z, "rate": -zero.imag}


def changes(a, b):
    return {
        "sigma_change": abs(a["sigma"] - b["sigma"]).max(1) / abs(a["sigma"]).max(1),
        "rate_change": abs(b["rate"] / a["rate"] - 1),
        "Z_change": abs(b["Z"] - a["Z"]),
    }


def make(name, t_prime, filling, temperature, attractive):
    hops, width, state = hoppings(name, t_prime), BANDWIDTH[name], (filling, temperature)

    @functools.cache
    def level(i):
        length, duration = LEVELS[name][i]
        return flex.Lattice(hops, length), flex.Grid(1 / width, duration)

    (coarse, short), (fine, _) = level(0), level(1)
    shared = flex.Lattice(hops, np.gcd(coarse.length, fine.length).item())
    xi = shared.band - fine.free(*state)[0]
    # Of equally near momenta the last, which lies away from the van Hove point.
    nearest = np.flatnonzero(abs(xi) < abs(xi).min() + 1e-9)[-1]
    k = np.array([2 * shared.k[nearest] / shared.length, *MOMENTA[name]])
    omega = 2 * width * np.sinh(np.arange(-150, 151) / 40) / np.sinh(150 / 40)

    padded = flex.Grid(1 / width, 60, np.float64, reach=30)
    terms, _ = flex.series(coarse, padded, *state)
    # At the couplings that Σ needs, round-off would show in the U⁴ of μ.
    _, mu = flex.series(coarse, padded, *state, spacing=0.02)
    truths, rough = [], None
    for U in [1, 2, 3, 4, *attractive]:
        solution = rough = flex.solve(*level(0), *state, U, rough if U > 1 else None, iterations=80)
        for i in range(1, len(LEVELS[name])):
            if solution is None:
                break
            before = observables(*level(i - 1), solution, k, omega, temperature)
            start = flex.refined(solution, level(i - 1)[0], *level(i))
            if solution := flex.solve(*level(i), *state, U, start):
                truth = observables(*level(i), solution, k, omega, temperature)
                truth |= changes(truth, before)
                if truth["sigma_change"].max() < 0.01 and truth["rate_change"].max() < 0.02:
                    break
        if solution:
            truth |= {"U": U, "mu": solution.mu + U * filling / 2, "stoner": solution.stoner}
            truths.append(truth)

    model = {"lattice": name, "size": shared.shape, "t": 1.0}
    model |= {"t_prime": t_prime} if t_prime else {}
    model |= {"filling": filling, "temperature": temperature}
    case = {key: np.array([truth[key] for truth in truths]) for key in truths[0]}
    return case | {
        "sigma": case["sigma"].astype(np.complex64),
        "model": json.dumps(model),
        "k": k,
        "xi": shared.band[rows(shared, k)] - mu[0],
        "omega": omega,
        "time": short.time[: 9 * width + 1],
        "terms": terms[:, rows(coarse, k), : 9 * width + 1].astype(np.complex64),
        "mu_terms": mu,
    }


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    everything = {}
    for i, case in enumerate(CASES):
        name = "{}_tp{:g}_n{:g}_T{:g}".format(*case)
        path = folder / f"{name}.npz"
        if not path.exists():
            start, made = time.process_time(), make(*case) | {"label": LABELS[i % 2]}
            np.savez_compressed(path, **{f"{name}/{key}": x for key, x in made.items()})
            print(f"{name}: {time.process_time() - start:.0f} s, U = {made['U']}", flush=True)
        with np.load(path) as data:
            everything |= data
    np.savez_compressed(ROOT / "data" / "flex.npz", **everything)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
