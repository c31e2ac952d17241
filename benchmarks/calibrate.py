"""Fits the constants of `Calibration` on the tuning half of tests/battery.py.

It prints them beside the shipped ones, and the coverage of both on either half. It changes nothing.
A cell is one group of the battery at one order from 2 to 5, under one smoothing. In turn:

1. The exponent's constants give the least mean log miss under the window, at orders 3 to 5.
2. The remainder of a function gives the least mean log uncertainty of Σ, with all cells weighted
   alike, that covers `TARGET` of the reliable points in each. That of a number does so for μ.
3. The thresholds of giving up leave the most points reliable that keep this coverage, and few where
   U is far too large. Of equally good ones the strictest are taken.

The last two steps work on the sizes of the terms, which do not depend on their constants. What
follows from those is checked against `Estimate` itself.
"""

import sys
import warnings
from collections import defaultdict
from dataclasses import fields, replace
from functools import cache
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import common  # noqa: F401 (one thread)

# isort: split
import numpy as np
from scipy.optimize import minimize

from rfdiagmc.numerics.real_time import TimeGrid
from rfdiagmc.results.request import Request
from rfdiagmc.resummation.calibration import CALIBRATION, Calibration
from rfdiagmc.resummation.domains import InTime
from rfdiagmc.resummation.exponent import reexpanded
from rfdiagmc.resummation.finite_system import FiniteSystem
from rfdiagmc.resummation.local import CalibratedSeries
from rfdiagmc.resummation.partial_sum import partial_sum
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.remainder import Remainder
from rfdiagmc.resummation.subjects import SelfEnergy
from rfdiagmc.resummation.uncertain import TINY

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import battery

TARGET = 0.95  # above the promised nine in ten, as a fit flatters the cases that it was made on
ORDERS = range(2, battery.TOP_ORDER + 1)
HOPELESS, MOST_RELIABLE_IF_HOPELESS = "far too large", 0.4
EXPONENT = {
    "exponent_orders": (1, 2, 3),
    "exponent_reach": (0.6, 1.25, 2.5, 5.0, 10.0),
    "exponent_onset": (0.2, 0.4, 0.8, 1.6, 3.2),
    "faded_power": (0.0001, 0.001, 0.01, 0.1, 1.0),
}
THRESHOLDS = {
    "wildest_ratio": (0.75, 1.0, 1.25, 1.5, 2.0, 3.0),
    "strongest_field": (0.55, 0.7, 0.85, 1.0, 1.25, 1.5),
    "vaguest_sigma": (0.2, 0.3, 0.4, 0.5, 0.75, 1.0),
}
FITTED = ("function", "absent_top_term", "number", *EXPONENT, *THRESHOLDS)
# The battery has only Σ and μ of small clusters with one band, so these tests guard the others.
GUARDS = {
    "test_the_uncertainty_of_the_ionisation_covers_the_exact_value": (
        "ionisation geometric_tail slowest_tail sibling_share vaguest_ionisation least_level_weight"
    ),
    "test_the_uncertainty_covers_the_miss_where_reliable": "tails_in_step general_ratio",
    "test_random_models_around_hartree_fock_are_covered": "chains_shown",
    "test_the_uncertainty_of_thermodynamics_is_honest": "energy_share",
    "test_determinant_monte_carlo": "chain_ratio vaguest_response",
    "test_impurities_that_were_held_out_are_covered": (
        "shortest_window usual_window longest_window"
    ),
    "test_weak_coupling_is_the_unbroadened_second_order": "prior_floor",
    "test_a_noisy_order_does_no_harm": "next_term",
    "test_the_spectrum_has_its_sum_rules": "response_recurrence",
    "test_a_coarse_grid_or_a_small_lattice_is_covered_and_named": "more_lines finer_detail",
    "test_weak_coupling_has_the_golden_rule_and_names_the_model_error": "beyond_boltzmann",
    "test_the_uncertainty_is_honest": "ringing",
    "test_growth_at_the_end_is_seen": "growing_terms negligible_term vanishing_share",
    "test_growing_noise_is_not_growth": "growth_confidence",
    "test_a_vague_rate_leaves_a_good_weight": "vaguest_value",
    "test_the_density_of_states_has_its_weight_and_filling": "doubtful_zone",
}
UNGUARDED = ("error_range", "most_enhanced", "lone_order", "round_off")


