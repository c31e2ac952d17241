"""The errors and the warning that the package raises on purpose."""

import inspect
import warnings
from pathlib import Path

__all__ = ["AccuracyWarning", "InputError", "RunError", "RunInterrupted"]


class InputError(ValueError):
    """A run file, an input file, a store or an argument cannot be used as it is."""


class RunError(RuntimeError):
    """A run could not go on. What it had finished is in the store."""


class RunInterrupted(KeyboardInterrupt):
    """A signal stopped a run. What it had finished is in the store."""


class AccuracyWarning(UserWarning):
    """A result is less reliable than its error bars say."""


def warn(message: str) -> None:
    """An `AccuracyWarning` that points at the user's line."""
    package, frame, level = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)
