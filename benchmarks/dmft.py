"""The DMFT loop's accuracy, cost and reach, on one core.

python benchmarks/dmft.py references FOLDER    other codes' values, and cthyb's doped loop
python benchmarks/dmft.py square FOLDER        U = 4t, T = 0.2t; again with another seed and start
python benchmarks/dmft.py resistivity FOLDER   a scan of eight temperatures
python benchmarks/dmft.py reach FOLDER         against exact diagonalisation; draws dmft-reach.png
python benchmarks/dmft.py doped FOLDER         likewise off half filling, with U of both signs

The stores stay in FOLDER, so the times that a second call prints are those of reading them.
"""

import json
import sys
import tomllib
import warnings
from itertools import product
from pathlib import Path

from common import core_seconds, peak_megabytes

# isort: split
import numpy as np

import rfdiagmc

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
BETHE = {"density_of_states": {"shape": "semicircle", "half_width": 1}}
SQUARE = {"size": [64, 64], "t": 1.0}
QUIETLY = {"workers": 0, "quiet": True}
# Im Σ(iω₀) at half filling, from K. Haule's examples in ru-ccmt/eDMFT and jaemolihm/fdDGAsolver.jl.
PUBLISHED = {
    "bethe-1": (BETHE | {"U": 1.0, "temperature": 0.01}, -0.01190),
    "bethe-2": (BETHE | {"U": 2.0, "temperature": 0.01}, -0.08751),
    "square-2": (SQUARE | {"U": 2.0, "temperature": 0.2}, -0.07318),
}
TEMPERATURES, COUPLINGS = (0.01, 0.04, 0.1, 0.25), (1.5, 2.0, 2.2, 2.4, 2.7, 3.0)
COARSE = {
    "sampling": {"samples": 30_000, "seeds": 4},
    "dmft": {"tolerance": 5e-3, "max_iterations": 24},
}


def solved(store, model, **sections):
    before = core_seconds()
    result = rfdiagmc.run({"model": model, "dmft": {}} | sections, store, **QUIETLY)
    return result, f"{described(result)}, {core_seconds() - before:.0f} core-s"


def described(result):
    return f"{result.history().sizes['iteration']} iterations" + ", NOT converged" * (
        not result.converged
    )


def references(folder):
    for name, (model, theirs) in PUBLISHED.items():
        result, cost = solved(folder / f"{name}.zarr", model | {"filling": 1})
        data = result.estimate().self_energy(matsubara=1).isel(n=0)
        ours = data.sigma.item().imag
        print(
            f"{name}: {ours:.6f} ± {data.sigma_uncertainty:.6f} against {theirs}, "
            f"off by {abs(ours / theirs - 1):.2%}, reliable: {data.reliable.item()}; {cost}"
        )
    peer = tomllib.loads((ROOT / "data" / "cthyb.toml").read_text("utf-8"))["bethe"]
    model = BETHE | {x: peer[x] for x in ("U", "mu", "temperature")}
    result, cost = solved(folder / "doped.zarr", model)
    data, numbers = result.estimate().self_energy(matsubara=6), result.estimate().thermodynamics()
    print(f"doped: {cost}")
    for n, (ours, stated) in enumerate(zip(data.sigma, data.sigma_uncertainty, strict=True)):
        theirs, error = complex(*peer["sigma"][n]), np.hypot(*peer["sigma_error"][n])
        print(f"  Σ(iω_{n}) = {ours.item():.4f} ± {stated:.4f}; cthyb {theirs:.4f} ± {error:.4f}")
    for x in ("density", "double_occupancy"):
        ours, stated = numbers[x].item(), numbers[f"{x}_uncertainty"].item()
        print(f"  {x} = {ours:.5f} ± {stated:.5f}; cthyb {peer[x]:.5f} ± {peer[f'{x}_error']:.5f}")


def square(folder):
    for filling in (0.85, 1):
        model = SQUARE | {"U": 4.0, "temperature": 0.2, "filling": filling}
        result, cost = solved(folder / f"square-{filling}.zarr", model)
        print(f"filling {filling}: {cost}, {peak_megabytes():.0f} MB")
        # The second loop starts from one at four times the temperature.
        config = {"model": model, "dmft": {}, "sampling": {"seed": 7}}
        other = folder / f"square-{filling}.scan"
        rough = config | {"series": {"max_order": 4}}
        rfdiagmc.scan(rough, other, temperature=[0.8, 0.2], **QUIETLY)
        again = rfdiagmc.scan(config, other, temperature=[0.2], **QUIETLY).results[0.2]
        for name, where in (("ω", {"omega": np.linspace(-12, 12, 241)}), ("iω₀", {"matsubara": 1})):
            one, two = (x.estimate().self_energy(**where) for x in (result, again))
            size, apart = abs(one.sigma.imag).max(), abs(one.sigma - two.sigma)
            print(
                f"  Σ({name}) is stated to {one.sigma_uncertainty.max() / size:.2%}; another seed "
                f"and start differ by {apart.max() / size:.2%}, and by at most "
                f"{(apart / one.sigma_uncertainty).max():.2f} of what is stated"
            )


