"""The analyses that the store of a DMFT loop offers."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rfdiagmc.dmft.closure import Closure
from rfdiagmc.dmft.loop import Iteration
from rfdiagmc.dmft.solution import dmft_functions
from rfdiagmc.engines.registry import open_store
from rfdiagmc.errors import InputError
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.properties.impurity import finished_orders
from rfdiagmc.properties.local_functions import LocalFunctions
from rfdiagmc.results.dmft_estimate import DmftEstimate
from rfdiagmc.results.estimate import Estimate
from rfdiagmc.results.impurity_result import ImpurityResult
from rfdiagmc.resummation.calibration import CALIBRATION
from rfdiagmc.resummation.impurity_fit import fitted_sigma
from rfdiagmc.store.loop_store import LoopStore
from rfdiagmc.store.manifest import Manifest
from rfdiagmc.store.store import Store

APPROXIMATION = (
    "The uncertainty is the distance from DMFT's own solution. DMFT takes Σ to be local, which on "
    "a lattice is an approximation, and the error of that is not included."
)
_COLUMNS = {
    "order": "order K of the impurity's series",
    "change": "change of Σ(ω), as a share of its peak",
    "mu": "chemical potential μ",
    "filling": "electrons a site, of both spins",
    "weight": "quasiparticle weight Z",
    "seconds": "wall time",
}


def closure_of(store: LoopStore) -> Closure:
    return Closure(store.lattice, store.model["omega"], store.record.energy)


def history_of(store: LoopStore) -> list[Iteration]:
    """Up to the first iteration that is damaged."""
    history, shape = [], store.record.arrays["omega"]
    for row in store.record.rows:
        given, found = (store.array(row.folder, x, shape) for x in ("given", "found"))
        if given is None or found is None:
            break
        history.append(Iteration(row.order, given, found, row.change, row.effort))
    return history


class LastIteration(Store):
    """The impurity's store on which a loop's answers rest. It stands for the whole loop."""

    def __init__(self, loop: LoopStore, manifest: Manifest) -> None:
        super().__init__(loop.path / loop.record.rows[-1].folder, manifest)
        self.loop = loop


class DmftResult(ImpurityResult):
    """Its series is that of the last iteration's impurity."""

    def __init__(self, loop: LoopStore, last: LastIteration | None = None) -> None:
        self._loop, self._last = loop, last

    @cached_property
    def _store(self) -> Any:  # type: ignore[override]
        if self._last:
            return self._last
        if not (rows := self._loop.record.rows):
            raise InputError(f"{self.path}: no iteration is finished yet; repeat the run")
        manifest = open_store(self.path / rows[-1].folder).manifest
        return LastIteration(self._loop, replace(manifest, analysis=self._loop.record.analysis))

    @property
    def path(self) -> Path:
        return self._loop.path

    @property
    def finished(self) -> bool:
        return self._loop.record.is_over

    @property
    def converged(self) -> bool:
        return self._loop.record.has_converged

    @property
    def state(self) -> str:
        return "converged" if self.converged else "NOT converged" if self.finished else "unfinished"

    @property
    def has_momenta(self) -> bool:
        return self._loop.lattice.band.hamiltonian is not None

    @property
    def has_transport(self) -> bool:
        band = self._loop.lattice.band
        return bool(self._loop.lattice.U and band.transport and band.transport[0].values.any())

    @property
    def _identity(self) -> dict[str, Any]:
        return self._loop.identity

    def __repr__(self) -> str:
        record, identity = self._loop.record, self._identity
        return (
            f"<rfdiagmc.Result {self.path}\n"
            f"  DMFT, U = {identity['model.U']:g}, T = {identity['model.temperature']:g}\n"
            f"  {self.state} after {len(record.rows)} iterations>"
        )

    def history(self) -> xr.Dataset:
        rows, record = self._loop.record.rows, self._loop.record
        columns = {
            name: ("iteration", [getattr(x, name) for x in rows], {"long_name": words})
            for name, words in _COLUMNS.items()
        }
        attributes = {"tolerance": record.tolerance, "converged": int(self.converged)}
        return xr.Dataset(columns, {"iteration": 1 + np.arange(len(rows))}, attributes)

    def spectrum_for(self, closure: Closure) -> Array:
        """The last one of Σ, as a start for another loop."""
        own, U = self._loop.lattice.U, closure.lattice.U
        spectrum = np.interp(
            closure.omega, self._loop.model["omega"], history_of(self._loop)[-1].found
        )
        # A symmetric loop must stay so, whatever its neighbour was.
        spectrum = (spectrum + spectrum[::-1]) / 2 if closure.lattice.is_half_filled else spectrum
        return spectrum * min((U / own) ** 2 if own else 0, 4)

    @property
    def _attributes(self) -> dict[str, Any]:
        filling = self._identity.get("model.filling")
        own = {"run_file": self._loop.record.run_file, "converged": int(self.converged)}
        return super()._attributes | own | ({} if filling is None else {"filling": filling})

    def estimate(self, U: ArrayLike | None = None) -> Estimate:
        closure, record = closure_of(self._loop), self._loop.record

        def functions() -> LocalFunctions:
            history = history_of(self._loop)
            if len(history) < len(record.rows) or not self._store.finished:
                raise InputError(
                    f"{self.path}: an iteration is damaged; repeat the run to restore it"
                )
            sigma = fitted_sigma(finished_orders(self._series), CALIBRATION, closure.omega)
            return dmft_functions(closure, sigma, history, self.converged, CALIBRATION)

        attributes = self._attributes | {"series": "dmft", "approximation": APPROXIMATION}
        shared = self._store.expansion, self._checked(U), str(self.path), attributes, CALIBRATION
        return DmftEstimate(closure, record.analysis, functions, *shared)