@cache
def calibrated(case, order):
    return CalibratedSeries(battery.source(case, order).series)


class Sample:
    """One case at one U, order and smoothing: what depends on no constant that is fitted."""

    def __init__(self, case, U, order, smoothing):
        self.key, self.cell = (case, U, smoothing, order), (case.group, order, smoothing)
        self.exact, self.exact_mu = (
            battery.load(case)[x][case.U.index(U)] for x in (smoothing, "mu")
        )
        source, options = battery.source(case, order), battery.SMOOTHINGS[smoothing]
        selection = Request(source, U).at(**options)
        self.problem = Problem(calibrated(case, order), SelfEnergy(source.series), selection)
        self.local = self.problem.local
        grid = TimeGrid.covering(self.problem.last_needed_time, self.problem.fastest)
        self.domain = InTime(grid, selection.frequency, self.problem.decay)
        self.terms = self.problem.terms_in_time(selection, grid)

    def summed(self, calibration):
        terms, domain = self.terms, self.domain
        new = reexpanded(terms, domain.grid, self.local.energy, calibration, screened=False)
        detuning = self.problem._detuning
        return partial_sum(terms, new, detuning, domain, calibration, counts_noise=False)

    def points(self, values):
        """Along k and the frequency."""
        values = values.isel(resample=0, row=0, column=0, missing_dims="ignore")
        return values.variable.set_dims(
            dict(zip(("k", "frequency"), self.exact.shape, strict=True))
        )

    def log_miss(self, calibration):
        value = self.points(self.domain.value(self.summed(calibration).total)).values
        return np.log(abs(value - self.exact).max(axis=1)).mean()

    def of_sigma(self, calibration):
        """At each point, all that the uncertainty is made of. Only the exponent acts here."""
        problem, domain, seen = self.problem, self.domain, {}

        def note(terms, ratio, extra):
            seen.update(terms=terms, absent=extra + 0 * ratio)
            return []

        probe = SimpleNamespace(first=calibration.function.first, parts=note)
        summed = self.summed(replace(calibration, function=probe, absent_top_term=1.0))
        without_remainder = FiniteSystem(problem)._with_errors(summed, domain)
        sigma = without_remainder.at(domain.target)
        field = abs(summed.terms[0].isel(time=0)) ** 0.5
        strongest = self.local.strongest_field(problem.decay) / CALIBRATION.strongest_field
        columns = {
            "value": sigma.value,
            "others": sigma.total,
            "ratio": summed.ratio(domain),
            "absent": seen["absent"],
            "field": field / strongest,
            "height": without_remainder.height(sigma),
        }
        found = {name: self.points(x).values.ravel() for name, x in columns.items()}
        sizes = [self.points(domain.power(x) ** 0.5).values.ravel() for x in seen["terms"]]
        value, windowed = found.pop("value"), bool(domain.target.window)
        return found | {
            "terms": np.array(sizes),
            "gain": value.imag,
            "windowed": np.full(len(value), windowed),
            "miss": abs(value - self.exact.ravel()),
        }

    def of_mu(self):
        """The same for μ = μ₀ + U n − the shift of the levels, along δμ and one point."""
        case, U, _, order = self.key
        arrays, mu = battery.load(case), self.local.shifts.mu
        terms = np.vstack([arrays["delta_mu"], arrays["insertion"][case.U.index(U), :order]])
        # A single δμ, repeated, gives the same as alone and stacks with the scans.
        scan = np.resize(np.arange(terms.shape[1]), 5)
        exact = self.problem.model.mu + U * case.filling / 2 - self.exact_mu
        return {
            "terms": terms[:, scan, None],
            "ratio": self.local.ratio.values[scan, None],
            "exact": np.array([exact]),
            "others": np.array([np.linalg.norm(mu.parts.values[1:])]),
        }


