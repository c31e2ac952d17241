"""Models the CPU time of the report and the pictures that follow the launcher's sampling."""

from math import prod

from rfdiagmc.model.model import Model
from rfdiagmc.model.zone import zone_of
from rfdiagmc.reference.free_systems import lattice_sizes
from rfdiagmc.reference.second_order import nanoseconds_each
from rfdiagmc.resummation.whole_zone import FINE
from rfdiagmc.runfile.spec import RunSpec
from rfdiagmc.store.manifest import Manifest

# Seconds on the machine of docs/explanation/performance.md.
_PICTURE, _ESTIMATE = 0.6, 1.5
_MOMENTUM, _ELEMENT, _RESPONSE_MOMENTUM = 0.03, 0.02, 0.4
_ZONE_PICTURE = 6.0  # for each element of G
_TIMES = 250  # at which the second order is computed
_MOST_U = 4  # that the summary draws


def analysis_seconds(spec: RunSpec, manifest: Manifest) -> float:
    if spec.expansion.impurity:
        return 2 * _PICTURE + _ESTIMATE
    analysis, model = manifest.analysis, spec.expansion.free_model
    couplings = min(len(analysis.U), _MOST_U)
    seconds = couplings * _PICTURE
    for operator in analysis.operators:
        momenta = 1 if operator == "current" else len(manifest.coverage("q").default)
        seconds += _PICTURE + _ESTIMATE + momenta * _RESPONSE_MOMENTUM
    if manifest.scope.max_order < 2 or manifest.identity["series.diagrams"]:
        return seconds
    each = _momenta(model, manifest) * (_MOMENTUM + _ELEMENT * len(model.interacting) ** 2)
    if not model.is_finite:
        _, large, _ = lattice_sizes(model)
        each += _ESTIMATE + 1e-9 * _TIMES * prod(large) * nanoseconds_each(model)
    pictures = _ZONE_PICTURE * model.orbitals**2 if manifest.scope.k_grids else 0.0
    return seconds + couplings * each + pictures


def _momenta(model: Model, manifest: Manifest) -> int:
    """The first one alone; but a zone is resummed as a whole, on a finer grid."""
    if (zone := manifest.zone("k")) is None or model.is_finite:
        return 1
    fine = FINE[max(1, sum(n > 1 for n in model.size))]
    grid = tuple(max(fine, x) if n > 1 else 1 for n, x in zip(model.size, zone.grid, strict=True))
    return len(zone_of(grid, zone.group).nodes)
