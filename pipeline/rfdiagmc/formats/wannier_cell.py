"""The lattice of a Wannier90 model, from `seedname.win` or `seedname_tb.dat`."""

import re
from collections.abc import Iterator
from itertools import dropwhile, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.errors import InputError
from rfdiagmc.formats.fortran import Line, NumberFile, listed_fields, quoted

_BOHR = 0.529177210903  # Å
_BLOCK_EDGE = re.compile(r"(begin|end)[\s:=_]*unit_cell_cart\b")
_WIN_BLOCK = re.compile(r"^[ \t]*begin[ \t:=_]*(unit_cell_cart|kpoints)\b", re.I | re.M)
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(([DEQ][+-]?|[+-])\d+)?", re.IGNORECASE)


def read_cell(path: Path) -> NDArray[np.float64] | None:
    """The lattice vectors as rows, in Å. None for an `_hr.dat`, which has none."""
    head = NumberFile(path, head_only=True)
    for title in () if is_win(head) else title_lengths(head):
        lines = list(islice(after_comments(head, title), 4))
        if lines and _is_count(lines[0][1]):
            return None
        is_cell = lines and all(is_lattice_vector(line) for _, line in lines[:3])
        if is_cell and len(lines) >= 3 and all(_is_count(line) for _, line in lines[3:]):
            return _cell_of(head, lines[:3])
        if is_cell and len(lines) < 3 and title == title_lengths(head)[-1]:
            raise head.truncated("the third lattice vector")
    return _cell_of_win(NumberFile(path))


def is_win(file: NumberFile) -> bool:
    """Whether a block of a .win begins near the top."""
    return _WIN_BLOCK.search(file.text, endpos=1 << 16) is not None


def title_lengths(file: NumberFile) -> tuple[int, ...]:
    """How many lines the title may take: a first line of numbers is either that or data."""
    number, line = next(file.filled_lines())
    fields = listed_fields(line) if number == 1 else []
    return (1, 0) if fields and all(map(_NUMBER.fullmatch, fields)) else (1,)


def after_comments(file: NumberFile, title: int) -> Iterator[Line]:
    """The filled lines, from the first one below the title that starts with a number."""

    def is_comment(line: Line) -> bool:
        return line[0] <= title or not any(map(_NUMBER.fullmatch, listed_fields(line[1])[:1]))

    return dropwhile(is_comment, file.filled_lines())


def is_lattice_vector(line: str) -> bool:
    fields = listed_fields(line)
    return len(fields) == 3 and all(re.match(r"[+-]?\.?\d", field) for field in fields)


def _is_count(line: str) -> bool:
    return re.fullmatch(r"\s*\+?\d+\s*([!#].*)?", line) is not None


def _cell_of(file: NumberFile, lines: list[Line]) -> NDArray[np.float64]:
    rows = []
    for number, line in lines:
        fields = listed_fields(line)
        if len(fields) != 3:
            raise file.error(number, f"expected a lattice vector 'x y z', found {quoted(line)}")
        rows.append([file.real(number, field) for field in fields])
    cell = np.array(rows)
    if abs(np.linalg.det(cell)) <= 1e-9 * np.linalg.norm(cell, axis=1).prod():
        raise file.error(lines[0][0], "the three lattice vectors lie in one plane")
    return cell


def _cell_of_win(file: NumberFile) -> NDArray[np.float64]:
    bare = ((n, re.split("[!#]", line)[0].strip().lower()) for n, line in file.filled_lines())
    lines = [(number, line) for number, line in bare if line]
    edges = [(at, m[1]) for at, (_, line) in enumerate(lines) if (m := _BLOCK_EDGE.match(line))]
    if not edges:
        raise InputError(f"{file.path}: no cell: expected a .win with unit_cell_cart, or a _tb.dat")
    if [word for _, word in edges] != ["begin", "end"]:
        raise file.error(
            lines[edges[-1][0]][0], "expected one 'begin unit_cell_cart' and then one 'end'"
        )
    block, scale = lines[edges[0][0] + 1 : edges[1][0]], 1.0
    if block and block[0][1][0].isalpha():
        number, unit = block.pop(0)
        if not unit.startswith(("ang", "bohr")):
            raise file.error(number, f"expected the unit 'ang' or 'bohr', found {quoted(unit)}")
        scale = _BOHR if unit.startswith("bohr") else 1.0
    if len(block) != 3:
        raise file.error(lines[edges[0][0]][0], f"expected 3 lattice vectors, found {len(block)}")
    return scale * _cell_of(file, block)
