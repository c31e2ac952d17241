"""The engine of a lattice: the closed forms, and with `matsubara_order` the determinants too.

Wherever samples are listed by order, the determinants' order N has the key −N.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import xarray as xr

from rfdiagmc.engines.closed_form.engine import ClosedForm
from rfdiagmc.engines.closed_form.tasks import DiagramSetting
from rfdiagmc.engines.determinants.lattice import tasks
from rfdiagmc.engines.determinants.lattice.assembly import Assembly
from rfdiagmc.engines.determinants.lattice.family import Minors
from rfdiagmc.engines.determinants.lattice.integrand import QUANTITIES
from rfdiagmc.engines.determinants.lattice.planning import (
    planned_families,
    samples_of,
    taylor_terms,
)
from rfdiagmc.engines.engine import Engine, Run, Setting, Task
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.reference.expansion import Expansion
from rfdiagmc.runfile.spec import RunSpec
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.value import Series
from rfdiagmc.store.family import Cells, Family
from rfdiagmc.store.manifest import Manifest, Scope, checksum
from rfdiagmc.store.store import Store

_CLOSED: Engine[Any, Series] = ClosedForm()


@dataclass(frozen=True, eq=False)
class CombinedSetting(Setting):
    closed: DiagramSetting
    kind: str
    filling: float | None
    identity: str

    def compute(self, task: Any) -> Array:
        if not isinstance(task.family, Minors):
            return self.closed.compute(task)
        start = Expansion(self.closed.model, self.kind, filling=self.filling)
        return tasks.compute(start, self.identity, task, self.executor)


class Combined(Engine[Family, Series]):
    def executor(self) -> tuple[str, str]:
        return _CLOSED.executor()

    def cautions(self, spec: RunSpec) -> Iterable[str]:
        return _CLOSED.cautions(spec)

    def prepared(self, spec: RunSpec, stored: Manifest | None) -> RunSpec:
        if not spec.matsubara_order:
            return spec
        return replace(spec, piloted=planned_families(spec, stored, self.executor()[0]))

    def orders(self, spec: RunSpec) -> Sequence[int]:
        return [*_CLOSED.orders(spec), *(-n for n in range(2, spec.matsubara_order + 1))]

    def families(
        self, spec: RunSpec, scope: Scope, samples: Mapping[int, int] | None
    ) -> Iterator[Family]:
        yield from _CLOSED.families(spec, scope, samples and _closed_forms(samples))
        for family in spec.piloted:
            yield replace(family, samples=self.samples_of(spec, family, samples or {}))

    def stored_family(self, identity: Mapping[str, Any], fields: dict[str, Any]) -> Family:
        if fields["quantity"] in QUANTITIES:
            return Minors.from_json(fields)
        return _CLOSED.stored_family(identity, fields)

    def setting(self, run: Run, executor: str) -> CombinedSetting:
        closed, start = ClosedForm().setting(run, executor), run.expansion
        return CombinedSetting(executor, closed, start.kind, start.filling, checksum(run.identity))

    def series(self, store: Store) -> Series:
        series = _CLOSED.series(store)
        if not store.manifest.scope.matsubara_order:
            return series
        return replace(series, determinants=Assembly(store).series())

    def task(self, run: Run, family: Family, cells: Cells) -> Task[Family]:
        return (
            Task(family, cells) if isinstance(family, Minors) else _CLOSED.task(run, family, cells)
        )

    def samples_of(self, spec: RunSpec, family: Family, by_order: Mapping[int, int]) -> int:
        if isinstance(family, Minors):
            return samples_of(spec, family, by_order)
        return _CLOSED.samples_of(spec, family, _closed_forms(by_order))

    def with_samples(self, spec: RunSpec, family: Family, samples: int) -> Family:
        if isinstance(family, Minors):
            return replace(family, samples=samples, variant=0)
        return _CLOSED.with_samples(spec, family, samples)

    def fitted(self, run: Run, scope: Scope, families: list[Family]) -> list[Family]:
        fitted = _CLOSED.fitted(run, scope, [x for x in families if not isinstance(x, Minors)])
        terms = partial(taylor_terms, run.expansion, scope.delta_mu)
        minors = (x for x in families if isinstance(x, Minors))
        return fitted + [
            replace(x, taylor=terms(scope.matsubara_order - x.total_order)) for x in minors
        ]

    def chunk(self, family: Family, cells: Cells, delta_mu_per_task: int | None) -> tuple[int, int]:
        if isinstance(family, Minors):  # the favoured δμ takes more than fifteen others
            return 1, min(delta_mu_per_task or 16, len(cells.delta_mu))
        return _CLOSED.chunk(family, cells, delta_mu_per_task)

    def sigma_from(self, store: Store, order: int) -> Callable[[Selection], xr.DataArray]:
        if order < 0:
            return partial(Assembly(store).sigma, only_order=-order)
        return _CLOSED.sigma_from(store, order)


def _closed_forms(samples: Mapping[int, int]) -> dict[int, int]:
    return {order: count for order, count in samples.items() if order > 0}
