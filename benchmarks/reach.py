"""The map of docs/explanation/accuracy.md: the uncertainty after three core-minutes at each T.

The stores go to the folder that is named, so a second call only prints.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import rfdiagmc
from common import core_seconds

TEMPERATURES = (0.5, 0.25, 0.1)
COUPLINGS = (1, 2, 3, 4, 5, 6, 8)
SAMPLES = [1 << 17, 1 << 19, 1 << 20, 5 << 17]


def cell(data, scale):
    worst = float(data.sigma_uncertainty.max() / scale(data.sigma))
    return f"{worst:.1%}" + ("" if data.reliable.mean() > 0.9 else " †")


def main(folder):
    warnings.filterwarnings("ignore", "the estimate is not reliable")
    print("| T |", " | ".join(f"U = {U}" for U in COUPLINGS), "|")
    for temperature in TEMPERATURES:
        model = {"size": [64, 64], "t": 1, "t_prime": -0.3, "filling": 0.85}
        config = {
            "model": model | {"temperature": temperature},
            "series": {"max_order": 5, "thermodynamics_order": 0},
            "sampling": {"k": ["X"], "samples": SAMPLES, "seeds": 8},
            "analysis": {"U": 4},
        }
        start = core_seconds()
        result = rfdiagmc.run(config, Path(folder, f"{temperature}.zarr"), workers=0, quiet=True)
        seconds, cells = core_seconds() - start, []
        for answer in map(result.estimate, COUPLINGS):
            real = answer.self_energy(omega=np.linspace(-12, 12, 241))
            first = answer.self_energy(matsubara=1)
            cells.append(
                f"{cell(real, lambda x: abs(x.imag).max())} ({cell(first, lambda x: abs(x).max())})"
            )
        print(f"| {temperature} |", " | ".join(cells), f"| {seconds:.0f} core-s", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
