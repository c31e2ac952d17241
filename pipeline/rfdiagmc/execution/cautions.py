"""Warnings, before any work, for settings that spoil a result unseen."""

from collections.abc import Iterator

import numpy as np

from rfdiagmc.engines.registry import engine_of
from rfdiagmc.errors import warn
from rfdiagmc.model.filling import COLD
from rfdiagmc.reference.hartree_fock import filled
from rfdiagmc.results.advice import EXCITED
from rfdiagmc.results.choices import check_names
from rfdiagmc.runfile.spec import RunSpec

_IDLE = 0.01  # electrons or holes in an interacting orbital, on average


def warn_of_settings(spec: RunSpec) -> None:
    own = engine_of(spec.identity).cautions
    checks = (own, _starting_point, _hidden_field, _idle_shells, _molecule, _cell_of_t)
    if spec.expansion.impurity:
        for message in spec.cautions:
            warn(message)
        return
    if twice := spec.expansion.given_twice(spec.analysis.U, "analysis.U"):
        warn(f"U is given twice: {twice}. Leave out analysis.U to have the model as it is")
    for message in (*spec.cautions, *(line for check in checks for line in check(spec))):
        warn(message)
    names = (*spec.k.names, *spec.response.q.names, *spec.analysis.path * bool(spec.k.grids))
    names += spec.analysis.q_path * bool(spec.response.q.grids)
    check_names(spec.expansion.model, spec.analysis, names)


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
    size = spec.expansion.model.size
    if _is_hypercubic(spec) and len(size) == 2 and min(size) == 1 < max(size):
        yield (
            f"Note: size = {list(size)} is one row of the square lattice's momenta, with its band, "
            f"and not a chain; that is size = [{max(size)}]"
        )


def _starting_point(spec: RunSpec) -> Iterator[str]:
    if spec.expansion.crosses_mu(max(spec.analysis.U, key=abs), spec.delta_mu):
        yield (
            "the Hartree–Fock term moves a level across μ, so this series is unlikely to converge; "
            'give model.filling in place of mu, or set series.kind = "hartree-fock"'
        )
    if spec.expansion.is_unstable:
        yield EXCITED


def _hidden_field(spec: RunSpec) -> Iterator[str]:
    """The Hartree series is the model as given only if its instantaneous Σ is a shift of μ."""
    expansion, model = spec.expansion, spec.expansion.model
    if expansion.kind != "hartree" or model.is_hubbard:
        return
    free = filled(model, expansion.eigenstates.energies, expansion.eigenstates.vectors, None)
    field = model.embedded(model.mean_field(free.density))
    spread = np.ptp(np.linalg.eigvalsh(field))
    if spread > 1e-4 * abs(field).max() + 1e-12:
        yield (
            "model.mu_tilde takes h to hold the whole instantaneous Σ, which differs between the "
            f"orbitals by {spread:.2g}: so the interaction does not enhance or screen a Zeeman or "
            f"crystal field. For h as given, use model.filling = {model.spins * free.count:.4g}"
        )


def _idle_shells(spec: RunSpec) -> Iterator[str]:
    expansion, model = spec.expansion, spec.expansion.model
    inside = model.interacting
    if not expansion.hartree_fock or expansion.filling is None or len(inside) == model.bands:
        return
    share = expansion.hartree_fock.density.diagonal()[inside].real.mean()
    room = model.spins * len(inside)
    if min(share, 1 - share) < _IDLE:
        yield (
            f"the interacting orbitals hold {share * room:.2f} of {room} electrons, so the "
            f"interaction does next to nothing; model.filling counts all {model.bands} orbitals"
        )


def _molecule(spec: RunSpec) -> Iterator[str]:
    """A file's NELEC is meant as its ground state, and the series has a temperature."""
    expansion, model = spec.expansion, spec.expansion.model
    if spec.electrons is None or expansion.filling is None or not expansion.hartree_fock:
        return
    if expansion.hartree_fock.full:
        return
    levels, full = expansion.hartree_fock.energies[0], expansion.filling / model.spins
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
