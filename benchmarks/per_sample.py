"""The cost per diagram and sample on one core, with sampling and binning.

A merged diagram counts as all that it stands for, and a sample that thinning drops counts too.
"""

import time
from statistics import median

from common import FIRST, config, peak_megabytes, top_order_task

EVERY = {2: 1, 3: 1, 4: 1, 5: 3, 6: 20, 7: 140}


def microseconds(*cases, rounds=5):
    """The median of some rounds, in which the cases take turns, after three rounds to warm up."""
    times = [[] for _ in cases]
    for _ in range(3 + rounds):
        for (setting, task), series in zip(cases, times, strict=True):
            start = time.process_time()
            setting.compute(task)
            diagrams = sum(graph.multiplicity for graph in task.graphs.values())
            series.append(1e6 * (time.process_time() - start) / (diagrams * task.family.samples))
    return [median(series[3:]) for series in times]


def main():
    print("order  µs: numba   numba, random   numba, not thinned   numpy")
    for order, every in EVERY.items():
        samples = 1 << (16 if order > 4 else 18)
        cases = [
            top_order_task(config(order, samples=samples, **options), executor, every * more)
            for executor, options, more in (
                ("numba", {}, 1),
                ("numba", {"method": "random"}, 1),
                ("numba", {"per_topology": True}, 1 + (order > 4)),
                ("numpy", {}, 1 + 2 * (order > 4)),
            )
        ]
        print(f"{order:5}", *(f"{value:11.3f}" for value in microseconds(*cases)), flush=True)

    for order in (5, 6):
        one, scan, large = microseconds(
            *(
                top_order_task(config(order, **options), "numba", EVERY[order])
                for options in (
                    {},
                    {"delta_mu": [0.02 * x for x in range(8)]},
                    {"model": FIRST | {"size": [256, 256]}},
                )
            )
        )
        print(
            f"order {order}: 8 δμ against one {scan / one:.1f}; 256² against 32² {large / one:.2f}"
        )

    for executor in ("numba", "numpy"):
        setting, task = top_order_task(config(6, samples=1 << 23), executor, 515)
        setting.compute(task)
    print(f"peak memory, the largest lattice rule included: {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    main()
