"""Makes data/cthyb.toml: impurities and DMFT from TRIQS/cthyb, and what they cost it.

    $TRIQS_PYTHON benchmarks/cthyb_references.py JOB

A job takes one to four minutes of one core, and replaces its own table in the file. The job
`continuation` also needs ana_cont, which pip builds only with Cython and --no-build-isolation.
"""

import argparse
import io
import json
import os
import time
import tomllib
import warnings
from contextlib import redirect_stdout
from functools import partial
from itertools import product
from pathlib import Path

# Before NumPy loads, so that a job means one core.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
import triqs.version
import triqs_cthyb.version
from scipy.integrate import simpson
from scipy.special import erfc, spherical_jn
from triqs.atom_diag import trace_rho_op
from triqs.gf import Gf, MeshImFreq, MeshReFreq
from triqs.operators import n
from triqs_cthyb import Solver

DATA = Path(__file__).parents[1] / "data"
SPINS, TAU = ("up", "down"), np.linspace(0, 1, 4001)  # τ in units of β
HEADER = """\
# From TRIQS/cthyb, by benchmarks/cthyb_references.py. H = level (n↑ + n↓) + U n↑n↓ + bath.
# `sigma` is at the first six Matsubara frequencies, as [real, imaginary], without its instantaneous
# part U n. `sigma_with_hartree` includes it. `density` is per spin. An `_error` is one standard
# error, from independent seeds. Times are of one core of an AMD EPYC.
#
# half_filled, doped: a semicircular bath. The two `core_seconds_for_` figures are for a relative
#   error of 1e-3 in the complex Σ(iω₀), extrapolated as 1/√time. They are uncertain
#   by about 20%. Off half filling, most of the noise of `sigma` at iω₀ is that of U n.
# bethe: DMFT with Δ = G/4 and level = −mu. The errors are the scatter of whole independent loops.
#   `drift` is the later half of the kept iterations minus the earlier, in Σ(iω₀).
# continuation: Σ continued from one core-minute on the bath of impurity7.npz, for each of several
#   independent minutes. A miss is the largest |Σ − exact| on |ω| ≤ 4 over the peak of |Im Σ|, with
#   both Σ(t) multiplied by erfc((t − 6)/2.1)/2. `best_` settings are chosen knowing the answer.
"""


def frequencies(temperature, count):
    return 1j * np.pi * temperature * (2 * np.arange(count) + 1)


def to_matsubara(legendre, count):
    degree, index = np.arange(len(legendre)), np.arange(count)[:, None]
    bessel = spherical_jn(degree, (index + 0.5) * np.pi)
    return (-1) ** index * 1j ** (degree + 1) * np.sqrt(2 * degree + 1) * bessel @ legendre


def to_tau(legendre, temperature):
    scaled = legendre * np.sqrt(2 * np.arange(len(legendre)) + 1)
    return temperature * np.polynomial.legendre.legval(2 * TAU - 1, scaled)


def hybridisation(levels, weights, temperature, count):
    """Δ(τ), and Δ at the first `count` Matsubara frequencies."""
    x = levels / temperature
    in_tau = -np.exp(-np.outer(TAU, x) - np.logaddexp(0, -x)) @ weights
    return in_tau, 1 / np.subtract.outer(frequencies(temperature, count), levels) @ weights


def semicircle(temperature, count):
    """Of half-width 1 and weight ¼, by a Gauss rule that is exact at these temperatures."""
    angles = np.pi * np.arange(1, 200) / 200
    return hybridisation(np.cos(angles), np.sin(angles) ** 2 / 400, temperature, count)


def sample(delta_tau, U, level, temperature, cycles, seed, degrees=30):
    """G's Legendre coefficients, the density per spin and the double occupancy from one chain."""
    solver = Solver(
        beta=1 / temperature,
        gf_struct=[(spin, 1) for spin in SPINS],
        n_iw=100,
        n_tau=len(TAU),
        n_l=degrees,
        delta_interface=True,
    )
    for spin in SPINS:
        solver.Delta_tau[spin].data[:, 0, 0] = delta_tau
    up, down = (n(spin, 0) for spin in SPINS)
    solver.solve(
        h_int=U * up * down,
        h_loc0=level * (up + down),
        n_cycles=cycles,
        length_cycle=50,
        n_warmup_cycles=60,  # the autocorrelation time is 2 to 4 cycles
        # For one orbital these moves only cost time: without shifts, Σ(iω₀) comes twice as fast.
        move_shift=False,
        move_double=False,
        measure_G_l=True,
        measure_G_tau=False,
        measure_density_matrix=True,
        use_norm_as_weight=True,
        perform_post_proc=False,
        random_seed=seed,
        verbosity=0,
    )
    density, double = (
        trace_rho_op(solver.density_matrix, x, solver.h_loc_diagonalization).real
        for x in ((up + down) / 2, up * down)
    )
    return sum(solver.G_l[spin].data.real.ravel() for spin in SPINS) / 2, density, double


