"""Round-off in the order-7 term: the same samples in double and in extended precision."""

import numpy as np
from common import FIRST, config, top_order_task

from rfdiagmc.tasks.work import compute

assert np.finfo(np.longdouble).eps < 1e-18, "this needs a long double that is longer than double"

EVERY, SAMPLES = 427, 1 << 16


def value(amplitudes, task, step, z):
    family, dtype = task.family, amplitudes.dtype
    poles = (family.lowest_pole + np.arange(family.poles, dtype=dtype)) * step - FIRST["mu_tilde"]
    return sum((row / (z - poles) ** p).sum() for p, row in enumerate(amplitudes[0, 0, 0, 0], 1))


def main():
    # On a small lattice the defects cannot become as small as a fine grid allows.
    model = FIRST | {"size": [256, 256]}
    print(
        "Δω       (T/Δω)^5   round-off of one sample of all topologies at iπT, 1 + 0.3i, 1 + 0.03i"
    )
    for step in (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5):
        run_file = config(7, model=model, energy_step=step, samples=SAMPLES)
        setting, task = top_order_task(run_file, "numba", EVERY)
        double = compute(setting, task)
        extended = compute(top_order_task(run_file, "numpy", EVERY)[0], task, np.longdouble)
        errors = [
            abs(value(double, task, step, z) - value(extended, task, step, z))
            for z in (0.125j * np.pi, 1 + 0.3j, 1 + 0.03j)
        ]
        # Scaled as noise is, so that it compares with the standard deviation of one sample.
        scaled = np.sqrt(EVERY * SAMPLES) * np.array(errors, float)
        print(
            f"{step:<8g} {(0.125 / step) ** 5:8.0e}  ", *(f"{x:9.1e}" for x in scaled), flush=True
        )


if __name__ == "__main__":
    main()
