"""The cost per diagram and sample on one core, with sampling and binning."""

import time
from statistics import median

from common import FIRST, SCAN, config, peak_megabytes, top_order_task
from rfdiagmc.tasks.work import compute

EVERY = {2: 1, 3: 1, 4: 1, 5: 1, 6: 5, 7: 71}


def microseconds(*cases, rounds=3):
    """The median of some rounds, in which the cases take turns, after one round to warm up."""
    times = [[] for _ in cases]
    for _ in range(1 + rounds):
        for (setting, task), series in zip(cases, times, strict=True):
            start = time.perf_counter()
            compute(setting, task)
            elapsed = time.perf_counter() - start
            series.append(1e6 * elapsed / (len(task.graphs) * task.family.samples))
    return [median(series[1:]) for series in times]


def main():
    print("order  µs: numba   numpy   numba, random   numpy, random")
    for order, every in EVERY.items():
        samples = 1 << (16 if order > 4 else 19)
        cases = [
            top_order_task(config(order, samples=samples, method=method), executor, every)
            for method in ("lattice", "random")
            for executor in ("numba", "numpy")
        ]
        print(
            f"{order:5}",
            *(f"{value:11.3f}" for value in microseconds(*cases, rounds=1 + 2 * (order < 7))),
        )

    for order in (5, 6):
        one, scan, large = microseconds(
            top_order_task(config(order), "numba", EVERY[order] * 2),
            top_order_task(config(order, delta_mu=SCAN), "numba", EVERY[order] * 2),
            top_order_task(
                config(order, model=FIRST | {"size": [256, 256]}), "numba", EVERY[order] * 2
            ),
        )
        print(
            f"order {order}: 31 δμ against one {scan / one:.1f}; 256² against 32² {large / one:.2f}"
        )

    for executor in ("numba", "numpy"):
        compute(*top_order_task(config(6, samples=1 << 23), executor, 515))
    print(f"peak memory, the largest lattice rule included: {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    main()
