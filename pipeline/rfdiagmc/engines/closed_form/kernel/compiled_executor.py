"""Runs programmes in a Numba loop, compiled once for all of them.

A register is a vector of `BLOCK` numbers: several samples, each with its lanes of shifts.
A programme that is used much is handed to `machine_code`, and the rest are interpreted; both
give the same bits. Indices are unsigned where it matters, which spares a test for negative ones.
"""

import threading
from functools import cache
from typing import Any

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from rfdiagmc.engines.closed_form.kernel import machine_code
from rfdiagmc.engines.closed_form.kernel.batch import Batch, Relabelling, Workspace
from rfdiagmc.engines.closed_form.kernel.compiled_sorting import degeneracies, sorted_by
from rfdiagmc.engines.closed_form.kernel.compiler import compiled
from rfdiagmc.engines.closed_form.kernel.machine_code import BLOCK
from rfdiagmc.engines.closed_form.kernel.programme import ONE, ZERO, Programme
from rfdiagmc.engines.closed_form.kernel.simd import (
    add_scaled,
    call,
    copy,
    divide,
    fill,
    multiply,
    multiply_add,
)
from rfdiagmc.numerics.fermi import BACKWARD, FORWARD

__all__ = ["BATCH", "degeneracies", "execute", "lanes", "sorted_by"]

BATCH = 1 << 16
# Samples are added to their poles in groups of this size, whatever the lanes, for the same bits.
_GROUP = 8
_thread = threading.local()


def lanes(shifts: int) -> int:
    return 1 if shifts < 3 else 4 if shifts < 5 else 8


def execute(
    programme: Programme,
    samples: NDArray[np.uint32],
    batch: Batch,
    relabelling: Relabelling,
    space: Workspace,
) -> None:
    layout, (groups, *_, width) = space.layout, space.totals.shape
    if programme not in space.prepared:
        space.prepared[programme] = _prepared(programme, space)
    code, outputs, constants = space.prepared[programme]
    _interpreter(width)(
        (code, constants, machine_code.address_of(programme, len(samples) * groups * width)),
        outputs,
        # After the programme's own come its outputs, then the transfers and their sums.
        _registers(programme.registers + len(outputs) + layout.vertices + layout.subsets),
        (layout.vertices, layout.terminals, layout.taylor),
        (layout.pair(0, 0), layout.inverse(0), programme.registers),
        samples,
        (batch.ends, batch.starts, batch.levels, batch.weights),
        (relabelling.labels, relabelling.pattern, relabelling.transfers),
        space.fermi.reshape(groups, -1),
        space.totals.reshape(groups, -1),
        (1 / space.energy_step, space.lowest_pole),
    )


def _prepared(programme: Programme, space: Workspace) -> tuple[NDArray[Any], ...]:
    """The code and the outputs as offsets, and the constants."""
    _, _, stored, *cell = space.totals.shape
    register, subset, power, index = programme.outputs.T
    places = (power * stored + index) * np.uint32(np.prod(cell))
    outputs = np.stack([register * BLOCK, subset, places], axis=1)
    return programme.code * np.uint32(BLOCK), outputs, programme.constant_values(space.beta)