def judged_sigma(table, calibration):
    """The miss, the uncertainty and `reliable` at each point."""
    extra = calibration.absent_top_term * table.absent
    parts = calibration.function.parts(table.terms, table.ratio.clip(max=1), extra)
    total = np.sqrt(sum(part**2 for part in parts) + table.others**2)
    ringing = total + calibration.ringing * table.height
    reliable = (
        (table.ratio <= calibration.wildest_ratio)
        & (table.field <= calibration.strongest_field)
        & (table.gain <= calibration.round_off * table.height + ringing * table.windowed)
        & (total <= calibration.vaguest_sigma * table.height)
    )
    return table.miss, np.maximum(total, table.gain * table.windowed), reliable


def judged_mu(table, calibration):
    cost = sum(part**2 for part in calibration.number.parts(table.terms, table.ratio))
    weights = ((cost.min(axis=0) + TINY) / (cost + TINY)) ** 2
    weights, each = weights / weights.sum(axis=0), table.terms.sum(axis=0)
    value = (each * weights).sum(axis=0)
    truncation = ((cost + (each - value) ** 2) * weights).sum(axis=0)
    # The exact μ is itself a root that is found to 1e-13.
    total = np.sqrt(truncation + table.others**2) + 1e-12
    return abs(value - table.exact) + 1e-16, total, np.ones(len(value), bool)


def stacked(rows):
    return SimpleNamespace(**{x: np.concatenate([row[x] for row in rows], -1) for x in rows[0]})


def tables(samples, calibration):
    """By cell, those of Σ and those of μ."""
    of_sigma, of_mu = defaultdict(list), defaultdict(list)
    for sample in samples:
        group, order, smoothing = sample.cell
        of_sigma[sample.cell].append(sample.of_sigma(calibration))
        if smoothing == "window" and group != HOPELESS:
            of_mu[group, order, "mu"].append(sample.of_mu())
    return [{cell: stacked(rows) for cell, rows in x.items()} for x in (of_sigma, of_mu)]


def check(sample, calibration):
    """That the formulas here are still those of the estimate."""
    data = battery.compared(*sample.key, calibration)
    found = judged_sigma(stacked([sample.of_sigma(calibration)]), calibration)
    found += judged_mu(stacked([sample.of_mu()]), calibration)[:2]
    wanted = data.miss, data.sigma_uncertainty, data.reliable
    wanted += abs(data.mu - data.exact_mu), data.mu_uncertainty
    for here, there in zip(found, wanted, strict=True):
        np.testing.assert_allclose(here, np.ravel(there), rtol=1e-6, atol=1e-10)


def samples_of(tuning):
    cases = [case for case in battery.CASES if case.tuning == tuning]
    return [
        Sample(case, U, order, smoothing)
        for case in cases
        for U, order, smoothing in product(case.U, ORDERS, battery.SMOOTHINGS)
    ]


def fit_exponent(samples, calibration):
    """One constant at a time, once."""
    used = [x for x in samples if x.cell[0] != HOPELESS and x.cell[1] > 2]
    used = [x for x in used if x.cell[2] == "window"]
    log_miss = cache(lambda trial: np.mean([sample.log_miss(trial) for sample in used]))
    before = log_miss(calibration)
    for name, values in EXPONENT.items():
        calibration = min((replace(calibration, **{name: x}) for x in values), key=log_miss)
    print(
        f"The fitted exponent changes the miss by {np.expm1(log_miss(calibration) - before):+.1%}"
    )
    return calibration


def least_uncertainty(cells, judged, calibration_of, start):
    """From constants that are all from 0 to 10. Which points count is settled at the start."""
    counts = {cell: judged(table, calibration_of(start))[2] for cell, table in cells.items()}

    @cache
    def outcome(constants):
        trial, sizes, margins = calibration_of(constants), [], []
        for cell in (x for x in cells if counts[x].any()):
            miss, uncertainty = (x[counts[cell]] for x in judged(cells[cell], trial)[:2])
            sizes.append(np.log(uncertainty).mean())
            margins.append(np.quantile(np.log(uncertainty / miss), 1 - TARGET, method="lower"))
        return np.mean(sizes), np.array(margins) - 0.01  # room for rounding the constants

    best = minimize(
        lambda x: outcome(tuple(x))[0],
        start,
        method="SLSQP",
        bounds=[(0, 10)] * len(start),
        constraints={"type": "ineq", "fun": lambda x: outcome(tuple(x))[1]},
        options={"maxiter": 100, "ftol": 1e-4, "eps": 1e-4},
    )
    if (margin := outcome(tuple(best.x))[1].min()) < -0.01 or not best.success:
        print(f"The fit has not settled: {best.message}; its worst log margin is {margin:.3f}")
    return calibration_of(best.x.round(3).tolist())


