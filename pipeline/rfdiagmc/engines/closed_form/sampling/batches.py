"""Draws the samples of some graphs, and pools them into batches for the kernel."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.random import SeedSequence
from numpy.typing import NDArray

from rfdiagmc.diagrams.polarisations import Graph
from rfdiagmc.diagrams.topology import Topology
from rfdiagmc.engines.closed_form.kernel.batch import Batch, Executor
from rfdiagmc.engines.closed_form.observables import Observable
from rfdiagmc.engines.closed_form.sampling import numpy_loops, points
from rfdiagmc.engines.closed_form.sampling.general import GeneralSamples
from rfdiagmc.engines.closed_form.sampling.projected import ProjectedSamples
from rfdiagmc.engines.closed_form.sampling.scheme import Scheme
from rfdiagmc.engines.closed_form.sampling.thinning import Thinning, short_cycles
from rfdiagmc.engines.closed_form.sampling.vertices import band_digits
from rfdiagmc.engines.closed_form.states import States
from rfdiagmc.model.model import Model

# Points are turned into energies in stretches that stay in cache.
_STRETCH = 16384
_WEIGHTS_PER_BATCH = 1 << 21


@dataclass(frozen=True)
class Backend:
    """The inner loops of the kernel and of sampling, in NumPy or compiled."""

    executor: Executor
    loops: ModuleType


class _Samples(NamedTuple):
    graph: Graph
    levels: NDArray[np.int32]
    weights: NDArray[np.float64]


def radices(model: Model, states: States, graph: Graph) -> NDArray[np.int32]:
    """The range of each digit of a point: the loop momenta by axis, then the bands."""
    bands = (
        len(set(band_digits(graph))) if not model.is_hubbard and isinstance(graph, Topology) else 0
    )
    loops = len(graph.lines) - graph.vertices + 1
    return np.array([*model.size * loops, *[states.levels.shape[1]] * bands], np.int32)


class Sampler:
    """`loop_offset` is added to the level of each line that ends where it starts."""

    def __init__(
        self,
        model: Model,
        states: States,
        backend: Backend,
        scheme: Scheme,
        observable: Observable,
        channels: int,
        loop_offset: int,
    ) -> None:
        self._channels, self._loop_offset = channels, loop_offset
        self._model, self._states, self._backend = model, states, backend
        self._size = np.array(model.size, np.int32)
        self._scheme, self._thinning = scheme, np.array(scheme.thinning, np.int32)
        compiled = backend.loops is not numpy_loops
        reduced = observable.is_matrix and channels < model.orbitals**2
        orbitals = model.interacting if reduced else list(range(model.orbitals))
        self._general: GeneralSamples | ProjectedSamples | None = None
        if len(orbitals) < states.levels.shape[1]:
            self._general = ProjectedSamples(model, states, compiled, orbitals, observable.is_trace)
        elif not model.is_hubbard:
            self._general = GeneralSamples(model, states, compiled)
        self._capacity = min(backend.executor.BATCH, _WEIGHTS_PER_BATCH // len(orbitals) ** 2)

    def batches(
        self,
        graphs: Sequence[Graph],
        streams: Sequence[SeedSequence],
        method: str,
        samples: int,
        site: Sequence[int],
    ) -> Iterator[Batch]:
        """Batches whose weighted sum estimates the sum of the graphs at an external momentum."""
        external = np.array(site, np.int32)
        pool: list[_Samples] = []
        pooled = 0
        for graph, stream in zip(graphs, streams, strict=True):
            copies = round(graph.multiplicity) if self._scheme.merged else 1
            point_set = self._points(graph, method, samples * copies, stream)
            for start, stop in self._stretches(point_set):
                drawn = self._draw(graph, point_set.digits(start, stop), external, point_set.count)
                if pooled + len(drawn.weights) > self._capacity:
                    yield _pooled(pool)
                    pool, pooled = [], 0
                pool.append(drawn)
                pooled += len(drawn.weights)
        if pooled:
            yield _pooled(pool)

    def _points(
        self, graph: Graph, method: str, samples: int, stream: SeedSequence
    ) -> points.PointSet:
        ranges = radices(self._model, self._states, graph)
        if self._scheme.thinning:  # a last digit is the die that decides
            ranges = np.append(ranges, np.int32(1 << Thinning(*self._scheme.thinning).most))
        if self._general and isinstance(graph, Topology):
            ranges = self._general.begin(graph, ranges, self._scheme, method, samples)
        if method == "full":
            return points.full_sum(ranges)
        if method == "random" and self._scheme.version > 1:
            return points.scrambled(ranges, samples, stream, self._backend.loops)
        if method == "random":
            return points.uniform(ranges, samples, stream)
        return points.shifted_rule(ranges, samples, stream, self._backend.loops)

    def _stretches(self, point_set: points.PointSet) -> Iterator[tuple[int, int]]:
        size, length = point_set.count // point_set.pieces, min(_STRETCH, self._capacity)
        for piece in range(0, point_set.count, size):
            for start in range(piece, piece + size, length):
                yield start, min(start + length, piece + size)

    def _draw(
        self, graph: Graph, digits: NDArray[np.int32], external: NDArray[np.int32], count: int
    ) -> _Samples:
        def look_up(table: NDArray[np.int32], routing: NDArray[np.int32]) -> NDArray[np.int32]:
            return self._backend.loops.look_up_lines(digits, routing, external, self._size, table)

        if self._general and isinstance(graph, Topology):
            found = look_up(self._general.table, graph.routing)
            levels, weights = self._general.weighted(graph, found, digits, count)
            levels[[start == end for start, end in graph.lines]] += self._loop_offset
            return _Samples(graph, levels, weights)
        levels, accepted = look_up(self._states.levels.reshape(-1), graph.routing), slice(None)
        weight = (
            graph.sign * graph.multiplicity / count if isinstance(graph, Topology) else 1 / count
        )
        if self._scheme.thinning:
            rule = (short_cycles(graph), self._thinning, weight)
            levels, weights, accepted = self._backend.loops.thinned(levels, digits[-1], *rule)
        else:
            weights = np.full((levels.shape[1], 1), weight)
        if isinstance(graph, Topology):
            return _Samples(graph, levels, weights)
        if not graph.current:
            return _Samples(graph, levels, np.hstack([weights * x for x in graph.weights]))
        starts = [start for start, _ in graph.lines]
        routing = graph.routing[[starts.index(0), starts.index(1)]]
        routing.flags.writeable = False
        sites = look_up(self._sites, routing)[:, accepted]
        return _Samples(graph, levels, weights * graph.weights * self._velocities(sites))

    @cached_property
    def _sites(self) -> NDArray[np.int32]:
        return np.arange(len(self._states.levels), dtype=np.int32)

    def _velocities(self, sites: NDArray[np.int32]) -> NDArray[np.float64]:
        """The channels of the current, as [sample, channel], from the momenta at `in` and `out`."""
        assert self._model.velocity is not None
        first, second = self._model.velocity.reshape(-1, len(self._size)).take(sites, axis=0)
        if self._channels == len(self._size):
            return first * second
        return np.hstack([first * second, (first + second) / 2, np.ones((len(first), 1))])


def full_sum_size(model: Model, states: States, graph: Graph) -> int:
    return prod(radices(model, states, graph).tolist())


def _pooled(pool: Sequence[_Samples]) -> Batch:
    def joined(arrays: list[NDArray[Any]], axis: int) -> NDArray[Any]:
        return np.concatenate(arrays, axis) if len(arrays) > 1 else np.ascontiguousarray(arrays[0])

    return Batch(
        ends=np.array([drawn.graph.lines for drawn in pool], np.uint8),
        starts=np.cumsum([0, *(len(drawn.weights) for drawn in pool)]),
        levels=joined([drawn.levels for drawn in pool], 1),
        weights=joined([drawn.weights for drawn in pool], 0),
    )
