"""What a process has had to fall back to, kept until the launcher can tell the user."""

from collections import deque

_pending: deque[str] = deque()
_seen: set[str] = set()


def notify(message: str) -> None:
    """Keep one line for the user, unless this process has had it before."""
    if message not in _seen:
        _seen.add(message)
        _pending.append(message)


def collect() -> list[str]:
    """The lines since the last call. Threads of one worker may call it at once."""
    lines = []
    while True:
        try:
            lines.append(_pending.popleft())
        except IndexError:
            return lines


def in_one_line(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
