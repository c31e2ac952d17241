"""Sorts samples by their degeneracy, and has an executor add up their pole amplitudes."""

from collections.abc import Sequence
from functools import cache
from itertools import groupby, permutations

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rfdiagmc.engines.closed_form.kernel.batch import Batch, Executor, Relabelling, Workspace
from rfdiagmc.engines.closed_form.kernel.cuts import cut_programme
from rfdiagmc.engines.closed_form.kernel.programme import Layout
from rfdiagmc.numerics.fermi import fermi_series


def pole_range(lines: int, top_level: int, charge: int = 1) -> range:
    """The levels where a pole can lie, if a cut has `charge` more lines forward than backward."""
    backward = (lines + 1 - charge) // 2
    return range(-backward * top_level, (backward + charge) * top_level + 1)


class Accumulator:
    """The sum of weighted samples of graphs, for several energy shifts at once.

    A line at level m has the energy m·energy_step + shift. The bits of a result depend neither
    on the other shifts nor on the other Taylor orders that are computed with it.

    With `cancelled_loops`, the levels above `top_level` repeat those below, for lines that end
    where they start. Their factor is only what a further shift adds to n_F.
    """

    def __init__(
        self,
        executor: Executor,
        *,
        vertices: int,
        lines: int,
        closed: bool,
        taylor: range,
        channels: int,
        top_level: int,
        energy_step: float,
        shifts: Sequence[float],
        beta: float,
        charge: int = 1,
        cancelled_loops: bool = False,
        dtype: DTypeLike = np.float64,
    ) -> None:
        self._executor = executor
        self._first_taylor = taylor.start
        self._shifts = len(shifts)
        lanes = executor.lanes(len(shifts))
        padded = np.resize(np.asarray(shifts, dtype), (-(-len(shifts) // lanes), 1, lanes))
        energy = padded + energy_step * np.arange(top_level + 1, dtype=dtype)[:, None]
        fermi = fermi_series(energy, beta, taylor.stop).transpose(2, 3, 0, 1, 4)
        if cancelled_loops:
            fermi = np.concatenate([fermi, fermi], axis=1)
            fermi[:, top_level + 1 :, :, 0] = 0
        poles = range(1) if closed else pole_range(lines, top_level, charge)
        powers = 1 if closed else vertices - 1
        self._space = Workspace(
            layout=Layout(vertices, 1 if closed else 2, taylor.stop, not (closed or charge % 2)),
            beta=beta,
            energy_step=energy_step,
            lowest_pole=poles.start,
            fermi=np.ascontiguousarray(fermi),
            totals=np.zeros((len(padded), powers, len(taylor), len(poles), channels, lanes), dtype),
        )

    def add(self, batch: Batch) -> None:
        layout = self._space.layout
        transfers, patterns, which = self._executor.degeneracies(batch, layout)
        raw = patterns.tolist()
        forms = [_standard_form(pattern, layout.vertices, layout.terminals) for pattern in raw]
        ranked = sorted(range(len(raw)), key=lambda row: (forms[row][0], raw[row]))
        order, starts = self._executor.sorted_by(np.argsort(ranked).astype(np.uint32), which)
        labels = np.frombuffer(b"".join(names for _, names in forms), np.uint8)
        relabelling = Relabelling(labels.reshape(len(raw), -1), which, transfers)
        stop = 0
        for pattern, rows in groupby(forms[row][0] for row in ranked):
            start, stop = stop, stop + len(list(rows))
            programme = cut_programme(layout, pattern, self._first_taylor)
            samples = order[starts[start] : starts[stop]]
            self._executor.execute(programme, samples, batch, relabelling, self._space)

    def amplitudes(self) -> NDArray[np.float64]:
        """The sums so far, as [shift, channel, Taylor index, power − 1, pole]."""
        totals = self._space.totals.transpose(0, 5, 4, 2, 1, 3)
        return np.ascontiguousarray(totals.reshape(-1, *totals.shape[2:])[: self._shifts])


@cache
def _standard_form(pattern: int, vertices: int, terminals: int) -> tuple[int, bytes]:
    """The lowest pattern that renaming the internal vertices gives, and the new names.

    Thousands of patterns come down to a few dozen programmes this way.
    """
    names, bits = _renamings(vertices - terminals)
    vanishing = [subset for subset in range(bits.shape[1]) if pattern >> subset & 1]
    renamed = bits[:, vanishing].sum(axis=1)
    best = int(renamed.argmin())
    return int(renamed[best]), bytes([*range(terminals), *(terminals + x for x in names[best])])


@cache
def _renamings(internal: int) -> tuple[list[tuple[int, ...]], NDArray[np.uint64]]:
    """All permutations, and under each the pattern bit that a subset moves to."""
    names = list(permutations(range(internal)))
    member = np.arange(1 << internal)[None, :] >> np.arange(internal)[:, None] & 1
    images = (1 << np.array(names, dtype=np.int64)) @ member
    return names, np.uint64(1) << images.astype(np.uint64)
