"""The time and memory of assembly, for a scan of 31 δμ at K = 5 and one k.

With the arguments STORE METHOD FREQUENCIES, it measures just that call.
"""

import subprocess
import sys
import time

import numpy as np

import rfdiagmc
from common import SCAN, config, footprint, peak_megabytes, timed_run

CASES = [("self_energy", 4000), ("self_energy", 40_000), ("resummed", 4000)]


def main():
    for seeds in (16, 160):
        with timed_run(config(5, delta_mu=SCAN, samples=256, seeds=seeds), 2) as (result, _, _):
            print(f"{seeds} seeds: {footprint(result.path)}", flush=True)
            for method, frequencies in CASES:
                # In a process of its own, for its peak memory.
                command = [sys.executable, "-W", "ignore", __file__, result.path, method]
                subprocess.run([*command, str(frequencies)], check=True)


def assemble(path, method, frequencies):
    result, start = rfdiagmc.open_result(path), time.process_time()
    data = getattr(result, method)(omega=np.linspace(-4, 4, int(frequencies)), eta=0.3)
    size = data.nbytes / 2**20
    print(
        f"  {method}, {frequencies} frequencies: {time.process_time() - start:.1f} s; the process "
        f"peaks at {peak_megabytes() - size:.0f} MB beyond the result's {size:.0f} MB"
    )


if __name__ == "__main__":
    assemble(*sys.argv[1:]) if sys.argv[1:] else main()
