"""Fits each order's thinning to a small run, and measures the noise that is left.

For the size y of a sample and its chance a, the cost of a given error is ⟨y²/a⟩·(c₁ + c₂⟨a⟩), with
the costs c₁ of a sketch and c₂ of the diagrams. Each order starts from the fit of the one below.
The pilot has streams of its own, and no clock.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from rfdiagmc.engines.determinants.lattice.family import kernel_seconds, sketch_seconds
from rfdiagmc.engines.determinants.lattice.integrand import LISTED, RESPONSE, VACUUM
from rfdiagmc.engines.determinants.lattice.proposal import drawing_tables
from rfdiagmc.engines.determinants.lattice.sampler import LatticeSampler, Thinning
from rfdiagmc.numerics.jackknife import Array

_SECONDS, _FEWEST, _MOST = 0.25, 3000, 20000  # for the samples of one order
_UNTHINNED = 1 << 15  # draws that stand for all
_MOMENTA = 4
_RIDGE = 0.01  # towards the powers of the order below


class Pilot(NamedTuple):
    thinning: Thinning
    variance: float  # at the lowest frequency, of one kept sample and without U


def piloted(sampler: LatticeSampler, below: Thinning) -> Pilot:
    order, parts = sampler.order, sampler.box.layout.parts
    costs = sketch_seconds(order), kernel_seconds(sampler.quantity, order, parts)
    drawing, seed = drawing_tables(sampler.box, sampler.mu, order), [order, 0, 0, 0, 0, 0, 0]
    batches = sampler.batches(drawing, Thinning(), _UNTHINNED, seed)
    everyone = np.concatenate([x.logarithms for x in batches], axis=1)
    first = _with_rate(below.powers, everyone, min(1.0, 2 * (costs[0] / costs[1]) ** 0.6))
    draws = int(np.clip(_SECONDS / costs[1], _FEWEST, _MOST) / first.rate)
    each = [
        (x.inputs, x.logarithms[:, x.kept]) for x in sampler.batches(drawing, first, draws, seed)
    ]
    inputs, logarithms = (np.concatenate(x, a) for a, x in enumerate(zip(*each, strict=True)))
    chances = first.chances(logarithms)
    squares = _squares(sampler, drawing, inputs) * chances / draws
    variance = float((squares / chances).sum())
    # At half filling the odd orders vanish, and their derivatives do not.
    away = replace(sampler, mu=sampler.mu + 1 / sampler.box.beta)
    if order % 2 and variance < 1e-12 * _squares(away, drawing, inputs[:64]).sum() / draws:
        return Pilot(first, 0.0)
    powers = _best_powers(np.array(below.powers), everyone, logarithms, squares)

    def cost(thinning: Thinning) -> float:
        return left(thinning) * (costs[0] + costs[1] * thinning.rate)

    def left(thinning: Thinning) -> float:
        return float((squares / thinning.chances(logarithms)).sum())

    rates = np.geomspace(first.rate / 8, 1, 16)
    best = min((_with_rate(powers, everyone, x) for x in rates), key=cost)
    return Pilot(best, left(best) * best.rate)


def _squares(sampler: LatticeSampler, drawing: tuple[Array, Array], inputs: Array) -> Array:
    """y² of each sample: at the lowest frequency and a few momenta, or of the numbers."""
    box, steps = sampler.box, sampler.box.layout.steps
    outputs = next(sampler.evaluate(drawing, [inputs], sampler.mu, None))
    if sampler.quantity == VACUUM:  # the second is U times the double occupancy
        return outputs[0] ** 2 / 4 + (sampler.order * outputs[1]) ** 2 + 1e-300
    cells, forth, back = outputs.reshape(-1, LISTED, len(inputs)).swapaxes(0, 1)
    star, node = np.divmod(cells.astype(int), steps + 2)
    k = np.random.default_rng(0).integers(box.layout.shape, size=(_MOMENTA, len(box.layout.shape)))
    waves = box.waves(2 * k / box.layout.shape).real
    if sampler.quantity == RESPONSE:
        both = 2 * forth, 2 * back
    else:
        angles = np.pi * (np.arange(steps + 2) + 0.5) / steps
        both = (forth + back) * np.cos(angles)[node], (forth - back) * np.sin(angles)[node]
    squares = sum((x * wave[star]).sum(axis=0) ** 2 for x in both for wave in waves) / _MOMENTA
    return np.asarray(squares) + 1e-300


def _best_powers(start: Array, everyone: Array, logarithms: Array, squares: Array) -> Array:
    """Those of least ⟨y²/a⟩⟨a⟩, which is convex in them."""
    sizes = np.log(squares + 1e-300)

    def cost(powers: Array) -> tuple[float, Array]:
        kept, left = powers @ everyone, sizes - powers @ logarithms
        slope = everyone @ softmax(kept) - logarithms @ softmax(left)
        moved = powers - start
        return logsumexp(kept) + logsumexp(
            left
        ) + _RIDGE * moved @ moved, slope + 2 * _RIDGE * moved

    return minimize(cost, start, jac=True, method="BFGS", options={"gtol": 1e-6}).x


def _with_rate(powers: Array | tuple[float, ...], everyone: Array, rate: float) -> Thinning:
    """Rounded, so that round-off makes no difference between machines."""
    rounded = tuple(round(float(x), 2) + 0.0 for x in powers)
    if rate > 0.95:
        return Thinning(1.0, 1e4, rounded)
    exponents = np.array(rounded) @ everyone
    level = np.log(rate) - np.quantile(exponents, 0.9)
    for _ in range(12):
        level += np.log(rate / np.exp(np.minimum(exponents + level, 0)).mean())
    found = Thinning(rate, round(float(level), 1), rounded)
    return found._replace(rate=float(f"{found.chances(everyone).mean():.2g}"))
