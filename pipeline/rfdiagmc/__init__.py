"""Real-frequency diagrammatic Monte Carlo.

`run` computes a perturbation series into a store on disk, and returns a `Result`: the series
order by order. `Result.estimate` sums it into an `Estimate`: the answers with their uncertainty.
Both give xarray datasets.

Energies and the temperature are in any one unit, that of the run file, with k_B = ħ = 1. Times are
in its inverse. Momenta are k·a/π for each lattice vector a. A density is per spin.

Examples
--------
A rough run of a few seconds. The examples of all other functions go on from these names.

>>> import numpy as np
>>> import rfdiagmc
>>> config = {
...     "model": {"size": [8, 8], "t": 1.0, "temperature": 0.7, "filling": 0.8},
...     "series": {"max_order": 3, "delta_mu": [-0.3, 0.0, 0.3]},
...     "sampling": {"k": {"zone": 4}, "samples": 512, "seeds": 2, "energy_step": 0.25},
...     "response": {"operators": ["spin", "current"], "q": ["M"], "max_order": 2},
...     "analysis": {"U": 1.0},
... }
>>> result = rfdiagmc.run(config, "example.zarr", workers=0, quiet=True)
>>> answer = result.estimate()
>>> omega = np.linspace(-4, 4, 17)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rfdiagmc.errors import AccuracyWarning, InputError, RunError, RunInterrupted
from rfdiagmc.version import __version__

if TYPE_CHECKING:
    from rfdiagmc import diagrams, integrals, plots
    from rfdiagmc.execution.launcher import run
    from rfdiagmc.execution.merging import merge
    from rfdiagmc.execution.scans import scan
    from rfdiagmc.execution.solving import solve
    from rfdiagmc.execution.verification import verify
    from rfdiagmc.exports.files import export
    from rfdiagmc.results.arrays import resum
    from rfdiagmc.results.estimate import Estimate
    from rfdiagmc.results.opening import open_result
    from rfdiagmc.results.result import Result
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
    "solve",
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
    "solve": "execution.solving",
    "export": "exports.files",
    "merge": "execution.merging",
    "open_result": "results.opening",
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
