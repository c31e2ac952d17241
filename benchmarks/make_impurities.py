"""Makes data/impurities.npz, on which tests/impurities.py judges the estimate for lattices.

    python benchmarks/make_impurities.py FOLDER

Each impurity is sampled to order 12 around the G₀ that is its lattice's local one, so one series
serves every U. The sums go into FOLDER and take six core-minutes; once they are there, the answers
are remade in seconds.
"""

import json
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import common  # noqa: F401 (one thread)

# isort: split
import numpy as np
from scipy.integrate import simpson
from scipy.interpolate import make_interp_spline
from scipy.ndimage import uniform_filter1d
from scipy.special import expit

from rfdiagmc.engines.determinants.allocation import demands
from rfdiagmc.engines.determinants.engine import Determinants
from rfdiagmc.engines.determinants.family import balanced
from rfdiagmc.engines.determinants.sampler import Sampler
from rfdiagmc.engines.determinants.starts import start_at
from rfdiagmc.limits import IMPURITY_TIME
from rfdiagmc.model.baths import Bath
from rfdiagmc.model.impurity import Impurity
from rfdiagmc.numerics.jackknife import resampled
from rfdiagmc.numerics.polylines import areas, cauchy_transform, fourier_weights
from rfdiagmc.properties.impurity import impurity_functions
from rfdiagmc.properties.local_variables import LocalVariables
from rfdiagmc.reference.free_impurity import FreeImpurity, falling_root
from rfdiagmc.resummation.calibration import CALIBRATION
from rfdiagmc.series.frequencies import Frequencies
from rfdiagmc.series.impurity import ImpuritySeries, interpolation, second_order

DATA = Path(__file__).parents[1] / "data" / "impurities.npz"
CASES = [  # the half, the lattice, t′, the filling at U = 0, and T
    ("tuning", "square", -0.3, 0.6, 0.4),
    ("tuning", "square", -0.3, 0.85, 0.25),
    ("tuning", "square", 0, 1, 0.25),
    ("tuning", "triangular", 0, 0.7, 0.3),
    ("tuning", "square", 0, 0.75, 0.1),
    ("held out", "square", -0.3, 0.85, 0.5),
    ("held out", "square", 0, 0.35, 0.25),
    ("held out", "triangular", 0, 1.2, 0.2),
    ("held out", "square", -0.2, 0.9, 0.1),
]
COUPLINGS, TIMES, OMEGA = (1, 2, 3, 4), np.linspace(0, 6, 121), np.linspace(-12, 12, 121)
ORDER, GIVEN_ORDER = 12, 5
SEEDS, SECONDS, SHARED_AT = 6, 30, 2.5  # the last is the U for which samples are shared out
FEWEST, FEWEST_GIVEN = 8, 512  # points at each time, for any order and for those that are given


class BehindDensity(Bath):
    """The bath that gives a level at the mean energy this density of states."""

    kind = "density"

    @property
    def mean(self):
        return 0.0 if self.is_symmetric else float(areas(self.omega) @ (self.omega * self.values))

    def at(self, z):
        # As a quotient, since z − mean − 1/G cancels far from the band.
        both = np.stack([self.values, self.values * (self.omega - self.mean)], axis=1)
        green, moment = cauchy_transform(self.omega, both, z).T
        return moment / green


def density_of_states(lattice, t_prime, size=3000, bins=801):
    a = 2 * np.pi * (np.arange(size) + 0.5) / size
    x, y = np.cos(a), np.cos(a)[:, None]
    more = 2 * np.cos(a + a[:, None]) if lattice == "triangular" else 4 * t_prime * x * y
    counts, edges = np.histogram(-2 * (x + y) - more, bins)
    step = edges[1] - edges[0]
    if lattice == "square" and not t_prime:
        counts = (counts + counts[::-1]) / 2
    return edges[0] + step * (np.arange(-1, bins + 1) + 0.5), np.pad(counts, 1) / size**2 / step


def free_impurity(lattice, t_prime, filling, temperature):
    """At U = 0; and the lattice that it stands for."""
    energies, density = density_of_states(lattice, t_prime)

    def lacking(mu):
        filled = 1 - np.tanh((energies - mu) / (2 * temperature))
        return filling - areas(energies) @ (density * filled)

    mu = round(falling_root(lacking, 1), 9)
    bath = BehindDensity(energies - mu, density)
    model = {"lattice": lattice, "size": [48, 48], "t": 1.0, "t_prime": t_prime}
    model |= {"temperature": temperature, "mu_tilde": mu}
    return Impurity(bath, 0.0, temperature, bath.mean), model


def sampled(sampler):
    """The sums by seed, under the names `in_time/3`, `on_circle/2` and so on."""
    each, times = demands(sampler, SHARED_AT, sampler.start.orders(ORDER)), sampler.start.time_count
    factor = SECONDS / SEEDS / sum(x.counts @ x.costs for x in each.values())
    sums = {}
    for order, demand in each.items():
        *strata, circle = factor * demand.counts
        fewest = FEWEST_GIVEN if order <= GIVEN_ORDER else FEWEST
        points = [balanced(max(x / times, fewest)) for x in strata]
        seeds = [[order, seed] for seed in range(SEEDS)]
        if points:
            sums[f"in_time/{order}"] = [
                sum(sampler.in_real_time(order, x, n, [*seed, x]) for x, n in enumerate(points))
                for seed in seeds
            ]
        count = balanced(max(circle, 32 * fewest))
        sums[f"on_circle/{order}"] = [
            sampler.in_imaginary_time(order, count, [*seed, ORDER]) for seed in seeds
        ]
    return sums


