"""The time to 1% of χ_spin(π, π) at order 4 on the real axis, and the cost of a sample."""

import sys

import numpy as np

from common import config, timed_run, top_order_task
from per_sample import microseconds


def responding(**response):
    section = {"operators": ["spin"], "q": [[1, 1]], "max_order": 4, **response}
    run_file = config(2, samples=64, seeds=32) | {"response": section}
    run_file["series"]["thermodynamics_order"] = 0
    return run_file


def main(samples=300_000):
    sigma, chi, pair = microseconds(
        top_order_task(config(6), "numba", 12),
        top_order_task(responding(samples=1 << 16), "numba", 3, "spin_charge_order4"),
        top_order_task(responding(samples=1 << 16, operators="pair"), "numba", 2, "pair_order4"),
    )
    print(f"µs with six vertices: Σ {sigma:.3f}, spin and charge {chi:.3f}, pair {pair:.3f}")
    with timed_run(responding(samples=[1, 1, 2 * samples, samples, samples])) as (
        result,
        cpu,
        _,
    ):
        data = result.susceptibility("spin", omega=np.linspace(-3, 3, 61), window=8).isel(order=-1)
    error = float(np.sqrt((abs(data.chi_error) ** 2).mean() / (abs(data.chi) ** 2).mean()))
    needed = cpu * (error / 0.01) ** 2
    print(f"rms error over rms χ: {error:.2%} in {cpu:.0f} core-s, so 1% in {needed:.0f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
