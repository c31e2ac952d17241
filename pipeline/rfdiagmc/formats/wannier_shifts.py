"""Wannier90's `seedname_wsvec.dat`: the shifts T that take each element to its nearest images.

After any comments, each element has a line `R1 R2 R3 m n`, a count, and that many lines `T1 T2 T3`.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.errors import InputError, warn
from rfdiagmc.formats.fortran import NumberFile, listed_fields, quoted
from rfdiagmc.formats.wannier_cell import after_comments, title_lengths
from rfdiagmc.formats.wannier_listing import Listing, distinct

_LAYOUTS = {5: "R1 R2 R3 m n", 1: "count", 3: "T1 T2 T3"}


@dataclass(frozen=True)
class Shifts:
    file: NumberFile
    is_named: bool  # by the user, who thus vouches that it belongs to the Hamiltonian
    is_whole: bool
    vectors: NDArray[np.int64]  # in order of first appearance
    # One entry for each element. Orbitals count from 0.
    numbers: NDArray[np.int64]
    block: NDArray[np.int32]
    pairs: NDArray[np.int32]
    counts: NDArray[np.int32]
    # Each element's shifts in turn.
    steps: NDArray[np.int32]


def find_shifts(path: Path, wsvec: Path | bool, listing: Listing) -> Shifts | None:
    """The shifts that are still to be applied to the Hamiltonian in `path`."""
    if wsvec is False:
        return None
    source = path.with_name(path.name[: -len("hr.dat")] + "wsvec.dat") if wsvec is True else wsvec
    if wsvec is True and not (path.name.endswith(("hr.dat", "tb.dat")) and source.is_file()):
        _warn_of_strays(path, listing)
        return None
    if _is_off(NumberFile(source, head_only=True)):
        return None
    return _read_shifts(NumberFile(source), is_named=wsvec is not True)


def match_shifts(shifts: Shifts, listing: Listing) -> NDArray[np.int32]:
    """For each element of the shifts, its block in the listing, or −1 if that has no such R."""
    file, size, listed = shifts.file, listing.header.orbitals, len(listing.vectors)
    block = distinct(np.concatenate([listing.vectors, shifts.vectors]))[1][listed:][shifts.block]
    m, n = shifts.pairs.T
    stale = "does not match the Hamiltonian; are they from different runs?"
    wrong = (m < 0) | (m >= size) | (n < 0) | (n >= size)
    # A finer k mesh has all the vectors of a coarser one, and other shifts.
    if not (wrong.any() or shifts.is_named) and listing.header.weights:
        wrong = block >= len(listing.header.weights)
        if wrong.any():
            stale += " (if vectors were only left out of it, name this file in model.wsvec)"
    keys = (block.astype(np.int64) * size + m) * size + n
    if not wrong.any():
        order = np.argsort(keys, kind="stable")
        wrong[order[1:]] = np.diff(keys[order]) == 0
    for at in np.flatnonzero(wrong)[:1]:
        vector = tuple(shifts.vectors[shifts.block[at]].tolist())
        raise file.error(
            shifts.numbers[at], f"R = {vector}, m = {m[at] + 1}, n = {n[at] + 1} {stale}"
        )
    if not shifts.is_whole:
        raise file.truncated("the shifts of its last matrix element")

    covered = np.zeros((listed, size, size), bool)
    covered.ravel()[keys[block < listed]] = True
    for at in np.flatnonzero(~covered[listing.block, listing.m, listing.n])[:1]:
        raise file.truncated(
            f"the shifts for line {listing.numbers[at]} of the Hamiltonian; or are they from "
            "different runs?"
        )
    return np.where(block < listed, block, -1)


def _comment_lines(file: NumberFile) -> int:
    title = title_lengths(file)[-1] if len(listed_fields(file.line(1))) == 5 else 1
    first = next(after_comments(file, title), None)
    return first[0] - 1 if first else file.text.count("\n") + 1


def _is_off(file: NumberFile) -> bool:
    comment = "".join(file.text.split("\n")[: _comment_lines(file)]).lower().replace(" ", "")
    # With write_ndegen_applied, the Hamiltonian has the shifts in it already.
    return "use_ws_distance=.false." in comment or "write_ndegen_applied=.true." in comment


def _read_shifts(file: NumberFile, is_named: bool) -> Shifts:
    file.allow_commas(comments := _comment_lines(file), 5)
    numbers = file.filled_after(comments)
    if not len(numbers):
        raise file.truncated("the shifts of the first matrix element")
    widths = file.field_counts[numbers]

    def expect(wanted: NDArray[np.int8]) -> None:
        for at in np.flatnonzero(widths[: len(wanted)] != wanted)[:1]:
            if at == len(numbers) - 1 and widths[at] < wanted[at]:
                raise file.truncated("the end of its last line")
            layout, line = _LAYOUTS[int(wanted[at])], file.line(numbers[at])
            raise file.error(numbers[at], f"expected '{layout}', found {quoted(line)}")

    expect(np.array([5], np.int8))
    fields = file.all_integers(numbers)
    starts = np.cumsum(widths) - widths
    heads = np.flatnonzero(widths == 5)
    counted = heads[heads + 1 < len(numbers)] + 1
    counts = fields[starts[counted]]
    # Up to the first fault, this is what a reader that goes line by line would expect.
    wanted = np.full(len(numbers), 3, np.int8)
    ends = counted + 1 + np.maximum(counts, 1)
    wanted[0] = wanted[ends[ends < len(numbers)]] = 5
    wanted[counted] = 1
    for at in counted[(counts < 1) & (widths[counted] == 1)][:1]:
        raise file.error(numbers[at], "the number of shifts must be positive")
    expect(wanted)

    elements = fields[np.repeat(widths == 5, widths)].reshape(-1, 5)
    steps = fields[np.repeat(widths == 3, widths)].reshape(-1, 3)
    is_whole = len(counts) == len(heads) and ends[-1] == len(numbers)
    vectors, block = distinct(elements[:, :3])
    pairs = elements[:, 3:] - 1
    return Shifts(file, is_named, is_whole, vectors, numbers[heads], block, pairs, counts, steps)


def _warn_of_strays(path: Path, listing: Listing) -> None:
    """Renaming a Hamiltonian parts it from its shifts, and nothing in it shows that."""
    try:
        others = sorted(other for other in path.parent.iterdir() if "wsvec" in other.name.lower())
    except OSError:
        return
    if names := [other.name for other in others if _could_belong(other, listing)]:
        warn(
            f"{path} is read without the Wigner–Seitz shifts of {' or '.join(names[:3])}, whose "
            "seedname differs; give the file as model.wsvec to apply them, or set that to false"
        )


def _could_belong(path: Path, listing: Listing) -> bool:
    """Judged by the head of the file alone, since it may be large and someone else's."""
    try:
        if not path.is_file() or _is_off(head := NumberFile(path, head_only=True)):
            return False
        numbers = np.flatnonzero(head.field_counts[:-1] == 5)
        numbers = numbers[numbers > _comment_lines(head)]
        elements, _ = head.table(numbers, "iiiii", lambda _, line: line.split())
    except InputError:
        return False
    if not len(elements):
        return False
    # Once a second vector has begun, all orbitals have been seen.
    orbitals, size = elements[:, 3:].max(), listing.header.orbitals
    if orbitals > size or (orbitals < size and (elements[0, :3] != elements[-1, :3]).any()):
        return False
    seed = path.name[: -len("wsvec.dat")]
    has_owner = any(path.with_name(seed + end).is_file() for end in ("hr.dat", "tb.dat"))
    return not has_owner or bool((listing.vectors == elements[0, :3]).all(axis=1).any())
