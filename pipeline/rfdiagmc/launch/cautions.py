"""Warnings, before any work, for settings that spoil a result unseen."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from rfdiagmc.errors import warn
from rfdiagmc.model.interaction import hartree_fock
from rfdiagmc.model.model import on_grid
from rfdiagmc.results.choices import check_names
from rfdiagmc.runfile.spec import RunSpec

# The largest (T/Δω)^(N−2) that is safe in double precision; docs/accuracy.md has the measurement.
_SAFE_CANCELLATION = 1e9


def warn_of_settings(spec: RunSpec) -> None:
    for message in (*_energy_grid(spec), *_starting_point(spec), *_cell_of_t(spec)):
        warn(message)
    zoned = spec.analysis.path * bool(spec.k.grids) + spec.analysis.q_path * bool(
        spec.response.q.grids
    )
    check_names(
        spec.calculation.model, spec.analysis, (*spec.k.names, *spec.response.q.names, *zoned)
    )


def _cell_of_t(spec: RunSpec) -> Iterator[str]:
    cell = np.atleast_2d(spec.analysis.cell)
    if "model.t" in spec.identity and not np.allclose(np.triu(cell @ cell.T, 1), 0):
        yield (
            "model.t hops along the lattice vectors only, as on a square or cubic lattice; "
            "for the other neighbours of this cell, give model.hoppings"
        )


def remarks(spec: RunSpec) -> Iterator[str]:
    """On settings that are right, but may not be what was meant."""
    size = spec.calculation.model.size
    if "model.t" in spec.identity and len(size) == 2 and min(size) == 1 < max(size):
        yield (
            f"Note: size = {list(size)} is one row of the square lattice's momenta, with its band, "
            f"and not a chain; that is size = [{max(size)}]"
        )


def _energy_grid(spec: RunSpec) -> Iterator[str]:
    calculation = spec.calculation
    internal, top = max((spec.max_order - 2, spec.max_order), (spec.response.max_order,) * 2)
    step, temperature = calculation.energy_step, calculation.model.temperature
    if internal > 0 and calculation.states.top:
        # Amplitudes grow like Δω^−(N−2), and cancel down to the scale of T^−(N−2).
        finest = temperature * _SAFE_CANCELLATION ** (-1 / internal)
        if step < finest:
            yield (
                f"round-off may spoil order {top}: sampling.energy_step = {step:g} "
                f"is below the safe {finest:.2g} at this temperature"
            )
    energies = np.linalg.eigvalsh(calculation.model.hamiltonian)
    if (moved := np.abs(on_grid(energies, step) * step - energies).max()) > temperature / 2:
        yield (
            f"sampling.energy_step = {step:g} is coarse: rounding moves levels by up to "
            f"{moved:.2g}, and the temperature is {temperature:g}"
        )


def _starting_point(spec: RunSpec) -> Iterator[str]:
    """The bare series diverges if the first order alone fills or empties a level."""
    calculation, model = spec.calculation, spec.calculation.model
    if calculation.kind != "bare" or model.interaction is None or model.size:
        return
    states, changes = calculation.states, []
    (levels,), (vectors,) = states.levels, states.vectors
    for delta_mu in spec.delta_mu:
        energy = (states.lowest + levels) * calculation.energy_step + delta_mu - model.mu
        occupation = expit(-energy / model.temperature)
        density = vectors.T * occupation @ vectors.conj()
        static = spec.analysis.U[0] * hartree_fock(model.interaction, model.spins, density)
        shift = np.diag(vectors.conj() @ static @ vectors.T).real - states.shifts - delta_mu
        changes.append(np.abs(expit(-(energy + shift) / model.temperature) - occupation).max())
    if min(changes) > 0.9:
        yield (
            "the Hartree–Fock term moves a level across μ, so this series is unlikely to converge; "
            'try series.state_shifts = "hartree-fock"'
        )