def impurity(bath, U, level, temperature, cycles, seeds, degrees=30):
    """Σ with its instantaneous part, the density and the double occupancy, for each seed."""
    delta_tau, delta = bath
    runs = [sample(delta_tau, U, level, temperature, cycles, seed, degrees) for seed in seeds]
    legendre, density, double = map(np.array, zip(*runs, strict=True))
    if level == -U / 2:  # the baths here are symmetric, and a fair peer uses that
        legendre[:, 1::2], density[:] = 0, 0.5
    green = np.array([to_matsubara(x, len(delta)) for x in legendre])
    # Linear about the mean, because the mean of 1/G over short chains is biased.
    mean = green.mean(axis=0)
    inverse = (2 - green / mean) / mean
    return frequencies(temperature, len(delta)) - level - delta - inverse, density, double


def mean_and_error(name, samples):
    if np.iscomplexobj(samples):
        samples = np.stack([samples.real, samples.imag], axis=-1)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    return {name: samples.mean(axis=0).round(7), name + "_error": error.round(7)}


def summary(U, sigma, density, double):
    return (
        mean_and_error("sigma", sigma - U * density[:, None])
        | mean_and_error("sigma_with_hartree", sigma)
        | mean_and_error("density", density)
        | mean_and_error("double_occupancy", double)
    )


def on_semicircle(level, first_seed, U=1.0, temperature=0.05, seeds=200):
    start = time.process_time()
    chains = range(first_seed, first_seed + seeds)
    sigma, density, double = impurity(
        semicircle(temperature, 6), U, level, temperature, 8000, chains
    )
    seconds = time.process_time() - start

    def needed(x):
        return float(f"{seconds * x.var(ddof=1) / seeds / abs(1e-3 * x.mean()) ** 2:.2g}")

    return {
        "U": U,
        "level": level,
        "temperature": temperature,
        "half_width": 1.0,
        "weight": 0.25,
        "seeds": seeds,
        "core_seconds": round(seconds),
        "core_seconds_for_sigma": needed(sigma[:, 0] - U * density),
        "core_seconds_for_sigma_with_hartree": needed(sigma[:, 0]),
    } | summary(U, sigma, density, double)


