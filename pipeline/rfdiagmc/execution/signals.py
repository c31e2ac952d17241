"""The signals that stop a run."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_HANGUP = getattr(signal, "SIGHUP", None)  # Windows has none


@contextmanager
def interruptible() -> Iterator[None]:
    """Let SIGTERM, which batch systems send first, and SIGHUP stop a run as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    stopping = False

    def stop(number: int, _: FrameType | None) -> None:
        nonlocal stopping
        if number == _HANGUP:
            _discard_output_to_a_lost_terminal()
            # Both the shell and the terminal send one; the second is no call to hurry.
            if stopping:
                return
        stopping = True
        raise KeyboardInterrupt

    stops = [signal.SIGINT, signal.SIGTERM]
    # Under nohup it is ignored, and must stay so.
    if _HANGUP and signal.getsignal(_HANGUP) == signal.SIG_DFL:
        stops.append(_HANGUP)
    previous = [signal.signal(number, stop) for number in stops]
    try:
        yield
    finally:
        for number, handler in zip(stops, previous, strict=True):
            signal.signal(number, handler)


def _discard_output_to_a_lost_terminal() -> None:
    """Or else each line that is printed on the way out would raise an error."""
    for descriptor in (1, 2):
        try:
            os.write(descriptor, b"")
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
