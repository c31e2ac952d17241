"""What an engine is: the one part that knows how the terms of a series are computed.

    run file ──families──▶ manifest ──setting.compute──▶ store ──series──▶ Series

1. It **lists** what it has to sample. Each `Family` is one order of one quantity, and says how many
   blocks its sum has and what shape its numbers have. The launcher cuts a family into chunks by
   seed, block, k and δμ, and each chunk is one `Task`.
2. It **computes** a task. Its `Setting` is pickled once for the workers, and returns the chunk as a
   real, finite array [k, δμ, channel, Taylor, *axes].
3. It **reads** the stored arrays back as a `Series`, or as an impurity's.
   `store.averages.averaged` gives each seed's sum over the blocks and mean over the rounds.

A task's random stream must follow from its family (with its `round`) and its cells' `replica` and
`block` alone. A number must not depend on which other k and δμ share its chunk, nor on the threads
of BLAS. Resuming, extending, merging, targets, budgets, clusters, forecasts and verification then
come with the launcher, and give the same bits in any order.

Four methods are required. The others have defaults that suit an engine with one family for each
order of Σ. An engine keeps no state: it is handed the run file or the store. It is named by
`sampling.engine`, once it is in `registry.ENGINES`. tests/engines/test_toy_engine.py has one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rfdiagmc.runfile.spec import RunSpec
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.impurity import ImpuritySeries
from rfdiagmc.series.value import Series
from rfdiagmc.store.family import Cells
from rfdiagmc.store.manifest import F, Manifest, Scope
from rfdiagmc.store.store import Store

S = TypeVar("S", Series, ImpuritySeries)
Run = RunSpec | Store  # either has the `expansion`, and the settings as its `identity`


@dataclass(frozen=True, eq=False)
class Task(Generic[F]):
    family: F
    cells: Cells

    @property
    def label(self) -> str:
        """Its block, for the dashboard."""
        return f"block{self.cells.block}"

    def shortened(self, samples: int) -> Self:
        """At most the whole task, and else a piece that grows with `samples`, to be timed."""
        return replace(self, family=replace(self.family, samples=min(samples, self.family.samples)))


@dataclass(frozen=True, eq=False)
class Setting(ABC):
    """What all tasks of a run share."""

    executor: str  # the module that a worker must have; "numpy" is the one that `verify` trusts

    @abstractmethod
    def compute(self, task: Any) -> NDArray[np.float64]: ...


class Engine(ABC, Generic[F, S]):
    @abstractmethod
    def families(
        self, spec: RunSpec, scope: Scope, samples: Mapping[int, int] | None
    ) -> Iterable[F]:
        """Round 0 of each sum within the scope, given Σ's samples by order; None for a full sum."""

    @abstractmethod
    def stored_family(self, identity: Mapping[str, Any], fields: dict[str, Any]) -> F:
        """A family from its fields in a manifest."""

    @abstractmethod
    def setting(self, run: Run, executor: str) -> Setting: ...

    @abstractmethod
    def series(self, store: Store[F]) -> S: ...

    def prepared(self, spec: RunSpec, stored: Manifest | None) -> RunSpec:
        """The run with all that takes samples to decide, or that a store has decided."""
        return spec

    def sampled_like(self, spec: RunSpec, other: Manifest) -> RunSpec:
        """The run with the very points of another, so that their noise is alike."""
        return spec

    def orders(self, spec: RunSpec) -> Sequence[int]:
        """Those of Σ that are sampled."""
        return range(2, max(spec.max_order, 2) + 1)

    def task(self, run: Run, family: F, cells: Cells) -> Task[F]:
        return Task(family, cells)

    def executor(self) -> tuple[str, str]:
        """The fastest that can be used here, and a remark for the user."""
        return "numpy", ""

    def cautions(self, spec: RunSpec) -> Iterable[str]:
        """Warnings of settings that would spoil its numbers unseen."""
        return ()

    def samples_of(self, spec: RunSpec, family: F, by_order: Mapping[int, int]) -> int:
        """Those that a family's sum should have, given Σ's."""
        return by_order[min(family.samples_order, max(by_order))]

    def with_samples(self, spec: RunSpec, family: F, samples: int) -> F:
        """A family for a further round of the same sum."""
        return replace(family, samples=samples)

    def fitted(self, run: Run, scope: Scope, families: list[F]) -> list[F]:
        """The families with the Taylor coefficients that this scope needs of them."""
        return families

    def chunk(self, family: F, cells: Cells, delta_mu_per_task: int | None) -> tuple[int, int]:
        """How many of these momenta and δμ values one task takes."""
        return 1, min(delta_mu_per_task or 1, len(cells.delta_mu))

    def sigma_from(self, store: Store[F], order: int) -> Callable[[Selection], xr.DataArray]:
        """The part of Σ's terms whose noise falls with the samples of this order."""
        series = self.series(store)
        assert isinstance(series, Series)
        return lambda block: series.sigma.at(block).sel(order=[order])
