"""Makes data/battery/: the terms and exact answers of the cases in tests/battery.py.

With --check it writes nothing, and prints how far the estimates from the files are from those of
stores. With --stores the runs are kept in that folder, and serve again.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import common  # noqa: F401 (one thread)
import rfdiagmc

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import battery


def differences(case, result):
    """The largest of Σ and of its uncertainty, over U², and of μ; and the flags that differ."""
    largest, flags = dict.fromkeys(("sigma", "sigma_uncertainty", "mu"), 0.0), 0
    for U in case.U:
        for smoothing, options in battery.SMOOTHINGS.items():
            stored = result.estimate(U).self_energy(**options)
            tabulated = battery.compared(case, U, smoothing)
            flags += int((stored.reliable != tabulated.reliable).sum())
            for name in largest:
                change = abs(stored[name] - tabulated[name]) / (1 if name == "mu" else U**2)
                if name != "mu":  # where the series diverges, so does any rounding
                    change = change.where(stored.reliable, 0)
                largest[name] = max(largest[name], change.max().item())
    return ", ".join(f"{name} {x:.0e}" for name, x in largest.items()) + f", {flags} flags"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    parser.add_argument("--stores", type=Path)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "the estimate is not reliable")
    with tempfile.TemporaryDirectory() as scratch:
        for case in battery.CASES:
            store = Path(arguments.stores or scratch, f"{case.file.stem}.zarr")
            result = rfdiagmc.run(case.run_file(), store, workers=0, quiet=True)
            if arguments.check:
                print(f"{case.file.stem}: {differences(case, result)}", flush=True)
            else:
                battery.save(case, battery.computed(case, result))
                print(f"{case.file.stem}: {case.file.stat().st_size / 1e3:.0f} kB", flush=True)


if __name__ == "__main__":
    main()
