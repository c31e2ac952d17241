"""Wannier90's `seedname_hr.dat`, and the `seedname_wsvec.dat` that may lie beside it.

The layout of `_hr.dat`:

    a comment
    n                         orbitals
    nR                        lattice vectors
    w w w ...                 nR degeneracy weights, over any number of lines
    R1 R2 R3 m n Re Im        nR·n² lines, each w(R)·⟨m 0|H|n R⟩
"""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.model.fortran import ROUNDOFF, NumberFile, agree_as_printed, digit_counts, quoted

__all__ = ["read_wannier"]

_Lines = Iterator[tuple[int, str]]
_Vector = tuple[int, ...]

# Wannier90's format, (5I5, 2F12.6), leaves no space before a number that fills its columns.
_FIXED_COLUMNS = re.compile(r"([ \d*-]{5})" * 5 + r"(.{5}[.*].{6})" * 2 + r"\s*")
# In other formats a minus sign shows the seam, unless it starts an exponent such as 0.1-100.
_SEAM = re.compile(r"(?<=\d)-(?!\d{3}(?![\d.]))")
# Shifts can scatter a small file over many lattice vectors, each with a whole matrix: 1 GB.
_MAX_SHIFTED_ELEMENTS = 1 << 26


@dataclass(frozen=True)
class _Listing:
    """H(R) as the file lists it, already divided by the weights."""

    block_of: dict[_Vector, int]  # R -> first index of the arrays
    matrices: NDArray[np.complex128]
    line_numbers: NDArray[np.int64]
    weights: list[int]


def read_wannier(path: Path, max_orbitals: int) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """The lattice vectors [nR, 3] and the matrices H(R)[m, n] = ⟨m 0|H|n R⟩, [nR, n, n].

    Weights and Wigner–Seitz shifts are applied, so that H(k) = Σ_R exp(+i k·R) H(R) is what
    Wannier90 interpolates. The vectors are sorted, include R = 0 and come in pairs ±R, with
    H(−R) = H(R)† exactly.
    """
    file = NumberFile(path)
    lines = file.filled_lines()
    orbitals, weights = _read_header(file, lines, max_orbitals)
    listing = _read_elements(file, lines, orbitals, weights)
    _check_hermitian(file, listing)
    vectors, matrices = _completed(np.array(list(listing.block_of)), listing.matrices)
    matrices = (matrices + _adjoint(matrices)) / 2

    if path.name.endswith("hr.dat"):
        shifts_path = path.with_name(path.name.removesuffix("hr.dat") + "wsvec.dat")
        if shifts_path.is_file():
            return _apply_shifts(NumberFile(shifts_path), listing, vectors, matrices)
    return vectors, matrices


def _read_header(file: NumberFile, lines: _Lines, max_orbitals: int) -> tuple[int, list[int]]:
    number, line = _next_line(file, lines, "the number of orbitals")
    # The comment may be empty, or a number, or pushed down by blank lines.
    if number == 1 or not line.lstrip()[0].isdigit():
        number, line = _next_line(file, lines, "the number of orbitals")
    if line.count(".") == len(line.split(maxsplit=3)) == 3:
        raise file.error(number, "a lattice vector, as in _tb.dat; give the _hr.dat (write_hr)")
    orbitals = _count(file, number, line, "orbitals")
    if orbitals > max_orbitals:
        raise file.error(number, f"{orbitals} orbitals are more than the limit of {max_orbitals}")

    number, line = _next_line(file, lines, "the number of lattice vectors")
    count = _count(file, number, line, "lattice vectors")
    if count * orbitals**2 > (length := file.text.count("\n")):
        raise file.error(
            number,
            f"{count} lattice vectors need {count * orbitals**2} matrix elements, but the file "
            f"has about {length} lines: it is truncated, or its header is wrong",
        )

    weights: list[int] = []
    while len(weights) < count:
        number, line = _next_line(file, lines, "the last degeneracy weight")
        fields = line.split(maxsplit=count)
        if len(weights) + len(fields) > count or "." in line:
            raise file.error(
                number,
                f"expected {count - len(weights)} more of the {count} degeneracy weights of an "
                f"_hr.dat file, found {quoted(line)}",
            )
        weights += file.integers(number, fields)
        if min(weights[-len(fields) :]) < 1:
            raise file.error(number, "degeneracy weights must be positive")
    return orbitals, weights


