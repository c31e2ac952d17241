"""Which families sample a sum under each root seed.

A root seed has one family in each of its rounds. Two families of the same round share their random
streams, so they are correlated, and no root may have both.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import count

from rfdiagmc.errors import InputError
from rfdiagmc.store.family import Family
from rfdiagmc.store.manifest import Manifest


def by_root(manifest: Manifest, family: Family) -> dict[int, list[Family]]:
    """The rounds of this family's sum, in their order, for each root seed that has any."""
    rounds = defaultdict(list)
    for other in manifest.rounds(family):
        for root in other.roots:
            rounds[root].append(other)
    return dict(sorted(rounds.items()))


def total_samples(rounds: Iterable[Family]) -> int:
    return sum(family.samples for family in rounds)


def twin(manifest: Manifest, family: Family) -> Family | None:
    """The manifest's family whose chunks have the same bits as this one's."""
    recipe = family.recipe
    alike = (x for x in manifest.families.values() if x.samples == family.samples)
    return next((x for x in alike if x.recipe == recipe), None)


def enlisted(manifest: Manifest, family: Family, roots: Iterable[int]) -> Manifest:
    """The manifest in which these root seeds have this round, under a name that is its own."""
    if stored := twin(manifest, family):
        family, roots = stored, {*roots, *(stored.roots if manifest.counts(stored) else ())}
    else:
        variants = (replace(family, variant=number) for number in count())
        family = next(x for x in variants if x.name not in manifest.families)
    families = manifest.families | {family.name: replace(family, roots=tuple(sorted(roots)))}
    later = {*manifest.scope.rounds, family.name} if family.round else manifest.scope.rounds
    scope = replace(manifest.scope, rounds=tuple(sorted(later)))
    return replace(manifest, families=families, scope=scope)


def completed(manifest: Manifest) -> Manifest:
    """The manifest in which a root seed that lacks a sum samples it as the lowest root does."""
    scope = manifest.scope
    for family in manifest.families.values():
        if family.round or family.total_order > scope.top_order(family):
            continue
        rounds = by_root(manifest, family)
        if lacking := scope.roots - rounds.keys():
            for model in rounds[min(rounds)]:
                manifest = enlisted(manifest, model, lacking)
    return manifest


def united(manifest: Manifest, other: Manifest) -> Manifest:
    """The manifest with the scope and the rounds of another store too."""
    manifest = manifest.widened(other)
    for family in other.wanted():
        roots = other.scope.roots.intersection(family.roots)
        for rival in manifest.rounds(family):
            shared = roots.intersection(rival.roots)
            if not shared or rival.round != family.round or rival.recipe == family.recipe:
                continue
            if not rival.method == family.method == "full":
                raise InputError(_correlated(rival, family, min(shared)))
            roots -= shared  # either is exact
        if roots:
            manifest = enlisted(manifest, family, roots)
    return manifest


def _correlated(first: Family, second: Family, root: int) -> str:
    what = "the sampler differs"
    if first.samples != second.samples:
        what = f"sampling.samples differs ({second.samples}, not {first.samples})"
    return (
        f"{what} at order {first.samples_order} from another store with seed = {root}, so the two "
        "are correlated; leave one out, or give each job its own sampling.seed"
    )
