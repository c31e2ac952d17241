"""Real-frequency diagrammatic Monte Carlo."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rfdiagmc.errors import AccuracyWarning, InputError, RunError, RunInterrupted
from rfdiagmc.version import __version__

if TYPE_CHECKING:
    from rfdiagmc import diagrams, integrals, plots
    from rfdiagmc.execution.launcher import run
    from rfdiagmc.execution.merging import merge
    from rfdiagmc.execution.scans import scan
    from rfdiagmc.execution.verification import verify
    from rfdiagmc.exports.files import export
    from rfdiagmc.results.arrays import resum
    from rfdiagmc.results.estimate import Estimate
    from rfdiagmc.results.result import Result, open_result
    from rfdiagmc.results.scan import Scan, open_scan

__all__ = [
    "AccuracyWarning",
    "Estimate",
    "InputError",
    "Result",
    "RunError",
    "RunInterrupted",
    "Scan",
    "__version__",
    "diagrams",
    "export",
    "integrals",
    "merge",
    "open_result",
    "open_scan",
    "plots",
    "resum",
    "run",
    "scan",
    "verify",
]

# Imported on first use: the stack takes seconds to load, and `--help` needs none of it.
_HOMES = {
    "Estimate": "results.estimate",
    "resum": "results.arrays",
    "Result": "results.result",
    "Scan": "results.scan",
    "open_scan": "results.scan",
    "scan": "execution.scans",
    "export": "exports.files",
    "merge": "execution.merging",
    "open_result": "results.result",
    "run": "execution.launcher",
    "verify": "execution.verification",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
