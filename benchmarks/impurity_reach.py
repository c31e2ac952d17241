"""Where an impurity's series ends: a wide band at half filling, against the Bethe ansatz.

    python benchmarks/impurity_reach.py FOLDER

With u = U/πΓ the ground state has 1/Z = Σ C_n uⁿ over even n, and −Im Σ(0) = (πT)²/2Γ times the
square of that sum over odd n (Zlatić and Horvatić, Phys. Rev. B 28, 6904). They hold for T ≪ ZΓ, so
the first temperature is compared with them. At half filling the start does not depend on U, so one
run serves a whole row. It takes three core-minutes, and draws docs/figures/impurity-reach.png.
"""

import sys
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import common  # noqa: F401 (one thread)

# isort: split
import mpmath
import numpy as np

import rfdiagmc
from rfdiagmc.plots.style import finish, save, sheet
from rfdiagmc.properties.impurity import impurity_functions
from rfdiagmc.results.local_estimate import LocalEstimate
from rfdiagmc.resummation.calibration import CALIBRATION

WIDE = {"shape": "flat", "half_width": 1e4, "weight": 2e4 / np.pi}
TEMPERATURES, COUPLINGS = (0.005, 0.1, 0.5), np.arange(1.0, 13)


def bethe_ansatz(U, temperature):
    """Z and the rate. The recursion loses digits, so it is taken with many."""
    with mpmath.workdps(200):
        c = [mpmath.mpf(1), mpmath.mpf(1)]
        for n in range(2, 60):
            c.append((2 * n - 1) * c[-1] - (mpmath.pi / 2) ** 2 * c[-2])
        terms = [float(x * (U / mpmath.pi) ** n) for n, x in enumerate(c)]
    weight = 1 / sum(terms[::2])
    return weight, weight * (np.pi * temperature * sum(terms[1::2])) ** 2 / 2


def answers(temperature, folder):
    model = {"U": 5.0, "filling": 1, "temperature": temperature, "bath": WIDE}
    result = rfdiagmc.run({"model": model}, folder / f"{temperature}.zarr", workers=0, quiet=True)
    series = result._series
    for U in COUPLINGS:
        impurity, start = replace(series.impurity, U=U), replace(series.start, level=-U / 2)
        functions = partial(
            impurity_functions, replace(series, impurity=impurity, start=start), CALIBRATION
        )
        yield U, LocalEstimate(functions, result._store.expansion, U, "", {}, CALIBRATION)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, (figure, ((left, right),)) = Path(sys.argv[1]), sheet(1, 2)
    folder.mkdir(parents=True, exist_ok=True)
    for temperature in TEMPERATURES:
        rows = []
        for U, answer in answers(temperature, folder):
            sigma, particle = (
                answer.self_energy(omega=np.linspace(-15, 15, 121)),
                answer.quasiparticle(),
            )
            share = sigma.sigma_uncertainty.max() / abs(sigma.sigma.imag).max()
            names = [x + y for x in ("weight", "scattering_rate") for y in ("", "_uncertainty")]
            rows.append([share, sigma.reliable.all(), *(particle[x] for x in names)])
            exact = bethe_ansatz(U, temperature) if temperature == TEMPERATURES[0] else ()
            print(
                f"T = {temperature:<6} U = {U:<5}",
                *(f"{float(x):9.4g}" for x in (*rows[-1], *exact)),
            )
        share, good, weight, uncertainty, *_ = np.array(rows, float).T
        (line,) = left.semilogy(COUPLINGS, share, "-", label=f"T = {temperature}Γ")
        for flag, fill in ((1, line.get_color()), (0, "white")):
            left.plot(
                COUPLINGS[good == flag], share[good == flag], "o", c=line.get_color(), mfc=fill
            )
        if temperature == TEMPERATURES[0]:
            for flag, fill, label in ((1, line.get_color(), "reliable"), (0, "white", "flagged")):
                points = (x[good == flag] for x in (COUPLINGS, weight, uncertainty))
                right.errorbar(*points, fmt="o", c=line.get_color(), mfc=fill, label=label)
            fine = np.linspace(0, COUPLINGS[-1], 49)
            right.plot(fine, [bethe_ansatz(x, 0)[0] for x in fine], "k", lw=1, label="Bethe ansatz")
    finish(left, "U/Γ", "uncertainty of Σ(ω), over its peak", "order 10; open points are flagged")
    finish(right, "U/Γ", "Z", f"T = {TEMPERATURES[0]}Γ").set_ylim(0, 1.05)
    save(figure, Path(__file__).parents[1] / "docs" / "figures" / "impurity-reach.png")
