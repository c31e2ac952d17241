"""FCIDUMP files of real, spin-restricted orbitals.

After a Fortran namelist, `&FCI NORB=n, ... /`, each line holds a value and four indices:

    x  i j k l      (ij|kl), in chemists' notation
    x  i j 0 0      h_ij
    x  i 0 0 0      an orbital energy, which is no part of the Hamiltonian
    x  0 0 0 0      the core energy, a constant
"""

import re
import warnings
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.errors import AccuracyWarning
from rfdiagmc.model.fortran import ROUNDOFF, NumberFile, agree_as_printed, quoted

__all__ = ["read_fcidump"]

_Lines = Iterator[tuple[int, str]]
_Header = dict[str, tuple[int, list[str]]]  # key -> its line and its values

# A tiny file may claim any NORB, since zeros are left out. At this one the interaction is 2 GB.
_MAX_DENSE_ORBITALS = 128
_MAX_HEADER_LENGTH = 1 << 16
_HEADER_START = re.compile(r"\s*[&$]FCI\b", re.IGNORECASE)
_HEADER_END = re.compile(r"/|[&$]END\b|[&$]\s*$", re.IGNORECASE)
_HEADER_WORD = re.compile(r"([^\s,=]+)\s*(=?)")
# Zero or false, with a namelist's optional repeat count.
_OFF = re.compile(r"(\d+\*)?([+-]?0+|\.?F.*)")
_UNSUPPORTED = {
    "UHF": "spin-unrestricted orbitals",
    "IUHF": "spin-unrestricted orbitals",
    "TREL": "relativistic spinors",
    "COMPLEX": "complex integrals",
    "ICMPLX": "complex integrals",
    "SYMLZ": "complex orbitals of definite Lz",
    "IGENERAL": "integrals without permutation symmetry",
    "ST": "a similarity-transformed Hamiltonian",
}


