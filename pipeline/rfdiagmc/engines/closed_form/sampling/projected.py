"""The samples of a model with more bands than the orbitals that its diagrams end on.

Every line enters by its weight on those orbitals, so its band is drawn by that weight. The cost of
a sample, and its noise, then hardly grow with the bands that lie elsewhere.
"""

from dataclasses import replace
from math import prod

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.diagrams.topology import Topology
from rfdiagmc.engines.closed_form.sampling import numpy_vertices
from rfdiagmc.engines.closed_form.sampling.scheme import Scheme
from rfdiagmc.engines.closed_form.sampling.vertices import CELLS, schedule_of, vertices_of
from rfdiagmc.engines.closed_form.sampling.vertices_check import checked_vertex_loops
from rfdiagmc.engines.closed_form.states import States
from rfdiagmc.model.model import Model


class ProjectedSamples:
    """With `trace`, the root of a density diagram is the identity over all orbitals."""

    def __init__(
        self, model: Model, states: States, compiled: bool, orbitals: list[int], trace: bool
    ) -> None:
        tensor, vectors = model.tensor[np.ix_(*[orbitals] * 4)], states.vectors[..., orbitals]
        self._loops = checked_vertex_loops() if compiled else numpy_vertices
        self._spins, self._trace, self._levels = model.spins, trace, states.levels.ravel()
        sites, self._bands = states.levels.shape
        self.table = np.arange(sites, dtype=np.int32)
        self._drawn: dict[Topology, bool] = {}

        # Each band has one of its site's cells, and a share of the rest. The offset keeps the
        # simple fractions of symmetry away from the steps of the floor.
        shares = np.cumsum((abs(vectors) ** 2).sum(axis=2), axis=1) / len(orbitals)
        ends = np.floor(shares * (CELLS - self._bands) + 0.382) + np.arange(1, self._bands + 1)
        self._ends = (ends + CELLS * np.arange(sites)[:, None]).astype(np.int64).ravel()
        gains = CELLS / np.diff(ends, prepend=0)[..., None]
        # A line's two ends share its 1/probability. Its "level" is its state, to be found again.
        numbers = np.arange(states.levels.size, dtype=np.int32)
        self._vertices = {
            drawn: vertices_of(
                replace(model, interaction=tensor),
                replace(states, levels=numbers, vectors=vectors * np.sqrt(gain)),
            )
            for drawn, gain in ((True, gains), (False, self._bands))
        }

    def begin(
        self, graph: Topology, radices: NDArray[np.int32], scheme: Scheme, method: str, samples: int
    ) -> NDArray[np.int32]:
        self._drawn[graph] = drawn = method != "full" and samples < prod(radices.tolist())
        radices = radices.copy()
        radices[-len(graph.lines) :] = CELLS if drawn else self._bands
        return radices

    def weighted(
        self, graph: Topology, found: NDArray[np.int32], digits: NDArray[np.int32], count: int
    ) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
        """Levels and weights, from the sites of the lines' momenta."""
        schedule, bands = schedule_of(graph, self._spins), digits[-len(graph.lines) :]
        vertices = self._vertices[self._drawn[graph]]
        if self._drawn[graph]:
            cells = found.astype(np.int64) * CELLS + bands
            states = np.searchsorted(self._ends, cells, "right").astype(np.int32)
        else:
            states = found * np.int32(self._bands) + bands
        leaving, arriving = schedule.terminals[:, 0]
        if self._trace:
            states[arriving] = states[leaving]
        states, weights = self._loops.weighted_samples(
            vertices, schedule, states, np.zeros_like(states), False, graph.multiplicity / count
        )
        if self._trace:  # over all orbitals, the root's state would have had the norm one
            norms = (vertices.vectors[:, states[leaving]] ** 2).sum(axis=(0, 2))
            diagonal = weights[:, :: vertices.vectors.shape[2] + 1]
            weights = (diagonal.sum(axis=1) / norms.clip(min=1e-200))[:, None]
        return self._levels[states], weights
