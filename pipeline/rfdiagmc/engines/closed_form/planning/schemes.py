"""Chooses how a new family of diagrams is sampled."""

from statistics import median_low

import numpy as np

from rfdiagmc.engines.closed_form.calculation import calculation_of
from rfdiagmc.engines.closed_form.observables import Observable
from rfdiagmc.engines.closed_form.sampling.scheme import Scheme
from rfdiagmc.engines.closed_form.sampling.thinning import UNIT, Thinning
from rfdiagmc.reference.expansion import KINDS
from rfdiagmc.runfile.spec import RunSpec

# Below it no two diagrams are equal, and thinning would only spoil the lattice rule.
_FIRST_ORDER = 4
_FEWEST_THINNED = 1024  # with fewer samples, the rare heavy ones would be missed
_WIDEST_SCAN = 5.0  # in units of T; further from the reference, other samples matter
# Halvings for each standard deviation of the distance, for each T of violation, and at the mean.
_FOR_REAL_AXIS, _FOR_LOW_FREQUENCY = np.array([0.3, 1.2, -0.5]), np.array([1.6, 0.8, 1.5])
_MOST_HALVINGS = 5


def scheme_for(spec: RunSpec, observable: Observable, order: int, samples: int | None) -> Scheme:
    """`samples` is None for a full sum."""
    calculation = calculation_of(spec)
    if not calculation.model.is_hubbard:
        return Scheme(version=2)
    vertices = observable.vertices(order)
    if (calculation.per_topology and not observable.operators) or vertices < _FIRST_ORDER:
        return Scheme()
    merged = observable.merged_graphs(calculation, order) is not None
    thinned = not observable.closed and (samples or 0) >= _FEWEST_THINNED
    return Scheme(
        2,
        merged,
        _thinning(spec, lines=2 * vertices - 1 - observable.operators // 2) if thinned else (),
    )


def _thinning(spec: RunSpec, lines: int) -> tuple[int, ...]:
    calculation = calculation_of(spec)
    model, states, step = calculation.model, calculation.states, calculation.energy_step
    # The bare series has its scan around the Hartree shift; the others have it around zero.
    reference = median_low(spec.delta_mu) if KINDS[calculation.kind].tadpoles else 0.0
    zero = round((model.mu - reference) / step) - states.lowest
    distances = np.abs(states.levels - np.clip(zero, -1, states.top + 1))
    widest = max(abs(value - reference) for value in spec.delta_mu)
    if widest > _WIDEST_SCAN * model.temperature or not (
        0 <= zero <= states.top and distances.std()
    ):
        return ()
    target = spec.favoured_frequency
    low = (
        0
        if target is None
        else np.clip(2 - 2 * abs(target) / calculation.excitation_energy(), 0, 1)
    )
    distance, violation, at_mean = _FOR_REAL_AXIS + low * (_FOR_LOW_FREQUENCY - _FOR_REAL_AXIS)
    # Each term stays within a third of a 32-bit integer.
    room = 7e8 / distances.max()
    per_distance = min(UNIT * distance / (distances.std() * lines**0.5), room / lines)
    per_violation = min(UNIT * violation * step / model.temperature, room)
    offset = per_distance * lines * distances.mean() - UNIT * at_mean
    rounded = (round(per_distance), round(per_violation), round(offset))
    return tuple(Thinning(zero, *rounded, _MOST_HALVINGS))
