"""The Kanamori interaction of each atom, and the part of it that a band structure holds already."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.model.interaction import kanamori, with_spin

DOUBLE_COUNTINGS = ("fll", "held", "amf")


class Shell(NamedTuple):
    places: tuple[int, ...]  # in h; spin-orbitals go in pairs, up and down
    U: float
    U_prime: float
    J: float


def places_of(orbitals: Sequence[int], spatial: int, spin_order: str | None) -> tuple[int, ...]:
    """Where spatial orbitals lie in h, whose indices have no spin if there is no `spin_order`."""
    if spin_order is None:
        return tuple(orbitals)
    stride, down = (1, spatial) if spin_order == "blocks" else (2, 1)
    return tuple(stride * a + spin * down for a in orbitals for spin in (0, 1))


def shell_tensor(shells: Sequence[Shell], columns: list[int], spin_orbitals: bool) -> NDArray[Any]:
    """Over these orbitals of h."""
    tensor = np.zeros((len(columns),) * 4)
    for places, *couplings in shells:
        count = len(places) // (1 + spin_orbitals)
        block = kanamori(count, *couplings)
        inside = [columns.index(place) for place in places]
        tensor[np.ix_(*[inside] * 4)] = with_spin(block) if spin_orbitals else block
    return tensor


def double_counting(name: str, shell: Shell, orbitals: int, electrons: float) -> float:
    """The potential to subtract from a shell of so many spatial orbitals and electrons."""
    U, U_prime, J = shell[1:]
    between_two = (U + (orbitals - 1) * (2 * U_prime - J)) / (2 * orbitals - 1)
    if name == "held":
        return between_two * (electrons - 0.5)
    if name == "amf":
        return between_two * electrons * (1 - 0.5 / orbitals)
    opposite = (U + (orbitals - 1) * U_prime) / orbitals
    exchange = opposite - (U_prime - J) if orbitals > 1 else 0.0
    return opposite * (electrons - 0.5) - exchange * (electrons - 1) / 2
