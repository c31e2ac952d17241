"""Runs programmes in a Numba loop, compiled once for all of them.

A register is a vector of `_BLOCK` numbers: several samples, each with its lanes of shifts.
Indices are unsigned where it matters, which spares Numba's test for negative ones.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from rfdiagmc.kernel.batch import Batch, Relabelling, Workspace
from rfdiagmc.kernel.compiler import compiled
from rfdiagmc.kernel.fermi import BACKWARD, FORWARD
from rfdiagmc.kernel.programme import ONE, ZERO, Layout, Programme
from rfdiagmc.kernel.simd import add_scaled, divide, fill, multiply, multiply_add

BATCH = 1 << 16
_BLOCK = 64
_STRETCH = 256


def lanes(shifts: int) -> int:
    return 1 if shifts < 3 else 32 if -shifts % 32 < 8 else 8


def zero_patterns(batch: Batch, layout: Layout) -> tuple[NDArray[np.uint64], NDArray[np.uint32]]:
    patterns = _patterns(batch.ends, batch.starts, batch.levels, layout.vertices, layout.terminals)
    return _distinct(patterns)


@compiled
def _patterns(ends: Any, starts: Any, levels: Any, vertices: int, terminals: int) -> Any:
    patterns = np.zeros(levels.shape[1], np.uint64)
    defects = np.empty((vertices, _STRETCH), np.int32)
    sums = np.zeros((1 << (vertices - terminals), _STRETCH), np.int32)
    for graph in range(len(ends)):
        for start in range(starts[graph], starts[graph + 1], _STRETCH):
            first, count = uint64(start), uint64(min(_STRETCH, starts[graph + 1] - start))
            defects[:] = 0
            for line in range(ends.shape[1]):
                created, annihilated = ends[graph, line, 0], ends[graph, line, 1]
                for i in range(count):
                    defects[created, i] += levels[line, first + i]
                for i in range(count):
                    defects[annihilated, i] -= levels[line, first + i]
            for vertex in range(vertices - terminals):
                for rest in range(1 << vertex):
                    subset = (1 << vertex) + rest
                    bit = uint64(1) << uint64(subset)
                    for i in range(count):
                        total = np.int32(sums[rest, i] + defects[terminals + vertex, i])
                        sums[subset, i] = total
                        patterns[first + i] |= bit if total == 0 else uint64(0)
    return patterns


@compiled
def _distinct(patterns: Any) -> Any:
    """np.unique with its inverse, by a hash table, in the order of first appearance."""
    bits = 1
    while 1 << bits <= len(patterns):
        bits += 1
    table = np.zeros(1 << bits, np.uint32)
    distinct = np.empty(len(patterns), np.uint64)
    which = np.empty(len(patterns), np.uint32)
    count = 0
    for sample in range(len(patterns)):
        pattern = patterns[sample]
        slot = pattern * uint64(0x9E3779B97F4A7C15) >> uint64(64 - bits)
        while table[slot] and distinct[table[slot] - uint64(1)] != pattern:
            slot = (slot + uint64(1)) & uint64(len(table) - 1)
        if not table[slot]:
            distinct[count] = pattern
            count += 1
            table[slot] = count
        which[sample] = table[slot] - 1
    return distinct[:count], which


@compiled
def sorted_by(
    keys: NDArray[np.uint16], pattern: NDArray[np.uint32], count: int
) -> tuple[NDArray[np.uint32], NDArray[np.int64]]:
    starts = np.zeros(count + 1, np.int64)
    for row in pattern:
        starts[keys[row] + uint64(1)] += 1
    starts = np.cumsum(starts)
    free = starts.astype(np.uint64)
    order = np.empty(len(pattern), np.uint32)
    for sample in range(len(pattern)):
        key = keys[pattern[sample]]
        order[free[key]] = sample
        free[key] += uint64(1)
    return order, starts


def execute(
    programme: Programme,
    samples: NDArray[np.uint32],
    batch: Batch,
    relabelling: Relabelling,
    space: Workspace,
) -> None:
    layout = space.layout
    groups, _, powers, stored, channels, width = space.totals.shape
    registers = _aligned(programme.registers + layout.vertices + layout.subsets)
    registers[ONE] = 1
    constants = programme.constant_values(space.beta)
    registers[layout.size : layout.size + len(constants)] = constants[:, None]
    register, subset, power, index = programme.outputs.T
    places = (power * stored + index) * (channels * width)
    self_loops = bool((batch.ends[..., 0] == batch.ends[..., 1]).any())
    _interpreter(width, layout.taylor == 1 and channels == 1 and not self_loops)(
        programme.code * np.uint32(_BLOCK),
        np.stack([register * _BLOCK, subset, places], axis=1),
        registers.reshape(-1),
        (layout.vertices, layout.terminals, layout.taylor, programme.registers),
        (layout.pair(0, 0), layout.inverse(0)),
        samples,
        (batch.ends, batch.starts, batch.levels, batch.weights),
        (relabelling.labels, relabelling.pattern),
        space.fermi.reshape(groups, -1),
        space.totals.reshape(groups, -1),
        (1 / space.energy_step, space.lowest_pole, powers * stored * channels * width),
    )


def _aligned(rows: int) -> NDArray[np.float64]:
    """Zeroed registers that start on a cache line."""
    memory = np.zeros(rows * _BLOCK + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + rows * _BLOCK].reshape(rows, _BLOCK)


@cache
def _interpreter(width: int, plain: bool) -> Any:
    """The loop for `width` lanes a sample.

    `plain` is the top order of one band, where the time goes: it compiles away the Taylor series,
    and the channels and self-loops of general models.
    """

    @compiled
    def interpret(
        code: Any,
        outputs: Any,
        r: Any,
        sizes: Any,
        inputs: Any,
        samples: Any,
        batch: Any,
        relabelling: Any,
        all_fermi: Any,
        all_totals: Any,
        grid: Any,
    ) -> None:
        vertices, terminals, taylor, first_free = sizes
        ends, starts, levels, weights = batch
        labels, pattern = relabelling
        per_step, lowest_pole, pole_stride = grid
        channels = weights.shape[1]
        if plain:
            taylor, channels = 1, 1
        one, pairs, inverses = ONE * _BLOCK, inputs[0] * _BLOCK, inputs[1] * _BLOCK
        defects = first_free * _BLOCK
        sums = defects + vertices * _BLOCK
        poles = np.empty((1 << (vertices - terminals), _BLOCK // width), np.uint32)

        for group in range(len(all_totals)):
            fermi, totals = all_fermi[group], all_totals[group]
            graph = uint64(0)
            for start in range(0, len(samples), _BLOCK // width):
                count = min(_BLOCK // width, len(samples) - start)
                for pair in range(vertices * vertices):
                    for m in range(taylor):
                        fill(r, pairs + (pair * taylor + m) * _BLOCK, 0.0 if m else 1.0, _BLOCK)
                for vertex in range(vertices):
                    fill(r, defects + vertex * _BLOCK, 0.0, _BLOCK)

                for i in range(count):
                    sample, lane = samples[uint64(start + i)], i * width
                    while sample >= starts[graph + uint64(1)]:
                        graph += uint64(1)
                    row = pattern[sample]
                    for line in range(ends.shape[1]):
                        a: Any = np.intp(labels[row, ends[graph, line, 0]])
                        b: Any = np.intp(labels[row, ends[graph, line, 1]])
                        level = levels[line, sample]
                        add_scaled(r, defects + a * _BLOCK + lane, r, one, level, width)
                        add_scaled(r, defects + b * _BLOCK + lane, r, one, -level, width)
                        forward = FORWARD
                        if not plain and a == b:
                            # n_F multiplies every term, and each holds θ(0 < 1) or θ(1 < 0).
                            a, b, forward = 0, 1, BACKWARD
                        for side in range(2):
                            pair = b * vertices + a if side else a * vertices + b
                            theta = pairs + pair * taylor * _BLOCK + lane
                            factor = (2 * level + (BACKWARD if side else forward)) * taylor * width
                            for m in range(taylor - 1, -1, -1):
                                d = theta + m * _BLOCK
                                multiply(r, d, r, d, fermi, factor, width)
                                for j in range(m):
                                    x, y = theta + j * _BLOCK, factor + (m - j) * width
                                    multiply_add(r, d, r, x, fermi, y, r, d, width)

                for vertex in range(vertices - terminals):
                    defect = defects + (terminals + vertex) * _BLOCK
                    for rest in range(1 << vertex):
                        x, y = rest * _BLOCK, ((1 << vertex) + rest) * _BLOCK
                        multiply_add(r, sums + y, r, one, r, sums + x, r, defect, _BLOCK)
                        divide(r, inverses + y, per_step, r, sums + y, _BLOCK)
                for subset in range(len(poles)):
                    for i in range(_BLOCK // width):
                        x, y = sums + subset * _BLOCK + i * width, defects + i * width
                        pole = np.int32(r[uint64(x)] + r[uint64(y)]) - lowest_pole
                        poles[subset, i] = pole * pole_stride

                for n in range(len(code)):
                    to, p, q, plus = code[n, 0], code[n, 1], code[n, 2], code[n, 3]
                    # Loads limit the speed, so spare the one of a zero.
                    if plus == ZERO:
                        multiply(r, to, r, p, r, q, _BLOCK)
                    else:
                        multiply_add(r, to, r, p, r, q, r, plus, _BLOCK)

                # Sample by sample, so that the order of the sums does not depend on the width.
                for i in range(count):
                    sample = samples[uint64(start + i)]
                    for channel in range(channels):
                        weight = weights[sample, channel]
                        for n in range(len(outputs)):
                            place = poles[outputs[n, 1], i] + outputs[n, 2] + channel * width
                            add_scaled(totals, place, r, outputs[n, 0] + i * width, weight, width)

    return interpret
