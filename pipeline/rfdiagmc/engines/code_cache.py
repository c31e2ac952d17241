"""Keeps machine code between runs, in files that are named by all that the code depends on.

Numba's own cache cannot be used: it finds code through an index that it writes first and without
a lock, so a failed or a simultaneous write hands one function the code of another. Here there is
no index, and a file whose checksum does not hold for its name is never loaded.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from platformdirs import user_cache_path

from rfdiagmc.notices import notify

FOLDER_VARIABLE = "RFDIAGMC_CACHE_DIR"


def load(key: str) -> bytes | None:
    """What was saved under this key, or None if it is missing or damaged."""
    try:
        content = _file(key).read_bytes()
    except (OSError, RuntimeError):
        return None
    checksum, code = content[:32], content[32:]
    return code if checksum == _checksum(key, code) else None


def save(key: str, code: bytes) -> None:
    draft = None
    try:
        file = _file(key)
        file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = file.with_suffix(f".{uuid4().hex}.partial")
        draft.write_bytes(_checksum(key, code) + code)
        draft.replace(file)
    except (OSError, RuntimeError) as error:  # the second, where a user has no home
        notify(
            f"Compiled code cannot be cached ({getattr(error, 'strerror', error)}), so each "
            f"process compiles its own; set {FOLDER_VARIABLE} to a folder that can be written"
        )
        if draft:
            with suppress(OSError):
                draft.unlink()


def _file(key: str) -> Path:
    chosen = os.environ.get(FOLDER_VARIABLE) or os.environ.get("NUMBA_CACHE_DIR")
    folder = Path(chosen) if chosen else user_cache_path("rfdiagmc")
    return folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.code"


def _checksum(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + b"\0" + code).digest()
