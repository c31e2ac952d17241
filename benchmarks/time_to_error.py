"""The CPU time of whole runs that reach a given error. Name the cases to run, or none for all.

The time counts start-up, the lower orders, the density and the store. 32 seeds or 16 keep the
error of the error bar to 13% or 18%.
"""

import resource
import sys
import tomllib

from common import COLD, WORKFLOWS, config, footprint, peak_megabytes, timed_run

LOW = 1 << 16


def report(name, error, target, seconds):
    needed = seconds * (error / target) ** 2
    print(f"{name}: {error:.2e} in {seconds:.0f} core-s, so {target:g} in {needed:.0f} core-s")


def top_error(result, **frequency):
    return result.self_energy(**frequency).term_error.isel(order=-1).item().imag


def order5():
    with timed_run(config(5, samples=[LOW] * 3 + [1 << 17], seeds=32)) as (result, cpu, _):
        report("order 5 at iπT", top_error(result, matsubara=1), 3e-4, cpu)
        report("order 5 at 1 + 0.3i", top_error(result, omega=1, eta=0.3), 2.5e-3, cpu)


def order6():
    with timed_run(config(6, samples=[LOW] * 3 + [1 << 14, 90_000], seeds=16)) as (result, cpu, _):
        report("order 6 at iπT", top_error(result, matsubara=1), 1e-3, cpu)


def order7():
    run_file = config(7, samples=[LOW] * 3 + [1 << 14, 1 << 13, 50_000], seeds=16)
    with timed_run(run_file, workers=2) as (result, cpu, _):
        report("order 7 at iπT", top_error(result, matsubara=1), 3e-3, cpu)
        print("  the term:", result.self_energy(matsubara=1).term.isel(order=-1).item())
        peak = peak_megabytes(resource.RUSAGE_CHILDREN)
        print(f"  {footprint(result.path)}; {peak:.0f} MB a worker")


def cold():
    samples = [LOW] * 3 + [1_400_000]
    run_file = config(5, model=COLD, k=[[1, 0]], energy_step=0.04, samples=samples, seeds=16)
    with timed_run(run_file) as (result, cpu, _):
        report("cold point, N = 5", top_error(result, matsubara=1), 3e-6, cpu)


def three_band():
    run_file = tomllib.loads((WORKFLOWS / "three-band.toml").read_text())
    run_file["model"]["wannier90"] = WORKFLOWS / run_file["model"]["wannier90"]
    run_file["sampling"] |= {"k": [[1, 0, 0]], "samples": 1 << 18, "seeds": 16}
    # The bare series has all the Hartree and Fock diagrams to sample, too.
    bare = dict(run_file["model"])
    bare["mu"] = bare.pop("mu_tilde")
    for kind, model in (("Hartree", run_file["model"]), ("bare", bare)):
        with timed_run(run_file | {"model": model}) as (result, cpu, _):
            data = result.self_energy(matsubara=1).sel(order=3).squeeze()
            largest = data.isel(abs(data.term).argmax(...))
            error = abs(largest.term_error.item()) / abs(largest.term.item())
            report(f"three bands, {kind}, order 3, relative", error, 0.02, cpu)


if __name__ == "__main__":
    cases = {case.__name__: case for case in (order5, order6, order7, cold, three_band)}
    for name in sys.argv[1:] or cases:
        cases[name]()
