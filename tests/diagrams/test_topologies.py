import hashlib
from itertools import permutations
from math import factorial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from rfdiagmc import InputError
from rfdiagmc.diagrams import topologies


def test_counts():
    assert [len(topologies(order)) for order in range(2, 8)] == [1, 2, 12, 70, 515, 4264]


def connected(lines, vertices):
    matrix = np.array([[(a, b) in lines for a in vertices] for b in vertices])
    return connected_components(matrix, directed=False)[0] == 1


def cycles(permutation):
    return connected_components(np.eye(len(permutation))[list(permutation)])[0]


@pytest.mark.parametrize("order", [2, 3, 4])
def test_each_wick_contraction_is_one_topology_with_its_sign(order):
    vertices, contractions = range(order), {}
    for up in (up for up in permutations(vertices) if up[1] == 0):
        for down in permutations(vertices):
            lines = [(v, up[v]) for v in vertices if v != 1] + list(enumerate(down))
            cut_lines = (lines[:i] + lines[i + 1 :] for i in range(len(lines)))
            if (
                all(a != b for a, b in lines)
                and all(connected(rest, vertices) for rest in cut_lines)
                and all(connected([*lines, (1, 0)], set(vertices) - {v}) for v in vertices)
            ):
                contractions[up, down] = (-1) ** (cycles(up) + cycles(down) - 1)

    generated = {}
    for topology in topologies(order):
        for inner in permutations(range(2, order)):
            name = (0, 1, *inner)
            key = tuple(
                tuple(name[topology.links[2 * name.index(v) + spin] // 2] for v in vertices)
                for spin in (0, 1)
            )
            generated[key] = topology.sign
    assert generated == contractions
    assert len(generated) == len(topologies(order)) * factorial(order - 2)


@given(st.integers(2, 7), st.integers(0, 10**6))
def test_routing_conserves_momentum_and_has_free_loop_momenta(order, number):
    topology = topologies(order)[number % len(topologies(order))]
    outflow = np.zeros((order, order + 1), int)
    for (start, end), momentum in zip(topology.lines, topology.routing, strict=True):
        outflow[start] += momentum
        outflow[end] -= momentum
    expected = np.zeros_like(outflow)
    expected[:2, 0] = 1, -1
    np.testing.assert_array_equal(outflow, expected)
    rows = topology.routing[:, 1:].tolist()
    assert all(unit in rows for unit in np.eye(order).tolist())


def test_the_sequence_is_fixed():
    """Run files and stores name topologies by their index."""
    lines = repr([topology.lines for order in range(2, 8) for topology in topologies(order)])
    assert hashlib.sha256(lines.encode()).hexdigest()[:12] == "ad460dcbf22c"


def test_drawing_has_every_line_and_vertex():
    ax = topologies(4)[5].draw()
    assert len(ax.lines) == 7 + 2 + 4


@pytest.mark.parametrize("order", [1, 2.5, "3"])
def test_impossible_order(order):
    with pytest.raises(InputError, match="from 2 up"):
        topologies(order)
