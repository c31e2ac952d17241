"""FCIDUMP files of real orbitals, spin-restricted or not.

After a Fortran namelist, `&FCI NORB=n, ... /`, each line holds a value and four indices:

    x  i j k l      (ij|kl), in chemists' notation
    x  i j 0 0      h_ij
    x  i 0 0 0      an orbital energy, which is no part of the Hamiltonian
    x  0 0 0 0      the core energy, a constant
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.errors import warn
from rfdiagmc.formats.fcidump_header import Header, read_header
from rfdiagmc.formats.fcidump_spin import Lines, number_spin_orbitals, out_of_range
from rfdiagmc.formats.fortran import ROUNDOFF, NumberFile, agree_as_printed, quoted, repeated

# A tiny file may claim any NORB, since zeros are left out. At this one the interaction is 2 GB.
_MAX_ORBITALS = 128


class Molecule(NamedTuple):
    """h[a, b] and the interaction U[a, b, c, d] = ⟨ab|cd⟩ = (ac|bd).

    Restricted, H = Σ h[a, b] c†_{aσ} c_{bσ} + ½ Σ U[a, b, c, d] c†_{aσ} c†_{bσ'} c_{dσ'} c_{cσ}.
    Unrestricted, the indices are spin-orbitals 2·orbital + spin, with up = 0, and σ drops out.
    """

    hamiltonian: NDArray[np.float64]
    interaction: NDArray[np.float64]
    electrons: int | None  # NELEC, if the orbitals can hold that many
    spin: int  # MS2, or 0 if that is absent or does not go with NELEC
    unrestricted: bool


def read_fcidump(path: Path) -> Molecule:
    file = NumberFile(path)
    header = read_header(file)
    _check_size(file, header, header.orbitals * (2 if header.is_set("IUHF") else 1))
    integrals, energies, constants = _read_lines(file, header)
    with_spin = number_spin_orbitals(file, header, integrals, constants)
    integrals, size = with_spin or (integrals, header.orbitals)
    _check_size(file, header, size)
    if (energies.indices > size).any():
        raise out_of_range(file, energies, size)
    is_first = _first_of_each_integral(file, integrals, size)
    _refuse_lower_symmetry(file, integrals, size, header.is_set("IGENERAL"), bool(with_spin))
    if (integrals.numbers > constants.numbers[-1]).any():
        warn(
            f"{path}, line {constants.numbers[-1]}: integrals follow the core energy, so a "
            "truncated file would go unnoticed; if it is complete, move this line to the end"
        )
    del file

    is_two_body = integrals.indices[:, 2] > 0
    one_body, two_body = integrals[is_first & ~is_two_body], integrals[is_first & is_two_body]
    h = np.zeros((size,) * 2)
    a, b = one_body.indices[:, :2].T - 1
    h[a, b] = h[b, a] = one_body.values
    interaction = np.zeros((size,) * 4)
    first_pair, second_pair = two_body.indices.T.reshape(2, 2, -1) - 1
    for a, c in (first_pair, first_pair[::-1]):
        for b, d in (second_pair, second_pair[::-1]):
            interaction[a, b, c, d] = interaction[b, a, d, c] = two_body.values
    electrons, spin = header.electrons_and_spin(size // 2 if with_spin else size)
    return Molecule(h, interaction, electrons, spin, bool(with_spin))


def _check_size(file: NumberFile, header: Header, size: int) -> None:
    if size > _MAX_ORBITALS:
        raise file.error(
            header.orbitals_line,
            f"{size} {'spin-' * (size > header.orbitals)}orbitals are more than the limit of "
            f"{_MAX_ORBITALS}; write an active space with NORB of at most "
            f"{_MAX_ORBITALS * header.orbitals // size}",
        )


def _read_lines(file: NumberFile, header: Header) -> tuple[Lines, Lines, Lines]:
    """The integrals, the orbital energies, and the lines whose indices are all zero."""

    def fields_of(number: int, line: str) -> list[str]:
        fields = repeated(line.split(maxsplit=6))
        if len(fields) != 5 or "(" in line:
            is_complex = "(" in line or (len(fields) == 6 and "." in fields[1])
            hint = "; complex integrals cannot be read" if is_complex else ""
            raise file.error(number, f"expected 'value i j k l', found {quoted(line)}{hint}")
        return fields

    file.allow_commas(header.last_line, 5)
    numbers = file.filled_after(header.last_line)
    indices, values = file.table(numbers, "fiiii", fields_of)
    lines = Lines(numbers, indices, values.ravel())
    # One bit for each index that is not zero.
    pattern = (indices > 0) @ np.array([8, 4, 2, 1], np.int8)
    is_energy, is_constant = pattern == 0b1000, pattern == 0
    is_integral = (pattern == 0b1111) | (pattern == 0b1100)
    outside = indices.min(axis=1) < 0
    for at in np.flatnonzero(outside | ~(is_integral | is_energy | is_constant))[:1]:
        cause = (
            f"are out of range for NORB = {header.orbitals}"
            if outside[at]
            else "name no integral; orbitals count from 1"
        )
        raise file.error(numbers[at], f"indices {indices[at].tolist()} {cause}")

    # Nothing says how many integrals there are, but writers put the core energy last.
    if not is_constant.any():
        raise file.truncated("the core energy (if it is complete, add the line '0.0 0 0 0 0')")
    if not is_integral.any():
        raise file.error(numbers[is_constant][0], "the file holds a core energy, but no integrals")
    return lines[is_integral], lines[is_energy], lines[is_constant]


def _first_of_each_integral(file: NumberFile, integrals: Lines, size: int) -> NDArray[np.bool_]:
    """One entry out of each set that symmetry makes equal, once they are seen to agree."""
    columns, values, count = integrals.indices.T, integrals.values, len(integrals.values)
    keys = _unordered(_unordered(*columns[:2]), _unordered(*columns[2:]))
    # A table of all integrals is an eighth of the interaction, and spares a sort.
    from_end = np.zeros(((size + 2) ** 2 // 2 + 1) ** 2 // 2, np.int32)
    np.maximum.at(from_end, keys, np.arange(count, 0, -1, dtype=np.int32))
    first = count - from_end[keys]
    differences = values - values[first]
    for entry in np.flatnonzero(np.abs(differences) > ROUNDOFF * np.abs(values).max(initial=0)):
        here, there = integrals.numbers[[entry, first[entry]]]
        value, earlier = (repeated(file.line(number).split())[0] for number in (here, there))
        if not agree_as_printed(differences[entry], value, earlier):
            raise file.error(
                here,
                f"{quoted(value)} conflicts with {quoted(earlier)} on line {there}, which for "
                "real orbitals in chemists' notation is the same integral",
            )
    return first == np.arange(count)


def _unordered(first: NDArray[np.int32], second: NDArray[np.int32]) -> NDArray[np.int32]:
    """The place of each pair in a lower triangle."""
    larger = np.maximum(first, second)
    return larger * (larger + 1) // 2 + np.minimum(first, second)


def _refuse_lower_symmetry(
    file: NumberFile, integrals: Lines, size: int, lists_all: bool, has_spin: bool
) -> None:
    """Plane waves have real integrals with (ij|kl) = (kl|ij) = (ji|lk), but (ji|kl) differs.

    A file that spells out the first two symmetries everywhere and leaves out (ji|kl) means it
    to be zero, and filling it in would change the Hamiltonian. With IGENERAL, so it is for all.
    """
    rows = (integrals.indices[:, 2] > 0) & integrals.significant()
    digits = (size + 1) ** np.arange(4, dtype=np.int32)
    listed = np.zeros((size + 1) ** 4, bool)
    listed[integrals.indices @ digits] = True
    entries = integrals.indices[rows]

    def is_listed(*order: int) -> NDArray[np.bool_]:
        return listed[entries @ digits[np.argsort(order)]]

    # Opposite spins are listed once, as (↑↑|↓↓).
    swapped = is_listed(2, 3, 0, 1) | (has_spin & ((entries[:, 0] ^ entries[:, 2]) & 1 == 1))
    if lists_all:
        lacking = ~(swapped & is_listed(1, 0, 2, 3) & is_listed(0, 1, 3, 2))
        cause = "with IGENERAL, this integral lacks a permutation that real orbitals make equal"
    elif swapped.all() and is_listed(1, 0, 3, 2).all():
        lacking = ~is_listed(1, 0, 2, 3)
        cause = (
            "(ij|kl) is listed with (kl|ij) and (ji|lk) but without (ji|kl), as for complex "
            "orbitals, which cannot be read; for real ones list all eight, or only one"
        )
    else:
        return
    if lacking.any():
        raise file.error(integrals.numbers[rows][np.argmax(lacking)], cause)
