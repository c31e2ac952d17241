"""The stored sums of diagrams: D_{N,L} and n_{N,L}, with L along `insertions`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import comb

import numpy as np
import xarray as xr

from rfdiagmc.engines.closed_form.assembly import bosons, poles
from rfdiagmc.engines.closed_form.calculation import Calculation, calculation_of
from rfdiagmc.engines.closed_form.family import Diagrams
from rfdiagmc.engines.closed_form.observables import COUNT, CURRENT, DENSITY, Observable
from rfdiagmc.engines.composition import Sums
from rfdiagmc.model.brillouin import site_of
from rfdiagmc.model.model import padded
from rfdiagmc.numerics.fermi import BACKWARD, fermi_series
from rfdiagmc.numerics.jackknife import Array, jackknifed
from rfdiagmc.numerics.matrices import MATRIX, trace, transposed
from rfdiagmc.numerics.memo import Memo
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.interpolation import on_zone
from rfdiagmc.store.averages import averaged
from rfdiagmc.store.store import Store

AMPLITUDE_BYTES = 1 << 27


def key_of(family: Diagrams, calculation: Calculation) -> tuple[int, ...]:
    if calculation.mean_field is not None and family.two_legs:  # interactions, with a loop
        return family.total_order, 0, family.two_legs
    return family.order, family.two_legs


class DiagramSums:
    """Evaluates stored poles. It keeps the amplitudes of the latest block, if they are few."""

    def __init__(self, store: Store[Diagrams]) -> None:
        self._store = store
        self._at_nodes = Memo[xr.DataArray](AMPLITUDE_BYTES, lambda x: x.nbytes)
        self._amplitudes = Memo[dict[object, tuple[xr.DataArray, xr.DataArray | None]]]()

    def at(
        self,
        family: Diagrams,
        block: Selection,
        blocks: range | None = None,
        channels: Sequence[int] | None = None,
    ) -> xr.DataArray:
        """A family's diagrams over all rounds; or some `blocks`, if it is stored by topology."""
        manifest = self._store.manifest
        zone = block.interpolated and manifest.zone(family.scope_keys[1], family.total_order)
        if not zone:
            return self._stored(family, block, blocks, channels)

        def at_nodes() -> xr.DataArray:
            near = self._stored(family, replace(block, k=zone.nodes), blocks, channels)
            return on_zone(partial(zone.recentred, lattice=manifest.size), near)

        key = (family.name, blocks, tuple(channels or ()), block.delta_mu, block.frequency.key)
        known = self._at_nodes.get(key, at_nodes)
        if block.outer_shell:
            return on_zone(partial(zone.outer_shell, k=block.k, lattice=manifest.size), known)
        return on_zone(partial(zone.interpolated, k=block.k), known)

    def _stored(
        self,
        family: Diagrams,
        block: Selection,
        blocks: range | None,
        channels: Sequence[int] | None,
    ) -> xr.DataArray:
        store = self._store
        calculation, replicas = calculation_of(store), store.manifest.scope.replicas
        # Each family has its own nodes, and they are the same for all momenta.
        held = self._amplitudes.get((block.interpolated or block.k, block.delta_mu), dict)
        sites = [site_of(k, store.manifest.size) for k in block.k]
        evaluate: Callable[[Array, float], Array] = partial(
            poles.evaluate, block.frequency, calculation.energy_step
        )
        if not family.observable.is_fermionic:
            evaluate = partial(
                bosons.evaluate,
                block.frequency,
                calculation.energy_step,
                beta=1 / calculation.model.temperature,
            )
        per_seed = family.cell_bytes(family.taylor) * len(sites) * len(block.delta_mu)
        count = max(1, AMPLITUDE_BYTES // per_seed)
        charge = family.observable.charge
        shift = charge * (block.along("delta_mu") - calculation.model.mu)
        first_pole = family.lowest_pole * calculation.energy_step + shift

        pieces, weights = [], []
        for start in range(0, len(replicas), count):
            read = held.get((family.name, blocks))
            if read is None:
                seeds = replicas[start : start + count]
                read = averaged(store, family, seeds, sites, block.delta_mu, blocks)
                size = sum(x.nbytes for x, _ in (*held.values(), read))
                if count >= len(replicas) and size <= AMPLITUDE_BYTES:
                    held[family.name, blocks] = read
            amplitudes, samples = read
            if channels is not None:
                amplitudes = amplitudes.isel(channel=channels)
            if charge == 0 and (calculation.has_inversion or family.observable is CURRENT):
                amplitudes = amplitudes.copy(data=bosons.symmetrised(amplitudes.values))
            pieces.append(pole_sums(amplitudes, first_pole, charge, evaluate))
            if samples is not None:
                weights.append(samples)
        by_seed = pieces[0] if len(pieces) == 1 else xr.concat(pieces, "seed")
        return _finished(
            by_seed, xr.concat(weights, "seed") if weights else None, calculation, family
        )


def pole_sums(
    amplitudes: xr.DataArray,
    first_pole: xr.DataArray,
    charge: int,
    evaluate: Callable[[Array, float], Array],
) -> xr.DataArray:
    """Taylor coefficients of amplitudes by power and pole → values by insertions and frequency."""

    def evaluated(taylor: Array, firsts: Array) -> Array:
        values = [
            evaluate(_with_insertions(taylor[..., index, :, :, :], charge), pole)
            for index, pole in enumerate(firsts)
        ]
        return np.stack(values, axis=-3)

    return xr.apply_ufunc(
        evaluated,
        amplitudes,
        first_pole,
        input_core_dims=[("delta_mu", "taylor", "power", "pole"), ("delta_mu",)],
        output_core_dims=[("delta_mu", "insertions", "frequency")],
    )


def pole_support(
    calculation: Calculation, families: Sequence[Diagrams], delta_mu: Sequence[float]
) -> tuple[float, float]:
    """The lowest and the highest pole of any family at any δμ."""
    ends = [
        (family.lowest_pole + place) * calculation.energy_step
        + family.observable.charge * (shift - calculation.model.mu)
        for family in families
        for place in (0, family.poles)
        for shift in delta_mu
    ]
    return min(ends), max(ends)


def density_sums(store: Store[Diagrams], delta_mu: Sequence[float]) -> Sums:
    free = free_density(calculation_of(store), delta_mu, store.manifest.scope.density_order + 1)
    return closed_sums(store, DENSITY, free, delta_mu)


def count_sums(store: Store[Diagrams], density: Sums, delta_mu: Sequence[float]) -> Sums:
    """The same for the trace over all orbitals."""
    if not (calculation := calculation_of(store)).model.subspace:
        return {key: trace(sums).real for key, sums in density.items()}
    shares = np.bincount(calculation.states.levels.ravel()) / len(calculation.states.levels)
    counts = _filled(calculation, shares, delta_mu, store.manifest.scope.density_order + 1)
    if calculation.hartree_fock:
        counts[:, 0] = calculation.hartree_fock.count
    free = xr.DataArray(counts[..., None], dims=("delta_mu", "insertions", "channel"))
    return {key: x.isel(channel=0) for key, x in closed_sums(store, COUNT, free, delta_mu).items()}


def closed_sums(
    store: Store[Diagrams], observable: Observable, free: xr.DataArray, delta_mu: Sequence[float]
) -> Sums:
    """With `free` as the order 0."""
    manifest, calculation = store.manifest, calculation_of(store)
    replicas = manifest.scope.replicas
    sums: Sums = {(0, 0): free.expand_dims(resample=resamples(store))}
    for family in manifest.sums(observable.name):
        stored, samples = averaged(store, family, replicas, manifest.sites(family), delta_mu)
        by_seed = stored.isel(k=0, power=0, pole=0).rename(taylor="insertions")
        weights = None if samples is None else samples.isel(k=0)
        sums[key_of(family, calculation)] = _finished(by_seed, weights, calculation, family)
    return sums


def resamples(store: Store[Diagrams]) -> int:
    return (
        1 if store.identity["sampling.method"] == "full" else 1 + len(store.manifest.scope.replicas)
    )


def free_density(calculation: Calculation, delta_mu: Sequence[float], terms: int) -> xr.DataArray:
    """n_{0,L}, for so many L."""
    states, model = calculation.states, calculation.model
    projectors = np.zeros((states.top + 1, model.orbitals, model.orbitals), complex)
    for levels, vectors in zip(states.levels.T, states.vectors.swapaxes(0, 1), strict=True):
        np.add.at(projectors, levels, vectors[:, :, None] * vectors[:, None, :].conj())
    density = _filled(calculation, projectors / len(states.levels), delta_mu, terms)
    if calculation.hartree_fock:  # the first order is then Hartree–Fock exactly, whatever the grid
        density[:, 0] = calculation.hartree_fock.density
    labelled = xr.DataArray(density, dims=("delta_mu", "insertions", *MATRIX))
    return labelled.real if model.orbitals == 1 else labelled


def _filled(
    calculation: Calculation, by_level: Array, delta_mu: Sequence[float], terms: int
) -> Array:
    """Σ n_F·by_level over the levels of the grid, as [δμ, Taylor coefficient, …]."""
    states, model = calculation.states, calculation.model
    band = (states.lowest + np.arange(states.top + 1)) * calculation.energy_step
    occupations = (
        fermi_series(band - model.mu + shift, 1 / model.temperature, terms)[BACKWARD]
        for shift in delta_mu
    )
    return np.stack([np.tensordot(x, by_level, 1) for x in occupations])


def _with_insertions(taylor: Array, charge: int) -> Array:
    """Amplitudes […, L, power − 1, pole] of D_{N,L}, from the Taylor coefficients of D_{N,0}'s.

    The shift also moves the poles, and each derivative of that raises their order.
    """
    terms, powers = taylor.shape[-3:-1]
    if terms == 1:
        return taylor
    result = np.zeros((*taylor.shape[:-2], powers + terms - 1, taylor.shape[-1]))
    for r in range(terms):
        factors = charge**r * np.array([comb(p + r, r) for p in range(powers)])[:, None]
        result[..., r:, r : r + powers, :] += factors * taylor[..., : terms - r, :, :]
    return result


def _finished(
    by_seed: xr.DataArray, weights: xr.DataArray | None, calculation: Calculation, family: Diagrams
) -> xr.DataArray:
    """Resampled, and with the packing of a Hermitian H into the channels Re H + Im H undone."""
    places, exact = family.observable.orbitals(calculation), calculation.method == "full"
    size, whole = len(places), calculation.model.orbitals
    weights = None if weights is None else weights.rename(taylor="insertions")
    if not family.observable.is_matrix:
        return jackknifed(by_seed, weights, exact=exact)
    matrices = xr.apply_ufunc(
        lambda channels: padded(channels.reshape(*channels.shape[:-1], size, size), places, whole),
        by_seed,
        input_core_dims=[("channel",)],
        output_core_dims=[MATRIX],
    )
    if whole > 1:
        matrices = ((1 + 1j) * matrices + (1 - 1j) * transposed(matrices)) / 2
    return jackknifed(matrices, weights, exact=exact)
