"""The matrix that the vertices of a Hugenholtz diagram give for a choice of states."""

from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.diagrams.topology import UNUSED, Topology, count_cycles
from rfdiagmc.model.model import Model, States

Complex = NDArray[np.complex128]
Index = NDArray[np.integer[Any]]


@lru_cache(maxsize=4096)
def band_digits(graph: Topology) -> tuple[int, ...]:
    """Which digit of a point is each line's band. A state shift leaves the band as it is."""
    root = list(range(len(graph.lines)))
    for vertex in range(1, graph.vertices):
        if graph.links[2 * vertex + 1] == UNUSED:
            kept, merged = (root[line] for line, ends in enumerate(graph.lines) if vertex in ends)
            root = [kept if line == merged else line for line in root]
    return tuple(sorted(set(root)).index(line) for line in root)


class Vertices:
    """The interaction of one model between its eigenstates, numbered site·bands + band."""

    def __init__(self, model: Model, states: States) -> None:
        assert model.interaction is not None
        self._spins, self._shifts = model.spins, states.shifts
        self._orbitals = model.orbitals
        self._vectors = np.ascontiguousarray(states.vectors.reshape(-1, model.orbitals).T)
        self._tensor = model.interaction
        self._table: Complex | None = None
        if len(states.vectors) == 1:
            table = self._tensor
            for vectors in (self._vectors.conj(), self._vectors, self._vectors):
                table = np.einsum("abcd,bx->acdx", table, vectors)
            self._table = table.reshape(model.orbitals, -1)

    def weights(self, graph: Topology, states: Index) -> NDArray[np.float64]:
        """The matrices for states[line, sample], summed over spin, as [sample, channel].

        The sum of all diagrams is Hermitian, so only the Hermitian part H is kept, as the real
        matrix Re H + Im H.
        """
        leaving = dict(zip(graph.ports, states, strict=True))
        arriving = {graph.links[port]: state for port, state in leaving.items()}
        terminals = 1 if graph.external is None else 2
        scale = np.full(states.shape[1], graph.multiplicity)
        inner = []
        for port in range(2 * terminals, len(graph.links), 2):
            if graph.links[port + 1] == UNUSED:
                scale *= self._shifts[leaving[port] % self._orbitals]
            else:
                opened = self._both(leaving[port + 1], arriving[port], arriving[port + 1])
                inner.append((opened * self._vectors[:, leaving[port]].conj()).sum(axis=1))

        if graph.external is None:
            rows = self._vectors[None, :, arriving[0]]
            columns = self._vectors[None, :, leaving[0]].conj()
        else:
            port = graph.external
            rows = self._both(leaving[port ^ 1], arriving[port], arriving[port ^ 1])
            columns = self._both(arriving[1], leaving[0], leaving[1]).conj()
        factors = _loop_factors(graph, self._spins)[..., None]
        for direct, exchange in reversed(inner):
            factors = factors[..., 0, :] * direct + factors[..., 1, :] * exchange
        right = (factors[:, :, None] * scale * columns[:, None]).sum(axis=0)
        matrix: Any = sum(
            row[:, None] * column[None] for row, column in zip(rows, right, strict=True)
        )
        packed = (matrix.real + matrix.imag + (matrix.real - matrix.imag).swapaxes(0, 1)) / 2
        return np.ascontiguousarray(packed.reshape(-1, len(scale)).T)

    def _both(self, b: Index, c: Index, d: Index) -> Complex:
        """The direct and the exchange vertex, as [pairing, orbital a, sample]."""
        return np.stack([self._open(b, c, d), self._open(b, d, c)])

    def _open(self, b: Index, c: Index, d: Index) -> Complex:
        """U_abcd with a an orbital, and states for the other three."""
        if self._table is not None:
            return self._table.take((b * self._orbitals + c) * self._orbitals + d, axis=1)
        # No BLAS here: its bits depend on its number of threads.
        u_b, u_c, u_d = (self._vectors.take(state, axis=1) for state in (b, c, d))
        u_b = u_b.conj()
        result = np.zeros_like(u_b)
        for j, m in np.argwhere(self._tensor.any(axis=(0, 2))):
            pair = u_b[j] * u_d[m]
            for i, k in np.argwhere(self._tensor[:, j, :, m]):
                result[i] += self._tensor[i, j, k, m] * pair * u_c[k]
        return result


@lru_cache(maxsize=4096)
def _loop_factors(graph: Topology, spins: int) -> NDArray[np.float64]:
    """(−spins)^loops by direct or exchange pairing at `in`, `out` and each inner interaction."""
    interactions = [v for v in range(graph.vertices) if graph.links[2 * v + 1] != UNUSED]
    factors = np.empty((2,) * len(interactions))
    for pairing in product((0, 1), repeat=len(interactions)):
        exchanged = dict(zip(interactions, pairing, strict=True))
        links = [to ^ exchanged.get(to // 2, 0) for to in graph.links]
        factors[pairing] = (-spins) ** (count_cycles(links) - 1)
    return factors[None, None] if graph.external is None else factors
