"""The CPU time of whole runs on one core that reach a given error of their top term.

    python time_to_error.py [CASE[=SAMPLES] ...]

The time counts planning and the store, with few samples at the lower orders, but not compiling.
32 seeds give the error to 13%, and so the time to 25%. The samples are chosen to land near the
stated error, and the rest is scaled as 1/error². PYTHONPATH may name any release.
"""

import sys

import numpy as np

import rfdiagmc
from common import COLD, FIRST, config, footprint, peak_megabytes, timed_run

SEEDS, FEW = 32, 64
REAL_AXIS = {"omega": np.linspace(-3, 3, 61), "window": 6}
COLD_POINT = {"model": COLD, "k": [[1, 0]], "energy_step": 0.04}
# The order, the samples, the error that is asked for, and changes to the first parameter set.
CASES = {
    "order5": (5, 12_000, 3e-4, {}),
    "order6": (6, 40_000, 1e-3, {}),
    "real6": (6, 200_000, 5e-3, {}),
    "order7": (7, 12_000, 3e-3, {}),
    "cold": (5, 400_000, 3e-6, COLD_POINT),
}


def measure(name, samples=None):
    order, usual, target, changes = CASES[name]
    if name != "real6" and rfdiagmc.__version__ != "1.0.0":
        temperature = changes.get("model", FIRST)["temperature"]
        changes = changes | {"target_frequency": [0, np.pi * temperature]}
    low = [FEW] * (order - 2)
    warm_up, run_file = (
        config(order, samples=[*low, top], seeds=seeds, **changes)
        for top, seeds in ((2048, 1), (int(samples or usual), SEEDS))
    )
    if rfdiagmc.__version__ != "1.0.0":
        for each in (warm_up, run_file):
            each["series"]["thermodynamics_order"] = 0
    with timed_run(warm_up):
        pass
    with timed_run(run_file) as (result, cpu, _):
        top = result.self_energy(**REAL_AXIS if name == "real6" else {"matsubara": 1})
        top = top.isel(order=-1).squeeze()
        error = (
            top.term_error.imag if name != "real6" else np.sqrt(np.mean(abs(top.term_error) ** 2))
        )
        needed = cpu * (float(error) / target) ** 2
        print(
            f"{name}: {float(error):.2e} in {cpu:.0f} core-s, so {target:g} in {needed:.0f}",
            end="; ",
        )
        print(f"{footprint(result.path)}; peak {peak_megabytes():.0f} MB", flush=True)


if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        measure(*case.split("="))
