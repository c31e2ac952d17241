"""The maps of docs/explanation/accuracy.md: the uncertainty after three core-minutes at each T.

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
SAMPLES = [1 << 15, 1 << 17, 1 << 18, 3 << 16]


def cell(data, name, scale):
    worst = float(data[f"{name}_uncertainty"].max() / scale(data[name]))
    return f"{float(f'{100 * worst:.2g}'):g}%" + ("" if data.reliable.mean() > 0.9 else " †")


def main(folder):
    warnings.filterwarnings("ignore", "the estimate is not reliable")
    print("| | T |", " | ".join(f"U = {U}" for U in COUPLINGS), "|")
    for temperature in TEMPERATURES:
        model = {"size": [64, 64], "t": 1, "t_prime": -0.3, "filling": 0.85}
        config = {
            "model": model | {"temperature": temperature},
            "series": {"max_order": 5, "matsubara_order": 9, "thermodynamics_order": 0},
            "sampling": {"k": ["X"], "samples": SAMPLES, "seeds": 8},
            "analysis": {"U": 4},
        }
        start = core_seconds()
        result = rfdiagmc.run(config, Path(folder, f"{temperature}.zarr"), workers=0, quiet=True)
        seconds, rows = core_seconds() - start, {"Σ(ω)": [], "Σ(iω₀)": [], "⟨n↑n↓⟩": []}
        for answer in map(result.estimate, COUPLINGS):
            real = answer.self_energy(omega=np.linspace(-12, 12, 241))
            first, numbers = answer.self_energy(matsubara=1), answer.thermodynamics()
            rows["Σ(ω)"].append(cell(real, "sigma", lambda x: abs(x.imag).max()))
            rows["Σ(iω₀)"].append(cell(first, "sigma", lambda x: abs(x).max()))
            rows["⟨n↑n↓⟩"].append(cell(numbers, "double_occupancy", abs))
        for name, cells in rows.items():
            print(f"| {name} | {temperature} |", " | ".join(cells), "|")
        print(f"{seconds:.0f} core-s", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
