"""The lattice of a Wannier90 model, from `seedname.win` or `seedname_tb.dat`."""

import re
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.errors import InputError
from rfdiagmc.model.fortran import NumberFile, quoted

__all__ = ["is_lattice_vector", "opening", "read_cell"]

_Line = tuple[int, str]

_BOHR = 0.529177210903  # Å
_BLOCK_EDGE = re.compile(r"(begin|end)[\s:=_]*unit_cell_cart\b")


def read_cell(path: Path) -> NDArray[np.float64] | None:
    """The lattice vectors as rows, in Å. None for an `_hr.dat`, which has none."""
    head = NumberFile(path, head_only=True)
    lines = opening(list(islice(head.filled_lines(), 4)))
    if lines and re.fullmatch(r"\s*\+?\d+\s*([!#].*)?", lines[0][1]):
        return None
    if lines and is_lattice_vector(lines[0][1]):
        if len(lines) < 3:
            raise head.truncated("the third lattice vector")
        return _cell_of(head, lines[:3])
    return _cell_of_win(NumberFile(path))


def opening(lines: list[_Line]) -> list[_Line]:
    """The first filled lines without the comment, which may be empty, a number, or pushed down."""
    if lines and (lines[0][0] == 1 or not re.match(r"\s*[+-]?\.?\d", lines[0][1])):
        return lines[1:]
    return lines


def is_lattice_vector(line: str) -> bool:
    fields = re.split("[!#]", line)[0].replace(",", " ").split(maxsplit=3)
    return len(fields) == 3 and all(re.match(r"[+-]?\.?\d", field) for field in fields)


def _cell_of(file: NumberFile, lines: list[_Line]) -> NDArray[np.float64]:
    rows = []
    for number, line in lines:
        fields = re.split("[!#]", line)[0].replace(",", " ").split()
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
