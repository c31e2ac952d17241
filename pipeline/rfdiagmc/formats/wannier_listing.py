"""The numbers of a Wannier90 Hamiltonian file, as it lists them.

    _hr.dat                 _tb.dat                 WannierTools' sparse _hr.dat

    a comment               a comment               a comment
                            3 lattice vectors       the number of element lines
    n, the orbitals         n                       n
    nR, the vectors         nR                      nR, or nothing
    nR weights              nR weights              nR weights, or nothing
    R1 R2 R3 m n Re Im      R1 R2 R3                R1 R2 R3 m n Re Im
    ...                     m n Re Im               ...
                            ...
                            the position operator

Each element is w(R)·⟨m 0|H|n R⟩, where w is the degeneracy weight. The comment may have any
number of lines, or none.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.errors import InputError
from rfdiagmc.formats.fortran import Line, NumberFile, digit_counts, listed_fields, quoted
from rfdiagmc.formats.wannier_cell import after_comments, is_lattice_vector, is_win, title_lengths

_Columns = tuple[NDArray[np.int32], NDArray[np.float64]]

# Wannier90's format, (5I5, 2F12.6), leaves no space before a number that fills its columns.
_FIXED_COLUMNS = re.compile(r"([ \d*-]{5})" * 5 + r"(.{5}[.*].{6})" * 2 + r"\s*")
# In other formats a minus sign shows the seam, unless it starts an exponent such as 0.1-100.
_SEAM = re.compile(r"(?<=\d)-(?!\d{3}(?![\d.]))")
_COUNT = re.compile(r"\s*0*([1-9][0-9]*)\s*([!#].*)?")


@dataclass(frozen=True)
class Header:
    orbitals: int
    weights: list[int]  # empty if the file counts no vectors
    elements: int | None  # the number of element lines, if the file states it
    is_tb: bool
    last_line: int


@dataclass(frozen=True)
class Listing:
    header: Header
    vectors: NDArray[np.int64]  # in order of first appearance
    # One entry for each line of an element. Orbitals count from 0.
    numbers: NDArray[np.int64]
    block: NDArray[np.int32]
    m: NDArray[np.int32]
    n: NDArray[np.int32]
    values: NDArray[np.complex128]
    has_end: bool  # whether a count, or what follows, shows that no line is lost


def read_listing(file: NumberFile, max_orbitals: int) -> Listing:
    if is_win(file):
        raise InputError(f"{file.path}: a .win file holds no Hamiltonian; it goes in model.cell")
    *doubtful, title = title_lengths(file)
    if doubtful:
        # A first line of numbers is a title, if the file can be read without it.
        with suppress(InputError):
            listing = _read_elements(file, _read_header(file, 1, max_orbitals))
            is_counted = listed_fields(file.line(1)) == [str(len(listing.numbers))]
            return replace(listing, has_end=listing.has_end or is_counted)
    return _read_elements(file, _read_header(file, title, max_orbitals))


def _read_elements(file: NumberFile, header: Header) -> Listing:
    file.allow_commas(header.last_line, 3 if header.is_tb else 7)
    numbers = file.filled_after(header.last_line)
    has_end = header.elements is not None
    if header.is_tb:
        numbers, indices, parts, has_end = _read_blocks(file, numbers, len(header.weights))
    else:
        most = header.elements or len(header.weights) * header.orbitals**2
        numbers, extra = numbers[:most], numbers[most:]
        indices, parts = _table(file, numbers, "R1 R2 R3 m n Re Im")
        if len(extra):
            raise file.error(
                extra[0], f"{quoted(file.line(extra[0]))} follows the last matrix element"
            )
    if len(numbers) < (header.elements or 1):
        raise file.truncated("the last matrix element")
    if numbers[-1] == len(file.field_counts) - 1 and not file.text[-1].isspace():
        _check_last_number(file, numbers[-100:].tolist())

    pairs = indices[:, 3:] - 1
    for row in np.argwhere((pairs < 0) | (pairs >= header.orbitals))[:1, 0]:
        m, n = indices[row, 3:]
        raise file.error(
            numbers[row], f"orbital indices {m}, {n} are not both in 1..{header.orbitals}"
        )
    vectors, block = distinct(indices[:, :3])
    if 0 < (count := len(header.weights)) < len(vectors):
        raise file.error(
            numbers[np.argmax(block == count)],
            f"more lattice vectors than the {count} of the header",
        )
    values = parts.view(np.complex128).ravel()
    return Listing(header, vectors, numbers, block, pairs[:, 0], pairs[:, 1], values, has_end)


def distinct(vectors: NDArray[np.integer]) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """The different rows in order of first appearance, and which of them each row is."""
    # Sorting rows is slow, and they come in long runs.
    starts = np.flatnonzero(np.r_[True, (vectors[1:] != vectors[:-1]).any(axis=1)])
    heads = vectors[starts].astype(np.int64)
    keys = heads @ [1 << 42, 1 << 21, 1] if np.abs(heads).max() < 1 << 20 else heads
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    rank = np.argsort(np.argsort(first)).astype(np.int32)
    lengths = np.diff(starts, append=len(vectors))
    return heads[np.sort(first)], np.repeat(rank[group.ravel()], lengths)


def printed_value(file: NumberFile, number: int) -> list[str]:
    """The real and the imaginary part on the line of an element."""
    return _fields(file.line(number))[-2:]


def _read_header(file: NumberFile, title: int, max_orbitals: int) -> Header:
    lines = after_comments(file, title)
    if not (top := list(islice(lines, 8))):
        raise InputError(f"{file.path}: no line of numbers: expected an _hr.dat or a _tb.dat")
    is_tb = is_lattice_vector(top[0][1])
    if is_tb:
        for number, line in top[1:3]:
            if not is_lattice_vector(line):
                raise file.error(
                    number, f"expected a lattice vector of a _tb.dat, found {quoted(line)}"
                )
        top = top[3:]
    elements = None
    if not is_tb and _counts_its_lines(file, top):
        elements = _count(file, top.pop(0), "matrix elements")
    if not top:
        raise file.truncated("the number of orbitals")
    orbitals = _count(file, top[0], "orbitals")
    if orbitals > max_orbitals:
        raise file.error(
            top[0][0], f"{orbitals} orbitals are more than the limit of {max_orbitals}"
        )
    if len(top) == 1:
        raise file.truncated("the number of lattice vectors")
    if elements and not _COUNT.fullmatch(top[1][1]):
        return Header(orbitals, [], elements, is_tb, top[0][0])

    count = _count(file, top[1], "lattice vectors")
    if 2 * count > len(file.text):
        raise file.error(
            top[1][0],
            f"the file is too short for {count} lattice vectors: it is truncated, or its header "
            "is wrong",
        )
    weights: list[int] = []
    for number, line in chain(top[2:], lines):
        fields = listed_fields(line)
        if (missing := count - len(weights)) <= 0:
            # Spare weights may fill lines of their own, if these cannot be the first of the data.
            if len(fields) == (3 if is_tb else 7) or not all(map(str.isdigit, fields)):
                return Header(orbitals, weights, elements, is_tb, number - 1)
            continue
        if "." in "".join(fields) or not all(map(str.isdigit, fields[missing:])):
            raise file.error(
                number,
                f"expected {missing} more of the {count} degeneracy weights, found {quoted(line)}",
            )
        found = file.integers(number, fields[:missing])
        if min(found, default=1) < 1:
            raise file.error(number, "degeneracy weights must be positive")
        weights += found
    raise file.truncated(
        "the last degeneracy weight" if len(weights) < count else "the first matrix element"
    )


def _counts_its_lines(file: NumberFile, top: list[Line]) -> bool:
    """Whether the header starts with the number of element lines, and not of orbitals."""
    if len(top) < 3 or not all(_COUNT.fullmatch(line) for _, line in top[:2]):
        return False
    first, second = (_count(file, line, "orbitals") for line in top[:2])
    third = listed_fields(top[2][1])
    if not _COUNT.fullmatch(top[2][1]):
        is_element = len(third) == 7 and not all(f.isdigit() and f != "0" for f in third)
        return is_element and len(file.filled_after(top[1][0])) <= first
    # The third line is either the number of vectors or a weight with a line to itself.
    count, weights = _count(file, top[2], "lattice vectors"), 0
    numbers = file.filled_after(top[2][0])
    for at, number in enumerate(numbers):
        fields = listed_fields(file.line(number))
        if not all(field.isdigit() and field != "0" for field in fields):
            return weights == count and (len(numbers) - at <= first or weights + 1 < second)
        weights += len(fields)
    return False


def _count(file: NumberFile, numbered: Line, of_what: str) -> int:
    number, line = numbered
    if (match := _COUNT.fullmatch(line)) is None:
        raise file.error(
            number, f"expected the number of {of_what} of an _hr.dat file, found {quoted(line)}"
        )
    return file.integers(number, [match[1]])[0]


def _fields(line: str) -> list[str]:
    fields = line.split(maxsplit=7)
    if len(fields) >= 7:
        return fields
    if columns := _FIXED_COLUMNS.fullmatch(line):
        return [column.strip() for column in columns.groups()]
    return _SEAM.sub(" -", line).split(maxsplit=7)


def _table(file: NumberFile, numbers: NDArray[np.int64], layout: str) -> _Columns:
    names = layout.split()

    def fields_of(number: int, line: str) -> list[str]:
        if len(fields := _fields(line)) != len(names):
            raise file.error(number, f"expected '{layout}', found {quoted(line)}")
        return fields

    return file.table(numbers, "".join("f" if x in ("Re", "Im") else "i" for x in names), fields_of)


def _read_blocks(
    file: NumberFile, numbers: NDArray[np.int64], count: int
) -> tuple[NDArray[np.int64], NDArray[np.int32], NDArray[np.float64], bool]:
    """The Hamiltonian of a _tb.dat in the columns of an _hr.dat, and whether positions follow."""
    widths = file.field_counts[numbers]
    is_vector = widths == 3
    is_vector[0] = True
    # The positions, with 8 fields to a line, start the vectors over again.
    ends = [*np.flatnonzero(is_vector)[count:][:1]]
    ends += [*np.flatnonzero(is_vector[:-1] & (widths[1:] == 8))[:1]]
    end = min(ends, default=len(numbers))
    numbers, is_vector = numbers[:end], is_vector[:end]
    vectors, _ = _table(file, numbers[is_vector], "R1 R2 R3")
    pairs, parts = _table(file, numbers[~is_vector], "m n Re Im")
    if (widths[end + 1 : end + 2] == 4).any() and widths[end + 2 :].any():
        raise file.error(numbers[-1] + 1, f"more lattice vectors than the {count} of the header")
    indices = np.hstack([vectors[np.cumsum(is_vector)[~is_vector] - 1], pairs])
    return numbers[~is_vector], indices, parts, bool(ends)


def _check_last_number(file: NumberFile, last_lines: list[int]) -> None:
    """A number cut short is still a number; only the format of those before it can tell."""
    *others, last = (field for number in last_lines for field in printed_value(file, number))
    formats = set(map(digit_counts, others))
    if len(others) > 1 and len(formats) == 1 and digit_counts(last) < formats.pop():
        raise file.error(
            last_lines[-1],
            f"the file is truncated: {quoted(last)} has fewer digits than the numbers before it "
            "(if it is complete, end the line with a newline)",
        )
