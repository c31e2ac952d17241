"""The samples of a general model, in which each line has a band and the weight is a matrix."""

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


class GeneralSamples:
    def __init__(self, model: Model, states: States, compiled: bool) -> None:
        self._orbitals, self._spins = model.orbitals, model.spins
        self._vertices = vertices_of(model, states)
        self._loops = checked_vertex_loops() if compiled else numpy_vertices
        self._guided: dict[Topology, bool] = {}
        self.table = np.arange(0, states.levels.size, model.orbitals, dtype=np.int32)

    def begin(
        self, graph: Topology, radices: NDArray[np.int32], scheme: Scheme, method: str, samples: int
    ) -> NDArray[np.int32]:
        """Decide how to draw a graph's bands, and give the radices in place of the uniform ones."""
        few = samples < prod(radices.tolist())
        self._guided[graph] = guided = scheme.version >= 2 and method != "full" and few
        if not guided:
            return radices
        schedule, radices = schedule_of(graph, self._spins), radices.copy()
        radices[-1 - schedule.legs.max() + schedule.inner[:, 0]] = CELLS
        return radices

    def weighted(
        self, graph: Topology, found: NDArray[np.int32], digits: NDArray[np.int32], count: int
    ) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
        """Levels and weights, from the entries of `table` at the momenta of the lines."""
        schedule = schedule_of(graph, self._spins)
        bands = np.ascontiguousarray(digits[-1 - schedule.legs.max() :])
        # Momenta are averaged, bands are summed.
        factor = graph.multiplicity * self._orbitals ** len(bands) / count
        return self._loops.weighted_samples(
            self._vertices, schedule, found, bands, self._guided[graph], factor
        )
