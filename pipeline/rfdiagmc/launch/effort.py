"""Carries out a run, choosing its samples where it asks for an error or a time instead."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from math import ceil, prod
from pathlib import Path
from time import monotonic

import numpy as np
import xarray as xr

from rfdiagmc import limits
from rfdiagmc.assembly.blocks import Selection, blockwise
from rfdiagmc.assembly.frequencies import Frequencies
from rfdiagmc.assembly.jackknife import summarised
from rfdiagmc.assembly.series import Series
from rfdiagmc.errors import InputError
from rfdiagmc.launch.writer import Writer
from rfdiagmc.planning import plan
from rfdiagmc.planning.cost import sample_seconds
from rfdiagmc.runfile.spec import RunSpec
from rfdiagmc.store.manifest import Manifest
from rfdiagmc.store.store import Store, read_manifest, withdrawn

_FEWEST_SAMPLES = 256
# Pilots grow until the run is at most this many times the last of them.
_LAST_STEP = 24
_GROWTH = 16
# Pilots judge the variance only to a factor of two or three. So the first seeds aim that much
# too high, and more are added until the target is met.
_CAUTION = 2.0
# Each seed adds files, so a target far beyond the stored samples needs a new store.
_MOST_SEEDS_FACTOR = 32
# A lattice rule gains on random points as it grows: variance ∝ samples^−exponent.
_EXPONENTS = {"lattice": 1.15, "random": 1.0}


def carry_out(spec: RunSpec, path: Path, writer: Writer) -> Store:
    stored = read_manifest(path)
    samples = initial_samples(spec, stored)
    chosen = spec.effort.samples is None and samples is not None
    if chosen and samples and samples.keys() - _stored_samples(stored).keys():
        samples = _piloted(spec, samples, writer) | _stored_samples(stored)
        writer.say(f"Chosen: samples = {[samples[order] for order in sorted(samples)]}")
    with naming(path):
        manifest = extended(spec, stored and withdrawn(path, stored), samples)
    store = writer.fill(path, manifest, "Sampling")

    target = spec.effort.target_error
    while target and (error := _error(spec, store, None)) > target:
        present = len(store.manifest.scope.replicas)
        seeds = ceil(present * (error / target) ** 2)
        if seeds > min(_MOST_SEEDS_FACTOR * spec.seeds, limits.SEEDS):
            raise InputError(
                f"sampling.target_error needs about {seeds} seeds with the samples of {path}; "
                "choose another store, where the samples are chosen anew, or raise `seeds`"
            )
        seeds = min(seeds, ceil(1.5 * present))
        writer.say(f"The error is {error:.2g}; going on to {seeds} seeds")
        manifest = extended(replace(spec, seeds=seeds), store.manifest, samples)
        store = writer.fill(path, manifest, "More seeds")
    store.settle()
    return store


def initial_samples(spec: RunSpec, stored: Manifest | None) -> dict[int, int] | None:
    """The samples by order that were asked for or are stored, or else those of a first pilot."""
    if spec.effort.samples is not None or spec.calculation.method == "full":
        return spec.effort.samples
    pilot = dict.fromkeys(range(2, max(spec.max_order, 2) + 1), _FEWEST_SAMPLES)
    return pilot | _stored_samples(stored)


def extended(spec: RunSpec, stored: Manifest | None, samples: Mapping[int, int] | None) -> Manifest:
    manifest = plan.requested(spec, samples)
    manifest = stored.widened(manifest) if stored else manifest
    return plan.planned(manifest, spec.calculation, spec.delta_mu_per_task)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Say which store an error is about, if there is one yet."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") if path.exists() else error from None


def _stored_samples(stored: Manifest | None) -> dict[int, int]:
    families = stored.families.values() if stored else ()
    return {max(f.total_order, 2): f.samples for f in families if f.method != "full"}


def _piloted(spec: RunSpec, samples: dict[int, int], writer: Writer) -> dict[int, int]:
    """Samples that share the effort best between the orders, from ever larger pilot runs."""
    started = monotonic()
    samples = dict.fromkeys(samples, _FEWEST_SAMPLES)
    # With streams of their own, the pilots cannot bias the run.
    pilot = replace(spec, seed=spec.seed + (1 << 129), seeds=min(spec.seeds, 16))
    scale = spec.seeds / pilot.seeds
    rate = 0.0
    while True:
        with tempfile.TemporaryDirectory() as folder:
            before = monotonic()
            store = writer.fill(Path(folder), extended(pilot, None, samples), "Pilot")
            seconds = monotonic() - before
            costs = _costs(store, samples)
            variances = {order: _error(spec, store, order) ** 2 / scale for order in samples}
        spent = sum(costs[order] * samples[order] for order in samples)
        exponent = _EXPONENTS[spec.calculation.method]
        # The least cost for a given variance, up to a common factor.
        best = {
            order: (variances[order] * count**exponent / costs[order]) ** (1 / (1 + exponent))
            for order, count in samples.items()
        }
        if not any(best.values()):
            return samples
        cost = scale * sum(costs[order] * best[order] for order in best)
        if spec.effort.time_budget:
            rate = max(rate, spent / seconds)
            factor = max(0, spec.effort.time_budget - (monotonic() - started)) * rate / cost
            # Start-up hides the true rate until a pilot runs for some part of the budget.
            settled = seconds > min(spec.effort.time_budget / 20, 60) and spent > 1
            settled |= monotonic() - started > spec.effort.time_budget / 3
        else:
            assert spec.effort.target_error
            left = sum(variances[n] * (samples[n] / best[n]) ** exponent for n in best if best[n])
            factor = (left / (_CAUTION * spec.effort.target_error**2)) ** (1 / exponent)
            settled = factor * cost <= _LAST_STEP * spent
        if not settled:
            factor = min(factor / (_LAST_STEP / 2), _GROWTH * spent * scale / cost)
            factor = max(factor, 2 * spent * scale / cost)
        samples = {order: max(_FEWEST_SAMPLES, ceil(factor * best[order])) for order in best}
        if max(samples.values()) > limits.SAMPLES:
            raise InputError(f"the run would need more than {limits.SAMPLES} samples a topology")
        if settled:
            return samples


def _costs(store: Store, samples: Mapping[int, int]) -> dict[int, float]:
    """The modelled seconds for one more sample of each order."""
    manifest, general = store.manifest, not store.calculation.model.is_hubbard
    costs = dict.fromkeys(samples, 1e-12)
    for family in manifest.wanted():
        each = sample_seconds(family, family.taylor, len(manifest.scope.delta_mu), general)
        counts = (family.topologies, len(manifest.sites(family)), len(manifest.scope.replicas))
        costs[max(family.total_order, 2)] += each * prod(counts)
    return costs


def _error(spec: RunSpec, store: Store, only_order: int | None) -> float:
    """The worst over U, δμ and k: of Re Σ or Im Σ at the target frequency, or the rms over ω."""
    series, window = Series(store), spec.effort.target_window
    z = np.array([spec.effort.target_frequency])
    if window:
        z = np.linspace(-3, 3, 61, dtype=complex) * spec.calculation.excitation_energy()
    frequency = Frequencies(z, spec.calculation.energy_step, window=window)
    selection = Selection(spec.analysis.U, store.manifest.scope.delta_mu, spec.k, frequency)

    def piece(block: Selection) -> xr.Dataset:
        return summarised(sigma=series.terms(block, only_order).sum("order", skipna=False))

    error = blockwise(selection, series.lengths(selection), piece).sigma_error
    if window:
        return float((abs(error) ** 2).mean("frequency", skipna=False).max(skipna=False) ** 0.5)
    return max(error.values.real.max(), error.values.imag.max())
