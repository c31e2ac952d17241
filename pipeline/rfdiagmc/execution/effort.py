"""Carries out a run, choosing its samples where it asks for an error or a time instead."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from math import ceil
from pathlib import Path
from time import monotonic

from rfdiagmc import limits
from rfdiagmc.engines.registry import engine_of, stored_manifest
from rfdiagmc.errors import InputError
from rfdiagmc.execution.noise import noise, variances_by_order
from rfdiagmc.execution.refinement import best_growth, check_samples, extended, grown
from rfdiagmc.execution.writer import Writer
from rfdiagmc.runfile.spec import IMPURITY_START, Response, RunSpec
from rfdiagmc.store.family import Cells
from rfdiagmc.store.manifest import Manifest, check_identity
from rfdiagmc.store.rounds import by_root, total_samples
from rfdiagmc.store.store import Store, withdrawn

_FEWEST_SAMPLES = 256
# Pilots grow until the run is at most this many times the last of them.
_LAST_STEP = 24
_GROWTH = 16
# Pilots judge the variance only to a factor of two or three. So the first seeds aim that much
# too high, and more are added until the target is met.
_CAUTION = 2.0
# Each seed adds files, so beyond this many times `seeds` a run adds rounds instead.
_MOST_SEEDS_FACTOR = 32
# A round aims at this share of the target's variance, so that it is likely to be the last.
_AIM = 0.8
# A lattice rule may gain far more than its samples promise, so the error is measured on the way.
_MOST_GROWTH = 64
# A lattice rule gains on random points as it grows: variance ∝ samples^−exponent.
_EXPONENTS = {"lattice": 1.15, "random": 1.0, "sobol": 1.3}


def prepared(spec: RunSpec, path: Path) -> RunSpec:
    """With what its engine has to decide first, or finds decided in the store."""
    if stored := stored_manifest(path):
        with naming(path):
            known = {x: y for x, y in stored.identity.items() if x != IMPURITY_START}
            check_identity(known, spec.identity)
        stored = withdrawn(path, stored, spec.effort.time_budget)
    return engine_of(spec.identity).prepared(spec, stored)


def carry_out(spec: RunSpec, path: Path, writer: Writer) -> Store:
    started, stored, budget = monotonic(), stored_manifest(path), spec.effort.time_budget
    samples = initial_samples(spec, stored)
    chosen = bool(spec.effort.target_error or budget)
    # Format 1 does not record its budgets, and repeating its run must add nothing.
    spent = stored and stored.format_version == 1 and "time_budget" in stored.run_files[-1].lower()
    if chosen and samples and samples.keys() - _stored_samples(stored).keys():
        samples, spent = _piloted(spec, samples, writer) | _stored_samples(stored), True
        writer.say(f"Chosen: {_listed(samples)}")
    with naming(path):
        manifest = resumed(spec, path, stored, samples)
    store = writer.fill(path, _charged(manifest, budget) if spent else manifest, "Sampling")
    if spec.effort.target_error:
        store = _to_target(spec, store, writer, spec.effort.target_error)
    elif budget and budget not in store.manifest.scope.budgets:
        store = _within_budget(spec, store, writer, budget - (monotonic() - started))
    store.settle()
    return store


def _to_target(spec: RunSpec, store: Store, writer: Writer, target: float) -> Store:
    """A first run has its orders in balance, and adds seeds. A later one adds rounds."""
    while (error := noise(spec, store, None)) > target:
        manifest, share = store.manifest, (target / error) ** 2
        present = len(manifest.scope.replicas)
        seeds = ceil(present * (error / target) ** 2)
        if manifest.settled.replicas or seeds > min(_MOST_SEEDS_FACTOR * spec.seeds, limits.SEEDS):
            variances, costs = variances_by_order(spec, store), _stored_seconds(manifest)
            needed = best_growth(variances, costs, share=_AIM * share)
            stored = _stored_samples(manifest)
            check_samples(max(needed[n] * stored[n] for n in stored if n in needed), spec.effort)
            growth = best_growth(variances, costs, share=max(_AIM * share, 1 / _MOST_GROWTH))
            if max(growth.values()) > 1:
                writer.say(f"The error is {error:.2g}; {_described(growth)}")
                store = writer.fill(store.path, grown(spec, manifest, growth), "Refining")
                continue
        seeds = min(seeds, ceil(1.5 * present))
        writer.say(f"The error is {error:.2g}; going on to {seeds} seeds")
        manifest = extended(replace(spec, seeds=seeds), manifest, initial_samples(spec, manifest))
        store = writer.fill(store.path, manifest, "More seeds")
    return store


def _within_budget(spec: RunSpec, store: Store, writer: Writer, seconds: float) -> Store:
    """Spend the seconds on a round. Pilots tell how much work they buy on these workers."""
    variances, affordable = variances_by_order(spec, store), 0.0
    if seconds > 0 and (orders := initial_samples(spec, None)):
        remaining = replace(spec, effort=replace(spec.effort, time_budget=seconds))
        fresh = extended(spec, None, _piloted(remaining, orders, writer))
        affordable = sum(_stored_seconds(fresh).values())
    growth = best_growth(variances, _stored_seconds(store.manifest), seconds=affordable)
    writer.say(f"With this time_budget, {_described(growth)}")
    manifest = _charged(grown(spec, store.manifest, growth), spec.effort.time_budget)
    return writer.fill(store.path, manifest, "Refining")


def _charged(manifest: Manifest, budget: float | None) -> Manifest:
    """With a record that this budget has been shared out."""
    budgets = {*manifest.scope.budgets, budget} if budget else manifest.scope.budgets
    return replace(manifest, scope=replace(manifest.scope, budgets=tuple(sorted(budgets))))


def _listed(samples: Mapping[int, int]) -> str:
    closed, others = ([samples[n] for n in sorted(samples, key=abs) if x * n > 0] for x in (1, -1))
    return f"samples = {closed}" + f", matsubara_samples = {others}" * bool(others)


def _described(growth: Mapping[int, float]) -> str:
    steps = [
        f"{factor:.3g} times at {'Matsubara ' * (n < 0)}order {abs(n)}"
        for n, factor in growth.items()
        if factor > 1
    ]
    return "the samples grow " + ", ".join(steps) if steps else "no order can be refined"


def initial_samples(spec: RunSpec, stored: Manifest | None) -> dict[int, int] | None:
    """The samples by order that were asked for or are stored, or else the engine's or a pilot's."""
    if spec.effort.samples is not None or spec.identity["sampling.method"] == "full":
        return spec.effort.samples
    pilot = dict.fromkeys(engine_of(spec.identity).orders(spec), _FEWEST_SAMPLES)
    if not (spec.effort.target_error or spec.effort.time_budget):
        pilot |= spec.first_samples
    return pilot | _stored_samples(stored)


def resumed(
    spec: RunSpec, path: Path, stored: Manifest | None, samples: Mapping[int, int] | None
) -> Manifest:
    """The manifest with which a run starts."""
    return extended(spec, stored and withdrawn(path, stored, spec.effort.time_budget), samples)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Say which store an error is about, if there is one yet."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") if path.exists() else error from None


def _stored_samples(stored: Manifest | None) -> dict[int, int]:
    """By order, over all rounds; the most that a root seed has."""
    if stored is None:
        return {}
    return {
        family.samples_order: max(map(total_samples, by_root(stored, family).values()))
        for family in sorted(stored.families.values(), key=lambda x: x.scope_keys[0] == "max_order")
        if not family.round and family.method != "full" and not family.follows_sigma
    }


def _stored_seconds(manifest: Manifest) -> dict[int, float]:
    """The part of each order's modelled cost that grows with its samples."""
    seconds: dict[int, float] = defaultdict(lambda: 1e-12)
    for part, chunk in manifest.chunks():
        family, cells = manifest.families[part.family], part.cells(chunk)
        if family.method != "full":
            seconds[manifest.samples_order(family)] += family.sampling_seconds(cells)
    return seconds