def pairs(values):
    return tuple(zip(values[::2], values[1::2], strict=True))


def fit_function(cells, calibration):
    def calibration_of(x):
        rule = Remainder(pairs(x[:4]), tuple(x[4:8]))
        return replace(calibration, function=rule, absent_top_term=x[8])

    start = [*np.ravel(calibration.function.top), *calibration.function.first]
    start.append(calibration.absent_top_term)
    return least_uncertainty(cells, judged_sigma, calibration_of, start)


def fit_number(cells, calibration):
    """μ has three terms or more, so c(1) and c(2) stay."""
    top, first = calibration.number

    def calibration_of(x):
        return replace(calibration, number=Remainder(pairs(x[:6]), (*first[:2], *x[6:])))

    return least_uncertainty(cells, judged_mu, calibration_of, [*np.ravel(top), *first[2:]])


def fit_thresholds(cells, calibration):
    def faults_then_losses(trial):
        faults, shares = 0, []
        for (group, *_), table in cells.items():
            miss, uncertainty, reliable = judged_sigma(table, trial)
            faults += (miss <= uncertainty)[reliable].sum() < TARGET * reliable.sum()
            faults += group == HOPELESS and reliable.mean() >= MOST_RELIABLE_IF_HOPELESS
            shares.append(reliable.mean())
        return faults, -np.mean(shares)

    trials = (dict(zip(THRESHOLDS, x, strict=True)) for x in product(*THRESHOLDS.values()))
    return min((replace(calibration, **x) for x in trials), key=faults_then_losses)


def report(title, of_sigma, of_mu, calibration):
    """Over the smoothings: reliable, covered (in the worst of them), median uncertainty/miss."""
    print(f"\n{title}: reliable, covered (worst smoothing), uncertainty over miss")
    for name, cells, judged in (("Σ", of_sigma, judged_sigma), ("μ", of_mu, judged_mu)):
        results = {cell: judged(table, calibration) for cell, table in cells.items()}
        for group in [*dict.fromkeys(cell[0] for cell in cells), "all"]:
            line = f"  {name} {group:14}"
            for order in ORDERS:
                chosen = [
                    x for (g, k, _), x in results.items() if k == order and group in (g, "all")
                ]
                ratios = [(uncertainty / miss)[ok] for miss, uncertainty, ok in chosen if ok.any()]
                text = f"K={order} {np.hstack([x[2] for x in chosen]).mean():4.0%}"
                if ratios:
                    every, worst = np.hstack(ratios), min(np.mean(x >= 1) for x in ratios)
                    text += f" {np.mean(every >= 1):4.0%} ({worst:4.0%}) {np.median(every):4.1f}"
                line += f"{text:29}"
            print(line.rstrip())


def main():
    warnings.filterwarnings("ignore", "the estimate is not reliable")
    tuning = samples_of(tuning=True)
    fitted = fit_exponent(tuning, CALIBRATION)
    of_sigma, of_mu = tables(tuning, fitted)
    fitted = fit_thresholds(of_sigma, fit_number(of_mu, fit_function(of_sigma, fitted)))
    for sample in tuning[::47]:
        check(sample, fitted)

    for name in (x.name for x in fields(Calibration) if x.name in FITTED):
        print(f"{name}\n  shipped {getattr(CALIBRATION, name)}\n  fitted  {getattr(fitted, name)}")
    print("\nNot determined by the battery, and the test that guards each:")
    for test, names in GUARDS.items():
        print(f"  {', '.join(names.split())}: {test}")
    print(f"  {', '.join(UNGUARDED)}, and c(1) and c(2) of number: none")
    print("\nAt half filling a symmetric band's μ is exact, so the ratio there says nothing.")
    report("Tuning half, fitted", of_sigma, of_mu, fitted)

    held_out = samples_of(tuning=False)
    for name, calibration in (("shipped", CALIBRATION), ("fitted", fitted)):
        report(f"Held-out half, {name}", *tables(held_out, calibration), calibration)


if __name__ == "__main__":
    main()
