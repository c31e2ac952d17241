"""Keeps a second launcher out of a store."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from rfdiagmc.errors import InputError


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Hold the store's lock. The system releases it when the process dies, however it dies."""
    real = path.resolve()
    lock = FileLock(real.with_name(real.name + ".lock"), timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{path}: another launcher is running on this store") from None
    except OSError as error:
        raise InputError(f"{path}: cannot make a store here: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()
