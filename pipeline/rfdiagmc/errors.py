"""The errors and the warning that the package raises on purpose."""

__all__ = ["AccuracyWarning", "InputError", "RunError", "RunInterrupted"]


class InputError(ValueError):
    """A run file, an input file, a store or an argument cannot be used as it is."""


class RunError(RuntimeError):
    """A run could not go on. What it had finished is in the store."""


class RunInterrupted(KeyboardInterrupt):
    """A signal stopped a run. What it had finished is in the store."""


class AccuracyWarning(UserWarning):
    """A result is less reliable than its error bars say."""
