"""Numbers as Fortran programs print them, and errors that point at a line of their file."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.errors import InputError
from rfdiagmc.formats.text import read_text

Line = tuple[int, str]  # its number, and its text

MAX_BYTES = 2 << 30
_HEAD_BYTES = 1 << 16
# Lines parsed at once. An odd line slows down only its own batch.
_BATCH = 1 << 14
# Relative to a file's largest number: what the writer's own arithmetic may have lost.
ROUNDOFF = 1e-9
# "0.25" and "0.26" were typed, not rounded, so short numbers get no more slack than this.
_COARSEST_ROUNDING = 1e-4
# Far from overflow in any sum, and far beyond any energy.
_LARGEST_REAL = 1e100
_MAX_INTEGER_LENGTH = 9

# Fortran drops the letter of a three-digit exponent: 0.1-100 is 0.1E-100.
_REAL = re.compile(
    r"(?P<mantissa>[+-]?(?=\.?\d)\d*(?:\.(?P<decimals>\d*))?)"
    r"(?:(?:[DEQdeq]|(?=[+-]\d{3}$))(?P<exponent>[+-]?\d{1,4}))?",
    re.ASCII,
)
_REPEAT = re.compile(r"([1-9][0-9]{0,2})\*([^*]+)")


class NumberFile:
    """A text file of numbers. Lines count from 1, as in an editor."""

    def __init__(self, path: Path, head_only: bool = False) -> None:
        self.path = path
        self.text = read_text(path, _HEAD_BYTES if head_only else MAX_BYTES, head_only)
        if not self.text or self.text.isspace():
            raise self.error(1, "the file is empty")

    @cached_property
    def _starts(self) -> NDArray[np.int64]:
        """Where each line starts in the text, and where one more would."""
        step = 64 * _BATCH
        ends = [
            np.flatnonzero(_codes(self.text[at : at + step]) == ord("\n")) + at
            for at in range(0, len(self.text), step)
        ]
        return np.concatenate([[-1], *ends, [len(self.text)]]) + 1

    def _span(self, first: int, last: int) -> str:
        return self.text[self._starts[first - 1] : self._starts[last] - 1]

    def line(self, number: int) -> str:
        return self._span(number, number)

    @cached_property
    def field_counts(self) -> NDArray[np.int32]:
        """How many fields each line has, by line number."""
        counts = np.zeros(len(self._starts), np.int32)
        for first in range(1, len(counts), _BATCH):
            stop = min(first + _BATCH, len(counts))
            text = self._span(first, stop - 1)
            if text.isascii():
                filled = _codes(f" {text} ") > ord(" ")
                starts = self._starts[first - 1 : stop - 1] - self._starts[first - 1]
                counts[first:stop] = np.add.reduceat(filled[1:] > filled[:-1], starts, dtype="i4")
            else:
                counts[first:stop] = [len(line.split()) for line in text.split("\n")]
        return counts

    def filled_after(self, number: int) -> NDArray[np.int64]:
        """The numbers of the lines after this one that are not blank."""
        return np.flatnonzero(self.field_counts[number + 1 :]) + (number + 1)

    def allow_commas(self, after: int, width: int) -> None:
        """Take commas for blanks, if they part the next filled line into `width` fields.

        A decimal comma gives one field more, so it stays, and is refused.
        """
        line = next((line for number, line in self.filled_lines() if number > after), "")
        if "," in line and len(line.replace(",", " ").split(maxsplit=width)) == width:
            self.text = self.text.replace(",", " ")
            vars(self).pop("field_counts", None)

    def table(
        self,
        numbers: NDArray[np.int64],
        columns: str,
        fields_of: Callable[[int, str], Sequence[str]],
    ) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
        """The integer and the real columns of these lines; `columns` is such as "iiff".

        What NumPy cannot parse goes line by line through `fields_of`, which splits or refuses.
        """
        kinds = [(str(at), "i4" if kind == "i" else "f8") for at, kind in enumerate(columns)]
        whole, real = ([at for at, kind in enumerate(columns) if kind == k] for k in "if")
        integers = np.empty((len(numbers), len(whole)), np.int32)
        reals = np.empty((len(numbers), len(real)))
        for start in range(0, len(numbers), _BATCH):
            batch = slice(start, start + _BATCH)
            wanted = numbers[batch]
            text = self._span(wanted[0], wanted[-1])
            lines = text.replace("D", "E").replace("d", "e").split("\n")
            if len(lines) > len(wanted):
                lines = [lines[at] for at in (wanted - wanted[0]).tolist()]
            if (rows := _parsed(lines, np.dtype(kinds))) is not None and len(rows) == len(wanted):
                for target, sources in ((integers, whole), (reals, real)):
                    for column, source in enumerate(sources):
                        target[batch, column] = rows[str(source)]
                if _in_range(integers[batch]) and (np.abs(reals[batch]) <= _LARGEST_REAL).all():
                    continue
            for row, number in enumerate(wanted.tolist(), start):
                fields = fields_of(number, self.line(number))
                integers[row] = self.integers(number, [fields[at] for at in whole])
                reals[row] = [self.real(number, fields[at]) for at in real]
        return integers, reals

    def all_integers(self, numbers: NDArray[np.int64]) -> NDArray[np.int32]:
        """Every field of a run of filled lines, which may differ in length."""
        parts = [np.zeros(0, np.int32)]
        for start in range(0, len(numbers), _BATCH):
            wanted = numbers[start : start + _BATCH]
            part = _parsed([self._span(wanted[0], wanted[-1]).replace("\n", " ")], np.dtype("i4"))
            if part is None or not _in_range(part):
                rows = (self.integers(at, self.line(at).split()) for at in wanted.tolist())
                part = np.array([value for row in rows for value in row], np.int32)
            parts.append(part)
        return np.concatenate(parts)

    def filled_lines(self) -> Iterator[Line]:
        """The lines that are not blank. Lazy, so that a bad header is refused at once."""
        number, position = 1, 0
        for match in re.finditer(r"\S.*", self.text):
            number += self.text.count("\n", position, match.start())
            position = match.end()
            yield number, self.text[self.text.rfind("\n", 0, match.start()) + 1 : position]

    def error(self, number: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {number}: {cause}")

    def truncated(self, missing: str) -> InputError:
        last = self.text.rstrip().count("\n") + 1
        return self.error(last, f"the file is truncated: it ends before {missing}")

    def integers(self, number: int, fields: list[str]) -> list[int]:
        for field in fields:
            digits = field[1:] if field.startswith(("+", "-")) else field
            if not (digits.isdigit() and digits.isascii()):
                raise self.error(number, f"expected an integer, found {quoted(field)}")
            if len(digits) > _MAX_INTEGER_LENGTH:
                raise self.error(number, f"the integer {quoted(field)} is too large")
        return [int(field) for field in fields]

    def real(self, number: int, field: str) -> float:
        # float() alone would also take "nan", "1_0" and digits of other scripts.
        match = _REAL.fullmatch(field)
        if match is None:
            if "**" in field:
                raise self.error(number, "asterisks: a number was too wide for the writer's format")
            raise self.error(number, f"expected a finite real number, found {quoted(field)}")
        value = float(f"{match['mantissa']}e{match['exponent'] or 0}")
        if abs(value) > _LARGEST_REAL:
            raise self.error(number, f"the number {quoted(field)} is too large")
        return value


def _codes(text: str) -> NDArray[np.uint8]:
    """One byte for each character."""
    return np.frombuffer(text.encode("ascii", "replace"), np.uint8)


def _parsed(lines: list[str], kind: np.dtype) -> NDArray | None:
    with warnings.catch_warnings():
        # Some versions of NumPy only warn as they cut a real down to an integer.
        warnings.simplefilter("error")
        try:
            return np.loadtxt(lines, kind, comments=None, ndmin=1)
        except (ValueError, Warning):
            return None


def _in_range(integers: NDArray[np.int32]) -> bool:
    return max(int(integers.max()), -int(integers.min())) < 10**_MAX_INTEGER_LENGTH


def listed_fields(line: str) -> list[str]:
    """The values that Fortran's list-directed input finds on a line, before any comment."""
    return repeated(re.split("[!#]", line)[0].replace(",", " ").split())


