"""The files and arrays that keys of [model] stand for."""

import hashlib
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfdiagmc import limits
from rfdiagmc.runfile.table import Table


def file_of(table: Table, key: str, folder: Path) -> Path:
    value = table.get(key)
    name = os.fspath(value) if isinstance(value, os.PathLike) else value
    return folder / os.path.expanduser(table.as_text(key, name))  # noqa: PTH111


def array_of(table: Table, key: str, value: Any, folder: Path) -> NDArray[Any]:
    """Numbers from an array, from nested lists with complex ones as text, or from a .npy file."""
    if isinstance(value, str | os.PathLike):
        path = file_of(table, key, folder)
        try:
            value = np.lib.format.open_memmap(path, mode="r")
        except (OSError, ValueError, SyntaxError) as error:
            raise table.error(key, f"names {path}, which is no .npy array: {error}") from None
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "iufcU" or not 0 < array.size <= limits.MATRIX_ELEMENTS:
            raise ValueError
        if array.dtype.kind == "U":
            array = np.char.replace(array, " ", "")
        array = array.astype(complex)
    except ValueError:
        wanted = f'at most {limits.MATRIX_ELEMENTS} numbers (such as "1-2j") in rows of one length'
        raise table.wrong(key, wanted, value) from None
    if not np.all(np.abs(array) <= limits.MAGNITUDE):
        raise table.error(key, f"must be finite and within ±{limits.MAGNITUDE:g}")
    return array


def hermitian(table: Table, key: str, array: NDArray[Any], flipped: NDArray[Any]) -> NDArray[Any]:
    """The array with its round-off removed, and real if it can be."""
    tolerance = 1e-10 * np.abs(array).max()
    mismatch = np.abs(array - flipped.conj())
    if mismatch.max() > tolerance:
        place = [int(i) for i in np.unravel_index(mismatch.argmax(), mismatch.shape)]
        raise table.error(key, f"is not Hermitian: element {place} is off by {mismatch.max():.3g}")
    array = (array + flipped.conj()) / 2
    return np.ascontiguousarray(array if array.imag.any() else array.real)


def digest(array: NDArray[Any]) -> str:
    # The last bits of a cosine or an FFT differ between machines.
    rounded = np.round(array.astype("<c16"), 9) + 0.0
    return hashlib.sha256(rounded.tobytes()).hexdigest()[:16]
