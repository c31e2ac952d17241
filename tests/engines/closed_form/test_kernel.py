"""Single samples, against the paper's final expression evaluated literally."""

from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oracles import literal
from rfdiagmc.diagrams import topologies
from rfdiagmc.engines.closed_form.kernel.accumulator import Accumulator, pole_range
from rfdiagmc.engines.closed_form.kernel.batch import Batch
from rfdiagmc.engines.closed_form.sampling.backend import load_backend

STEP, BETA, SHIFT, TOP = 0.25, 3.0, -0.8137, 7
Z = np.array([1j * np.pi / BETA, 0.4 + 0.7j])


def amplitudes(executor, graphs, levels, taylor=range(3), shifts=(SHIFT,), beta=BETA):
    """The sum over levels[graph, line, sample]."""
    levels = np.asarray(levels, np.int32)
    accumulator = Accumulator(
        load_backend(executor).executor,
        vertices=graphs[0].vertices,
        lines=levels.shape[1],
        closed=False,
        taylor=taylor,
        channels=1,
        top_level=TOP,
        energy_step=STEP,
        shifts=shifts,
        beta=beta,
    )
    ends = np.array([graph.lines for graph in graphs], np.uint8)
    starts = levels.shape[2] * np.arange(len(graphs) + 1)
    accumulator.add(Batch(ends, starts, np.concatenate(levels, axis=1), np.ones((starts[-1], 1))))
    return accumulator.amplitudes()[:, 0]


def diagram(taylor, lines, insertions):
    poles = SHIFT + STEP * np.array(pole_range(lines, TOP))
    return sum(
        comb(p + r - 1, r) * (row / (Z[:, None] - poles) ** (p + r)).sum(axis=1)
        for r in range(insertions + 1)
        for p, row in enumerate(taylor[insertions - r], 1)
    )


def assert_equals_literal(graph, levels, max_insertions):
    found = [
        amplitudes(name, [graph], np.reshape(levels, (1, -1, 1)), range(max_insertions + 1))[0]
        for name in ("numpy", "numba")
    ]
    energies = SHIFT + STEP * np.array(levels)
    for insertions in range(max_insertions + 1):
        expected = literal.diagram(graph.lines, graph.vertices, energies, BETA, insertions, Z)
        for taylor in found:
            value = diagram(taylor, len(levels), insertions)
            np.testing.assert_allclose(value, expected, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("graph", [g for order in (2, 3, 4) for g in topologies(order)])
def test_each_diagram_through_fourth_order(graph):
    rng = np.random.default_rng(0)
    # All equal is the deepest degeneracy; two levels make most subsets vanish, eight make few.
    for choices in (1, 2, 2, 3, 3, TOP + 1, TOP + 1):
        assert_equals_literal(graph, rng.integers(0, choices, len(graph.lines)) + (choices < 4), 2)


@given(st.integers(0, 69), st.lists(st.integers(2, 4), min_size=9, max_size=9))
def test_fifth_order(index, levels):
    assert_equals_literal(topologies(5)[index], levels, 0)


def test_a_batch_is_the_sum_of_its_samples(executor):
    graphs = topologies(5)[::9]
    levels = np.random.default_rng(1).integers(0, 4, (len(graphs), 9, 11))
    singly = sum(
        amplitudes(executor, [graph], sample[None, :, None], range(1))
        for graph, own in zip(graphs, levels, strict=True)
        for sample in own.T
    )
    np.testing.assert_allclose(amplitudes(executor, graphs, levels, range(1)), singly, atol=1e-10)


@pytest.mark.parametrize("count", [2, 5, 9, 31, 33])
def test_bits_do_not_depend_on_what_else_is_computed(executor, count):
    graphs = topologies(4)
    levels = np.random.default_rng(2).integers(0, TOP + 1, (len(graphs), 7, 500))
    shifts = SHIFT + 0.01 * np.arange(count)
    together = amplitudes(executor, graphs, levels, range(3), shifts)
    for order in range(3):
        alone = amplitudes(executor, graphs, levels, range(order, order + 1), shifts[-1:])
        np.testing.assert_array_equal(alone[0, 0], together[-1, order])


def test_no_overflow_when_very_cold(executor):
    """Far from the Fermi level, the sunset at βD = 1000 is its zero-temperature value."""
    graphs = topologies(5)
    levels = np.random.default_rng(3).integers(0, TOP + 1, (len(graphs), 9, 50))
    with np.errstate(over="raise", invalid="raise"):
        assert np.isfinite(amplitudes(executor, graphs, levels, beta=1000.0)).all()
        (sunset,) = topologies(2)
        levels = [[7 if line == (0, 1) else 0] for line in sunset.lines]
        cold = amplitudes(executor, [sunset], [levels], range(1), beta=1000.0)[0]
    pole = SHIFT + 14 * STEP
    np.testing.assert_allclose(sunset.sign * diagram(cold, 3, 0), 1 / (Z - pole), rtol=1e-14)
