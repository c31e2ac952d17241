"""Workers, tasks and seeds. Name the cases to run, or none for all."""

import subprocess
import sys
import time

import numpy as np

import rfdiagmc
from common import SCAN, config, footprint, peak_megabytes, timed_run


def workers():
    run_file = config(5, samples=1 << 21, seeds=8)
    seconds = {}
    for count in (1, 2):
        before = time.process_time()
        with timed_run(run_file, workers=count) as (_, cpu, seconds[count]):
            share = (time.process_time() - before) / cpu
        print(
            f"{count} workers: {seconds[count]:.0f} s; the launcher, with the scheduler and the "
            f"store, takes {share:.1%} of {cpu:.0f} core-s"
        )
    print(f"two against one: {seconds[1] / seconds[2]:.2f}")


def tasks():
    atom = {"size": [1, 1], "t": 0.25, "temperature": 0.5, "mu_tilde": 0.1}
    for count in (10_000, 100_000):
        run_file = config(2, model=atom, k=[[0, 0]], samples=1, seeds=count)
        before = time.process_time()
        with timed_run(run_file, workers=2) as (_, _, wall):
            launcher = 1e3 * (time.process_time() - before) / count
        print(
            f"{count} tasks: {wall:.0f} s; the launcher takes {launcher:.1f} ms of CPU each, "
            f"and {peak_megabytes():.0f} MB"
        )


def assembly():
    for seeds in (16, 160):
        with timed_run(config(5, delta_mu=SCAN, samples=2048, seeds=seeds), 2) as (result, _, _):
            print(f"{seeds} seeds: {footprint(result.path)}", flush=True)
            for method in ("self_energy", "resummed"):
                # In a process of its own, for its peak memory.
                command = [sys.executable, "-W", "ignore", __file__, "--assemble"]
                subprocess.run([*command, result.path, method], check=True)


def assemble(path, method):
    start = time.perf_counter()
    getattr(rfdiagmc.open_result(path), method)(omega=np.linspace(-4, 4, 1000), eta=0.3)
    print(f"  {method}: {time.perf_counter() - start:.1f} s, {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--assemble"]:
        assemble(*sys.argv[2:])
    else:
        cases = {case.__name__: case for case in (workers, tasks, assembly)}
        for name in sys.argv[1:] or cases:
            cases[name]()
