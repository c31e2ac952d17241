"""Adds what a run asks for to a stored manifest, with more samples as further rounds."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from math import ceil

import numpy as np

from rfdiagmc import limits
from rfdiagmc.engines.registry import engine_of
from rfdiagmc.errors import InputError
from rfdiagmc.execution import plan
from rfdiagmc.runfile.spec import OPERATORS, Effort, RunSpec
from rfdiagmc.store.family import Family
from rfdiagmc.store.manifest import Manifest
from rfdiagmc.store.rounds import by_root, completed, enlisted, total_samples

# Each round adds files, and a small lattice rule is a poor one.
_LEAST_GROWTH = 1.25


def extended(spec: RunSpec, stored: Manifest | None, samples: Mapping[int, int] | None) -> Manifest:
    """The planned manifest. Samples that a pilot chose serve only the sums that are not stored."""
    manifest = asked = plan.requested(spec, samples)
    if stored:
        manifest = stored.widened(asked)
        for family in asked.families.values():
            if not manifest.rounds(family):
                manifest = enlisted(manifest, family, manifest.scope.roots)
            elif _is_given(spec, family, samples):
                count = engine_of(spec.identity).samples_of(spec, family, samples or {})
                manifest = _with_samples(spec, manifest, family, count)
    return plan.planned(completed(manifest), spec, spec.delta_mu_per_task)


def grown(spec: RunSpec, manifest: Manifest, growth: Mapping[int, float]) -> Manifest:
    """The planned manifest with a round that multiplies each order's samples by its factor."""
    for family in manifest.sums():
        if (factor := growth[manifest.samples_order(family)]) > 1:
            rounds = by_root(manifest, family)
            totals = {root: ceil(factor * total_samples(x)) for root, x in rounds.items()}
            manifest = _raised(spec, manifest, family, totals)
    return plan.planned(manifest, spec, spec.delta_mu_per_task)


def best_growth(
    variances: Mapping[int, float],
    costs: Mapping[int, float],
    *,
    share: float = 0.0,
    seconds: float = np.inf,
) -> dict[int, float]:
    """Factors on the samples of each order, given the variance and the cost of what is stored.

    They leave a `share` of the variance at the least cost, or the least variance for `seconds`.
    """
    variance, cost = (np.array([x[order] for order in variances]) for x in (variances, costs))
    merit = np.sqrt(variance / cost)
    if not merit.any():
        return dict.fromkeys(variances, 1.0)

    def factors(level: float) -> np.ndarray:
        ideal = np.exp(level) * merit / merit.max()
        return np.where(ideal < _LEAST_GROWTH, 1.0, ideal)

    if share:
        _, level = _edge(lambda x: (variance / factors(x)).sum() <= share * variance.sum())
    else:
        level, _ = _edge(lambda x: (cost * (factors(x) - 1)).sum() > seconds)
    return dict(zip(variances, factors(level).tolist(), strict=True))


def check_samples(count: float, effort: Effort) -> None:
    if (excess := count / limits.SAMPLES) <= 1:
        return
    # With a margin, as the next pilots will judge the noise and the pace a little differently.
    if effort.target_error:
        passing = f"target_error = {limits.rounded_up(3 * effort.target_error * excess**0.6):g}"
    elif effort.time_budget:
        passing = f"time_budget = {effort.time_budget / (4 * excess):.1g}"
    else:
        fewest = min(effort.samples.values()) if effort.samples else count
        passing = f"samples = {fewest / (2 * excess):.0f}"
    raise InputError(
        f"the run would need more than {limits.SAMPLES} samples a topology; sampling.{passing} "
        "would pass, though it may take years"
    )


def _edge(beyond: Callable[[float], bool]) -> tuple[float, float]:
    """Close levels on either side of where a condition starts to hold."""
    low, high = 0.0, 200.0
    while high - low > 1e-6:
        middle = (low + high) / 2
        low, high = (low, middle) if beyond(middle) else (middle, high)
    return low, high


def _is_given(spec: RunSpec, family: Family, samples: Mapping[int, int] | None) -> bool:
    """Whether the run file says how many samples this sum is to have."""
    if family.samples_order < 0:
        return bool(spec.matsubara_samples)
    return bool(samples and (spec.effort.samples or _has_own_samples(spec, family)))


def _has_own_samples(spec: RunSpec, family: Family) -> bool:
    return bool(spec.response.samples) and family.scope_keys[0] in OPERATORS.values()


def _with_samples(spec: RunSpec, manifest: Manifest, family: Family, count: int) -> Manifest:
    """The manifest in which the run's root seed has so many samples of this family's sum."""
    rounds = by_root(manifest, family)
    if spec.seed not in rounds:
        models = next(filter(None, (_making_up(x, count) for x in rounds.values())), [family])
        for model in models:
            manifest = enlisted(manifest, model, [spec.seed])
        return manifest
    if _making_up(rounds[spec.seed], count):
        return manifest
    if count < 2 * (stored := total_samples(rounds[spec.seed])):
        key, order = "sampling.samples", family.samples_order
        if _has_own_samples(spec, family):
            key, order = "response.samples", family.order
        elif family.follows_sigma:
            return manifest
        elif order < 0:
            key, order = "sampling.matsubara_samples", family.order
        raise InputError(
            f"{key} differs at order {order}: {stored} is stored, "
            f"not {count}; to refine that order, ask for at least {2 * stored}"
        )
    totals = {root: count for root, x in rounds.items() if count >= 2 * total_samples(x)}
    return _raised(spec, manifest, family, totals)


def _making_up(rounds: list[Family], count: int) -> list[Family]:
    """The first rounds, if some have just so many samples between them or are exact."""
    for length, last in enumerate(rounds, 1):
        if last.method == "full" or total_samples(rounds[:length]) == count:
            return rounds[:length]
    return []


def _raised(
    spec: RunSpec, manifest: Manifest, family: Family, totals: Mapping[int, int]
) -> Manifest:
    """The manifest with the rounds that bring each root seed's samples to its total."""
    alike = defaultdict(list)
    for root, rounds in by_root(manifest, family).items():
        if root in totals.keys() & manifest.scope.roots and rounds[-1].method != "full":
            alike[rounds[-1].round + 1, total_samples(rounds), totals[root]].append(root)
    engine = engine_of(spec.identity)
    for (number, stored, total), roots in alike.items():
        check_samples(total, spec.effort)
        new = engine.with_samples(spec, family, total)
        if new.method != "full":
            new = engine.with_samples(spec, family, total - stored)
        manifest = enlisted(manifest, replace(new, round=number), roots)
    return manifest
