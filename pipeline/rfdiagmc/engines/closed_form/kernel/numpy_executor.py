"""Runs programmes as NumPy calls on blocks of samples."""

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.engines.closed_form.kernel.batch import Batch, Degeneracies, Relabelling, Workspace
from rfdiagmc.engines.closed_form.kernel.programme import ONE, ZERO, Layout, Programme
from rfdiagmc.numerics.fermi import BACKWARD, FORWARD

BATCH = 1 << 18
# Long enough to hide the cost of a call, short enough for the registers to stay in cache.
_BLOCK = 4096


def lanes(shifts: int) -> int:
    return 1


def degeneracies(batch: Batch, layout: Layout) -> Degeneracies:
    count = batch.levels.shape[1]
    transfers = np.zeros((layout.vertices, count), np.int32)
    for ends, start, stop in zip(batch.ends, batch.starts[:-1], batch.starts[1:], strict=True):
        for (created, annihilated), levels in zip(ends, batch.levels[:, start:stop], strict=True):
            transfers[created, start:stop] += levels
            transfers[annihilated, start:stop] -= levels
    patterns = np.zeros(count, np.uint64)
    for start in range(0, count, 4 * _BLOCK):
        block = slice(start, start + 4 * _BLOCK)
        sums = _subset_sums(transfers[layout.terminals :, block])
        for subset in range(1, layout.subsets):
            patterns[block][np.flatnonzero(sums[subset] == 0)] |= np.uint64(1 << subset)
    distinct = np.unique(patterns)
    return Degeneracies(transfers, distinct, np.searchsorted(distinct, patterns).astype(np.uint32))


def sorted_by(
    ranks: NDArray[np.uint32], pattern: NDArray[np.uint32]
) -> tuple[NDArray[np.uint32], NDArray[np.int64]]:
    count = len(ranks)
    key = ranks.astype(np.min_scalar_type(count)).take(pattern)  # short keys sort in one pass
    order = np.argsort(key, kind="stable")
    return order.astype(np.uint32), np.searchsorted(key.take(order), np.arange(count + 1))


def execute(
    programme: Programme,
    samples: NDArray[np.uint32],
    batch: Batch,
    relabelling: Relabelling,
    space: Workspace,
) -> None:
    layout = space.layout
    code, outputs = programme.code.tolist(), programme.outputs.tolist()
    constants = programme.constant_values(space.beta)
    registers = np.empty((0, 0), space.totals.dtype)
    for start in range(0, len(samples), _BLOCK):
        block = samples[start : start + _BLOCK].astype(np.intp)
        if registers.shape[1] != len(block):
            registers = np.empty((programme.registers + 1, len(block)), registers.dtype)
            registers[ZERO], registers[ONE] = 0, 1
            registers[layout.size : layout.size + len(constants)] = constants[:, None]
            rows = list(registers)
        levels = batch.levels.take(block, axis=1)
        weights = batch.weights.take(block, axis=0).T
        created, annihilated = _ends(block, batch, relabelling)
        transfers = np.empty((layout.vertices, len(block)), np.intp)
        names = relabelling.labels.take(relabelling.pattern.take(block), axis=0).T
        np.put_along_axis(transfers, names, relabelling.transfers.take(block, axis=1), axis=0)
        sums = _subset_sums(transfers[layout.terminals :])
        inverses = 1 / (np.where(sums, sums, 1).astype(registers.dtype) * space.energy_step)
        poles = sums + (transfers[0] - space.lowest_pole)
        poles *= len(weights)
        factors = _factors(created, annihilated, levels, layout)
        for fermi, totals in zip(space.fermi, space.totals, strict=True):
            _load_pairs(registers, factors, fermi.reshape(-1, layout.taylor), layout)
            registers[layout.inverse(0) : layout.size] = inverses
            run(code, rows)
            for register, subset, power, index in outputs:
                target = totals[power, index].reshape(-1)
                for channel, weight in enumerate(weights):
                    np.add.at(target[channel:], poles[subset], rows[register] * weight)


def _ends(block: NDArray[np.intp], batch: Batch, relabelling: Relabelling) -> NDArray[np.intp]:
    """The renamed vertices at the ends of each line, as [end, line, sample]."""
    graph = np.searchsorted(batch.starts, block, side="right") - 1
    vertices = batch.ends.T.astype(np.intp).take(graph, axis=2)
    vertices += relabelling.pattern.take(block) * relabelling.labels.shape[1]
    return relabelling.labels.astype(np.intp).take(vertices)


def _subset_sums(transfers: NDArray[np.integer]) -> NDArray[np.integer]:
    sums = np.zeros((1 << len(transfers), transfers.shape[1]), transfers.dtype)
    for vertex, transfer in enumerate(transfers):
        np.add(sums[: 1 << vertex], transfer, out=sums[1 << vertex : 2 << vertex])
    return sums


def _factors(
    created: NDArray[np.intp],
    annihilated: NDArray[np.intp],
    levels: NDArray[np.int32],
    layout: Layout,
) -> list[tuple[NDArray[np.intp], NDArray[np.intp]]]:
    """Twice per line: the element of the registers that it multiplies, and the Fermi factor."""
    count = levels.shape[1]
    origin = layout.pair(0, 0) * count + np.arange(count)
    factors = []
    for a, b, level in zip(created, annihilated, levels.astype(np.intp), strict=True):
        forward = 2 * level + FORWARD
        self_loop = a == b
        if self_loop.any():
            # n_F multiplies every term, and every term holds one of θ(0 < 1) and θ(1 < 0).
            a, b = np.where(self_loop, 0, a), np.where(self_loop, 1, b)
            forward = np.where(self_loop, 2 * level + BACKWARD, forward)
        for earlier, later, entry in ((a, b, forward), (b, a, 2 * level + BACKWARD)):
            pair = earlier * layout.vertices + later
            factors.append((pair * (layout.taylor * count) + origin, entry))
    return factors


def _load_pairs(
    registers: NDArray[np.float64],
    factors: list[tuple[NDArray[np.intp], NDArray[np.intp]]],
    fermi: NDArray[np.float64],
    layout: Layout,
) -> None:
    pairs = registers[layout.pair(0, 0) : layout.inverse(0)]
    pairs[:] = 0
    pairs[:: layout.taylor] = 1
    coefficients = [registers[m:].reshape(-1) for m in range(layout.taylor)]
    tables = np.ascontiguousarray(fermi.T)
    for element, entry in factors:
        old = [coefficient.take(element) for coefficient in coefficients]
        factor = [table.take(entry) for table in tables]
        for m, coefficient in enumerate(coefficients):
            new = old[m] * factor[0]
            for i in range(m):
                new += old[i] * factor[m - i]
            coefficient[element] = new


def run(code: list[list[int]], rows: list[NDArray[np.float64]]) -> None:
    """Carry out instructions on these registers, the last of which is for scratch."""
    multiply, add, scratch = np.multiply, np.add, rows[-1]
    for d, a, b, c in code:
        if c == ZERO:
            multiply(rows[a], rows[b], rows[d])
        elif a == ONE:
            add(rows[b], rows[c], rows[d])
        else:
            add(multiply(rows[a], rows[b], scratch), rows[c], rows[d])
