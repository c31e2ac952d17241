"""What is fixed for the life of a store: an expansion, and how its diagrams are summed."""

from dataclasses import dataclass, fields
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from rfdiagmc.engines.closed_form.states import States
from rfdiagmc.engines.engine import Run
from rfdiagmc.model.bands import inverted
from rfdiagmc.reference.expansion import Expansion


@dataclass(frozen=True, eq=False, kw_only=True)
class Calculation(Expansion):
    method: str
    diagrams: tuple[tuple[int, int], ...]  # (order, index) of the chosen ones; empty for all
    per_topology: bool
    topologies_per_task: int | None

    @cached_property
    def states(self) -> States:
        return States.of(self.eigenstates)

    @cached_property
    def has_inversion(self) -> bool:
        """Whether the rounded band is even in k."""
        levels = self.states.levels.reshape(*self.model.size, -1)
        return np.array_equal(levels, inverted(levels, len(self.model.size)))

    @cached_property
    def current_is_apart(self) -> bool:
        """Whether symmetry keeps the current from coupling to the density."""
        velocity = self.model.velocity
        assert velocity is not None
        even = velocity + inverted(velocity, len(self.model.size))
        return self.has_inversion and bool(abs(even).max() <= 1e-12 * abs(velocity).max() + 1e-14)


_CALCULATIONS = WeakKeyDictionary[Expansion, Calculation]()


def calculation_of(run: Run) -> Calculation:
    """Made once for a run file or a store, as its states cost seconds in a large model."""
    expansion, identity = run.expansion, run.identity
    if expansion not in _CALCULATIONS:
        keys = ("method", "per_topology", "topologies_per_task")
        _CALCULATIONS[expansion] = calculation = Calculation(
            **{x.name: getattr(expansion, x.name) for x in fields(expansion)},
            **{key: identity[f"sampling.{key}"] for key in keys},
            diagrams=tuple(map(tuple, identity["series.diagrams"])),
        )
        vars(calculation).update(vars(expansion), eigenstates=expansion.eigenstates)
    return _CALCULATIONS[expansion]
