"""From a run file to the manifest of its store, in which every chunk is one task."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from math import ceil
from typing import Any

from rfdiagmc import limits
from rfdiagmc.engines.engine import Run, Task
from rfdiagmc.engines.registry import engine_of
from rfdiagmc.errors import InputError
from rfdiagmc.runfile.spec import OPERATORS, RunSpec
from rfdiagmc.store.family import Cells, Family, Replica, Site
from rfdiagmc.store.manifest import Chunk, Manifest, Part, Scope
from rfdiagmc.version import __version__

Axes = tuple[Sequence[Replica], Sequence[Site], Sequence[float], Sequence[int]]


def task_of(run: Run, manifest: Manifest, part: Part, chunk: Chunk) -> Task:
    return engine_of(run.identity).task(run, manifest.families[part.family], part.cells(chunk))


def requested(spec: RunSpec, samples: Mapping[int, int] | None) -> Manifest:
    """What the run file asks for, with these samples by order, and as yet no parts."""
    seeds = [(0, 0)] if samples is None else [(spec.seed, i) for i in range(spec.seeds)]
    scope = Scope(spec.max_order, spec.density_order, spec.delta_mu, spec.k.listed, tuple(seeds))
    orders: dict[str, Any] = {
        OPERATORS[x]: spec.response.max_order for x in spec.response.operators
    }
    orders |= {"vacuum_order": spec.vacuum_order, "matsubara_order": spec.matsubara_order}
    scope = replace(scope, q=spec.response.q.listed, **orders)
    if spec.k.grids or spec.response.q.grids:
        grids: dict[str, Any] = {"k_grids": spec.k.grids, "q_grids": spec.response.q.grids}
        scope = replace(scope, **grids, symmetries=spec.expansion.symmetries)
    families = engine_of(spec.identity).families(spec, scope, samples)
    return Manifest(
        identity=spec.identity,
        orbitals=spec.expansion.model.orbitals,
        scope=scope,
        settled=Scope(),
        families={x.name: replace(x, roots=(seeds[0][0],)) for x in families},
        parts=(),
        analysis=spec.analysis,
        run_files=(spec.text,),
        code_versions=(__version__,),
    )


def planned(manifest: Manifest, run: Run, delta_mu_per_task: int | None) -> Manifest:
    """The manifest with parts added for all that it asks for and has no place for."""
    for family in engine_of(run.identity).fitted(run, manifest.scope, manifest.wanted()):
        manifest = replace(manifest, families=manifest.families | {family.name: family})
        replicas = manifest.replicas(family)
        axes = (replicas, manifest.sites(family), manifest.scope.delta_mu, range(family.taylor))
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


def covering(
    manifest: Manifest, family: Family, axes: Axes, delta_mu_per_task: int | None
) -> Manifest:
    """The manifest with parts added so that each cell of a box lies in just one part."""
    boxes: list[Axes] = [axes]
    for part in manifest.parts:
        if part.family == family.name:
            taken = (part.replicas, part.sites, part.delta_mu, part.taylor)
            boxes = [piece for box in boxes for piece in _without(box, taken)]
    parts = []
    for replicas, sites, delta_mu, orders in boxes:
        for taylor in _runs(orders):
            whole = Cells((0, 0), 0, tuple(sites), tuple(delta_mu), taylor)
            chunk = engine_of(manifest.identity).chunk(family, whole, delta_mu_per_task)
            box = (tuple(replicas), family.blocks, whole.sites, whole.delta_mu, tuple(taylor))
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


def _runs(numbers: Iterable[int]) -> list[range]:
    """Ascending numbers, split where they are not consecutive."""
    runs = defaultdict(list)
    for position, number in enumerate(numbers):
        runs[number - position].append(number)
    return [range(run[0], run[-1] + 1) for run in runs.values()]