def bethe(U=1.5, mu=0.4, temperature=0.1, loops=24, discarded=8, kept=16):
    start, z, rows = time.process_time(), frequencies(temperature, 6), []
    for loop in range(loops):
        (delta_tau, delta), history = semicircle(temperature, 6), []
        for step in range(discarded + kept):
            cycles, seed = 3000 if step < discarded else 11000, 10_000 + 100 * loop + step
            legendre, density, double = sample(delta_tau, U, -mu, temperature, cycles, seed, 20)
            green = to_matsubara(legendre, 6)
            history.append((z + mu - delta - 1 / green, density, double))
            delta_tau, delta = to_tau(legendre, temperature) / 4, green / 4
        sigma, density, double = map(np.array, zip(*history[discarded:], strict=True))
        drift = sigma[kept // 2 :, 0].mean() - sigma[: kept // 2, 0].mean()
        rows.append((sigma.mean(axis=0), density.mean(), double.mean(), drift))
    *answers, drift = map(np.array, zip(*rows, strict=True))
    return {
        "U": U,
        "mu": mu,
        "temperature": temperature,
        "half_width": 1.0,
        "loops": loops,
        "iterations_discarded": discarded,
        "iterations_kept": kept,
        "core_seconds": round(time.process_time() - start),
        **summary(U, *answers),
        **mean_and_error("drift", drift),
    }


def pade(sigma, temperature, points, times):
    """Σ(t) of TRIQS's Padé approximant, from its spectrum just above the real axis."""
    source = Gf(mesh=MeshImFreq(1 / temperature, "Fermion", len(sigma)), target_shape=[1, 1])
    source.data[:, 0, 0] = np.concatenate([sigma[::-1].conj(), sigma])
    omega, eta = np.linspace(-30, 30, 6001), 0.02
    target = Gf(mesh=MeshReFreq(omega[0], omega[-1], len(omega)), target_shape=[1, 1])
    target.set_from_pade(source, n_points=points, freq_offset=eta)
    return np.exp(eta * times) * from_spectrum(omega, -target.data[:, 0, 0].imag / np.pi, times)


def from_spectrum(omega, spectrum, times):
    return np.exp(-1j * np.outer(times, omega)) @ spectrum * (omega[1] - omega[0])


def maxent(samples, temperature, weight, model, blur, alpha, times):
    """Σ(t) from ana_cont, which is given the covariance, the symmetry and the exact weight."""
    np.trapz = np.trapezoid  # noqa: NPY201 (ana_cont predates its removal)
    from ana_cont.continuation import AnalyticContinuationProblem

    # One far frequency holds the spectrum to its weight.
    far, count = 200.0, samples.shape[1]
    covariance = np.diag(np.full(count + 1, (3e-4 / far) ** 2))
    covariance[:count, :count] = np.cov(samples.imag.T / weight) / len(samples)
    omega = np.linspace(-6, 6, 301)
    default = np.exp(-(omega**2) / 2) if model == "gaussian" else np.ones_like(omega)
    problem = AnalyticContinuationProblem(
        im_axis=np.append(frequencies(temperature, count).imag, far),
        re_axis=omega,
        im_data=1j * np.append(samples.imag.mean(axis=0) / weight, -1 / far),
        kernel_mode="freq_fermionic",
    )
    with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        solution, _ = problem.solve(
            method="maxent_svd",
            alpha_determination=alpha,
            model=default / np.trapezoid(default, omega),
            cov=covariance,
            preblur=blur > 0,
            blur_width=blur,
            verbose=False,
        )
    return weight * from_spectrum(omega, solution.A_opt, times)


def continuation(cache, minutes=3, seeds=150, count=12):
    file = np.load(DATA / "impurity7.npz")
    U, temperature, times = float(file["U"][1]), float(file["temperature"][0]), file["time"]
    if cache and cache.exists():
        samples, seconds = np.load(cache).values()
    else:
        bath = hybridisation(file["levels"], file["couplings"] ** 2, temperature, count)
        start, chains = time.process_time(), range(20_000, 20_000 + minutes * seeds)
        samples = impurity(bath, U, -U / 2, temperature, 7500, chains, 50)[0] - U / 2
        seconds = (time.process_time() - start) / minutes
        if cache:
            np.savez(cache, samples, seconds)

    phases = np.exp(1j * np.outer(np.linspace(-4, 4, 401), times)) * erfc((times - 6) / 2.1) / 2
    exact = -1j * simpson(phases * file["sigma"][1, 0, 0], x=times)

    def miss(sigma_time):
        smoothed = -1j * simpson(phases * sigma_time, x=times)
        return round(np.abs(smoothed - exact).max() / np.abs(exact.imag).max(), 4)

    each, tables = np.split(samples, minutes), {"pade": {}, "maxent": {}}
    for points in range(2, count + 1):
        tables["pade"][f"{points} points"] = [
            miss(pade(x.mean(axis=0), temperature, points, times)) for x in each
        ]
    for model, blur, alpha in product(("flat", "gaussian"), (0, 0.2, 0.4), ("chi2kink", "classic")):
        tables["maxent"][f"{model} model, preblur {blur}, {alpha}"] = [
            miss(maxent(x, temperature, U**2 / 4, model, blur, alpha, times)) for x in each
        ]
    result = {"U": U, "level": -U / 2, "temperature": temperature, "seeds_each": seeds}
    result["core_seconds_each"] = round(float(seconds))
    result |= mean_and_error("sigma", samples[:, :6])
    for method, table in tables.items():
        best = min(table, key=lambda setting: np.mean(table[setting]))
        result[f"best_{method}"], result[f"best_{method}_miss"] = best, table[best]
    for method, table in tables.items():
        result |= {f'{method}."{setting}"': misses for setting, misses in table.items()}
    return result


def write(path, job, result):
    """Replaces one table, and leaves the text of the others as it is."""
    tables = path.read_text("utf-8").split("\n[")[1:] if path.exists() else []
    tables = {x.partition("]")[0]: x for x in tables}
    versions = f"TRIQS {triqs.version.version}, cthyb {triqs_cthyb.version.version}"
    tables[job] = f"{job}]\n" + "".join(
        f"{key} = {json.dumps(np.asarray(value).tolist())}\n"
        for key, value in ({"program": versions} | result).items()
    )
    text = "\n[".join([HEADER, *tables.values()])
    tomllib.loads(text)
    path.write_text(text, "utf-8")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("job", choices=["half_filled", "doped", "bethe", "continuation"])
    parser.add_argument("--output", type=Path, default=DATA / "cthyb.toml")
    parser.add_argument("--samples", type=Path, help="an .npz that keeps the continuation's input")
    arguments = parser.parse_args()
    jobs = {
        "half_filled": partial(on_semicircle, -0.5, 1000),
        "doped": partial(on_semicircle, -0.2, 2000),
        "bethe": bethe,
        "continuation": partial(continuation, arguments.samples),
    }
    write(arguments.output, arguments.job, jobs[arguments.job]())


if __name__ == "__main__":
    main()
