"""Warnings, before any work, for settings that spoil a result unseen."""

from collections.abc import Iterator

import numpy as np

from rfdiagmc.errors import warn
from rfdiagmc.model.filling import COLD
from rfdiagmc.model.model import on_grid
from rfdiagmc.reference.hartree_fock import filled
from rfdiagmc.results.advice import EXCITED
from rfdiagmc.results.choices import check_names
from rfdiagmc.runfile.spec import RunSpec

# The largest (T/Δω)^(N−2) that is safe in double precision; docs/accuracy.md has the measurement.
_SAFE_CANCELLATION = 1e9
_IDLE = 0.01  # electrons or holes in an interacting orbital, on average


def warn_of_settings(spec: RunSpec) -> None:
    checks = (_energy_grid, _starting_point, _hidden_field, _idle_shells, _molecule, _cell_of_t)
    if twice := spec.calculation.given_twice(spec.analysis.U, "analysis.U"):
        warn(f"U is given twice: {twice}. Leave out analysis.U to have the model as it is")
    for message in (*spec.cautions, *(line for check in checks for line in check(spec))):
        warn(message)
    zoned = spec.analysis.path * bool(spec.k.grids) + spec.analysis.q_path * bool(
        spec.response.q.grids
    )
    check_names(
        spec.calculation.model, spec.analysis, (*spec.k.names, *spec.response.q.names, *zoned)
    )


def _is_hypercubic(spec: RunSpec) -> bool:
    return "model.t" in spec.identity and "model.lattice" not in spec.identity


def _cell_of_t(spec: RunSpec) -> Iterator[str]:
    cell = np.atleast_2d(spec.analysis.cell)
    if _is_hypercubic(spec) and not np.allclose(np.triu(cell @ cell.T, 1), 0):
        yield (
            "model.t hops along the lattice vectors only, as on a square or cubic lattice; "
            "for the other neighbours of this cell, give model.hoppings, or name model.lattice"
        )


def remarks(spec: RunSpec) -> Iterator[str]:
    """On settings that are right, but may not be what was meant."""
    size = spec.calculation.model.size
    if _is_hypercubic(spec) and len(size) == 2 and min(size) == 1 < max(size):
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
    energies, gap = calculation.eigenstates.energies, calculation.gap
    scale, what = (gap[1] - gap[0], "gap") if gap else (temperature, "temperature")
    if (moved := np.abs(on_grid(energies, step) * step - energies).max()) > scale / (
        40 if gap else 2
    ):
        core = "; model.frozen_core leaves room for a finer one" * bool(spec.electrons and gap)
        yield (
            f"sampling.energy_step = {step:g} is coarse: rounding moves levels by up to "
            f"{moved:.2g}, and the {what} is {scale:.3g}{core}"
        )


def _starting_point(spec: RunSpec) -> Iterator[str]:
    if spec.calculation.crosses_mu(max(spec.analysis.U, key=abs), spec.delta_mu):
        yield (
            "the Hartree–Fock term moves a level across μ, so this series is unlikely to converge; "
            'give model.filling in place of mu, or set series.kind = "hartree-fock"'
        )
    if spec.calculation.is_unstable:
        yield EXCITED


def _hidden_field(spec: RunSpec) -> Iterator[str]:
    """The Hartree series is the model as given only if its instantaneous Σ is a shift of μ."""
    calculation, model = spec.calculation, spec.calculation.model
    if calculation.kind != "hartree" or model.is_hubbard:
        return
    free = filled(model, calculation.eigenstates.energies, calculation.eigenstates.vectors, None)
    field = model.embedded(model.mean_field(free.density))
    spread = np.ptp(np.linalg.eigvalsh(field))
    if spread > 1e-4 * abs(field).max() + 1e-12:
        yield (
            "model.mu_tilde takes h to hold the whole instantaneous Σ, which differs between the "
            f"orbitals by {spread:.2g}: so the interaction does not enhance or screen a Zeeman or "
            f"crystal field. For h as given, use model.filling = {model.spins * free.count:.4g}"
        )


def _idle_shells(spec: RunSpec) -> Iterator[str]:
    calculation, model = spec.calculation, spec.calculation.model
    inside = model.interacting
    if not calculation.hartree_fock or calculation.filling is None or len(inside) == model.bands:
        return
    share = calculation.hartree_fock.density.diagonal()[inside].real.mean()
    room = model.spins * len(inside)
    if min(share, 1 - share) < _IDLE:
        yield (
            f"the interacting orbitals hold {share * room:.2f} of {room} electrons, so the "
            f"interaction does next to nothing; model.filling counts all {model.bands} orbitals"
        )


def _molecule(spec: RunSpec) -> Iterator[str]:
    """A file's NELEC is meant as its ground state, and the series has a temperature."""
    calculation, model = spec.calculation, spec.calculation.model
    if spec.electrons is None or calculation.filling is None or not calculation.hartree_fock:
        return
    if calculation.hartree_fock.full:
        return
    levels, full = calculation.hartree_fock.energies[0], calculation.filling / model.spins
    gap = levels[int(full)] - levels[int(full) - 1] if full.is_integer() else 0.0
    if gap <= 1e-6 * np.ptp(levels) or (spec.spin and not model.spin_orbitals):
        remedy = "; set model.spin_orbitals = true to start from its spin"
        yield (
            "the molecule has an open shell, which the start fills evenly, so the series is "
            "unlikely to converge" + remedy * (not model.spin_orbitals)
        )
    elif gap < COLD * model.temperature:
        yield (
            f"model.temperature = {model.temperature:g} excites electrons across the gap of "
            f"{gap:.2g}; for the ground state and its ionisation energy, "
            f"take {gap / (2 * COLD):.1g} or less"
        )
