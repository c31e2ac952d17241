"""What the benchmarks share: the parameter sets, and a timed run."""

import os
from dataclasses import replace

# Before NumPy loads, so that one worker means one core.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import resource
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import rfdiagmc

WORKFLOWS = Path(__file__).parents[1] / "workflows"
FIRST = {"size": [32, 32], "t": 0.25, "t_prime": -0.075, "temperature": 0.125, "mu_tilde": -0.3625}
COLD = {"size": [64, 64], "t": 1.0, "t_prime": -0.3, "temperature": 0.2, "mu_tilde": -0.7477}
SCAN = {"start": -0.3, "stop": 0.3, "step": 0.02}


def config(max_order, *, model=FIRST, delta_mu=0.0, **sampling):
    return {
        "model": model,
        "series": {"max_order": max_order, "delta_mu": delta_mu},
        "sampling": {"k": [[0.25, 1.0]], "energy_step": 0.01, **sampling},
    }


def core_seconds():
    """The CPU time of this process and of the workers that have ended."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def peak_megabytes(who=resource.RUSAGE_SELF):
    return resource.getrusage(who).ru_maxrss / 1024


@contextmanager
def timed_run(run_file, workers=0):
    """The result of a whole run in a fresh store, its CPU seconds and its wall seconds."""
    with tempfile.TemporaryDirectory() as folder:
        cpu, wall = core_seconds(), time.perf_counter()
        result = rfdiagmc.run(run_file, Path(folder, "run.zarr"), workers=workers, quiet=True)
        yield result, core_seconds() - cpu, time.perf_counter() - wall


def footprint(path):
    files = [entry for entry in path.rglob("*") if entry.is_file()]
    return f"{len(files)} files, {sum(file.stat().st_size for file in files) / 1e6:.0f} MB"


def top_order_task(run_file, executor, every=1, name=None):
    """One task that has every so many graphs of a family, by default Σ's top order, and all δμ."""
    # Here, so that the other helpers serve any release.
    from rfdiagmc.engines.closed_form.engine import ClosedForm
    from rfdiagmc.execution import plan
    from rfdiagmc.runfile.reader import read_run

    spec = read_run(run_file)
    manifest = plan.planned(plan.requested(spec, spec.effort.samples), spec, None)
    part = next(p for p in manifest.parts if p.family == (name or f"sigma_order{spec.max_order}"))
    tasks = [plan.task_of(spec, manifest, part, (0, x, 0, 0)) for x in range(part.blocks)]
    graphs = [item for task in tasks for item in task.graphs.items()][::every]
    cells = tasks[0].cells._replace(delta_mu=spec.delta_mu)
    return ClosedForm().setting(spec, executor), replace(tasks[0], cells=cells, graphs=dict(graphs))
