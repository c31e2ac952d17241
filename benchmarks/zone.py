"""What a zone run costs against one momentum, and its map and path."""

import sys
import time

import numpy as np

import rfdiagmc
from common import config, peak_megabytes, timed_run

MODEL = {"t": 0.25, "t_prime": -0.075, "temperature": 0.125, "filling": 0.7267}


def run_file(size, k, samples=32768):
    found = config(5, model=MODEL | {"size": [size, size]}, k=k, samples=samples, seeds=8)
    del found["series"]["delta_mu"]  # for the default scan
    return found


def analysis(store, **where):
    """In a process of its own, so that the memory is its own."""
    start = time.perf_counter()
    data = rfdiagmc.open_result(store).estimate().green_function(**where)
    print(
        dict(data.spectral.sizes), f"{time.perf_counter() - start:.1f} s, {peak_megabytes():.0f} MB"
    )


if __name__ == "__main__" and sys.argv[1:]:
    path = {"omega": np.linspace(-2, 3, 500), "path": ["G", "X", "M", "G"]}
    analysis(sys.argv[2], **path if sys.argv[1] == "path" else {"omega": 0, "k": {"mesh": 128}})
elif __name__ == "__main__":
    import subprocess

    with timed_run(run_file(32, "X", 2048)):
        pass
    for size in (32, 256):
        with timed_run(run_file(size, "X")) as (_, single, _):
            pass
        with timed_run(run_file(size, "zone")) as (result, whole, _):
            print(
                f"{size}×{size}: {whole:.0f} s against {single:.1f}: {whole / single:.1f} times",
                flush=True,
            )
            for kind in ("map", "path"):
                subprocess.run([sys.executable, __file__, kind, result.path], check=True)
