"""Keeps a second launcher out of a store."""

import errno
import os
import re
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from rfdiagmc.errors import InputError

_HELD = (errno.EACCES, errno.EAGAIN)
_REMOVED = (errno.ENOENT, errno.ESTALE)
_ATTEMPTS = 100


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Hold the store's lock. The system releases it when the process dies, however it dies.

    Where the file system has no locks, a file that names this process stands in for one.
    """
    real = path.resolve()
    lock = real.with_name(real.name + ".lock")
    with ExitStack() as stack:
        try:
            lock.parent.mkdir(parents=True, exist_ok=True)
            for _ in range(_ATTEMPTS):
                if stack.enter_context(_attempt(lock, path)):
                    break
                stack.close()
            else:
                raise InputError(f"{path}: cannot be locked, as {lock} keeps being replaced")
        except OSError as error:
            raise InputError(f"{path}: cannot make a store here: {error.strerror}") from None
        yield


@contextmanager
def _attempt(lock: Path, store: Path) -> Iterator[bool]:
    """Whether the lock was won. It is not if its last holder removed the file that we opened."""
    with ExitStack() as stack:
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        if sys.platform == "win32":  # where a file can only go once nobody has it open
            stack.callback(_remove, lock)
        stack.callback(os.close, descriptor)
        try:
            stack.enter_context(_system_lock(descriptor))
            won = _still_names(lock, descriptor)
        except OSError as error:
            if error.errno in _HELD:
                raise InputError(f"{store}: another launcher is running on this store") from None
            if won := error.errno not in _REMOVED:
                stack.enter_context(_claim(lock, store))
        if won:
            # Before the lock is released, or the file might be the next launcher's by then.
            stack.callback(_remove, lock)
        yield won


def _still_names(lock: Path, descriptor: int) -> bool:
    # Opened anew, since NFS may answer a stat from its cache.
    with lock.open("rb") as file:
        return os.path.sameopenfile(file.fileno(), descriptor)


def _remove(lock: Path) -> None:
    """A file with content is someone else's. One that stays behind does no harm."""
    with suppress(OSError):
        if not lock.stat().st_size:
            lock.unlink()


@contextmanager
def _system_lock(descriptor: int) -> Iterator[None]:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        try:
            yield
        finally:
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        try:
            yield
        finally:
            # Closing is not enough if the process has forked.
            with suppress(OSError):  # NFS may have forgotten a removed file
                fcntl.flock(descriptor, fcntl.LOCK_UN)


@contextmanager
def _claim(lock: Path, store: Path) -> Iterator[None]:
    """Each launcher makes its own file before it looks for others, so two cannot both miss."""
    here = socket.gethostname()
    mine = lock.with_name(f"{lock.name}.{os.getpid()}@{here}")
    try:
        mine.touch(exist_ok=False)
    except FileExistsError:
        raise _claimed(store, mine, os.getpid(), here) from None
    try:
        for claim in list(lock.parent.iterdir()):
            owner = re.fullmatch(rf"{re.escape(lock.name)}\.(\d+)@(.+)", claim.name)
            if owner and claim != mine:
                pid, host = int(owner[1]), owner[2]
                if host != here or _is_running(pid):
                    raise _claimed(store, claim, pid, host)
                claim.unlink(missing_ok=True)
        yield
    finally:
        mine.unlink(missing_ok=True)


def _claimed(store: Path, claim: Path, pid: int, host: str) -> InputError:
    return InputError(
        f"{store}: another launcher, process {pid} on {host}, has claimed this store, on a file "
        f"system without flock; if that launcher is gone, delete {claim}"
    )


def _is_running(pid: int) -> bool:
    import psutil  # type: ignore[import-untyped]

    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)
