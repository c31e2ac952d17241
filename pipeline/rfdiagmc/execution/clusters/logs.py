"""Finds in a worker's log why it ended."""

import os
import re
from pathlib import Path

_TAIL_BYTES = 65_536
_LONGEST_QUOTE = 300
# Python prints a chain of exceptions with the root first. These two come only from unwinding.
_EXCEPTION = re.compile(r"(?!\S*(Cancelled|Timeout)Error)([\w.]*(Error|Exception)|Fatal .*error): ")
_COMPLAINT = re.compile(r"error|killed|fault\b|not found|no such|denied|exceeded|timed out", re.I)


def tail(log: Path) -> str:
    """The end of a file, or nothing if it cannot be read."""
    try:
        with log.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
            return file.read().decode(errors="replace")
    except OSError:
        return ""


def cause(text: str) -> str:
    """The line of a log that best says what went wrong."""
    # The frames of a traceback are indented.
    lines = [line for line in text.splitlines() if line[:1].strip()]
    exceptions = [line for line in lines if _EXCEPTION.match(line)]
    complaints = [line for line in lines if _COMPLAINT.search(line)]
    others = [line for line in text.splitlines() if line.strip() and " - INFO - " not in line]
    best = exceptions[:1] or complaints[-1:] or others[-1:] or [""]
    return " ".join(best[0].split())[:_LONGEST_QUOTE]
