"""Which sums the determinants take on a lattice, and how many samples each gets unless told."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from rfdiagmc.engines.determinants.lattice.box import Box, Layout, width
from rfdiagmc.engines.determinants.lattice.family import RESPONSE, SIGMA, Minors
from rfdiagmc.engines.determinants.lattice.moments import moment_count
from rfdiagmc.engines.determinants.lattice.pilot import piloted
from rfdiagmc.engines.determinants.lattice.sampler import LatticeSampler, Thinning
from rfdiagmc.engines.determinants.lattice.starts import unrounded
from rfdiagmc.progress import counted, staged
from rfdiagmc.reference.expansion import Expansion
from rfdiagmc.runfile.spec import RunSpec
from rfdiagmc.store.manifest import Manifest

_USUAL_SEEDS = 8  # the samples of a seed do not depend on how many there are
_SECONDS, _SECONDS_GROWTH, _LEAST_SECONDS = 60.0, 2.5, 2.0  # at order 9, and for each order
_NOISE = 1e-4  # of the second order, below which samples gain nothing more
_LEAST_SHARE = 0.01  # of the time: an order also serves the higher ones, with its Taylor series
_LEAST_U = 0.8  # in units of E, as one run serves every U
_FEWEST_SAMPLES = 256


def planned_families(spec: RunSpec, stored: Manifest | None, executor: str) -> tuple[Minors, ...]:
    """Round 0 of each sum. Those of a store are kept, as a pilot has decided them."""
    families = (x for x in (stored.families.values() if stored else ()) if isinstance(x, Minors))
    known = {x.sum_name: x.recipe for x in families if not x.round and not x.variant}
    with_response = bool({"spin", "charge"} & set(spec.response.operators))
    orders, quantities = range(2, spec.matsubara_order + 1), (SIGMA, RESPONSE)[: 1 + with_response]
    names = [f"{quantity}_order{order}" for quantity in quantities for order in orders]
    if not known.keys() >= set(names):
        known = _piloted(spec, quantities, next(iter(known.values()), None), executor) | known
    given = spec.matsubara_samples
    return tuple(
        replace(x, samples=given.get(x.order, x.samples)) for x in map(known.get, names) if x
    )


def taylor_terms(expansion: Expansion, delta_mu: tuple[float, ...], later_orders: int) -> int:
    """At δμ = 0 the levels move from the second order on, except in the bare series."""
    return 1 + later_orders // (1 if expansion.kind == "bare" or any(delta_mu) else 2)


@staged("Tuning the determinants")
def _piloted(
    spec: RunSpec, quantities: tuple[str, ...], like: Minors | None, executor: str
) -> dict[str, Minors]:
    model = spec.expansion.model
    box = Box(model, like.layout if like else Layout.of(spec.expansion))
    moments = like.moments if like else moment_count(width(model) / model.temperature)
    favoured = like.favoured if like else _favoured(spec, box)
    mu = unrounded(spec.expansion, box).model.mu - favoured
    # A full sum has no seeds, so the blocks have to measure the noise.
    batches = _USUAL_SEEDS if spec.identity["sampling.method"] == "full" else 1
    shared = {"layout": box.layout, "moments": moments, "favoured": favoured, "batches": batches}
    families, variances = {}, {}
    for quantity in quantities:
        thinning = Thinning()
        for order in counted(range(2, spec.matsubara_order + 1)):
            sampler = LatticeSampler(box, mu, order, quantity == RESPONSE, executor)
            thinning, variance = piloted(sampler, thinning)
            variances.setdefault(order, variance)
            families[quantity, order] = Minors(
                quantity=quantity,
                order=order,
                method="random",
                samples=0,
                thinning=thinning,
                **shared,
            )
    samples = _usual_samples(spec, [families[SIGMA, n] for n in variances], variances)
    return {x.sum_name: replace(x, samples=batches * samples[x.order]) for x in families.values()}


def _favoured(spec: RunSpec, box: Box) -> float:
    """The δμ at which the first order moves the levels least."""
    model, U = spec.expansion.model, max(spec.analysis.U, key=abs)

    def moved(delta_mu: float) -> float:
        density = expit((model.mu - delta_mu - box.energies) / model.temperature).mean()
        return abs(U * density * (spec.expansion.kind == "bare") - delta_mu)

    return min(spec.delta_mu, key=moved)


def _usual_samples(
    spec: RunSpec, families: list[Minors], variances: dict[int, float]
) -> dict[int, int]:
    """Enough to make the noise negligible, unless that takes too long for the order."""
    expansion, top, orders = spec.expansion, spec.matsubara_order, np.array(list(variances))
    U = max(*map(abs, spec.analysis.U), _LEAST_U * expansion.excitation_energy())
    taylor = (taylor_terms(expansion, spec.delta_mu, top - x.order) for x in families)
    costs = np.array([x.sample_seconds(n) for x, n in zip(families, taylor, strict=True)])
    # Each order's variance after one second. The second order is about as large as its spread.
    left = np.array(list(variances.values())) * costs * U ** (2.0 * (orders - 2)) + 1e-300
    shares = (left**0.5 / (left**0.5).sum()).clip(min=_LEAST_SHARE)
    enough = (left / shares).sum() / (_NOISE**2 * variances[2] + 1e-300)
    seconds = max(_LEAST_SECONDS, min(enough, _SECONDS * _SECONDS_GROWTH ** (top - 9)))
    counts = (seconds * shares / costs / _USUAL_SEEDS).clip(min=_FEWEST_SAMPLES)
    return {n: int(float(f"{x:.2g}")) for n, x in zip(variances, counts, strict=True)}
