"""Between the text of a run file and its nested tables."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from rfdiagmc import limits
from rfdiagmc.errors import InputError
from rfdiagmc.model.text import read_text
from rfdiagmc.runfile.table import is_list


def parse(path: Path) -> tuple[dict[str, Any], str]:
    """The tables of a run file, and its text."""
    text = read_text(path, limits.RUN_FILE_BYTES)
    try:
        return tomllib.loads(text), text
    except RecursionError:
        raise InputError(f"{path}: its brackets are nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = f": {text.split(chr(10))[int(place[1]) - 1][:80]!r}" if place else ""
        raise InputError(f"{path}: not valid TOML: {error}{line}") from None


def as_text(document: Mapping[str, Any]) -> str:
    """A run that was given as a dict, as TOML. Functions and large arrays are only named."""
    lines = []
    for section, table in document.items():
        if table is not None:
            lines += [f"[{section}]", *_pairs(table), ""]
    return "\n".join(lines)


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{key} = {_value(value)}" for key, value in table.items() if value is not None]


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if callable(value) or (isinstance(value, np.ndarray) and value.size > 4096):
        return '"(given in Python; see the group `model` of the store)"'
    if is_list(value):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, Real):
        return str(int(value)) if isinstance(value, Integral) else repr(float(value))
    text = os.fspath(value) if isinstance(value, os.PathLike) else str(value)
    return json.dumps(text, ensure_ascii=False)
