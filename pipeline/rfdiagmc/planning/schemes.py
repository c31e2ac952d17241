"""Chooses how a new family of diagrams is sampled."""

from rfdiagmc.observables import Observable
from rfdiagmc.runfile.spec import RunSpec
from rfdiagmc.sampling.scheme import Scheme

_FIRST_MERGED_ORDER = 4  # below, no two diagrams are equal


def scheme_for(spec: RunSpec, observable: Observable, order: int, samples: int | None) -> Scheme:
    """`samples` is None for a full sum."""
    calculation = spec.calculation
    if not calculation.model.is_hubbard:
        return Scheme(version=2)
    if calculation.per_topology or order < _FIRST_MERGED_ORDER:
        return Scheme()
    return Scheme(version=2, merged=observable.merged_graphs(calculation, order) is not None)
