"""The samples of a general model, in which each line has a band and the weight is a matrix."""

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.diagrams.topology import Topology
from rfdiagmc.model.model import Model, States
from rfdiagmc.sampling.vertices import Vertices, band_digits


class GeneralSamples:
    def __init__(self, model: Model, states: States) -> None:
        self._orbitals, self._levels = model.orbitals, states.levels.reshape(-1)
        self._vertices = Vertices(model, states)
        self.table = np.arange(0, states.levels.size, model.orbitals, dtype=np.int32)

    def weighted(
        self, graph: Topology, found: NDArray[np.int32], digits: NDArray[np.int32], count: int
    ) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
        """Levels and weights, from the entries of `table` at the momenta of the lines."""
        tied = band_digits(graph)
        bands = digits[len(digits) - len(set(tied)) :]
        states = found + bands[list(tied)]
        # Momenta are averaged, bands are summed.
        weights = self._vertices.weights(graph, states) * (self._orbitals ** len(bands) / count)
        # Selection rules make most weights exactly zero.
        allowed = weights.any(axis=1)
        return self._levels.take(states.compress(allowed, axis=1)), weights[allowed]
