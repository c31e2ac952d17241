"""What passes between the kernel and an executor."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.engines.closed_form.kernel.programme import Layout, Programme


@dataclass(frozen=True, eq=False)
class Batch:
    """Samples of one or more graphs with equal numbers of vertices and of lines."""

    ends: NDArray[np.uint8]  # [graph, line, (created at, annihilated at)]
    starts: NDArray[np.int64]  # graph g owns the samples from starts[g] to starts[g + 1]
    levels: NDArray[np.int32]  # [line, sample]: the energy, in steps above the lowest level
    weights: NDArray[np.float64]  # [sample, channel]: the factor on its amplitudes


class Degeneracies(NamedTuple):
    transfers: NDArray[np.int32]  # [vertex, sample]: the levels created there, less the annihilated
    patterns: NDArray[np.uint64]  # the distinct ones, with bit X set where ω(X) = 0
    which: NDArray[np.uint32]  # [sample]: its place in `patterns`


@dataclass(frozen=True, eq=False)
class Relabelling:
    """For each sample, the names that its vertices have in its programme."""

    labels: NDArray[np.uint8]  # [pattern, vertex]
    pattern: NDArray[np.uint32]  # [sample]: the row of `labels`
    transfers: NDArray[np.int32]  # [vertex, sample], under the old names


@dataclass(frozen=True, eq=False)
class Workspace:
    """What stays the same from batch to batch."""

    layout: Layout
    beta: float
    energy_step: float
    lowest_pole: int
    fermi: NDArray[np.float64]  # [group, level, direction, Taylor order, lane]
    totals: NDArray[np.float64]  # [group, power − 1, Taylor index, pole, channel, lane]
    prepared: dict[Programme, Any] = field(default_factory=dict)  # for the executor's own use


class Executor(Protocol):
    """Runs programmes. It treats the energy shifts in groups, each of some lanes."""

    BATCH: int  # the number of samples to pass at once

    def lanes(self, shifts: int) -> int:
        """How many of these shifts to treat side by side."""

    def degeneracies(self, batch: Batch, layout: Layout) -> Degeneracies: ...

    def sorted_by(
        self, ranks: NDArray[np.uint32], pattern: NDArray[np.uint32]
    ) -> tuple[NDArray[np.uint32], NDArray[np.int64]]:
        """The samples in stable order of `ranks[pattern]`, and where each rank's samples start."""

    def execute(
        self,
        programme: Programme,
        samples: NDArray[np.uint32],
        batch: Batch,
        relabelling: Relabelling,
        space: Workspace,
    ) -> None:
        """Add the amplitudes of these samples, in the order of `sorted_by`, to the totals."""