def _registers(rows: int) -> NDArray[np.float64]:
    """This thread's, from the start of a cache line. Programmes share them, to keep them cached."""
    if len(getattr(_thread, "registers", ())) < rows * BLOCK:
        memory = np.zeros(2 * rows * BLOCK)
        _thread.registers = memory[-memory.ctypes.data % 64 // 8 :]
    return _thread.registers


@cache
def _interpreter(width: int) -> Any:
    """The loop for `width` lanes a sample."""
    size = BLOCK // width

    @compiled
    def interpret(
        programme: Any,
        outputs: Any,
        r: Any,
        sizes: Any,
        places: Any,
        samples: Any,
        batch: Any,
        relabelling: Any,
        all_fermi: Any,
        all_totals: Any,
        grid: Any,
    ) -> None:
        code, constants, machine = programme
        vertices, terminals, taylor = sizes
        ends, starts, levels, weights = batch
        labels, pattern, all_transfers = relabelling
        per_step, lowest_pole = grid
        channels, subsets = weights.shape[1], 1 << (vertices - terminals)
        one, pairs, inverses = ONE * BLOCK, places[0] * BLOCK, places[1] * BLOCK
        results = places[2] * BLOCK
        transfers = results + len(outputs) * BLOCK
        sums = transfers + vertices * size
        poles = np.empty(subsets * size, np.uint32)
        block, factors = np.empty(size, np.uint32), np.empty(size * channels)
        fill(r, ZERO * BLOCK, 0.0, BLOCK)
        fill(r, one, 1.0, BLOCK)
        fill(r, sums, 0.0, size)
        for n in range(len(constants)):
            fill(r, inverses + (subsets + n) * BLOCK, constants[n], BLOCK)

        for group in range(len(all_totals)):
            fermi, totals = all_fermi[group], all_totals[group]
            for start in range(0, len(samples), size):
                # A last block is filled up with its last sample, at no weight.
                count = min(size, len(samples) - start)
                for i in range(size):
                    block[i] = samples[uint64(start + min(i, count - 1))]
                if channels == 1:
                    for i in range(size):
                        factors[i] = weights[block[i], 0]
                else:
                    for channel in range(channels):
                        for i in range(size):
                            factors[uint64(i * channels + channel)] = weights[block[i], channel]
                if count < size:
                    factors[count * channels :] = 0
                for earlier in range(vertices):
                    for later in range(vertices):
                        pair = pairs + (earlier * vertices + later) * taylor * BLOCK
                        for m in range(taylor * (earlier != later)):
                            fill(r, pair + m * BLOCK, 0.0 if m else 1.0, BLOCK)

                # Samples of one graph and one pattern follow each other, and share their names.
                low = 0
                while low < size:
                    first, row = block[low], pattern[block[low]]
                    graph = np.searchsorted(starts, np.int64(first), side="right") - 1
                    high, end = size, starts[graph + 1]
                    if pattern[block[size - 1]] != row or block[size - 1] >= end:
                        high = low + 1
                        while pattern[block[high]] == row and block[high] < end:
                            high += 1
                    for vertex in range(vertices):
                        to = transfers + np.intp(labels[row, vertex]) * size
                        for i in range(low, high):
                            r[uint64(to + i)] = all_transfers[vertex, block[uint64(i)]]
                    linked = uint64(0)
                    for line in range(ends.shape[1]):
                        a: Any = np.intp(labels[row, ends[graph, line, 0]])
                        b: Any = np.intp(labels[row, ends[graph, line, 1]])
                        forward = FORWARD
                        if a == b:
                            # n_F multiplies every term, and each holds θ(0 < 1) or θ(1 < 0).
                            a, b, forward = 0, 1, BACKWARD
                        early = pairs + (a * vertices + b) * taylor * BLOCK
                        late = pairs + (b * vertices + a) * taylor * BLOCK
                        link = uint64(1) << uint64(min(a, b) * vertices + max(a, b))
                        if taylor == 1 and not linked & link:  # the usual case, with no product
                            linked |= link
                            for i in range(low, high):
                                entry = 2 * width * np.intp(levels[line, block[uint64(i)]])
                                copy(r, early + i * width, fermi, entry + forward * width, width)
                                copy(r, late + i * width, fermi, entry + BACKWARD * width, width)
                            continue
                        if taylor == 1:
                            for i in range(low, high):
                                x, y = early + i * width, late + i * width
                                entry = 2 * width * np.intp(levels[line, block[uint64(i)]])
                                multiply(r, x, r, x, fermi, entry + forward * width, width)
                                multiply(r, y, r, y, fermi, entry + BACKWARD * width, width)
                            continue
                        for theta, side in ((early, forward), (late, BACKWARD)):
                            for i in range(low, high):
                                level = np.intp(levels[line, block[uint64(i)]])
                                entry, lane = (2 * level + side) * taylor * width, theta + i * width
                                for m in range(taylor - 1, -1, -1):
                                    d = lane + m * BLOCK
                                    multiply(r, d, r, d, fermi, entry, width)
                                    for j in range(m):
                                        x, y = lane + j * BLOCK, entry + (m - j) * width
                                        multiply_add(r, d, r, x, fermi, y, r, d, width)
                    low = high

                for vertex in range(vertices - terminals):
                    transfer = transfers + (terminals + vertex) * size
                    for lower in range(1 << vertex):
                        subset = (1 << vertex) + lower
                        x, y = sums + subset * size, inverses + subset * BLOCK
                        multiply_add(r, x, r, one, r, sums + lower * size, r, transfer, size)
                        divide(r, y, per_step, r, x, size)
                        if width > 1:  # backwards, so that none is overwritten before its turn
                            for i in range(size - 1, -1, -1):
                                fill(r, y + i * width, r[uint64(y + i)], width)
                for subset in range(subsets):
                    for i in range(size):
                        level = r[uint64(sums + subset * size + i)] + r[uint64(transfers + i)]
                        pole = np.uint32(np.int32(level) - np.int32(lowest_pole))
                        poles[uint64(subset * size + i)] = pole

                if machine:
                    call(machine, r, results)
                else:
                    for n in range(len(code)):
                        to, p, q, plus = code[n, 0], code[n, 1], code[n, 2], code[n, 3]
                        # Loads limit the speed, so spare the one of a zero.
                        if plus == ZERO:
                            multiply(r, to, r, p, r, q, BLOCK)
                        else:
                            multiply_add(r, to, r, p, r, q, r, plus, BLOCK)
                    for n in range(len(outputs)):
                        copy(r, results + n * BLOCK, r, outputs[n, 0], BLOCK)

                for low in range(0, count, _GROUP):
                    for n in range(len(outputs)):
                        x, at = results + n * BLOCK, np.intp(outputs[n, 1]) * size
                        if channels <= 2:  # the inner loop is then the one that can be unrolled
                            for channel in range(channels):
                                base = outputs[n, 2] + channel * width
                                for offset in range(_GROUP):
                                    i = low + offset
                                    y = base + np.intp(poles[uint64(at + i)]) * channels * width
                                    factor = factors[uint64(i * channels + channel)]
                                    add_scaled(totals, y, r, x + i * width, factor, width)
                            continue
                        for i in range(low, low + _GROUP):
                            y = outputs[n, 2] + np.intp(poles[uint64(at + i)]) * channels * width
                            for channel in range(channels):
                                factor = factors[uint64(i * channels + channel)]
                                add_scaled(
                                    totals, y + channel * width, r, x + i * width, factor, width
                                )

    return interpret
