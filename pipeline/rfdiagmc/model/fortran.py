"""Numbers as Fortran programs print them, and errors that point at a line of their file."""

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from rfdiagmc.errors import InputError
from rfdiagmc.model.text import read_text

__all__ = ["ROUNDOFF", "NumberFile", "agree_as_printed", "digit_counts", "quoted"]

MAX_BYTES = 256 << 20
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


class NumberFile:
    """A text file of numbers. Lines count from 1, as in an editor."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = read_text(path, MAX_BYTES)
        if not self.text or self.text.isspace():
            raise self.error(1, "the file is empty")

    @cached_property
    def _lines(self) -> list[str]:
        return self.text.split("\n")

    def line(self, number: int) -> str:
        return self._lines[number - 1]

    def filled_lines(self) -> Iterator[tuple[int, str]]:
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


def quoted(text: str) -> str:
    """A piece of a file, short and safe to print."""
    text = " ".join(text[:200].split())
    return repr(text if len(text) <= 60 else text[:57] + "...")


def digit_counts(field: str) -> tuple[int, int]:
    """How many decimals, and how many characters of exponent, a valid real is printed with."""
    decimals, exponent = _decimals_and_exponent(field)
    return len(decimals), len(exponent)


def agree_as_printed(difference: float, first: str, second: str) -> bool:
    """Whether two valid reals, `difference` apart, can be roundings of the same number."""
    places = (
        int(exponent or 0) - len(decimals)
        for decimals, exponent in map(_decimals_and_exponent, (first, second))
    )
    # One unit passes and two do not, whatever the binary representation does to them.
    return abs(difference) <= 1.5 * min(10.0 ** min(0, *places), _COARSEST_ROUNDING)


def _decimals_and_exponent(field: str) -> tuple[str, str]:
    match = _REAL.fullmatch(field)
    assert match is not None
    return match["decimals"] or "", match["exponent"] or ""