def resistivity(folder):
    model = SQUARE | {"U": 4.0, "filling": 0.85, "temperature": 1.0}
    config, before = {"model": model, "series": {"max_order": 8}, "dmft": {}}, core_seconds()
    temperatures = [0.8, 0.5, 0.3, 0.2, 0.1, 0.05, 0.035, 0.025]
    found = rfdiagmc.scan(config, folder / "resistivity.scan", temperature=temperatures, **QUIETLY)
    for T, result in found.results.items():
        data = result.estimate().conductivity()
        rho, stated = data.resistivity.item(), data.resistivity_uncertainty.item()
        print(
            f"T = {T:<6} ρ = {rho:.5f} ± {stated / rho:.1%}, ρ/T² = {rho / T**2:.3f}, "
            f"S = {data.thermopower:.4f} ± {data.thermopower_uncertainty:.4f}; {described(result)}"
        )
    print(f"{core_seconds() - before:.0f} core-s")


def exact_values(folder, U, temperature):
    from oracles.exact_dmft import exact_bethe

    if not (file := folder / f"exact-{temperature}-{U}.json").exists():
        found = exact_bethe(U, temperature)
        file.write_text(json.dumps([found.sigma_matsubara[0, 0].imag, found.double_occupancy]))
    return json.loads(file.read_text())


def reach_row(folder, temperature):
    for U in COUPLINGS:
        model = BETHE | {"U": U, "temperature": temperature, "filling": 1}
        result, cost = solved(folder / f"reach-{temperature}-{U}.zarr", model, **COARSE)
        answer = result.estimate()
        data, numbers = answer.self_energy(matsubara=1).isel(n=0), answer.thermodynamics()
        exact, double = exact_values(folder, U, temperature)
        ours, stated = data.sigma.item().imag, data.sigma_uncertainty.item()
        print(
            f"T = {temperature:<4} U = {U}: Im Σ(iω₀) = {ours:.4f} ± {stated:.4f} ({exact:.4f}), "
            f"d = {numbers.double_occupancy:.4f} ± {numbers.double_occupancy_uncertainty:.4f} "
            f"({double:.4f}); {cost}; {data.reason.item()}"
        )
        yield -ours, stated, -exact, data.reliable.item()


def reach(folder):
    from rfdiagmc.plots.style import finish, save, sheet

    (figure, ((left, right),)), U = sheet(1, 2), np.array(COUPLINGS)
    for temperature in TEMPERATURES:
        ours, stated, exact, good = np.array(list(reach_row(folder, temperature))).T
        colour = left.semilogy(U, exact, lw=1, label=f"T = {temperature}D")[0].get_color()
        right.semilogy(U, stated / ours, c=colour, lw=1)
        for flag, fill in ((1, colour), (0, "white")):
            style = {"marker": "o", "ls": "", "c": colour, "mfc": fill}
            left.plot(U[good == flag], ours[good == flag], **style)
            right.plot(U[good == flag], abs(exact / ours - 1)[good == flag], **style)
    finish(left, "U/D", "−Im Σ(iω₀)/D", "lines: exact diagonalisation; open points: flagged")
    finish(right, "U/D", "share of Σ(iω₀)", "lines: stated uncertainty; points: the miss")
    save(figure, ROOT / "docs" / "figures" / "dmft-reach.png")


def doped(folder):
    from oracles.exact_dmft import exact_doped_bethe

    cases = [*product((1.2, 1.6, 2.0), (0.4, 0.9)), (-1.0, 0.1), (-1.5, 0.05)]
    for temperature, (U, below) in product((0.04, 0.2), cases):
        model = BETHE | {"U": U, "temperature": temperature, "mu": U / 2 - below}
        result, cost = solved(folder / f"doped-{temperature}-{U}-{below}.zarr", model, **COARSE)
        exact, answer = exact_doped_bethe(U, temperature, model["mu"]), result.estimate()
        sigma, numbers = answer.self_energy(matsubara=1).isel(n=0), answer.thermodynamics()
        print(f"T = {temperature:<4} U = {U:<4} filling {2 * exact.density[0]:.2f}", end="")
        for data, name, value in (
            (sigma, "sigma", exact.sigma_matsubara[0, 0]),
            (numbers, "density", exact.density[0]),
            (numbers, "double_occupancy", exact.double_occupancy),
        ):
            miss, stated = (
                x / abs(value) for x in (data[name] - value, data[f"{name}_uncertainty"])
            )
            print(f"; {name} misses by {abs(miss):.2%} of {stated:.2%}", end="")
        print(f"; {cost}; {sigma.reason.item()}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rfdiagmc.AccuracyWarning)
    sys.stdout.reconfigure(line_buffering=True)
    (place := Path(sys.argv[2])).mkdir(parents=True, exist_ok=True)
    {x.__name__: x for x in (references, square, resistivity, reach, doped)}[sys.argv[1]](place)
