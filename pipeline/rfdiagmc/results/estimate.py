"""The answers that a store supports."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rfdiagmc.arguments import real_values
from rfdiagmc.assembly.blocks import Selection
from rfdiagmc.assembly.frequencies import Frequencies
from rfdiagmc.errors import InputError, warn
from rfdiagmc.estimation import answers
from rfdiagmc.estimation.advice import advice
from rfdiagmc.estimation.estimator import Estimator
from rfdiagmc.estimation.free_systems import is_cluster
from rfdiagmc.results.choices import Points
from rfdiagmc.results.request import Request
from rfdiagmc.store.store import Store

UNRELIABLE = "the estimate is not reliable"


class Estimate:
    """The best answers at some U, with all sources of error; `Result.estimate` makes one.

    In its datasets each `x` has its standard error `x_error`, and `x_uncertainty`: the distance
    from the exact answer that is not exceeded at nine points of ten, wherever `reliable` is true.
    With `omega` alone it aims at ω + i0. Given `window` or `eta`, it aims at the exact function
    smoothed in that way. docs/estimate.md describes the variables.
    """

    def __init__(self, store: Store, U: ArrayLike) -> None:
        real_values("U", U)
        self._store, self._U = store, U
        self._latest: tuple[object, Estimator] | None = None

    def __repr__(self) -> str:
        return f"<rfdiagmc.Estimate of {self._store.path} at U = {self._U!r}>"

    def self_energy(
        self,
        *,
        matsubara: int | None = None,
        omega: ArrayLike | None = None,
        eta: float | None = None,
        window: float | None = None,
        path: Points | None = None,
        k: Points | None = None,
    ) -> xr.Dataset:
        """Σ, its instantaneous part, the density per spin, and μ."""
        request = Request(self._store, self._U, k=k, path=path)
        return self._answered(answers.self_energy, "sigma", request, matsubara, omega, eta, window)

    def green_function(
        self,
        *,
        matsubara: int | None = None,
        omega: ArrayLike | None = None,
        eta: float | None = None,
        window: float | None = None,
        path: Points | None = None,
        k: Points | None = None,
    ) -> xr.Dataset:
        """G, and on the real axis the spectral function A = −Im G/π."""
        request = Request(self._store, self._U, k=k, path=path)
        return self._answered(
            answers.green_function, "green", request, matsubara, omega, eta, window
        )

    def quasiparticle(
        self,
        *,
        eta: float | None = None,
        window: float | None = None,
        path: Points | None = None,
        k: Points | None = None,
    ) -> xr.Dataset:
        """The weight Z = (1 − ∂_ω Re Σ)⁻¹ and the scattering rate −Z Im Σ, at ω = 0."""
        request = Request(self._store, self._U, k=k, path=path)
        omega = 1e-4 * self._store.calculation.model.temperature * np.arange(-1, 2)
        name = "scattering_rate"
        return self._answered(answers.quasiparticle, name, request, None, omega, eta, window)

    def _answered(
        self,
        stage: Callable[[Estimator, Frequencies], xr.Dataset],
        name: str,
        request: Request,
        matsubara: Any,
        omega: Any,
        eta: Any,
        window: Any,
    ) -> xr.Dataset:
        if (matsubara is None) == (omega is None):
            raise InputError("give either matsubara= (how many) or omega=")
        calculation, seeds = self._store.calculation, len(self._store.manifest.scope.replicas)
        eta = 0.0 if omega is not None and eta is None else eta
        selection = request.at(matsubara=matsubara, omega=omega, eta=eta, window=window)
        cluster = is_cluster(calculation.model)
        sharp_lines = cluster and selection.frequency.is_unbroadened
        if sharp_lines:
            eta = self._store.manifest.analysis.eta or calculation.model.temperature
            selection = request.at(omega=omega, eta=eta)
        pieces = []
        for estimator in self._estimators(request, selection):
            pieces.append(stage(estimator, selection.frequency))
        data, order = xr.concat(pieces, "U", data_vars="all"), estimator.orders[-1]
        if sharp_lines:
            data["reliable"] &= False
            warn(
                "a finite system's spectrum is a set of sharp lines, and needs eta= or window=; "
                f"this one has eta={eta:g}, and is marked as not reliable"
            )
        elif not data.reliable.all():
            warn(
                f"{UNRELIABLE} at {int((~data.reliable).sum())} of "
                f"{data.reliable.size} points; see `reliable`, and the attribute `advice`"
            )
        return request.labelled(
            data,
            selection,
            eta=0.0 if matsubara else selection.frequency.eta,
            order=order,
            system="finite" if cluster else "infinite lattice",
            advice=advice(data, name, calculation, order, seeds),
        )

    def _estimators(self, request: Request, selection: Selection) -> Iterator[Estimator]:
        """One for each U. The latest is kept, as Σ, G and Z are often asked for in a row."""
        frequencies = selection.frequency
        for U in selection.U:
            key = (U, selection.k, frequencies.window, frequencies.eta)
            if self._latest is None or self._latest[0] != key:
                self._latest = key, Estimator(request.series, replace(selection, U=(U,)))
            yield self._latest[1]
