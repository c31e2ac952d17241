"""The stored sums of diagrams, D_{N,L} and n_{N,L}, as estimates."""

from collections.abc import Sequence
from math import comb

import numpy as np

from rfdiagmc.assembly.frequencies import Frequencies
from rfdiagmc.assembly.jackknife import Array, resampled
from rfdiagmc.kernel.fermi import BACKWARD, fermi_series
from rfdiagmc.store.manifest import DENSITY, Family, Site
from rfdiagmc.store.store import Store


def self_energy_sums(
    store: Store, family: Family, sites: Sequence[Site], blocks: range, frequencies: Frequencies
) -> Array:
    """D_{N,L} of some blocks, as [estimate, L, δμ, k, frequency, row, column]."""
    calculation = store.calculation
    stored = store.read(family, sites, blocks)
    bottom = family.lowest_pole * calculation.energy_step - calculation.model.mu
    values = [
        frequencies.evaluate(_with_insertions(stored[:, :, index]), bottom + delta_mu)
        for index, delta_mu in enumerate(store.manifest.scope.delta_mu)
    ]
    # [δμ, seed, k, channel, L, frequency] → [seed, L, δμ, k, frequency, channel]
    by_seed = _matrices(np.stack(values).transpose(1, 4, 0, 2, 5, 3), calculation.model.orbitals)
    return resampled(by_seed, exact=calculation.method == "full")


def density_sums(store: Store) -> dict[tuple[int, int], Array]:
    """n_{N,L} by (interactions, state shifts), as [estimate, L, δμ, row, column]."""
    manifest, calculation = store.manifest, store.calculation
    exact = calculation.method == "full"
    free = _free_density(store)
    sums = {
        (0, 0): np.broadcast_to(
            free, (1 if exact else 1 + len(manifest.scope.replicas), *free.shape)
        )
    }
    for family in manifest.wanted(DENSITY):
        stored = store.read(family, manifest.sites(family), range(family.blocks))
        by_seed = _matrices(stored[:, 0, ..., 0, 0].transpose(0, 3, 1, 2), manifest.orbitals)
        sums[family.order, family.two_legs] = resampled(by_seed, exact=exact)
    return sums


def _free_density(store: Store) -> Array:
    manifest, calculation = store.manifest, store.calculation
    states, model = calculation.states, calculation.model
    projectors = np.zeros((states.top + 1, model.orbitals, model.orbitals), complex)
    for levels, vectors in zip(states.levels.T, states.vectors.swapaxes(0, 1), strict=True):
        np.add.at(projectors, levels, vectors[:, :, None] * vectors[:, None, :].conj())
    band = (states.lowest + np.arange(states.top + 1)) * calculation.energy_step
    energy = band - model.mu + np.array(manifest.scope.delta_mu)[:, None]
    occupation = fermi_series(energy, 1 / model.temperature, manifest.scope.density_order + 1)[
        BACKWARD
    ]
    density = np.tensordot(occupation, projectors, 1) / len(states.levels)
    return density.real if model.orbitals == 1 else density


def _with_insertions(taylor: Array) -> Array:
    """Amplitudes […, L, power − 1, pole] of D_{N,L}, from the Taylor coefficients of D_{N,0}'s.

    The shift also moves the poles, and each derivative of that raises their order.
    """
    terms, powers = taylor.shape[-3:-1]
    result = np.zeros((*taylor.shape[:-2], powers + terms - 1, taylor.shape[-1]))
    for r in range(terms):
        factors = np.array([comb(p + r, r) for p in range(powers)])[:, None]
        result[..., r:, r : r + powers, :] += factors * taylor[..., : terms - r, :, :]
    return result


def _matrices(channels: Array, orbitals: int) -> Array:
    """Undo the packing of a Hermitian H as Re H + Im H."""
    packed = channels.reshape(*channels.shape[:-1], orbitals, orbitals)
    if orbitals == 1:
        return packed
    return ((1 + 1j) * packed + (1 - 1j) * packed.swapaxes(-1, -2)) / 2