def _next_line(file: NumberFile, lines: _Lines, wanted: str) -> tuple[int, str]:
    if (numbered := next(lines, None)) is None:
        raise file.truncated(wanted)
    return numbered


def _count(file: NumberFile, number: int, line: str, of_what: str) -> int:
    match = re.fullmatch(r"\s*0*([1-9][0-9]*)\s*([!#].*)?", line)
    if match is None:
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


def _read_elements(file: NumberFile, lines: _Lines, orbitals: int, weights: list[int]) -> _Listing:
    shape = (len(weights), orbitals, orbitals)
    matrices = np.zeros(shape, np.complex128)
    line_numbers = np.zeros(shape, np.int64)
    block_of: dict[_Vector, int] = {}
    for _ in range(matrices.size):
        number, line = _next_line(file, lines, "the last matrix element")
        fields = _fields(line)
        if len(fields) != 7:
            raise file.error(number, f"expected 'R1 R2 R3 m n Re Im', found {quoted(line)}")
        *vector, m, n = file.integers(number, fields[:5])
        if not (1 <= m <= orbitals and 1 <= n <= orbitals):
            raise file.error(number, f"orbital indices {m}, {n} are not both in 1..{orbitals}")
        block = block_of.setdefault(tuple(vector), len(block_of))
        if block == len(weights):
            raise file.error(number, f"more lattice vectors than the {block} of the header")
        element = (block, m - 1, n - 1)
        if earlier := line_numbers[element]:
            raise file.error(
                number, f"R = {tuple(vector)}, m = {m}, n = {n} repeats line {earlier}"
            )
        line_numbers[element] = number
        value = complex(file.real(number, fields[5]), file.real(number, fields[6]))
        matrices[element] = value / weights[block]

    if extra := next(lines, None):
        raise file.error(extra[0], f"{quoted(extra[1])} follows the last matrix element")
    if not file.text[-1].isspace():
        _check_last_number(file, np.sort(line_numbers, axis=None)[-100:].tolist())
    return _Listing(block_of, matrices, line_numbers, weights)


def _check_last_number(file: NumberFile, last_lines: list[int]) -> None:
    """A number cut short is still a number; only the format of those before it can tell."""
    *others, last = (field for number in last_lines for field in _fields(file.line(number))[5:])
    formats = set(map(digit_counts, others))
    if len(others) > 1 and len(formats) == 1 and digit_counts(last) < formats.pop():
        raise file.error(
            last_lines[-1],
            f"the file is truncated: {quoted(last)} has fewer digits than the numbers before it "
            "(if it is complete, end the line with a newline)",
        )


def _check_hermitian(file: NumberFile, listing: _Listing) -> None:
    noise = ROUNDOFF * np.abs(listing.matrices).max()
    for vector, block in listing.block_of.items():
        opposite = tuple(-component for component in vector)
        partner = listing.block_of.get(opposite)
        if partner is None:
            if np.abs(listing.matrices[block]).max() > noise:
                raise file.error(
                    listing.line_numbers[block].min(),
                    f"H is not Hermitian: R = {vector} is listed, but {opposite} is not",
                )
            continue
        difference = listing.matrices[block] - listing.matrices[partner].conj().T
        for column, part in ((5, difference.real), (6, difference.imag)):
            for m, n in np.argwhere(np.abs(part) > noise):
                here, there = listing.line_numbers[block, m, n], listing.line_numbers[partner, n, m]
                printed = (_fields(file.line(number))[column] for number in (here, there))
                if not agree_as_printed(part[m, n] * listing.weights[block], *printed):
                    raise file.error(
                        here,
                        f"H is not Hermitian: after the weights, this element differs by "
                        f"{abs(difference[m, n]):.3g} from the conjugate of line {there}",
                    )


