"""Which sums the determinants take on a lattice, and how many samples each gets unless told."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit

from rfdiagmc.engines.determinants.lattice.box import Box, Layout, width
from rfdiagmc.engines.determinants.lattice.family import Minors
from rfdiagmc.engines.determinants.lattice.integrand import QUANTITIES, RESPONSE, SIGMA, VACUUM
from rfdiagmc.engines.determinants.lattice.moments import moment_count
from rfdiagmc.engines.determinants.lattice.pilot import piloted
from rfdiagmc.engines.determinants.lattice.sampler import LatticeSampler, Thinning
from rfdiagmc.engines.determinants.lattice.starts import unrounded
from rfdiagmc.progress import counted, staged
from rfdiagmc.reference.expansion import Expansion
from rfdiagmc.runfile import defaults
from rfdiagmc.runfile.spec import RunSpec
from rfdiagmc.store.manifest import Manifest

_USUAL_SEEDS = 8  # the samples of a seed do not depend on how many there are
_SECONDS = {SIGMA: 28.0, VACUUM: 28.0, RESPONSE: 20.0}  # at order 9
_SECONDS_GROWTH, _LEAST_SECONDS = 2.5, 1.0  # the first for each order
_NOISE = 1e-4  # of the second order, below which samples gain nothing more
_LEAST_SHARE = 0.01  # of the time: an order also serves the higher ones, with its Taylor series
_LEAST_U = 0.8  # in units of E, as one run serves every U
_FEWEST_SAMPLES = 256


def planned_families(spec: RunSpec, stored: Manifest | None, executor: str) -> tuple[Minors, ...]:
    """Round 0 of each sum. Those of a store are kept, as a pilot has decided them."""
    families = (x for x in (stored.families.values() if stored else ()) if isinstance(x, Minors))
    known = {x.sum_name: x.recipe for x in families if not x.round and not x.variant}
    with_response = bool({"spin", "charge"} & set(spec.response.operators))
    quantities, top = QUANTITIES[: 2 + with_response], spec.matsubara_order
    names = [f"{x}_order{n}" for x in quantities for n in _vertices(x, top)]
    if not known.keys() >= set(names):
        known = _piloted(spec, quantities, next(iter(known.values()), None), executor) | known
    return tuple(known[name] for name in names)


def samples_of(spec: RunSpec, family: Minors, by_order: Mapping[int, int]) -> int:
    """Given those of Σ, by the negative of their order, or else by the run file or the pilot."""
    usual = {(x.quantity, x.order): x.samples for x in spec.piloted}
    follows = min(family.follows, spec.matsubara_order)
    own, sigma = usual[family.quantity, family.order], usual[SIGMA, follows]
    wanted = by_order.get(-follows, spec.matsubara_samples.get(follows, sigma))
    return max(1, own * wanted // sigma)


def _vertices(quantity: str, top: int) -> range:
    return range(2, top + 1 + (quantity != SIGMA))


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
    new = partial(Minors, method="random", samples=0, layout=box.layout, moments=moments)
    new = partial(new, favoured=favoured, batches=batches)
    families, top = {}, spec.matsubara_order
    for quantity in quantities:
        thinning, each = Thinning(), {}
        for order in counted(_vertices(quantity, top)):
            sampler = LatticeSampler(box, mu, order, quantity, executor)
            thinning, variance = piloted(sampler, thinning)
            # Two orders apart, so that both vanish or neither does.
            follows = order if order <= top else max(2, order - 2)
            each[new(quantity=quantity, order=order, thinning=thinning, follows=follows)] = variance
        for family, samples in zip(each, _usual_samples(spec, each), strict=True):
            families[family.sum_name] = replace(family, samples=batches * samples)
    return families


def _favoured(spec: RunSpec, box: Box) -> float:
    """The δμ at which the series is likely to converge best, for the largest U."""
    expansion, U = spec.expansion, max(spec.analysis.U, key=abs)
    model, lean = expansion.model, 0.0
    if expansion.filling is not None:
        lean = float(np.median(defaults.scan(expansion, spec.analysis.U)))

    def distance(delta_mu: float) -> float:
        density = expit((model.mu - delta_mu - box.energies) / model.temperature).mean()
        return abs((U * density if expansion.kind == "bare" else lean) - delta_mu)

    return min(spec.delta_mu, key=distance)


def _usual_samples(spec: RunSpec, variances: dict[Minors, float]) -> list[int]:
    """Enough to make the noise of one quantity negligible, unless that takes too long."""
    expansion, top, lowest = spec.expansion, spec.matsubara_order, next(iter(variances))
    U = max(*map(abs, spec.analysis.U), _LEAST_U * expansion.excitation_energy())
    taylor = (taylor_terms(expansion, spec.delta_mu, top - x.total_order) for x in variances)
    costs = np.array([x.sample_seconds(n) for x, n in zip(variances, taylor, strict=True)])
    # Each order's variance after one second. The second order is about as large as its spread.
    left = np.array([v * U ** (2 * x.order - 4) for x, v in variances.items()]) * costs + 1e-300
    shares = (left**0.5 / (left**0.5).sum()).clip(min=_LEAST_SHARE)
    enough = (left / shares).sum() / (_NOISE**2 * variances[lowest] + 1e-300)
    allowed = _SECONDS[lowest.quantity] * _SECONDS_GROWTH ** (top - 9)
    counts = max(_LEAST_SECONDS, min(enough, allowed)) * shares / costs / _USUAL_SEEDS
    return [int(float(f"{x:.2g}")) for x in counts.clip(min=_FEWEST_SAMPLES)]