def read_fcidump(path: Path, max_orbitals: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """h[a, b] and the interaction U[a, b, c, d] = ⟨ab|cd⟩ = (ac|bd), in spatial orbitals.

    H = Σ h[a, b] c†_{aσ} c_{bσ} + ½ Σ U[a, b, c, d] c†_{aσ} c†_{bσ'} c_{dσ'} c_{cσ}.
    """
    file = NumberFile(path)
    lines = file.filled_lines()
    header_line, header = _read_header(file, lines)
    _refuse_variants(file, header)
    orbitals = _orbital_count(file, header_line, header, min(max_orbitals, _MAX_DENSE_ORBITALS))
    numbers, indices, values = _read_integrals(file, lines, orbitals)
    kept = _first_of_each_integral(file, numbers, indices, values, orbitals)
    _refuse_complex_orbitals(file, numbers, indices, values, orbitals)

    indices, values = indices[kept] - 1, values[kept]
    two_body = indices[:, 2] >= 0
    h = np.zeros((orbitals,) * 2)
    a, b = indices[~two_body, :2].T
    h[a, b] = h[b, a] = values[~two_body]
    interaction = np.zeros((orbitals,) * 4)
    first_pair, second_pair = indices[two_body].T.reshape(2, 2, -1)
    for a, c in (first_pair, first_pair[::-1]):
        for b, d in (second_pair, second_pair[::-1]):
            interaction[a, b, c, d] = interaction[b, a, d, c] = values[two_body]
    return h, interaction


def _read_header(file: NumberFile, lines: _Lines) -> tuple[int, _Header]:
    """The line on which the namelist starts, and its entries."""
    number, line = next((pair for pair in lines if pair[1].lstrip()[0] not in "!#"), (1, ""))
    if (start := _HEADER_START.match(line)) is None:
        raise file.error(number, f"expected the &FCI that starts an FCIDUMP, found {quoted(line)}")
    first, line = number, line[start.end() :]

    header: _Header = {}
    values: list[str] = []
    length = 0
    while (length := length + len(line)) < _MAX_HEADER_LENGTH:
        entries, *after_end = _HEADER_END.split(line.partition("!")[0].upper(), maxsplit=1)
        for word, is_key in _HEADER_WORD.findall(entries):
            if not is_key:
                values.append(word)
            elif word in header:
                raise file.error(number, f"{quoted(word)} repeats line {header[word][0]}")
            else:
                values = []
                header[word] = (number, values)
        if after_end:
            if after_end[0].strip(" \t,/"):
                raise file.error(number, f"{quoted(after_end[0])} follows the end of the header")
            return first, header
        if (following := next(lines, None)) is None:
            break
        number, line = following
    raise file.error(first, "the header has no end ('/' or '&END'); the file may be truncated")


def _refuse_variants(file: NumberFile, header: _Header) -> None:
    for key, (number, values) in header.items():
        if key in _UNSUPPORTED and not all(map(_OFF.fullmatch, values)):
            variant = _UNSUPPORTED[key]
        elif key == "NPROP" and not all(re.fullmatch(r"(\d+\*)?-?[01]", size) for size in values):
            variant = "complex orbitals on a k-point mesh"
        else:
            continue
        raise file.error(
            number, f"{key} declares {variant}; only real, spin-restricted orbitals can be read"
        )


def _orbital_count(file: NumberFile, header_line: int, header: _Header, limit: int) -> int:
    number, values = header.get("NORB", (header_line, []))
    if len(values) != 1 or (orbitals := file.integers(number, values)[0]) < 1:
        raise file.error(number, "the header must give NORB as one positive integer")
    if orbitals > limit:
        raise file.error(number, f"{orbitals} orbitals are more than the limit of {limit}")
    return orbitals


def _read_integrals(
    file: NumberFile, lines: _Lines, orbitals: int
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
    """Line numbers, indices [count, 4] and values of the one- and two-body integrals."""
    numbers, indices, values = array("q"), array("q"), array("d")
    core_line = 0
    for number, line in lines:
        fields = line.split(maxsplit=6)
        if len(fields) != 5 or "(" in line:
            is_complex = "(" in line or (len(fields) == 6 and "." in fields[1])
            hint = "; complex integrals cannot be read" if is_complex else ""
            raise file.error(number, f"expected 'value i j k l', found {quoted(line)}{hint}")
        value = file.real(number, fields[0])
        entry = file.integers(number, fields[1:])
        if min(entry) < 0 or max(entry) > orbitals:
            raise file.error(number, f"indices {entry} are out of range for NORB = {orbitals}")
        zeros = entry.count(0)
        if zeros == 1 or any(entry[4 - zeros :]):
            raise file.error(number, f"indices {entry} name no integral; orbitals count from 1")
        if zeros <= 2:
            numbers.append(number)
            indices.extend(entry)
            values.append(value)
        elif zeros == 4:
            if core_line:
                raise file.error(
                    number,
                    f"a second core energy, after line {core_line}; if these lines separate spin "
                    "blocks, the file is spin-unrestricted and cannot be read",
                )
            core_line = number

    # Nothing says how many integrals there are, but writers put the core energy last.
    if not core_line:
        raise file.truncated("the core energy (if it is complete, add the line '0.0 0 0 0 0')")
    if not numbers:
        raise file.error(core_line, "the file holds a core energy, but no integrals")
    if numbers[-1] > core_line:
        warnings.warn(
            f"{file.path}, line {core_line}: integrals follow the core energy, so a truncated "
            "file would go unnoticed; if it is complete, move this line to the end",
            AccuracyWarning,
            stacklevel=3,
        )
    return np.array(numbers), np.array(indices).reshape(-1, 4), np.array(values)


def _first_of_each_integral(
    file: NumberFile,
    numbers: NDArray[np.int64],
    indices: NDArray[np.int64],
    values: NDArray[np.float64],
    orbitals: int,
) -> NDArray[np.intp]:
    """One entry out of each set that symmetry makes equal, once they are seen to agree."""
    base = orbitals + 1
    pairs = np.sort(indices.reshape(-1, 2, 2), axis=2) @ [base, 1]
    keys = np.sort(pairs, axis=1) @ [base**2, 1]
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    differences = values - values[first[group]]
    for entry in np.flatnonzero(np.abs(differences) > ROUNDOFF * np.abs(values).max()):
        here, there = numbers[entry], numbers[first[group[entry]]]
        value, earlier = (file.line(number).split()[0] for number in (here, there))
        if not agree_as_printed(differences[entry], value, earlier):
            raise file.error(
                here,
                f"{quoted(value)} conflicts with {quoted(earlier)} on line {there}, which for "
                "real orbitals in chemists' notation is the same integral",
            )
    return first


def _refuse_complex_orbitals(
    file: NumberFile,
    numbers: NDArray[np.int64],
    indices: NDArray[np.int64],
    values: NDArray[np.float64],
    orbitals: int,
) -> None:
    """Plane waves have real integrals with (ij|kl) = (kl|ij) = (ji|lk), but (ji|kl) differs.

    A file that spells out the first two symmetries everywhere and leaves out (ji|kl) means it
    to be zero, and filling it in would change the Hamiltonian.
    """
    two_body = indices[:, 2] > 0
    significant = two_body & (np.abs(values) > ROUNDOFF * np.abs(values).max())
    digits = (orbitals + 1) ** np.arange(4)
    listed, entries = indices[two_body] @ digits, indices[significant]

    def is_listed(*order: int) -> NDArray[np.bool_]:
        return np.isin(entries[:, order] @ digits, listed)

    if is_listed(1, 0, 3, 2).all() and is_listed(2, 3, 0, 1).all():
        lacking = numbers[significant][~is_listed(1, 0, 2, 3)]
        if len(lacking):
            raise file.error(
                lacking[0],
                "(ij|kl) is listed with (kl|ij) and (ji|lk) but without (ji|kl), as for complex "
                "orbitals, which cannot be read; for real ones list all eight, or only one",
            )
