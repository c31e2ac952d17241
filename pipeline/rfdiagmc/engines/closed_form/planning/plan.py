"""Which families of diagrams a run needs, and how each is sampled."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from math import ceil
from statistics import fmean

from rfdiagmc import limits
from rfdiagmc.diagrams.polarisations import Graph
from rfdiagmc.engines.closed_form.calculation import Calculation, calculation_of
from rfdiagmc.engines.closed_form.family import Diagrams, family_type
from rfdiagmc.engines.closed_form.kernel.accumulator import pole_range
from rfdiagmc.engines.closed_form.observables import SIGMA, VACUUM, Observable
from rfdiagmc.engines.closed_form.planning.schemes import scheme_for
from rfdiagmc.engines.closed_form.sampling.batches import full_sum_size
from rfdiagmc.engines.closed_form.sampling.scheme import Scheme
from rfdiagmc.errors import InputError
from rfdiagmc.runfile.spec import RunSpec
from rfdiagmc.store.manifest import Scope

BLOCK_SECONDS = 2.0
# Around a Hartree–Fock start, these few diagrams give μ, whose noise moves every momentum at once.
_FOR_MU = 16
# Each block stores all its poles, so the size of a store goes with the number of blocks.
_MOST_BLOCKS = {5: 8, 6: 32, 7: 128, 8: 256}


@lru_cache(maxsize=8)
def members(
    calculation: Calculation, observable: Observable, order: int, two_legs: int, scheme: Scheme
) -> list[tuple[int, Graph]]:
    """The graphs of a family, each with the index that enters its random stream."""
    merged = observable.merged_graphs(calculation, order) if scheme.merged else None
    return list((merged or observable.graphs(calculation, order, two_legs)).items())


def families(spec: RunSpec, scope: Scope, samples: Mapping[int, int] | None) -> Iterator[Diagrams]:
    calculation = calculation_of(spec)
    for observable in family_type(spec.identity).observables.values():
        lowest, top = observable.fewest_interactions, getattr(scope, observable.order_key)
        # The free density needs no sampling.
        for total in range(max(lowest, observable.closed), top + 1):
            for two_legs in _two_legs(calculation, total, lowest, top):
                if observable.graphs(calculation, total - two_legs, two_legs):
                    count = samples_of(spec, observable, total, samples) if samples else None
                    yield new_family(spec, (observable, total - two_legs, two_legs), count)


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
    if observable.closed and order <= 2 and spec.expansion.hartree_fock and spec.expansion.feedback:
        return of_sigma * _FOR_MU
    return ceil(of_sigma * spec.vacuum_share) if observable is VACUUM else of_sigma


def new_family(spec: RunSpec, key: tuple[Observable, int, int], samples: int | None) -> Diagrams:
    """Round 0 of the sum with this observable, order and number of state shifts."""
    calculation, (observable, order, two_legs) = calculation_of(spec), key
    scheme = scheme_for(spec, observable, order, samples)
    graphs = [graph for _, graph in members(calculation, *key, scheme)]
    model, states, graph = calculation.model, calculation.states, graphs[0]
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
    weighted = scheme.merged and method != "full"
    poles = pole_range(len(graph.lines), states.top, observable.charge)
    family = family_type(spec.identity)(
        quantity=observable.name,
        order=order,
        two_legs=two_legs,
        topologies=len(graphs),
        per_block=1,
        method=method,
        samples=samples,
        channels=observable.channels(calculation),
        powers=1 if observable.closed else graph.vertices - 1,
        poles=1 if observable.closed else len(poles),
        lowest_pole=0 if observable.closed else poles.start + observable.charge * states.lowest,
        scheme=scheme,
        copies=fmean(x.multiplicity for x in graphs) if weighted else 1.0,
    )
    if calculation.per_topology and observable is SIGMA:
        return family
    # Blocks fix the order of a sum, so they must not depend on anything that can be extended.
    seconds = len(graphs) * samples * family.sample_seconds(1, 1)
    most = _MOST_BLOCKS.get(graph.vertices, 2) * (spec.vacuum_share if observable is VACUUM else 1)
    blocks = ceil(min(seconds / BLOCK_SECONDS, most))
    return replace(family, per_block=calculation.topologies_per_task or ceil(len(graphs) / blocks))
