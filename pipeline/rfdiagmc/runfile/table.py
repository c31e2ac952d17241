"""Typed access to one table of a run file, with errors that name the key."""

import reprlib
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from math import floor
from numbers import Real
from typing import Any

import numpy as np

from rfdiagmc import limits
from rfdiagmc.arguments import is_list
from rfdiagmc.errors import InputError
from rfdiagmc.formats.text import UNDECODABLE

REQUIRED: Any = object()

_USUAL_NAMES = {
    "order": "max_order",
    "tp": "t_prime",
    "dmu": "delta_mu",
    "l": "size",
    "k": "q",
    "doping": "filling",
    "n": "filling",
    "density": "filling",
    "nelec": "filling",
    "electrons": "filling",
    "dc": "double_counting",
}


class Table:
    """Keys are matched in any letter case, and an unknown key is an error."""

    def __init__(
        self,
        name: str,
        content: Any,
        keys: Sequence[str],
        elsewhere: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self.name = name
        if not isinstance(content, Mapping):
            raise InputError(f"{name} must be a table, not {reprlib.repr(content)}")
        known = {key.lower(): key for key in keys}
        self._values: dict[str, Any] = {}
        self.written: dict[str, str] = {}
        for written, value in content.items():
            key = known.get(str(written).strip().lower())
            if key is None:
                raise self._unknown(str(written), known, elsewhere or {})
            if key in self._values:
                hint = "; the temperature's key is `temperature`" if key == "t" else ""
                raise self.error(key, f"is given twice, as {self.written[key]} and {written}{hint}")
            if value is not None:
                self._values[key], self.written[key] = value, written

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def path(self, key: str) -> str:
        return f"{self.name}.{key}" if self.name else key

    def error(self, key: str, problem: str) -> InputError:
        return InputError(f"{self.path(key)} {problem}")

    def wrong(self, key: str, wanted: str, value: Any) -> InputError:
        return self.error(key, f"must be {wanted}, not {' '.join(reprlib.repr(value).split())}")

    def get(self, key: str, default: Any = REQUIRED) -> Any:
        if key not in self._values and default is REQUIRED:
            raise self.error(key, "is missing")
        return self._values.get(key, default)

    def one_of(self, *keys: str) -> str | None:
        """Which of some alternatives is given."""
        given = [key for key in keys if key in self]
        if len(given) > 1:
            raise self.error(given[0], f"and {self.path(given[1])} exclude each other; give one")
        return given[0] if given else None

    def table(self, key: str, keys: Sequence[str]) -> "Table":
        return Table(self.path(key), self.get(key), keys)

    def number(self, key: str, default: Any = REQUIRED) -> float:
        return self.as_number(key, self.get(key, default))

    def positive(self, key: str, default: Any = REQUIRED) -> float:
        value = self.number(key, default)
        if value < 1 / limits.MAGNITUDE:
            raise self.wrong(key, f"positive (at least {1 / limits.MAGNITUDE:g})", value)
        return value

    def integer(self, key: str, low: int, high: int, default: Any = REQUIRED) -> int:
        return self.as_integer(key, self.get(key, default), low, high)

    def optional_integer(self, key: str, low: int, high: int) -> int | None:
        return self.integer(key, low, high) if key in self else None

    def flag(self, key: str) -> bool:
        value = self.get(key, False)
        if not isinstance(value, bool | np.bool_):
            raise self.wrong(key, "true or false", value)
        return bool(value)

    def text(self, key: str) -> str:
        return self.as_text(key, self.get(key))

    def choice(self, key: str, choices: Sequence[str], default: Any = REQUIRED) -> str:
        return self.as_choice(key, self.get(key, default), choices)

    def counts(
        self, key: str, orders: range, most: int, default: Any = REQUIRED
    ) -> tuple[int, ...]:
        """A whole number for each order, from a list or from one for all."""
        value = self.get(key, default)
        values = list(value) if is_list(value) else [value] * len(orders)
        if len(values) != len(orders):
            wanted = f"{len(orders)} entries, for orders {orders[0]} to {orders[-1]}"
            raise self.error(key, f"needs {wanted}")
        return tuple(self.as_integer(key, x, 1, most) for x in values)

    def items(self, key: str, most: int, default: Any = REQUIRED) -> list[Any]:
        """A list of one to `most` entries; a lone entry needs no brackets."""
        value = self.get(key, default)
        entries = value if is_list(value) else [value]
        if not 1 <= len(entries) <= most:
            raise self.error(key, f"must have from 1 to {most} entries, not {len(entries)}")
        return list(entries)

    def numbers(self, key: str, most: int, default: Any = REQUIRED) -> tuple[float, ...]:
        return tuple(self.as_number(key, value) for value in self.items(key, most, default))

    def steps(self, key: str, most: int) -> tuple[float, float, int]:
        """The first value, last value and count of { start, stop, step }."""
        bounds = self.table(key, ("start", "stop", "step"))
        start, stop, step = bounds.number("start"), bounds.number("stop"), bounds.positive("step")
        steps = floor((stop - start) / step + 1e-9)
        if steps < 0:
            raise bounds.error("stop", "lies below start")
        if steps >= most:
            passing = f"step = {limits.rounded_up((stop - start) / (most - 1)):g} would pass"
            raise self.error(key, f"has {steps + 1} values; the limit is {most}, so {passing}")
        return start, start + steps * step, steps + 1

    def as_number(self, key: str, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, Real):
            raise self.wrong(key, "a number", value)
        if not abs(value) <= limits.MAGNITUDE:  # type: ignore[operator]
            raise self.wrong(key, f"finite and within ±{limits.MAGNITUDE:g}", value)
        return float(value)

    def as_integer(self, key: str, value: Any, low: int, high: int) -> int:
        number: Any = value
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not (is_number and low <= number <= high and number == int(number)):
            raise self.wrong(key, f"a whole number from {low} to {high}", value)
        return int(number)

    def as_choice(self, key: str, value: Any, choices: Sequence[str]) -> str:
        if not isinstance(value, str) or value.strip().lower() not in choices:
            raise self.wrong(key, " or ".join(f'"{choice}"' for choice in choices), value)
        return value.strip().lower()

    def as_text(self, key: str, value: Any) -> str:
        if not isinstance(value, str) or not value.isprintable() or not value:
            raise self.wrong(key, "one line of text", value)
        if UNDECODABLE in value:
            raise self.error(key, "has a character in an unknown code page; save the file as UTF-8")
        return value

    def _unknown(
        self, written: str, known: Mapping[str, str], elsewhere: Mapping[str, Sequence[str]]
    ) -> InputError:
        folded = written.lower()
        homes = [name for name, keys in elsewhere.items() if folded in map(str.lower, keys)]
        close = get_close_matches(_USUAL_NAMES.get(folded, folded), known, 1)
        if folded == "beta":
            hint = "give temperature = 1/β in [model]"
        elif homes and _USUAL_NAMES.get(folded) not in known:
            hint = f"it belongs in [{homes[0]}]"
        elif close:
            hint = f"did you mean {known[close[0]]}?"
        else:
            hint = "the keys are " + ", ".join(known.values())
        return self.error(reprlib.repr(written)[1:-1], f"is not a known key; {hint}")
