"""Compares compiled loops with NumPy's on a few samples, before a process relies on them."""

from functools import cache

import numpy as np
from numpy.random import SeedSequence
from numpy.typing import NDArray

from rfdiagmc.diagrams.families import topologies
from rfdiagmc.engines.closed_form.kernel.accumulator import Accumulator
from rfdiagmc.engines.closed_form.kernel.batch import Batch
from rfdiagmc.engines.closed_form.sampling import points
from rfdiagmc.engines.closed_form.sampling.batches import Backend
from rfdiagmc.engines.closed_form.sampling.thinning import UNIT, Thinning, short_cycles

# With so few levels, most samples are degenerate in some way, and some in every way.
_TOP_LEVEL, _SAMPLES = 3, 150


@cache
def disagreement(backend: Backend, reference: Backend, lanes: int) -> str | None:
    """What differs in the variants for so many lanes, if anything."""
    if not np.array_equal(_levels(backend), _levels(reference)):
        return "the momenta differ"
    shifts = np.linspace(-0.7, -0.2, lanes)
    # Lanes are computed alike, and NumPy takes its time for each.
    compared = sorted({0, lanes // 3, lanes - 1})
    for general in (False, True):
        found = _amplitudes(backend, shifts, general)[compared]
        expected = _amplitudes(reference, shifts[compared], general)
        if not np.allclose(found, expected, rtol=0, atol=1e-11 * np.abs(expected).max()):
            return "the amplitudes differ"
    return None


def _levels(backend: Backend) -> NDArray[np.float64]:
    """The levels and weights that each kind of points gives, once thinned."""
    size, graph, loops = np.array([5, 3], np.int32), topologies(4)[5], backend.loops
    table, found = np.arange(size.prod(), dtype=np.int32), []
    rule = np.array(Thinning(6, UNIT // 9, UNIT // 2, 2 * UNIT, 3), np.int32)
    for make in (points.shifted_rule, points.scrambled):
        point_set = make(np.array([*size] * 4 + [8], np.int32), 601, SeedSequence(0), loops)
        digits = point_set.digits(0, point_set.count)
        levels = loops.look_up_lines(digits, graph.routing, size // 2, size, table)
        found += [levels, *loops.thinned(levels, digits[-1], short_cycles(graph), rule, 0.5)]
    return np.concatenate([values.ravel() for values in found])


def _amplitudes(backend: Backend, shifts: NDArray[np.float64], general: bool) -> NDArray:
    """`general` adds what has loops of its own: Taylor series, many channels and a self-loop."""
    rng, channels = np.random.default_rng(0), 2 + general
    graphs = [[*graph.lines, *[(2, 2)] * general] for graph in topologies(4)[::5]]
    lines, count = len(graphs[0]), len(graphs) * _SAMPLES
    accumulator = Accumulator(
        backend.executor,
        vertices=4,
        lines=lines + general,
        closed=False,
        taylor=range(1 + general),
        channels=channels,
        top_level=_TOP_LEVEL,
        energy_step=0.25,
        shifts=shifts.tolist(),
        beta=3.0,
    )
    accumulator.add(
        Batch(
            ends=np.array(graphs, np.uint8),
            starts=np.arange(0, count + 1, _SAMPLES),
            levels=rng.integers(0, _TOP_LEVEL + 1, (lines, count), dtype=np.int32),
            weights=rng.normal(size=(count, channels)),
        )
    )
    return accumulator.amplitudes()
