"""The determinants as an engine: tasks by order, stratum and seed, and their series."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rfdiagmc.engines.determinants.allocation import demands, usual_samples
from rfdiagmc.engines.determinants.family import IMAGINARY_TIME, REAL_TIME, Strata
from rfdiagmc.engines.determinants.kernel.execution import compiled_lanes
from rfdiagmc.engines.determinants.sampler import Sampler
from rfdiagmc.engines.determinants.starts import chosen_start
from rfdiagmc.engines.engine import Engine, Run, Setting, Task
from rfdiagmc.engines.executors import fastest_executor
from rfdiagmc.errors import RunError
from rfdiagmc.model.impurity import Start
from rfdiagmc.numerics.jackknife import Array, jackknifed, regrouped
from rfdiagmc.progress import stage
from rfdiagmc.reference.free_impurity import FreeImpurity
from rfdiagmc.runfile.spec import IMPURITY_START, LAST_TIME, RunSpec
from rfdiagmc.series.impurity import ImpuritySeries
from rfdiagmc.store.averages import averaged
from rfdiagmc.store.manifest import Manifest, Scope
from rfdiagmc.store.store import Store


@dataclass(frozen=True, eq=False)
class ImpuritySetting(Setting):
    sampler: Sampler

    def compute(self, task: Task[Strata]) -> Array:
        family, (replica, block, *_) = task.family, task.cells
        points, order = family.points(block), family.order
        seed = [order, block, family.quantity == REAL_TIME, family.round, replica[1], replica[0]]
        if family.quantity == REAL_TIME:
            sums = self.sampler.in_real_time(order, block, points, seed)
        else:
            sums = self.sampler.in_imaginary_time(order, points, seed)
        if not np.isfinite(sums).all():
            raise RunError(f"a determinant of order {order} is singular; try another sampling.seed")
        return np.stack([sums.real, sums.imag], axis=1).reshape(1, 1, *family.cell(1))


class Determinants(Engine[Strata, ImpuritySeries]):
    def executor(self) -> tuple[str, str]:
        return fastest_executor(compiled_lanes, "some thirty")

    def prepared(self, spec: RunSpec, stored: Manifest | None) -> RunSpec:
        """The start and the shares take samples to find, so those of a store are kept."""
        impurity, executor = spec.expansion.impurity, self.executor()[0]
        assert impurity
        start = spec.expansion.start
        if stored and IMPURITY_START in stored.identity:
            start = Start.from_json(stored.identity[IMPURITY_START])
        with stage("Finding the start"):
            start = start or chosen_start(impurity, spec.identity.get(LAST_TIME), executor)
        identity = spec.identity | {IMPURITY_START: start.as_json()}
        spec = replace(spec, expansion=replace(spec.expansion, start=start), identity=identity)

        shares = spec.shares | (_shares_in(stored) if stored else {})
        orders, effort = self.orders(spec), spec.effort
        samples = effort.samples and {n: effort.samples[n] for n in orders}
        if not shares.keys() >= set(orders):
            found = demands(self.setting(spec, executor).sampler, impurity.U, orders)
            shares = {n: x.shares for n, x in found.items()} | shares
            spec = replace(spec, first_samples=usual_samples(found, spec.seeds, spec.time_share))
        return replace(spec, shares=shares, effort=replace(effort, samples=samples))

    def sampled_like(self, spec: RunSpec, other: Manifest) -> RunSpec:
        samples = {x.order: x.samples for x in other.families.values() if not x.round}
        return replace(spec, shares=_shares_in(other), first_samples=samples)

    def orders(self, spec: RunSpec) -> Sequence[int]:
        assert spec.expansion.start
        return spec.expansion.start.orders(spec.max_order)

    def families(
        self, spec: RunSpec, scope: Scope, samples: Mapping[int, int] | None
    ) -> Iterator[Strata]:
        start = spec.expansion.start
        assert start and samples
        for order in self.orders(spec):
            shared: dict[str, Any] = {"order": order, "method": "sobol", "samples": samples[order]}
            shared["channels"], shares = 2 * len(start.alphas), spec.shares[order]
            if order > 2:  # the second has no times to integrate over
                yield Strata(
                    quantity=REAL_TIME, shares=shares[:-1], length=start.time_count, **shared
                )
            length = 2 + start.frequency_count
            yield Strata(quantity=IMAGINARY_TIME, shares=shares[-1:], length=length, **shared)

    def stored_family(self, identity: Mapping[str, Any], fields: dict[str, Any]) -> Strata:
        return Strata(**fields)

    def setting(self, run: Run, executor: str) -> ImpuritySetting:
        impurity, start = run.expansion.impurity, run.expansion.start
        assert impurity and start
        free = FreeImpurity(impurity.bath, impurity.temperature)
        return ImpuritySetting(executor, Sampler.of(free, start, executor))

    def series(self, store: Store[Strata]) -> ImpuritySeries:
        manifest, scope = store.manifest, store.manifest.scope
        impurity, start = store.expansion.impurity, store.expansion.start
        assert impurity and start

        def sums(quantity: str) -> dict[int, Array]:
            return {family.order: resamples(family) for family in manifest.sums(quantity)}

        def resamples(family: Strata) -> Array:
            found = averaged(store, family, scope.replicas, manifest.sites(family), [0.0])
            each = regrouped(jackknifed(*found, exact=False))
            parts = each.transpose("resample", "k", "delta_mu", "taylor", ...).values[:, 0, 0, 0]
            return parts[:, ::2] + 1j * parts[:, 1::2]

        both = sums(REAL_TIME), sums(IMAGINARY_TIME)
        return ImpuritySeries(impurity, start, scope.max_order, *both, store.finished)


def _shares_in(manifest: Manifest) -> dict[int, tuple[float, ...]]:
    shares: dict[int, tuple[float, ...]] = {}
    for family in sorted(manifest.families.values(), key=lambda x: x.quantity != REAL_TIME):
        if not family.round and not family.variant:
            shares[family.order] = shares.get(family.order, ()) + family.shares
    return shares
