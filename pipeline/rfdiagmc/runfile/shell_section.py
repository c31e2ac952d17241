"""The keys `kanamori` and `double_counting`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfdiagmc import limits
from rfdiagmc.arguments import is_list
from rfdiagmc.model.filling import Free
from rfdiagmc.model.model import Model
from rfdiagmc.model.plausibility import likelier_spin_order, looks_like_one_atom, looks_like_spinors
from rfdiagmc.model.shells import DOUBLE_COUNTINGS, Shell, double_counting, places_of, shell_tensor
from rfdiagmc.runfile.table import Table


def read_shells(table: Table, bands: int, spin_order: str | None) -> list[Shell]:
    if spin_order and bands % 2:
        raise table.error("kanamori", "needs an even number of spin-orbitals")
    spatial, entries = bands // (1 + bool(spin_order)), table.items("kanamori", limits.ORBITALS)
    shells, owners = [], dict[int, str]()
    for index, content in enumerate(entries):
        name = "model.kanamori" + f"[{index}]" * is_list(table.get("kanamori"))
        values = Table(name, content, ("U", "J", "U_prime", "orbitals"))
        U, J = values.number("U"), values.number("J", 0.0)
        if len(entries) > 1 and "orbitals" not in values:
            raise values.error("orbitals", "is missing; each atom names its own, counted from 0")
        listed = values.items("orbitals", spatial, range(spatial))
        chosen = sorted({values.as_integer("orbitals", x, 0, spatial - 1) for x in listed})
        for orbital in chosen:
            if (owner := owners.setdefault(orbital, name)) != name:
                raise values.error("orbitals", f"has {orbital}, which belongs to {owner} already")
        places = places_of(chosen, spatial, spin_order)
        shells.append(Shell(places, U, values.number("U_prime", U - 2 * J), J))
    if len(owners) > (most := limits.ORBITALS // (1 + bool(spin_order))):
        problem = f"acts on {len(owners)} orbitals; name up to {most} as `orbitals`"
        raise table.error("kanamori", problem)
    return shells


def with_shells(model: Model, shells: list[Shell]) -> Model:
    """A large model keeps the orbitals of its shells alone."""
    if model.bands > limits.ORBITALS:
        model = replace(model, subspace=tuple(sorted(x for shell in shells for x in shell.places)))
    return replace(model, interaction=shell_tensor(shells, model.columns, model.spin_orbitals))


def read_double_counting(table: Table, shells: int) -> str | list[float]:
    """A name, or a potential for each shell."""
    if isinstance(table.get("double_counting", "none"), str):
        return table.choice("double_counting", ("none", *DOUBLE_COUNTINGS, "hartree-fock"), "none")
    potentials = list(table.numbers("double_counting", limits.ORBITALS))
    if len(potentials) not in (1, shells):
        raise table.error(
            "double_counting", f"needs one number, or one for each of {shells} shells"
        )
    return potentials * (shells // len(potentials))


def counted_twice(
    choice: str | list[float], model: Model, shells: list[Shell], free: Free
) -> NDArray[Any]:
    """The matrix to subtract from h, given the electrons of h itself."""
    if choice == "hartree-fock":
        return model.mean_field(free.density)
    potentials = np.zeros(model.orbitals)
    for index, shell in enumerate(shells):
        inside = [model.columns.index(place) for place in shell.places]
        electrons = model.spins * float(free.density.diagonal()[inside].real.sum())
        if isinstance(choice, str):
            spatial = len(inside) * model.spins // 2
            potentials[inside] = double_counting(choice, shell, spatial, electrons)
        else:
            potentials[inside] = choice[index]
    return np.diag(potentials)


def cautions(
    table: Table, model: Model, shells: list[Shell], spin_order: str | None
) -> Iterator[str]:
    h, given = model.hamiltonian, table.get("kanamori")
    if spin_order and (other := likelier_spin_order(h, spin_order)):
        yield (
            f'h keeps time reversal if its spins are in the order "{other}", and not as they are '
            f'read; unless a magnetic field does that, set model.spin_order = "{other}"'
        )
        spin_order = other
    if "wannier90" in table and "spin_orbitals" not in table and looks_like_spinors(h):
        yield (
            "the orbitals of h come in Kramers pairs, as in a spinor file; set "
            "model.spin_orbitals = true, or false if its indices have no spin"
        )
    for places, U, U_prime, J in shells:
        if len(places) > 1 + bool(spin_order) and U_prime == U - 2 * J and 0 < U < 2 * J:
            yield (
                f"model.kanamori has U = {U:g} and J = {J:g}, so its orbitals attract each other "
                f"with U′ = U − 2J = {U_prime:g}; are U and J swapped?"
            )
            break
    unnamed = isinstance(given, Mapping) and "orbitals" not in (str(x).lower() for x in given)
    if unnamed and not looks_like_one_atom(h, spin_order):
        yield (
            "model.kanamori couples all orbitals as if they were on one atom, and h suggests "
            "several; give a list, as [{ U = 3, orbitals = [0] }, { U = 3, orbitals = [1] }]. "
            "If it is one atom, name its `orbitals`"
        )
    partial = sum(len(shell.places) for shell in shells) < model.bands
    unequal = len({(len(shell.places), *shell[1:]) for shell in shells}) > 1
    known = "double_counting" in table or "mu_tilde" in table
    if "wannier90" in table and (partial or unequal) and not known:
        yield (
            "the Hartree term moves each shell against the other orbitals, though bands from "
            'density-functional theory hold it already; set model.double_counting, as to "fll", '
            'or to "none" if that is meant'
        )