def _completed(
    vectors: NDArray[np.int64], matrices: NDArray[np.complex128]
) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """Sorted, with zeros for an absent R = 0 or −R, so that reversing the order takes R to −R."""
    wanted = np.concatenate([vectors, -vectors, np.zeros((1, 3), np.int64)])
    all_vectors, position = np.unique(wanted, axis=0, return_inverse=True)
    all_matrices = np.zeros((len(all_vectors), *matrices.shape[1:]), np.complex128)
    all_matrices[position.ravel()[: len(vectors)]] = matrices
    return all_vectors, all_matrices


def _adjoint(matrices: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """H(−R)†, for matrices in the order of `_completed`."""
    return matrices[::-1].conj().transpose(0, 2, 1)


def _apply_shifts(
    file: NumberFile,
    listing: _Listing,
    vectors: NDArray[np.int64],
    matrices: NDArray[np.complex128],
) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """Share each H(R)[m, n] equally among its nearest images R + T, as `use_ws_distance` does."""
    comment = file.text.partition("\n")[0].lower().replace(" ", "")
    # With write_ndegen_applied, the _hr.dat has the shifts in it already.
    if "use_ws_distance=.false." in comment or "write_ndegen_applied=.true." in comment:
        return vectors, matrices

    block_of = {tuple(vector): block for block, vector in enumerate(vectors.tolist())}
    block, m, n, sharers, number, *shift = _read_shifts(file, listing, block_of).T
    targets = vectors[block] + np.transpose(shift)
    images, image = np.unique(targets, axis=0, return_inverse=True)
    if len(images) * matrices[0].size > _MAX_SHIFTED_ELEMENTS:
        raise file.error(number[-1], f"the shifts lead to too many lattice vectors, {len(images)}")
    shifted = np.zeros((len(images), *matrices.shape[1:]), np.complex128)
    np.add.at(shifted, (image.ravel(), m, n), matrices[block, m, n] / sharers)

    all_images, shifted = _completed(images, shifted)
    unpaired = np.abs(shifted - _adjoint(shifted)) > ROUNDOFF * np.abs(matrices).max()
    if unpaired.any():
        position = {tuple(vector): at for at, vector in enumerate(all_images.tolist())}
        at_fault = unpaired[[position[tuple(target)] for target in targets.tolist()], m, n]
        raise file.error(
            number[at_fault][0], "H is not Hermitian: the shifts of (-R, n, m) do not mirror these"
        )
    return all_images, (shifted + _adjoint(shifted)) / 2


def _read_shifts(
    file: NumberFile, listing: _Listing, block_of: dict[_Vector, int]
) -> NDArray[np.int64]:
    """One row per shift: block, m, n, the element's number of shifts, line number, T1, T2, T3."""
    lines = ((number, line) for number, line in file.filled_lines() if number > 1)

    def next_integers(*names: str) -> tuple[int, list[int]]:
        number, line = _next_line(file, lines, "the shifts of the _hr.dat's last matrix element")
        fields = line.split(maxsplit=len(names))
        if len(fields) != len(names):
            raise file.error(number, f"expected '{' '.join(names)}', found {quoted(line)}")
        return number, file.integers(number, fields)

    stale = "does not match the _hr.dat beside it; are they from different runs?"
    orbitals = range(1, listing.matrices.shape[1] + 1)
    seen = np.zeros(listing.matrices.shape, bool)
    rows = array("q")
    for _ in range(seen.size):
        number, (*vector, m, n) = next_integers("R1", "R2", "R3", "m", "n")
        listed = listing.block_of.get(tuple(vector))
        if listed is None or m not in orbitals or n not in orbitals or seen[listed, m - 1, n - 1]:
            raise file.error(number, f"R = {tuple(vector)}, m = {m}, n = {n} {stale}")
        seen[listed, m - 1, n - 1] = True
        number, (count,) = next_integers("count")
        if count < 1:
            raise file.error(number, "the number of shifts must be positive")
        for _ in range(count):
            number, shift = next_integers("T1", "T2", "T3")
            rows.extend((block_of[tuple(vector)], m - 1, n - 1, count, number, *shift))
    if extra := next(lines, None):
        raise file.error(extra[0], f"{quoted(extra[1])} {stale}")
    return np.array(rows, np.int64).reshape(-1, 8)