def _piloted(spec: RunSpec, samples: dict[int, int], writer: Writer) -> dict[int, int]:
    """Samples that share the effort best between the orders, from ever larger pilot runs."""
    started = monotonic()
    samples = dict.fromkeys(samples, _FEWEST_SAMPLES)
    # With streams of their own, the pilots cannot bias the run.
    pilot = replace(spec, seed=spec.seed + (1 << 129), seeds=min(spec.seeds, 16))
    if spec.response.samples:
        pilot = replace(pilot, response=Response())
    scale = spec.seeds / pilot.seeds
    rate = 0.0
    while True:
        with tempfile.TemporaryDirectory() as folder:
            before = monotonic()
            store = writer.fill(Path(folder), extended(pilot, None, samples), "Pilot")
            seconds = monotonic() - before
            costs = _costs(store, samples)
            variances = {order: noise(spec, store, order) ** 2 / scale for order in samples}
        spent = sum(costs[order] * samples[order] for order in samples)
        exponent = _EXPONENTS[spec.identity["sampling.method"]]
        # The least cost for a given variance, up to a common factor.
        best = {
            order: (variances[order] * count**exponent / costs[order]) ** (1 / (1 + exponent))
            for order, count in samples.items()
        }
        if not any(best.values()):
            return samples
        cost = scale * sum(costs[order] * best[order] for order in best)
        if spec.effort.time_budget:
            rate = max(rate, spent / seconds)
            factor = max(0, spec.effort.time_budget - (monotonic() - started)) * rate / cost
            # Start-up hides the true rate until a pilot runs for some part of the budget.
            settled = seconds > min(spec.effort.time_budget / 20, 60) and spent > 1
            settled |= monotonic() - started > spec.effort.time_budget / 3
        else:
            assert spec.effort.target_error
            left = sum(variances[n] * (samples[n] / best[n]) ** exponent for n in best if best[n])
            factor = (left / (_CAUTION * spec.effort.target_error**2)) ** (1 / exponent)
            settled = factor * cost <= _LAST_STEP * spent
        check_samples(factor * max(best.values()), spec.effort)
        if not settled:
            factor = min(factor / (_LAST_STEP / 2), _GROWTH * spent * scale / cost)
            factor = max(factor, 2 * spent * scale / cost)
        samples = {order: max(_FEWEST_SAMPLES, ceil(factor * best[order])) for order in best}
        if settled:
            return samples


def _costs(store: Store, samples: Mapping[int, int]) -> dict[int, float]:
    """The modelled seconds for one more sample of each order."""
    manifest, costs = store.manifest, dict.fromkeys(samples, 1e-12)
    for family in manifest.wanted():
        order, scope = manifest.samples_order(family), manifest.scope
        axes = manifest.sites(family), scope.delta_mu, range(family.taylor)
        seed = sum(family.sampling_seconds(Cells((0, 0), x, *axes)) for x in range(family.blocks))
        # A full sum has stopped growing.
        count = max(samples[order], family.samples * (family.method == "full"))
        costs[order] += seed * len(scope.replicas) / count
    return costs
