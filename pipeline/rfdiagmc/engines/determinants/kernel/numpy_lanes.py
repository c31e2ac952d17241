"""Runs a programme on NumPy arrays, with a row for each slot."""

import numpy as np

from rfdiagmc.engines.determinants.kernel.programme import Programme
from rfdiagmc.numerics.jackknife import Array

_MEMORY_BYTES = 1 << 26
_MOST_LANES = 4096


class _Region:
    def __init__(self, memory: Array, start: int) -> None:
        self._memory, self._start, self._rows = memory, start, memory[start:]

    def beyond(self, other: "_Region") -> "_Region":
        return _Region(self._memory, self._start + other._start)

    def real(self, slot: int) -> Array:
        return self._rows[slot]

    def complex(self, slot: int) -> Array:
        return self._rows[slot : slot + 2].reshape(-1).view(np.complex128)

    def put(self, slot: int, value: Array) -> None:
        self._rows[slot] = value

    def put_complex(self, slot: int, value: Array) -> None:
        self.complex(slot)[:] = value


class _Lanes:
    minimum, maximum, floor = np.minimum, np.maximum, np.floor

    def __init__(self, table: Array, sums: Array | None) -> None:
        self._table, self._sums = table, sums

    def complex(self, real: Array, imag: Array) -> Array:
        return real + 1j * imag

    def gather(self, place: Array, count: int) -> list[Array]:
        return list(self._table[place.astype(np.intp) + np.arange(count)[:, None]])

    def add_at(self, place: Array, values: list[Array]) -> None:
        assert self._sums is not None
        for offset, value in enumerate(values):
            np.add.at(self._sums, place.astype(np.intp) + offset, value)


def run(
    programme: Programme, constants: Array, table: Array, inputs: Array, sums: Array | None = None
) -> Array:
    """From inputs [sample, input] to outputs [output, sample]."""
    outputs, lanes = np.empty((programme.outputs, len(inputs))), _Lanes(table, sums)
    width = min(_MOST_LANES, _MEMORY_BYTES // (8 * programme.slots))
    for start in range(0, len(inputs), width):
        batch = inputs[start : start + width].T
        memory = np.zeros((programme.slots, batch.shape[1]))
        memory[: programme.first_input] = constants[:, None]
        memory[programme.first_input : programme.first_output] = batch
        for step, sizes, starts in programme.calls:
            step(lanes, *sizes, *(_Region(memory, first) for first in starts))
        outputs[:, start : start + width] = memory[programme.first_output :][: programme.outputs]
    return outputs
