"""Between the text of a run file and its nested tables."""

import os
import re
import tomllib
from collections.abc import Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from rfdiagmc import limits
from rfdiagmc.arguments import is_list
from rfdiagmc.errors import InputError
from rfdiagmc.formats.text import read_text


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
    return tomli_w.dumps(_plain(document))


def _plain(value: Any) -> Any:
    """The value in the types that TOML has."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if callable(value) or (isinstance(value, np.ndarray) and value.size > 4096):
        return "(given in Python; see the group `model` of the store)"
    if is_list(value):
        return [_plain(item) for item in value]
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)
