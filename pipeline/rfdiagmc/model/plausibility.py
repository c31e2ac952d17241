"""Signs in h(k) that its orbitals are not what the run file takes them for."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.model.bands import inverted
from rfdiagmc.model.model import part_of
from rfdiagmc.model.shells import places_of

SPIN_ORDERS = ("interleaved", "blocks")
_ATOMIC_SHELLS = (1, 2, 3, 5, 7)  # s, e_g, p or t2g, d and f


def likelier_spin_order(hamiltonian: NDArray[Any], given: str) -> str | None:
    """The other order, if h is far nearer to time-reversal symmetry in it."""
    (other,) = set(SPIN_ORDERS) - {given}
    as_given, otherwise = (_time_reversal_violation(hamiltonian, order) for order in (given, other))
    spread = _spread(hamiltonian)
    return other if as_given > 1e-3 * spread and otherwise < 0.3 * as_given else None


def looks_like_spinors(hamiltonian: NDArray[Any]) -> bool:
    """Whether h has the time reversal of a half-integer spin, in either order."""
    if hamiltonian.shape[-1] % 2:
        return False
    spread = _spread(hamiltonian)
    return min(_time_reversal_violation(hamiltonian, x) for x in SPIN_ORDERS) < 0.01 * spread


def looks_like_one_atom(hamiltonian: NDArray[Any], spin_order: str | None) -> bool:
    """Whether the orbitals are as many as a shell has, and mix within a cell by little."""
    if spin_order:  # the trace over spin has no spin–orbit coupling
        up, down = _spins(hamiltonian, spin_order)
        hamiltonian = part_of(hamiltonian, up) + part_of(hamiltonian, down)
    count, lattice = hamiltonian.shape[-1], tuple(range(hamiltonian.ndim - 2))
    local = hamiltonian.mean(axis=lattice)
    within = abs(local - np.diag(local.diagonal())).max()
    between = np.sqrt((abs(hamiltonian - local) ** 2).mean(axis=lattice)).max()
    return count in _ATOMIC_SHELLS and within <= 0.25 * between


def _time_reversal_violation(hamiltonian: NDArray[Any], order: str) -> float:
    up, down = _spins(hamiltonian, order)
    partner, sign = np.empty(2 * len(up), int), np.ones(2 * len(up))
    partner[up], partner[down], sign[down] = down, up, -1
    reversed_ = part_of(inverted(hamiltonian, hamiltonian.ndim - 2), partner)
    return float(abs(reversed_.conj() * np.outer(sign, sign) - hamiltonian).max())


def _spins(hamiltonian: NDArray[Any], order: str) -> NDArray[np.intp]:
    """The indices of spin up, and those of spin down."""
    spatial = hamiltonian.shape[-1] // 2
    return np.reshape(places_of(range(spatial), spatial, order), (-1, 2)).T


def _spread(hamiltonian: NDArray[Any]) -> float:
    """The largest element of h, once its mean level is taken off."""
    count = hamiltonian.shape[-1]
    level = np.trace(hamiltonian, axis1=-2, axis2=-1).mean() / count
    return float(abs(hamiltonian - level * np.eye(count)).max())
