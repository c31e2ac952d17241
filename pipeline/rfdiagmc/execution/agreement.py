"""Compares the two engines of a lattice, in the orders that both have."""

import numpy as np
from scipy.special import stdtrit

from rfdiagmc.engines.registry import engine_of
from rfdiagmc.errors import warn
from rfdiagmc.numerics.jackknife import central, error_of, squared
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import first_matsubara
from rfdiagmc.store.store import Store

_FALSE_ALARMS = 1e-4  # for each term
_NEGLIGIBLE = 0.005  # of Σ(iω₀)
_MOMENTA = 8


def check_agreement(store: Store) -> None:
    """The determinants have the band as it is, so the closed forms' grid shows as a difference."""
    scope = store.manifest.scope
    if not scope.matsubara_order or scope.max_order < 2:
        return
    series = engine_of(store.identity).series(store)
    own, model = series.determinants, series.expansion.model
    assert own and own.favoured is not None
    U = max(store.manifest.analysis.U, key=abs)
    k = series.sigma.coverage.listed[:_MOMENTA] or ((0.0,) * len(model.size),)
    block = Selection((U,), (own.favoured,), k, first_matsubara(model.temperature))
    closed, exact = series.sigma.at(block), own.sigma.at(block)
    apart = abs(central(closed) - central(exact))
    noise = (squared(error_of(closed)) + squared(error_of(exact))) ** 0.5
    allowed = noise * stdtrit(max(own.resamples - 2, 1), 1 - _FALSE_ALARMS)
    size = abs(central(exact)).sel(order=apart.order).max("order")
    shares = (apart / (size + 1e-300)).where(apart > allowed, 0)
    if (worst := shares.max([x for x in shares.dims if x != "order"])).max() <= _NEGLIGIBLE:
        return
    order, states = int(worst.idxmax()), series.expansion.eigenstates
    moved = float(np.abs(states.rounded - states.energies).max())
    cause = "rfdiagmc.verify checks the store"
    if moved > 1e-9 * model.temperature:
        cause = (
            f"the closed forms round the levels by up to {moved:.2g}, and the determinants do not. "
            f"For the real axis, take sampling.energy_step = {states.step / 4:g} in a new store"
        )
    warn(
        f"the two engines disagree beyond their noise at order {order}, "
        f"by {float(worst.max()):.1%} of Σ(iω₀) at U = {U:g}: {cause}"
    )
