"""The zarr documents and arrays on disk, written atomically and read with their checksums."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.storage import LocalStore, StorePath

DOCUMENT = "zarr.json"
# zarr gives its own unfinished writes this suffix too.
PARTIAL = ".partial"
DRAFT = DOCUMENT + PARTIAL


def read_document(folder: Path) -> Any:
    """The parsed zarr.json of a folder, or None if it is missing or damaged."""
    try:
        return json.loads((folder / DOCUMENT).read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError, RecursionError):
        return None


def write_document(folder: Path, content: dict[str, Any], *, durable: bool = False) -> None:
    """Make the folder's zarr.json say this, and leave it alone if it does."""
    text = json.dumps(content)
    if read_document(folder) == json.loads(text):
        return
    folder.mkdir(exist_ok=True)
    draft = folder / DRAFT
    with draft.open("w") as file:
        file.write(text)
        if durable:
            file.flush()
            os.fsync(file.fileno())
    draft.replace(folder / DOCUMENT)


def group_document(attributes: dict[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


class CheckedArray:
    """A zarr array that is opened with the metadata it ought to have.

    The metadata on disk is for other readers. It is never parsed here, so it can neither change
    how the numbers are read nor name a codec that runs code.
    """

    def __init__(
        self,
        folder: Path,
        dimensions: Sequence[str],
        shape: Sequence[int],
        chunks: Sequence[int],
        dtype: str,
    ) -> None:
        self._folder, self._rank = folder, len(shape)
        self._document: dict[str, Any] = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(shape),
            "data_type": dtype,
            "dimension_names": list(dimensions),
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunks)}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            # Other readers then see a missing chunk as NaN, not as a number.
            "fill_value": {"float64": "NaN", "complex128": ["NaN", "NaN"], "int64": -1}[dtype],
            "codecs": [
                {"name": "bytes", "configuration": {"endian": "little"}},
                {"name": "zstd", "configuration": {"level": 1, "checksum": False}},
                {"name": "crc32c"},
            ],
            "attributes": {},
        }
        with zarr.config.set({"array.write_empty_chunks": True}):
            self._array = zarr.Array.from_dict(StorePath(LocalStore(folder)), self._document)

    def describe(self) -> None:
        write_document(self._folder, self._document)

    def file(self, chunk: Sequence[int]) -> Path:
        position = [*chunk, *[0] * (self._rank - len(chunk))]
        return self._folder / ".".join(["c", *map(str, position)])

    def read(self, chunk: Sequence[int] = (), selection: Any = ...) -> NDArray[Any] | None:
        """The selected values of one chunk, or None if it is missing or damaged."""
        if not self.file(chunk).is_file():
            return None
        try:
            values = np.asarray(self._array[selection])
        except (ValueError, RuntimeError):
            return None
        return values if np.isfinite(values).all() else None

    def write(self, values: NDArray[Any], chunk: Sequence[int] = (), selection: Any = ...) -> None:
        # zarr would first read a chunk that it fills only in part, and fail on a damaged one.
        self.file(chunk).unlink(missing_ok=True)
        self._array[selection] = values


def keep_array(folder: Path, dimensions: Sequence[str], values: NDArray[Any]) -> None:
    """Store a small array as one chunk, unless it is there and sound."""
    array = CheckedArray(folder, dimensions, values.shape, values.shape, values.dtype.name)
    array.describe()
    if array.read() is None:
        array.write(values)
