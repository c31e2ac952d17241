"""Workers and tasks. Name the cases to run, or none for all."""

import sys
import time

from common import config, peak_megabytes, timed_run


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


if __name__ == "__main__":
    cases = {case.__name__: case for case in (workers, tasks)}
    for name in sys.argv[1:] or cases:
        cases[name]()
