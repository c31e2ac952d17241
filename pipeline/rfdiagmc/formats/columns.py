"""A text file of real numbers in columns, as programs, spreadsheets and people write it."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rfdiagmc import limits
from rfdiagmc.errors import InputError
from rfdiagmc.formats.fortran import Line, NumberFile, quoted
from rfdiagmc.formats.text import read_text

TOO_MANY_ROWS = f"more than the limit of {limits.SPECTRUM_ROWS:,} rows; use a coarser grid"
_MAX_BYTES = 16 << 20
_MOST_HEADER_LINES = 50
_MOST_COLUMNS = 1000
# A spreadsheet's failed cell only looks like a comment.
_FAILED = r"#(?:DIV/0!|N/A\b|NAME\?|NULL!|NUM!|REF!|VALUE!)"
# What stands before a comment. A row of empty cells is blank, and a cell may be in quotes.
_CONTENT = re.compile(rf"^(?:[^\S\n]|[,;\"'])*+(?:[^\s#!%]|{_FAILED})[^\n#!%]*", re.MULTILINE)
# Broader than a valid number, so that a damaged first row is not skipped as a header.
_NUMERIC = re.compile(rf"{_FAILED}|[+-]?(?:[.,]?\d|\*\*|(?:nan|inf|infinity)\b)", re.IGNORECASE)
_PLAIN = str.maketrans({"−": "-", "–": "-", '"': None, "'": None, "\ufeff": None})


class Columns(NamedTuple):
    values: NDArray[np.float64]  # by column, then row
    lines: list[int]  # of each row


class _Head(NumberFile):
    """Enough of a file for the most rows allowed, so that a huge one is refused quickly."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = read_text(path, _MAX_BYTES, head_only=True)
        # Of a pipe only the text tells how much there was.
        self.cut = path.stat().st_size > _MAX_BYTES or len(self.text) >= _MAX_BYTES

    def filled_lines(self) -> Iterator[Line]:
        number, position = 1, 0
        for match in _CONTENT.finditer(self.text):
            number += self.text.count("\n", position, match.start())
            position = match.end()
            yield number, match[0].translate(_PLAIN).strip()


def read_columns(path: Path, widths: tuple[int, ...], expected: str) -> Columns:
    """The rows below any header. `expected` explains `widths` to a file that has another."""
    file = _Head(path)
    rows = _rows(file)
    if file.cut:
        raise InputError(f"{path}: the file is larger than the limit of {_MAX_BYTES >> 20} MB")
    if not rows:
        raise InputError(f"{path}: the file has no rows of numbers; {expected}")
    width = len(_cells(rows[0][1]))
    values = []
    for number, line in rows:
        cells = _cells(line)
        if len(cells) != width:
            _check_cells(file, number, line)
            raise file.error(
                number,
                f"{_columns(len(cells))}, but line {rows[0][0]} has {width}; "
                "every row needs the same number, and a comment needs a # before it",
            )
        try:
            values.append([file.real(number, cell) for cell in cells])
        except InputError:
            _check_cells(file, number, line)
            raise
        if width not in widths and len(values) == min(2, len(rows)):
            raise file.error(rows[0][0], f"{_columns(width)}; {expected}")
    return Columns(np.array(values).T, [number for number, _ in rows])


def _rows(file: _Head) -> list[Line]:
    header: list[Line] = []
    rows: list[Line] = []
    for number, line in file.filled_lines():
        if rows or _NUMERIC.match(line.lstrip(",; \t")):
            if len(rows) == limits.SPECTRUM_ROWS:
                raise file.error(number, TOO_MANY_ROWS)
            rows.append((number, line))
        elif len(header) == _MOST_HEADER_LINES:
            raise file.error(number, f"expected rows of numbers, found {quoted(line)}")
        else:
            header.append((number, line))
    if header and rows:
        number, line = header[-1]
        cells = _cells(line)
        if len(cells) == len(_cells(rows[0][1])) > 1 and all(map(_NUMERIC.match, cells[1:])):
            raise file.error(
                number, f"expected a number, found {quoted(cells[0])}; a comment needs a # first"
            )
    return rows


def _cells(line: str) -> list[str]:
    """One kind of separator a line: with two, a decimal comma would pass for a column."""
    separator = next((mark for mark in ";," if mark in line.rstrip(",; \t")), None)
    return [cell.strip() for cell in line.rstrip(",; \t").split(separator, _MOST_COLUMNS)]


def _check_cells(file: _Head, number: int, line: str) -> None:
    """Name the cause, if it lies in the separators."""
    cells = _cells(line)
    if re.search(r"\d,\d", line) and any(re.search(r"\d[,\s]+[+-]?\d", cell) for cell in cells):
        raise file.error(
            number,
            f"decimal commas or mixed separators in {quoted(line)}; write numbers with a point",
        )
    if "" in cells:
        raise file.error(number, f"column {cells.index('') + 1} is empty")


def _columns(count: int) -> str:
    if count > _MOST_COLUMNS:
        return f"over {_MOST_COLUMNS} columns"
    return f"{count} column" + "s" * (count != 1)