def repeated(fields: list[str]) -> list[str]:
    """With repeat counts written out: `2*0.0` is two fields."""
    values: list[str] = []
    for field in fields:
        repeat = _REPEAT.fullmatch(field)
        values += [repeat[2]] * int(repeat[1]) if repeat else [field]
    return values


def quoted(text: str) -> str:
    """A piece of a file, short and safe to print."""
    text = " ".join(text[:200].split())
    return repr(text if len(text) <= 60 else text[:57] + "...")


def digit_counts(field: str) -> tuple[int, ...]:
    """How many decimals, and how many characters of exponent, a valid real is printed with."""
    return tuple(map(len, _decimals_and_exponent(field)))


def agree_as_printed(difference: float, first: str, second: str, units: int = 1) -> bool:
    """Whether two valid reals, `difference` apart, differ by at most `units` of the last digit."""
    places = (
        int(exponent or 0) - len(decimals)
        for decimals, exponent in map(_decimals_and_exponent, (first, second))
    )
    # The half keeps the binary representation from deciding.
    return abs(difference) <= (units + 0.5) * min(10.0 ** min(0, *places), _COARSEST_ROUNDING)


def _decimals_and_exponent(field: str) -> tuple[str, str]:
    match = _REAL.fullmatch(field)
    assert match is not None
    return match["decimals"] or "", match["exponent"] or ""
