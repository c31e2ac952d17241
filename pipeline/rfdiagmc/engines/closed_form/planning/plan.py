"""From a run file to the manifest of its store, in which every chunk is one task."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from math import ceil
from statistics import fmean
from typing import Any

from rfdiagmc import limits
from rfdiagmc.diagrams.polarisations import Graph
from rfdiagmc.engines.closed_form.calculation import Calculation
from rfdiagmc.engines.closed_form.kernel.accumulator import pole_range
from rfdiagmc.engines.closed_form.observables import (
    OBSERVABLES,
    OPERATORS,
    SIGMA,
    VACUUM,
    Observable,
)
from rfdiagmc.engines.closed_form.planning.cost import sample_seconds
from rfdiagmc.engines.closed_form.planning.schemes import scheme_for
from rfdiagmc.engines.closed_form.sampling.batches import full_sum_size
from rfdiagmc.engines.closed_form.sampling.scheme import Scheme
from rfdiagmc.engines.closed_form.tasks import Task
from rfdiagmc.errors import InputError
from rfdiagmc.runfile.spec import RunSpec
from rfdiagmc.store.manifest import (
    Chunk,
    Family,
    Manifest,
    Part,
    Replica,
    Scope,
    Site,
)
from rfdiagmc.version import __version__

_BLOCK_SECONDS = 2.0
_TASK_SECONDS = 10.0
# Around a Hartree–Fock start, these few diagrams give μ, whose noise moves every momentum at once.
_FOR_MU = 16
_CHUNK_BYTES = 1 << 23
# Each block stores all its poles, so the size of a store goes with the number of blocks.
_MOST_BLOCKS = {5: 8, 6: 32, 7: 128, 8: 256}


def task_of(calculation: Calculation, manifest: Manifest, part: Part, chunk: Chunk) -> Task:
    family, cells = manifest.families[part.family], part.cells(chunk)
    members = _members(calculation, family)
    return Task(family, dict(members[i] for i in family.block(cells.block)), cells)


@lru_cache(maxsize=8)
def _members(calculation: Calculation, family: Family) -> list[tuple[int, Graph]]:
    return list(
        _graphs(calculation, family.observable, family.order, family.two_legs, family.scheme)
    )


def _graphs(
    calculation: Calculation, observable: Observable, order: int, two_legs: int, scheme: Scheme
) -> Iterable[tuple[int, Graph]]:
    merged = observable.merged_graphs(calculation, order) if scheme.merged else None
    return (merged or observable.graphs(calculation, order, two_legs)).items()


def requested(spec: RunSpec, samples: Mapping[int, int] | None) -> Manifest:
    """What the run file asks for, with these samples by order, and as yet no parts."""
    calculation = spec.calculation
    model = calculation.model
    seeds = [(0, 0)] if samples is None else [(spec.seed, i) for i in range(spec.seeds)]
    scope = Scope(spec.max_order, spec.density_order, spec.delta_mu, spec.k.listed, tuple(seeds))
    asked = (OPERATORS[name].observable for name in spec.response.operators)
    orders: dict[str, Any] = {x.order_key: spec.response.max_order for x in asked}
    scope = replace(scope, vacuum_order=spec.vacuum_order, q=spec.response.q.listed, **orders)
    if spec.k.grids or spec.response.q.grids:
        grids: dict[str, Any] = {"k_grids": spec.k.grids, "q_grids": spec.response.q.grids}
        scope = replace(scope, **grids, symmetries=calculation.symmetries)
    families = []
    for observable in OBSERVABLES.values():
        lowest = observable.fewest_interactions(not model.is_hubbard)
        # The free density needs no sampling.
        for total in range(
            max(lowest, observable.closed), getattr(scope, observable.order_key) + 1
        ):
            for two_legs in _two_legs(
                calculation, total, lowest, getattr(scope, observable.order_key)
            ):
                if observable.graphs(calculation, total - two_legs, two_legs):
                    count = (
                        None if samples is None else samples_of(spec, observable, total, samples)
                    )
                    key = (observable, total - two_legs, two_legs)
                    families.append(replace(new_family(spec, key, count), roots=(seeds[0][0],)))
    return Manifest(
        identity=spec.identity,
        orbitals=model.orbitals,
        scope=scope,
        settled=Scope(),
        families={family.name: family for family in families},
        parts=(),
        analysis=spec.analysis,
        run_files=(spec.text,),
        code_versions=(__version__,),
    )


def _two_legs(calculation: Calculation, total: int, lowest: int, top: int) -> range:
    """How many of a diagram's vertices may have two legs."""
    most = total - lowest
    if calculation.mean_field is not None and calculation.feedback:
        # A loop counts only with a change of μ on it, which is of second order.
        return range(1 + min(most, (top - total) // 2))
    return range(1 + most * bool(calculation.state_shifts))


def samples_of(
    spec: RunSpec, observable: Observable, order: int, by_order: Mapping[int, int]
) -> int:
    """Unless they are given, those of Σ with as many vertices, or else at its top order."""
    if observable.operators and spec.response.samples:
        return spec.response.samples[order]
    of_sigma = by_order[max(min(order + observable.operators, spec.max_order), 2)]
    calculation = spec.calculation
    if observable.closed and order <= 2 and calculation.hartree_fock and calculation.feedback:
        return of_sigma * _FOR_MU
    return ceil(of_sigma * spec.vacuum_share) if observable is VACUUM else of_sigma


def new_family(spec: RunSpec, key: tuple[Observable, int, int], samples: int | None) -> Family:
    """Round 0 of the sum with this observable, order and number of state shifts."""
    calculation, (observable, order, two_legs) = spec.calculation, key
    scheme = scheme_for(spec, observable, order, samples)
    members = [graph for _, graph in _graphs(calculation, *key, scheme)]
    model, states, graph = calculation.model, calculation.states, members[0]
    method, terms = calculation.method, full_sum_size(model, states, graph)
    whole = terms * len(observable.graphs(calculation, order, two_legs))
    if samples is None and whole > limits.FULL_SUM_TERMS:
        raise InputError(
            f'sampling.method = "full" needs {whole:.1e} terms at order {order}; '
            f'the limit is {limits.FULL_SUM_TERMS:.0e}. Sample them, with method = "lattice"'
        )
    # A response is a small correction to its one-loop order, which must therefore have no noise.
    one_loop = observable.operators and not order
    may_be_summed = observable is not SIGMA or calculation.mean_field is not None
    if samples is None or (may_be_summed and terms <= samples) or one_loop:
        method, samples, scheme = "full", terms, replace(scheme, thinning=())
    poles = pole_range(len(graph.lines), states.top, observable.charge)
    family = Family(
        observable.name,
        order,
        two_legs,
        topologies=len(members),
        per_block=1,
        method=method,
        samples=samples,
        taylor=1,
        channels=observable.channels(calculation),
        powers=1 if observable.closed else graph.vertices - 1,
        poles=1 if observable.closed else len(poles),
        lowest_pole=0 if observable.closed else poles.start + observable.charge * states.lowest,
        scheme=scheme,
        copies=fmean(x.multiplicity for x in members)
        if scheme.merged and method != "full"
        else 1.0,
    )
    if calculation.per_topology and observable is SIGMA:
        return family
    # Blocks fix the order of a sum, so they must not depend on anything that can be extended.
    seconds = len(members) * samples * sample_seconds(family, 1, 1, not model.is_hubbard)
    most = _MOST_BLOCKS.get(graph.vertices, 2) * (spec.vacuum_share if observable is VACUUM else 1)
    blocks = ceil(min(seconds / _BLOCK_SECONDS, most))
    return replace(family, per_block=calculation.topologies_per_task or ceil(len(members) / blocks))


def planned(
    manifest: Manifest, calculation: Calculation, delta_mu_per_task: int | None
) -> Manifest:
    """The manifest with parts added for all that it asks for and has no place for."""
    scope = manifest.scope
    # At δμ = 0 the insertions have no weight, unless the density feeds back into them.
    inserted = any(scope.delta_mu) or bool(calculation.diagrams) or calculation.feedback
    families = []
    for family in manifest.wanted():
        insertions = scope.top_order(family) - family.total_order
        if calculation.mean_field is None:
            insertions *= inserted or family.observable.closed
        else:  # μ changes from the second order on
            insertions = calculation.feedback * (insertions // 2)
        families.append(replace(family, taylor=family.observable.taylor(insertions)))
    _check_poles(families, calculation.energy_step)
    for family in families:
        manifest = replace(manifest, families=manifest.families | {family.name: family})
        replicas = manifest.replicas(family)
        axes = (replicas, manifest.sites(family), scope.delta_mu, range(family.taylor))
        manifest = covering(manifest, family, axes, delta_mu_per_task)
    if manifest.tasks > limits.TASKS:
        raise InputError(
            f"the run needs {manifest.tasks} tasks, and the limit is {limits.TASKS}; "
            f"ask for {ceil(1.1 * manifest.tasks / limits.TASKS)} times fewer seeds or momenta"
        )
    # Low orders are computed first; and a resumed run writes the manifest of an unbroken one.
    by_name = dict(sorted(manifest.families.items()))
    parts = sorted(manifest.parts, key=lambda part: (by_name[part.family].total_order, part.name))
    return replace(manifest, families=by_name, parts=tuple(parts))


def _check_poles(families: Sequence[Family], step: float) -> None:
    largest = max(families, key=lambda x: x.cell_bytes(x.taylor), default=None)
    if largest and (size := largest.cell_bytes(largest.taylor)) > limits.AMPLITUDE_BYTES:
        passing = limits.rounded_up(1.05 * step * size / limits.AMPLITUDE_BYTES)
        raise InputError(
            f"sampling.energy_step is too fine: the poles of order {largest.total_order} take "
            f"{size >> 20} MB for each δμ, k and seed, and the limit is "
            f"{limits.AMPLITUDE_BYTES >> 20} MB; energy_step = {passing:g} would pass"
        )


Axes = tuple[Sequence[Replica], Sequence[Site], Sequence[float], Sequence[int]]


def covering(
    manifest: Manifest, family: Family, axes: Axes, delta_mu_per_task: int | None
) -> Manifest:
    """The manifest with parts added so that each cell of a box lies in just one part."""
    boxes: list[Axes] = [axes]
    for part in manifest.parts:
        if part.family == family.name:
            taken = (part.replicas, part.sites, part.delta_mu, part.taylor)
            boxes = [rest for box in boxes for rest in _without(box, taken)]
    parts = []
    for replicas, sites, delta_mu, orders in boxes:
        for taylor in _runs(orders):
            counts = (len(sites), len(delta_mu))
            chunk = _chunk(family, *counts, taylor, manifest.general, delta_mu_per_task)
            box = (tuple(replicas), family.blocks, tuple(sites), tuple(delta_mu), taylor)
            parts.append(Part(family.name, *box, chunk))
    return replace(manifest, parts=(*manifest.parts, *parts))


def _without(box: Axes, taken: Axes) -> Iterator[Axes]:
    """Disjoint boxes that make up the part of one box outside another."""
    sets = [set(axis) for axis in taken]
    inside = [[x for x in axis if x in other] for axis, other in zip(box, sets, strict=True)]
    if not all(inside):
        yield box
        return
    for index, axis in enumerate(box):
        if outside := [x for x in axis if x not in sets[index]]:
            yield (*inside[:index], outside, *box[index + 1 :])  # type: ignore[misc]


def _runs(numbers: Iterable[int]) -> list[tuple[int, ...]]:
    """Ascending numbers, split where they are not consecutive."""
    runs = defaultdict(list)
    for position, number in enumerate(numbers):
        runs[number - position].append(number)
    return [tuple(run) for run in runs.values()]


def _chunk(
    family: Family,
    sites: int,
    shifts: int,
    taylor: tuple[int, ...],
    general: bool,
    delta_mu_per_task: int | None,
) -> tuple[int, int]:
    """As many δμ values, then momenta, as keep a task to seconds and its result small."""

    def seconds(count: int) -> float:
        each = sample_seconds(family, taylor[-1] + 1, count, general)
        return family.per_block * family.samples * each

    room = max(1, _CHUNK_BYTES // family.cell_bytes(len(taylor)))
    if delta_mu_per_task:
        return 1, min(delta_mu_per_task, shifts, room)
    # Eight values run side by side, so fewer would save little time.
    count = min(next((n for n in (32, 16) if seconds(n) < _TASK_SECONDS), 8), shifts, room)
    return max(1, min(sites, room // count, int(_BLOCK_SECONDS / seconds(count)))), count