def series_of(impurity, path):
    free = FreeImpurity(impurity.bath, impurity.temperature)
    last_time = TIMES[TIMES * free.energy(impurity.level) <= IMPURITY_TIME][-1]
    start = start_at(impurity, free, impurity.level, last_time)
    if not path.exists():
        np.savez(path, **sampled(Sampler.of(free, start, Determinants().executor()[0])))
    sums = {"in_time": {}, "on_circle": {}}
    for name, by_seed in np.load(path).items():
        kind, order = name.split("/")
        sums[kind][int(order)] = resampled(by_seed, exact=False)
    return ImpuritySeries(impurity, start, ORDER, **sums)


def at_coupling(series, U):
    """With the level that keeps G₀."""
    level = series.start.free_levels[0] - U * series.start.alphas[0]
    impurity = replace(series.impurity, U=U, level=level)
    return replace(series, impurity=impurity, start=replace(series.start, level=level))


def terms_of(series):
    """The coefficients of U², U³, … as [order, time]."""
    terms = at_coupling(series, 1).sigma_time[2:, 0, 0]
    return make_interp_spline(series.times, terms, k=5, axis=-1)(TIMES[series.times[-1] >= TIMES])


def shortened(series):
    """With two orders and a third of its times less."""
    start = replace(series.start, last_time=series.start.last_time * 2 / 3)
    weights = interpolation(series.start.times, start.times)
    in_time = {order: sums @ weights for order, sums in series.in_time.items()}
    return replace(series, start=start, in_time=in_time, max_order=series.max_order - 2)


def estimates(series):
    """Each as its value, its uncertainty, and the part of that which is due to the late times."""
    variables = LocalVariables(impurity_functions(series, CALIBRATION), CALIBRATION)
    real = variables.self_energy(Frequencies(OMEGA + 0j, "omega"))
    first = variables.self_energy(Frequencies(series.frequencies[:1], "n"))
    particle = variables.quasiparticle(Frequencies(np.zeros(1, complex), "omega"))
    where = {"sigma": (real, "sigma"), "matsubara": (first, "sigma")}
    where |= {x: (particle, x) for x in ("weight", "scattering_rate")}
    return {
        key: [data[name + x].values.ravel() for x in ("", "_uncertainty", "_uncertainty_window")]
        for key, (data, name) in where.items()
    }


def answers(series):
    """Each with its uncertainty.

    The fit allows for late times of any kind, though here Σ(t) is seen to have died away. So that
    part counts for no more than what the last times and orders still changed, at ω or near it.
    """
    found, shorter = {}, estimates(shortened(series))
    for name, (value, total, late) in estimates(series).items():
        change = uniform_filter1d(abs(value - shorter[name][0]) ** 2, 11)
        found[name] = value
        found[name + "_uncertainty"] = np.sqrt(total**2 - (late**2 - change).clip(min=0))
    return found


def slope_bias(series, U=0.1):
    """What the fit lacks of second order's ∂_ω Re Σ, over U²: a few per cent, from late times."""
    bath, temperature = series.impurity.bath, series.impurity.temperature
    times, empty = np.linspace(0, 40, 2001), expit(bath.omega / temperature)
    waves = fourier_weights(bath.omega, times) * bath.values
    lines = np.array([[waves @ empty], [waves @ (1 - empty)]])
    exact = simpson(times * second_order(lines, (0.0,))[0].real, x=times)
    return exact - (1 - 1 / estimates(at_coupling(series, U))["weight"][0]) / U**2


def corrected(answer, bias):
    """For that bias in the slope, half of which stays as an uncertainty."""
    change = answer["weight"] ** 2 * bias
    return answer | {
        "weight": answer["weight"] + change,
        "weight_uncertainty": np.hypot(answer["weight_uncertainty"], change / 2),
        "scattering_rate": answer["scattering_rate"] * (1 + change / answer["weight"]),
    }


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    found = {"time": TIMES, "omega": OMEGA, "U": COUPLINGS}
    for number, (half, lattice, t_prime, filling, temperature) in enumerate(CASES):
        print(case := f"{half}/{lattice}, n = {filling}, T = {temperature}", flush=True)
        impurity, model = free_impurity(lattice, t_prime, filling, temperature)
        series = series_of(impurity, folder / f"{number}.npz")
        bias = slope_bias(series)
        each = [corrected(answers(at_coupling(series, U)), bias * U**2) for U in COUPLINGS]
        own = {"model": json.dumps(model), "density": filling / 2}
        own["terms"] = terms_of(series.through(GIVEN_ORDER)).astype("c8")
        for name in each[0]:
            values = np.array([x[name] for x in each])
            own[name] = values.astype("c8" if np.iscomplexobj(values) else "f4")
        found |= {f"{case}/{name}": values for name, values in own.items()}
    np.savez_compressed(DATA, **found)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]))
