"""The determinants on a lattice: their speed, their memory, and their answers beside exact ones.

python matsubara.py speed | memory | monte_carlo FOLDER [CASE ...] | simons | response
"""

import sys
import time
import tomllib
import warnings
from pathlib import Path

import numpy as np

import rfdiagmc
from common import COLD, FIRST, WORKFLOWS, core_seconds, peak_megabytes, timed_run
from rfdiagmc.engines.combined import Combined
from rfdiagmc.engines.determinants.lattice.box import Box, width
from rfdiagmc.engines.determinants.lattice.moments import to_frequencies
from rfdiagmc.engines.determinants.lattice.sampler import LatticeSampler
from rfdiagmc.runfile.reader import read_run

REFERENCE, ALL_ORDERS = (
    tomllib.loads((WORKFLOWS.parent / "data" / f"{name}.toml").read_text("utf-8"))
    for name in ("reference", "all_orders")
)
BATCHES, SECONDS = 64, 8.0


def speed():
    """The error of one order at iπT and one k after one core-second, with t = 1 and no start-up."""
    warm = FIRST | {"t": 1.0, "t_prime": -0.3, "temperature": 0.5, "mu_tilde": -0.85}
    for name, model, k in (("warm", warm, [0.25, 1.0]), ("cold", COLD, [1.0, 0.0])):
        series = {"max_order": 2, "matsubara_order": 9}
        spec = read_run({"model": model, "series": series, "sampling": {"k": [k]}})
        model = spec.expansion.model
        for family in Combined().prepared(spec, None).piloted[4:8]:
            box, thinning, count = Box(model, family.layout), family.thinning, family.moments
            sampler = LatticeSampler(box, model.mu, family.order, family.quantity, "numba")
            draws = int(SECONDS / BATCHES / family.sample_seconds(1) / thinning.rate)
            sampler.moments(thinning, 1000, [0], count, range(1))  # compiles
            before = time.process_time()
            each = [sampler.moments(thinning, draws, [x], count, range(1)) for x in range(BATCHES)]
            seconds, beta_z = time.process_time() - before, np.array([1j * np.pi])
            weights = to_frequencies(family.layout.steps, count, width(model) * box.beta, beta_z)
            terms = box.waves(np.array([k])).real @ np.reshape(each, (BATCHES, -1, count)) @ weights
            re, im = (x.std(ddof=1) * (seconds / BATCHES) ** 0.5 for x in (terms.real, terms.imag))
            print(
                f"{name} {family.order}: {terms.mean():.3e}; Re {re:.2e}, Im {im:.2e}", flush=True
            )


def memory():
    model = COLD | {"size": [256, 256], "temperature": 0.1}
    sampling = {"k": ["X"], "samples": 256, "seeds": 2, "matsubara_samples": 4000}
    series = {"max_order": 2, "matsubara_order": 10}
    with timed_run({"model": model, "series": series, "sampling": sampling}) as (result, cpu, _):
        print(f"{peak_megabytes():.0f} MB after the run of {cpu:.0f} s")
        result.estimate().self_energy(matsubara=2)
    print(f"{peak_megabytes():.0f} MB after the estimate")


def beside(data, name, value, error):
    found, uncertainty = data[name].item(), data[name + "_uncertainty"].item()
    flag = "" if data.get(f"{name}_reliable", data.reliable) else " †"
    share = uncertainty / abs(found)
    return f"{found:.5f} ± {uncertainty:.5f} ({share:.2%}){flag} | {value} ± {error}"


def monte_carlo(folder, *names):
    """Under ten core-minutes each. The stores are kept, so a second call only prints."""
    for name in names or ("first", "second", "third"):
        case = ALL_ORDERS[name]
        model = {"size": [32, 32], "t": 0.25, "filling": 2 * case["density"]}
        run_file = {
            "model": model | {key: case[key] for key in ("t_prime", "temperature")},
            "series": {"max_order": 3, "matsubara_order": 9, "delta_mu": 0.04},
            "sampling": {"k": [case["k"]], "samples": 1024, "seeds": 64},
        }
        before = core_seconds()
        result = rfdiagmc.run(run_file, Path(folder, f"{name}.zarr"), workers=0, quiet=True)
        sigma = result.estimate().self_energy(matsubara=2).squeeze()
        numbers, cpu = result.estimate().thermodynamics(), core_seconds() - before
        for n, exact in enumerate(zip(case["sigma"], case["errors"], strict=True)):
            print(name, f"Σ(iω{n})", beside(sigma.isel(n=n), "sigma", *exact))
        exact = case["double_occupancy"], case["double_occupancy_error"]
        print(name, beside(numbers, "double_occupancy", *exact), f"{cpu:.0f} s", flush=True)


def simons():
    for case in REFERENCE["lattice_benchmark"]:
        run_file = {
            "model": {"size": [64, 64], "t": 1} | {x: case[x] for x in ("temperature", "filling")},
            "series": {"max_order": 2, "matsubara_order": 8 + (case["U"] > 2)},
            "sampling": {"k": "G", "samples": 1024},
            "analysis": {"U": case["U"]},
        }
        with timed_run(run_file) as (result, cpu, _):
            data = result.estimate().thermodynamics()
        names = ("mu", "double_occupancy", "energy")
        cells = [beside(data, x, case[x], case[x + "_error"]) for x in names]
        where = [case[x] for x in ("U", "temperature", "filling")]
        print(*where, *cells, f"{cpu:.0f} s", sep=" | ", flush=True)


def response():
    case = REFERENCE["dqmc"]
    run_file = {
        "model": {x: case[x] for x in ("size", "t", "t_prime", "temperature", "filling")},
        "series": {"max_order": 2, "matsubara_order": 8},
        "sampling": {"k": "G", "samples": 1024},
        "response": {"operators": ["spin", "charge"], "q": ["G", "M"], "max_order": 2},
        "analysis": {"U": case["U"]},
    }
    with timed_run(run_file) as (result, cpu, _):
        for x in (x for x in case["chi"] if x["operator"] != "pair"):
            data = result.estimate().susceptibility(x["operator"], matsubara=2, q=x["q"])
            cell = beside(data.isel(n=x["n"], q=0), "chi", x["value"], x["error"])
            print(x["operator"], x["q"], x["n"], cell, sep=" | ")
    print(f"{cpu:.0f} s")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the estimate is not reliable")
    tasks = {x.__name__: x for x in (speed, memory, monte_carlo, simons, response)}
    tasks[sys.argv[1]](*sys.argv[2:])
