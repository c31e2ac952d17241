"""The CPU time that the three-band workflow needs for a given error of its order-4 term.

    python three_band.py SAMPLES [SEEDS]

Choose SAMPLES so that the errors come out near the targets; the rest is scaled as 1/error². The
time is that of the whole run at X, with the lower orders, the density and the store, but without
imports and compiling. It uses the public interface alone, so PYTHONPATH may name any release.
"""

import os

# Before NumPy loads, so that the run takes one core.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import tempfile
import time
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

import rfdiagmc

WORKFLOWS = Path(__file__).parents[1] / "workflows"
# The rms error of the matrix elements; the first is about 3% of a diagonal one.
TARGETS: dict[str, tuple[float, dict[str, Any]]] = {
    "at iπT": (4e-4, {"matsubara": 1}),
    "on the real axis": (1e-2, {"omega": np.arange(-1.5, 3, 0.1), "eta": 0.2}),
}


def run(store: Path, samples: int, seeds: int) -> rfdiagmc.Result:
    run_file = tomllib.loads((WORKFLOWS / "three-band.toml").read_text())
    run_file["model"]["wannier90"] = WORKFLOWS / run_file["model"]["wannier90"]
    run_file["series"]["max_order"] = 4
    run_file["sampling"] |= {"k": [[1, 0, 0]], "samples": samples, "seeds": seeds}
    return rfdiagmc.run(run_file, store, workers=0, quiet=True)


def main(samples: int = 1 << 15, seeds: int = 32) -> None:
    with tempfile.TemporaryDirectory() as folder:
        run(Path(folder, "warm-up.zarr"), 16, 2)
        start = time.process_time()
        result = run(Path(folder, "timed.zarr"), samples, seeds)
        cpu = time.process_time() - start
        for name, (target, frequencies) in TARGETS.items():
            errors = result.self_energy(**frequencies).term_error.sel(order=4)
            error = float(np.sqrt((abs(errors) ** 2).mean()))
            needed = cpu * (error / target) ** 2
            print(f"order 4 {name}: {error:.2e} in {cpu:.1f} core-s, so {target:g} in {needed:.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
