"""Round-off in the order-7 term: the same samples in double and in extended precision."""

import numpy as np

from common import FIRST, config, top_order_task

assert np.finfo(np.longdouble).eps < 1e-18, "this needs a long double that is longer than double"

EVERY, SAMPLES = 427, 1 << 16
Z = (0.125j * np.pi, 1 + 0.3j)


def values(amplitudes, task, step):
    family, dtype = task.family, amplitudes.dtype
    poles = (family.lowest_pole + np.arange(family.poles, dtype=dtype)) * step - FIRST["mu_tilde"]
    by_power = list(enumerate(amplitudes[0, 0, 0, 0], 1))
    return np.array([sum((row / (z - poles) ** p).sum() for p, row in by_power) for z in Z])


def round_off(run_file, every):
    """The error and the size of the sum over every so many topologies, at each frequency."""
    step = run_file["sampling"]["energy_step"]
    setting, task = top_order_task(run_file, "numba", every)
    extended = top_order_task(run_file, "numpy", every)[0].compute(task, np.longdouble)
    exact = values(extended, task, step)
    return abs(values(setting.compute(task), task, step) - exact).astype(float), abs(exact)


def main():
    print("Δω     (T/Δω)^5   256×256, one sample of all topologies   two levels Δω apart, relative")
    for step in (1e-2, 3e-3, 1e-3, 3e-4):
        # On a small lattice the energy transfers cannot become as small as a fine grid allows.
        lattice = config(7, model=FIRST | {"size": [256, 256]}, energy_step=step, samples=SAMPLES)
        # Scaled as noise is, so that it compares with the standard deviation of one sample.
        typical = np.sqrt(EVERY * SAMPLES) * round_off(lattice, EVERY)[0]
        # The worst case: every denominator is as small as it can be.
        band = step * (round(-0.3 / step) + np.arange(2))
        pair = {"band": band, "temperature": 0.125, "mu_tilde": FIRST["mu_tilde"]}
        error, size = round_off(config(7, model=pair, k=[0], energy_step=step, method="full"), 1)
        columns = (f"{float(x):17.1e}" for x in (*typical, *error / size))
        print(f"{step:<7g}{(0.125 / step) ** 5:7.0e}", *columns, flush=True)


if __name__ == "__main__":
    main()
