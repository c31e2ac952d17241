"""Which spin each index of an FCIDUMP has. Unrestricted files come in three layouts.

blocks        Molpro's IUHF=1: (↑↑|↑↑), (↓↓|↓↓), (↑↑|↓↓), h↑ and h↓ in spatial orbitals,
              each closed by a line `0.0 0 0 0 0`, and then the core energy
interleaved   UHF=.TRUE. of Psi4, HANDE and NECI: NORB counts spin-orbitals, and odd ones are up
halves        Qiskit's, with no flag: spin-down orbitals are numbered from NORB + 1
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.errors import InputError, warn
from rfdiagmc.formats.fcidump_header import Header
from rfdiagmc.formats.fortran import ROUNDOFF, NumberFile

_BLOCKS = ("(up up|up up)", "(down down|down down)", "(up up|down down)", "h(up)", "h(down)")
_IS_UP = np.array([[1, 1, 1, 1], [0, 0, 0, 0], [1, 1, 0, 0], [1, 1, 0, 0], [0, 0, 0, 0]], np.int8)


@dataclass(frozen=True)
class Lines:
    numbers: NDArray[np.int64]
    indices: NDArray[np.int32]  # [count, 4], from 1
    values: NDArray[np.float64]

    def __getitem__(self, rows: NDArray[np.bool_]) -> "Lines":
        return Lines(self.numbers[rows], self.indices[rows], self.values[rows])

    def significant(self) -> NDArray[np.bool_]:
        return np.abs(self.values) > ROUNDOFF * np.abs(self.values).max(initial=0)


def number_spin_orbitals(
    file: NumberFile, header: Header, integrals: Lines, constants: Lines
) -> tuple[Lines, int] | None:
    """The integrals in interleaved spin-orbitals, and how many there are. None if restricted."""
    size, largest = header.orbitals, integrals.indices.max()
    is_flagged = header.is_set("UHF") or header.is_set("IUHF")
    if header.is_set("IUHF") or len(constants.numbers) > 1:
        if largest > size:
            raise out_of_range(file, integrals, size)
        return _from_blocks(file, integrals, constants, is_flagged), 2 * size
    if largest <= size and not is_flagged:
        return None

    if largest > size:
        if largest > 2 * size or not (is_flagged or _has_both_halves(integrals, size)):
            raise out_of_range(file, integrals, size)
        size *= 2
    elif integrals.indices[:, 2].all() and not constants.values[0]:
        raise file.truncated("the one-body integrals (if there are none, add '0.0 1 1 0 0')")
    elif size % 2:
        raise file.error(header.orbitals_line, "with UHF, NORB counts spin-orbitals, but it is odd")

    half, indices = size // 2, integrals.indices
    halves = Lines(
        integrals.numbers,
        np.where(indices > half, 2 * (indices - half), np.maximum(2 * indices - 1, 0)),
        integrals.values,
    )
    flips, flips_of_halves = _spin_flips(integrals), _spin_flips(halves)
    significant = integrals.significant()
    can_be_halves = not (flips_of_halves & significant).any()
    if is_flagged and not (flips & significant).any():
        if can_be_halves and size > header.orbitals > 1:
            raise file.error(
                header.orbitals_line,
                "the order of the unrestricted spin-orbitals is not clear; if up and down "
                f"alternate set NORB={size}, and if down comes after all of up remove UHF",
            )
        return integrals[~flips], size
    if can_be_halves:
        warn(
            f"{file.path} is read as spin-unrestricted, with the spin-down orbitals numbered "
            f"from {half + 1}"
        )
        return halves[~flips_of_halves], size
    if not is_flagged:
        raise out_of_range(file, integrals, header.orbitals)
    raise file.error(
        integrals.numbers[np.argmax(flips & significant)],
        "UHF declares unrestricted spin-orbitals, odd for up and even for down, but this "
        "integral turns one spin into the other",
    )


def out_of_range(file: NumberFile, integrals: Lines, size: int) -> InputError:
    at = np.argmax((integrals.indices > size).any(axis=1))
    return file.error(
        integrals.numbers[at],
        f"indices {integrals.indices[at].tolist()} are out of range for NORB = {size}",
    )


def _spin_flips(integrals: Lines) -> NDArray[np.bool_]:
    first, second, third, fourth = integrals.indices.T
    return ((first ^ second) | (third ^ fourth)) & 1 == 1


def _has_both_halves(integrals: Lines, size: int) -> bool:
    """Whether spin down has every kind of integral that spin up has, as no stray index would."""
    first, second = integrals.indices[:, 0], integrals.indices[:, 2]
    downs = (first > size).astype(np.int8) + (second > size)
    one_body, two_body = (
        set(np.unique(downs[rows]).tolist()) for rows in (second == 0, second > 0)
    )
    return (
        integrals.indices.max() == 2 * size
        and one_body in (set(), {0, 1})
        and two_body in (set(), {1}, {0, 1, 2})
    )


def _from_blocks(file: NumberFile, integrals: Lines, constants: Lines, is_flagged: bool) -> Lines:
    ends = constants.numbers
    if not is_flagged and len(ends) != len(_BLOCKS) + 1:
        raise file.error(
            ends[1],
            f"a second core energy, after line {ends[0]}; if these lines separate the spin blocks "
            f"of an unrestricted file, there must be 6 of them, not {len(ends)}",
        )
    if len(ends) > len(_BLOCKS) + 1:
        raise file.error(ends[6], f"a second core energy, after line {ends[5]}")
    block = np.searchsorted(ends, integrals.numbers)
    misplaced = np.where(integrals.indices[:, 2] > 0, block > 2, (block < 3) | (block > 4))
    for at in np.flatnonzero(misplaced)[:1]:
        wanted = _BLOCKS[block[at]] if block[at] < len(_BLOCKS) else "the core energy"
        raise file.error(
            integrals.numbers[at],
            f"expected only {wanted} here: an unrestricted file of blocks lists "
            f"{', '.join(_BLOCKS)}, each closed by '0.0 0 0 0 0'",
        )
    if len(ends) <= len(_BLOCKS):
        raise file.truncated("the core energy, the sixth '0 0 0 0' line of an unrestricted file")
    for at in np.flatnonzero(constants.values[:-1])[:1]:
        raise file.error(ends[at], "the line that closes a spin block must have the value 0")
    if not is_flagged:
        warn(f"{file.path} has the blocks of a spin-unrestricted file, and is read as if IUHF=1")
    indices = np.maximum(2 * integrals.indices - _IS_UP[block], 0)
    return Lines(integrals.numbers, indices, integrals.values)
