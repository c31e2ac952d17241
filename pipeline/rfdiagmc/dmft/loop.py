"""The loop, whose solver, mixing and stopping rule are values that are passed in."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from rfdiagmc.dmft.closure import Closure
from rfdiagmc.model.impurity import Impurity
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.mixing import AndersonMixing

# The orders of the early stages, and the change, in tolerances, at which each hands over.
_EARLY = {4: 30.0, 6: 3.0}
_MOST_EARLY = 6  # iterations of one such stage


class Iteration(NamedTuple):
    """Spectra of Σ, on the closure's frequencies."""

    order: int
    given: Array
    found: Array
    change: float  # of Σ(ω), as a share of its peak


class Mixing(Protocol):
    def next(self, x: Array, residual: Array) -> Array: ...


Solver = Callable[[Impurity, int], Array]  # given the order; it returns Σ's spectrum


@dataclass(frozen=True)
class Schedule:
    """Low orders bring the loop near its end cheaply, and the full order ends it."""

    max_order: int
    tolerance: float
    max_iterations: int

    def has_converged(self, history: Sequence[Iteration]) -> bool:
        return bool(history) and (
            history[-1].order == self.max_order and history[-1].change <= self.tolerance
        )

    def order_after(self, history: Sequence[Iteration]) -> int | None:
        """None once the loop is over."""
        if self.has_converged(history) or len(history) >= self.max_iterations:
            return None
        orders = [*(x for x in _EARLY if x < self.max_order), self.max_order]
        if not history:
            return orders[0]
        if (last := history[-1]).order not in orders[:-1]:
            return self.max_order
        is_settled = last.change <= _EARLY[last.order] * self.tolerance
        moves_on = is_settled or len(latest_stage(history)) >= _MOST_EARLY
        return orders[orders.index(last.order) + moves_on]


def latest_stage(history: Sequence[Iteration]) -> Sequence[Iteration]:
    """The last iterations that share an order, and so are values of one smooth map."""
    others = [place for place, x in enumerate(history) if x.order != history[-1].order]
    return history[others[-1] + 1 :] if others else history


def usual_mixing() -> Mixing:
    return AndersonMixing(damping=1.0, history=4)


def iterations(
    closure: Closure,
    solver: Solver,
    schedule: Schedule,
    first: Array,
    earlier: Sequence[Iteration] = (),
    new_mixing: Callable[[], Mixing] = usual_mixing,
) -> Iterator[Iteration]:
    """Those after the `earlier` ones. Each follows from the history alone, so a loop can resume."""
    history = list(earlier)
    while (order := schedule.order_after(history)) is not None:
        given = _mixed(latest_stage(history), new_mixing()) if history else first
        found = solver(closure.impurity(given), order)
        before, after = closure.sigma(given), closure.sigma(found)
        change = abs(after - before).max() / max(abs(after.imag).max(), 1e-300)
        history.append(Iteration(order, given, found, float(change)))
        yield history[-1]


def _mixed(stage: Sequence[Iteration], mixing: Mixing) -> Array:
    """It is the spectrum's square root that is mixed, so that no step can make Σ acausal."""
    for iteration in stage:
        given, found = np.sqrt(iteration.given), np.sqrt(iteration.found)
        root = mixing.next(given, found - given)
    return root**2


def contraction(history: Sequence[Iteration]) -> float:
    """By how much a change of Σ comes back through the bath, from the last steps that show it."""
    pairs = [(a, b) for a, b in pairwise(history) if a.order == b.order]
    ratios = [
        np.linalg.norm(b.found - a.found) / size
        for a, b in pairs[-3:]
        if (size := np.linalg.norm(b.given - a.given))
    ]
    return float(np.mean(ratios)) if ratios else 0.5
