"""The launcher. It imports the numerical stack only once it knows that it needs it."""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from rfdiagmc.cli.parser import parser
from rfdiagmc.errors import InputError, RunError
from rfdiagmc.progress import showing

FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130


class NotConvergedError(Exception):
    """A command has reported and drawn all that it should, of a loop that has not converged."""


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # Greek letters must not crash an ASCII terminal
            stream.reconfigure(errors="backslashreplace")
    try:
        options = parser().parse_args(arguments)
        module = "workflows" if options.command == "init" else "commands"
        with warnings.catch_warnings(), showing(not options.quiet):
            warnings.showwarning = _show_warning
            getattr(import_module(f"rfdiagmc.cli.{module}"), options.command)(options)
    except InputError as error:
        return _fail(error, BAD_INPUT)
    except (RunError, OSError, MemoryError) as error:
        return _fail(error, FAILED)
    except NotConvergedError as error:
        return _fail(error, NOT_CONVERGED)
    except KeyboardInterrupt as error:
        return _fail(str(error) or "interrupted", INTERRUPTED)
    return 0


def _fail(error: object, code: int) -> int:
    print("rfdiagmc:", " ".join(str(error).splitlines()), file=sys.stderr)
    return code


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"rfdiagmc: warning: {message}", file=sys.stderr)
