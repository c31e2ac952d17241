"""The analyses that a store offers."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rfdiagmc.arguments import real_number
from rfdiagmc.engines.closed_form.assembly import datasets
from rfdiagmc.engines.closed_form.assembly.series import Assembly
from rfdiagmc.errors import InputError
from rfdiagmc.numerics.jackknife import Array, summarised
from rfdiagmc.paper import shift_average
from rfdiagmc.properties import by_order
from rfdiagmc.properties.checks import check_peaks, check_roots, check_weight
from rfdiagmc.properties.gap_edges import gap_edges
from rfdiagmc.results.choices import Points, check_thermodynamics, chosen_response
from rfdiagmc.results.estimate import Estimate
from rfdiagmc.results.request import UNIT_U, Request
from rfdiagmc.results.source import Source
from rfdiagmc.store.store import Store

Resum = bool | Mapping[str, Any]


def open_result(store: str | os.PathLike[str]) -> "Result":
    """Open a store, finished or not, and check every chunk of it."""
    return Result(Store.open(Path(store)))


class Result:
    """A store as it was when opened; `run` and `open_result` make one.

    Each method returns a dataset in which an estimate `x` has its standard error `x_error`.
    `U` is a number, or a list for a dimension `U`. Frequencies are the first `matsubara` ones,
    or `omega` + i·`eta`, or `omega` with a `window` in real time, or that `time` itself. With
    `eta=0` they are unbroadened, at a `resolution` that is a multiple of the run's energy step.
    `k` and `delta_mu` choose among the stored values. docs/results.md describes the variables.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._finished = store.finished

    @property
    def path(self) -> Path:
        return self._store.path

    @property
    def finished(self) -> bool:
        """Whether all is stored. If not, an order that no seed has completed is NaN."""
        return self._finished

    def __repr__(self) -> str:
        manifest = self._store.manifest
        size, identity = "×".join(map(str, manifest.size)), manifest.identity
        method, bands = identity["sampling.method"], identity.get("model.bands", manifest.orbitals)
        momenta = "the zone" if manifest.scope.k_grids else f"{len(manifest.scope.k)} k"
        return (
            f"<rfdiagmc.Result {self.path}{'' if self.finished else ' (unfinished)'}\n"
            f"  {size + ' lattice' if size else 'finite system'}, {bands} orbital(s), "
            f"T = {identity['model.temperature']:g}\n"
            f"  {identity['series.kind']} series to order {manifest.scope.max_order}, "
            f"{len(manifest.scope.delta_mu)} δμ, {momenta}, "
            + (
                "full sum>"
                if method == "full"
                else f"{len(manifest.scope.replicas)} seeds ({method})>"
            )
        )

    def estimate(self, U: ArrayLike | None = None) -> Estimate:
        """The best answers that the store supports, at the run file's U unless one is given."""
        couplings = self._store.manifest.analysis.U
        return Estimate(self._source(), np.squeeze(couplings).tolist() if U is None else U)

    def self_energy(
        self,
        U: ArrayLike = UNIT_U,
        *,
        matsubara: int | None = None,
        omega: ArrayLike | None = None,
        eta: float | None = None,
        window: float | None = None,
        resolution: float | None = None,
        pole_order: int | None = None,
        time: ArrayLike | None = None,
        k: Points | None = None,
        delta_mu: ArrayLike | None = None,
    ) -> xr.Dataset:
        """Σ order by order; with `pole_order`, only the part from poles of that order."""
        request = Request(self._source(), U, k=k, delta_mu=delta_mu)
        where = {"matsubara": matsubara, "omega": omega, "time": time, "pole_order": pole_order}
        selection = request.at(**where, eta=eta, window=window, resolution=resolution)
        request.check_smooth(selection)
        return request.labelled(by_order.self_energy(request.series, selection), selection)

    def density(self, U: ArrayLike = UNIT_U) -> xr.Dataset:
        """The density per spin order by order, and where known the true μ and the `electrons`."""
        request = Request(self._source(), U)
        return request.labelled(by_order.density(request.series, request.local), request.local)

    def ionisation(self) -> xr.Dataset:
        """A molecule's first ionisation energy and electron affinity, through each order."""
        request = Request(self._source(), self._store.calculation.coupling)
        edges = gap_edges(request.series, request.local)
        return request.labelled(summarised(**edges.energies), request.local)

    def chemical_potential(self, density: float, U: ArrayLike = UNIT_U) -> xr.Dataset:
        """The chemical potential at which each order gives this density per spin and orbital."""
        request = Request(self._source(), U)
        if not 0 < (wanted := real_number("density", density)) < 1:
            raise InputError(f"density is per spin and orbital, between 0 and 1, not {density}")
        if self._store.calculation.hartree_fock:
            raise InputError(
                "a Hartree–Fock start belongs to one density: run with model.filling, "
                "and read `mu` from density()"
            )
        if self._store.manifest.scope.density_order < 1:
            raise InputError("this needs the density to first order: run with max_order = 2")
        data = datasets.chemical_potential(Assembly(self._store), request.local, wanted)
        check_roots(self._store.calculation, next(iter(data.values())), request.local, wanted)
        return request.labelled(data, request.local, density=wanted)

    def resummed(
        self,
        U: ArrayLike = UNIT_U,
        *,
        omega: ArrayLike | None = None,
        eta: float | None = None,
        window: float | None = None,
        matsubara: int | None = None,
        resolution: float | None = None,
        orders: Sequence[int] | None = None,
        delta_mu_star: ArrayLike | Callable[[Array], ArrayLike] | None = None,
        width: float | None = None,
        k: Points | None = None,
    ) -> xr.Dataset:
        """Σ averaged over δμ, with a Gaussian of this `width` around δμ*(ω).

        δμ* follows the least spread between the lowest and highest of `orders`, by default the
        top three. `delta_mu_star` gives it instead: as a number, a function, or values on
        `omega`. With `matsubara`, Σ is carried there from the real axis at `eta`.
        """
        request = Request(self._source(), U, k=k)
        options = {"orders": orders, "delta_mu_star": delta_mu_star, "width": width}
        frequencies: dict[str, Any] = {"matsubara": matsubara, "omega": omega}
        frequencies |= {"eta": eta, "window": window, "resolution": resolution}
        with request.resumming(options, **frequencies) as (resummation, selection):
            data = request.labelled(shift_average.resummed(resummation, selection), selection)
        smoothing = {"eta": eta or 0.0} | ({"window": window} if window else {})
        return data.assign_attrs(
            smoothing, orders=list(resummation.orders), width=resummation.width
        )

    def green_function(
        self,
        U: ArrayLike = UNIT_U,
        *,
        matsubara: int | None = None,
        omega: ArrayLike | None = None,
        eta: float | None = None,
        window: float | None = None,
        resolution: float | None = None,
        resummed: Resum = False,
        path: Points | None = None,
        k: Points | None = None,
        delta_mu: ArrayLike | None = None,
    ) -> xr.Dataset:
        """G from Σ through each order, and on the real axis the spectral function A = −Im G/π.

        `resummed` is True, or a dict of the last three arguments of `resummed`, to use that Σ.
        `path`, such as ["Γ", "X", "M", "Γ"], puts the stored momenta in its order.
        """
        request = Request(self._source(), U, k=k, path=path, delta_mu=delta_mu)
        frequencies: dict[str, Any] = {"matsubara": matsubara, "omega": omega}
        frequencies |= {"eta": eta, "window": window, "resolution": resolution}
        with request.summable(resummed, **frequencies) as (source, selection):
            data = by_order.green_function(source, self._store.calculation.model, selection)
        return request.labelled(data, selection, resummed=int(resummed is not False))

    def quasiparticle(
        self,
        U: ArrayLike = UNIT_U,
        *,
        eta: float | None = None,
        window: float | None = None,
        resolution: float | None = None,
        resummed: Resum = False,
        path: Points | None = None,
        k: Points | None = None,
        delta_mu: ArrayLike | None = None,
    ) -> xr.Dataset:
        """The weight Z = (1 − ∂_ω Re Σ)⁻¹ and the scattering rate −Z Im Σ, at ω = 0 + i·eta."""
        request = Request(self._source(), U, k=k, path=path, delta_mu=delta_mu)
        origin = request.at(omega=0.0, eta=eta, window=window, resolution=resolution)

        def at(spacing: float) -> xr.Dataset:
            step = 1e-3 * origin.frequency.width or spacing
            sharp = origin.frequency.is_unbroadened
            smoothing = {"eta": eta, "window": window, "resolution": step if sharp else None}
            with request.summable(resummed, omega=[-step, 0, step], **smoothing) as (source, three):
                return by_order.quasiparticle(source, three)

        data = at(origin.frequency.resolution)
        if origin.frequency.is_unbroadened:
            check_weight(data.weight, at(2 * origin.frequency.resolution).weight, origin.frequency)
        return request.labelled(data, origin, eta=eta or 0.0, resummed=int(resummed is not False))

    def susceptibility(
        self,
        operator: str,
        U: ArrayLike = UNIT_U,
        *,
        matsubara: int | None = None,
        omega: ArrayLike | None = None,
        eta: float | None = None,
        window: float | None = None,
        time: ArrayLike | None = None,
        q: Points | None = None,
        path: Points | None = None,
        axis: str | None = None,
        delta_mu: ArrayLike | None = None,
    ) -> xr.Dataset:
        """χ of "spin", "charge", "pair" or "current", order by order from 0.

        The Matsubara frequencies start at ν = 0, with the isothermal value. The current is along
        `axis`, by default "x". docs/response.md has the definitions.
        """
        source = self._source()
        response = chosen_response(source.series, operator, axis)
        where: dict[str, Any] = {"k": q, "path": path, "delta_mu": delta_mu}
        request = Request(source, U, **where, response=response)
        selection = request.at(matsubara=matsubara, omega=omega, time=time, eta=eta, window=window)
        if selection.frequency.is_unbroadened:
            raise InputError("the terms of χ need eta > 0 or window=; its estimate needs neither")
        data = by_order.susceptibility(response, selection)
        check_peaks(data, "chi_interpolation")
        return request.labelled(data, selection, operator=response.name)

    def thermodynamics(self, U: ArrayLike = UNIT_U) -> xr.Dataset:
        """Double occupancy, energies, entropy, μ and compressibility, through each order from 0."""
        check_thermodynamics((source := self._source()).series)
        request = Request(source, U)
        return request.labelled(
            by_order.thermodynamics(request.series, request.local), request.local
        )

    def diagrams(
        self,
        order: int,
        insertions: int = 0,
        *,
        matsubara: int | None = None,
        omega: ArrayLike | None = None,
        eta: float | None = None,
        window: float | None = None,
        resolution: float | None = None,
        pole_order: int | None = None,
        time: ArrayLike | None = None,
        k: Points | None = None,
        delta_mu: ArrayLike | None = None,
    ) -> xr.Dataset:
        """D_{N,L} for N = `order` and L = `insertions`: by topology if so stored, else summed."""
        request = Request(self._source(), self._store.calculation.coupling, k=k, delta_mu=delta_mu)
        where = {"matsubara": matsubara, "omega": omega, "time": time, "pole_order": pole_order}
        selection = request.at(**where, eta=eta, window=window, resolution=resolution)
        data = datasets.diagrams(Assembly(self._store), selection, order, insertions)
        return request.labelled(data, selection, order=order, insertions=insertions)

    def _source(self) -> Source:
        """Anew for each call, so that no amplitudes stay in memory between calls."""
        return Source.stored(self._store)
