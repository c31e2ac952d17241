"""The loop, whose solver, mixing and stopping rule are values that are passed in."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from rfdiagmc.dmft.closure import Closure
from rfdiagmc.errors import InputError
from rfdiagmc.model.impurity import Impurity
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.mixing import AndersonMixing

# The orders of the early stages, and the change, in tolerances, at which each hands over.
_EARLY = {4: 30.0, 6: 3.0}
_MOST_EARLY = 6  # iterations of one such stage
# The steps from which the feedback is judged, and how far they must differ to count as several.
_STEPS, _INDEPENDENT, _UNKNOWN_CONTRACTION = 6, 0.2, 0.5


class Iteration(NamedTuple):
    """Spectra of Σ, on the closure's frequencies."""

    order: int
    given: Array
    found: Array
    change: float  # of Σ(ω), as a share of its peak
    effort: str = ""  # names the samples

    def shares_map(self, other: "Iteration") -> bool:
        """With the same order and samples, both are values of one smooth map."""
        return (self.order, self.effort) == (other.order, other.effort)


class Breakdown(ArithmeticError):
    """An iteration gave no self-energy, so the loop cannot go on."""


class Mixing(Protocol):
    def next(self, x: Array, residual: Array) -> Array: ...


Solver = Callable[[Impurity, int], Array]  # given the order; it returns Σ's spectrum


@dataclass(frozen=True)
class Schedule:
    """Low orders bring the loop near its end cheaply, and the full order ends it."""

    max_order: int
    tolerance: float
    max_iterations: int
    effort: str = ""

    def has_converged(self, history: Sequence[Iteration]) -> bool:
        return any(
            (last.order, last.effort) == (self.max_order, self.effort)
            and last.change <= self.tolerance
            for last in history[-1:]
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
    others = [place for place, x in enumerate(history) if not x.shares_map(history[-1])]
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
        try:
            given = _mixed(latest_stage(history), new_mixing()) if history else first
            found = solver(closure.impurity(_checked(given)), order)
            _checked(found)
        except InputError:
            raise
        except (ArithmeticError, ValueError) as error:  # as NumPy's and SciPy's solvers fail
            raise Breakdown(str(error)) from error
        before, after = closure.sigma(given), closure.sigma(found)
        change = abs(after - before).max() / max(abs(after.imag).max(), 1e-300)
        history.append(Iteration(order, given, found, float(change), schedule.effort))
        yield history[-1]


def _checked(spectrum: Array) -> Array:
    if not (np.isfinite(spectrum).all() and spectrum.min() >= 0):
        raise FloatingPointError("Σ is not finite and causal")
    return spectrum


def _mixed(stage: Sequence[Iteration], mixing: Mixing) -> Array:
    """It is the spectrum's square root that is mixed, so that no step can make Σ acausal."""
    for iteration in stage:
        given, found = np.sqrt(iteration.given), np.sqrt(iteration.found)
        root = mixing.next(given, found - given)
    return root**2


def contraction(history: Sequence[Iteration]) -> float:
    """The share of a change of Σ that comes back through the bath, for the change where it is most.

    That is the map's largest eigenvalue, within the span of the last steps. The size of any one
    step's echo would mislead: mixing has removed the slowest change from it.
    """
    steps = [
        (np.array([b.given - a.given, b.found - a.found]) / size)
        for a, b in pairwise(history)
        if a.shares_map(b) and (size := np.linalg.norm(b.given - a.given))
    ]
    if not steps:
        return _UNKNOWN_CONTRACTION
    moves, echoes = np.transpose(steps[-_STEPS:], (1, 2, 0))
    within = np.linalg.lstsq(moves, echoes, rcond=_INDEPENDENT)[0]
    return float(np.linalg.eigvals(within).real.max(initial=0))
