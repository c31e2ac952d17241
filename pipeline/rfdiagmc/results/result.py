"""The analyses that a store offers."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rfdiagmc.arguments import real_number
from rfdiagmc.engines.closed_form.assembly import datasets
from rfdiagmc.errors import InputError
from rfdiagmc.numerics.jackknife import Array, summarised
from rfdiagmc.paper import shift_average
from rfdiagmc.progress import staged
from rfdiagmc.properties import by_order
from rfdiagmc.properties.checks import check_peaks, check_roots, check_weight
from rfdiagmc.properties.gap_edges import gap_edges
from rfdiagmc.results.choices import Points, check_thermodynamics, chosen_response
from rfdiagmc.results.estimate import Estimate
from rfdiagmc.results.request import UNIT_U, Request
from rfdiagmc.results.source import Source
from rfdiagmc.store.store import Store

Resum = bool | Mapping[str, Any]


class Result:
    """A store as it was when opened: the series order by order. `run` and `open_result` make one.

    Each method returns a dataset in which `x` has its standard error `x_error`, from the noise
    alone. The methods share these arguments:

    `U`
        The interaction, or a list for a dimension `U`. Left out, it is 1. If the model has an
        interaction of its own, it is a factor on that.
    `matsubara`, `omega`, `time`
        Give one: so many Matsubara frequencies, along `n`; real frequencies from the Fermi level,
        with `eta` or `window`; or real times from 0.
    `eta`
        Evaluate at ω + i·eta. With 0 the result is not broadened.
    `window`
        Keep the real times before this one, and drop the later ones smoothly.
    `resolution`
        With ``eta=0``, the step in energy: a multiple of the run's `energy_step`.
    `k`, `path`
        Momenta, by name or in units of π, as in ``["X", [0.5, 1]]``; or the corners of a path, as
        in ``["G", "X", "M"]``. By default all that are stored. A zone run takes any.
    `delta_mu`
        Some of the stored shifts δμ of the starting point; by default all.

    With `series.matsubara_order`, the terms at Matsubara frequencies, the density and the
    thermodynamics go up to that order. Those of spin and charge end one order lower.

    An impurity has `estimate`, `self_energy`, `green_function`, `quasiparticle`, `density` and
    `thermodynamics`, and refuses the rest. Its `U` is the model's, and may be left out. It has no
    `k` or `delta_mu`, and on the real axis it needs `window` or `eta`.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._finished = store.finished

    @property
    def path(self) -> Path:
        """The store's folder."""
        return self._store.path

    @property
    def finished(self) -> bool:
        """Whether all is stored. If not, an order that no seed has completed is NaN."""
        return self._finished

    @property
    def converged(self) -> bool:
        """Whether a DMFT loop has met its tolerance. It is true of any other run."""
        return True

    @property
    def _identity(self) -> dict[str, Any]:
        return self._store.identity

    def history(self) -> xr.Dataset:
        """The iterations of a DMFT loop.

        Returns
        -------
        Dataset
            Along `iteration`: the `order` of its series, the `change` of Σ(ω) as a share of its
            peak, `mu`, `filling`, the quasiparticle `weight`, and the `seconds` that it took.

        Examples
        --------
        >>> bethe = {"density_of_states": {"shape": "semicircle", "half_width": 1}}
        >>> loop = {"model": bethe | {"U": 0.5, "filling": 1, "temperature": 0.2}}
        >>> loop |= {"series": {"max_order": 2}, "dmft": {"tolerance": 0.1}}
        >>> loop["sampling"] = {"samples": 500, "seeds": 2}
        >>> rfdiagmc.run(loop, "loop.zarr", workers=0, quiet=True).history().change.dims
        ('iteration',)
        """
        raise InputError("only a run with [dmft] has a history of iterations")

    def __repr__(self) -> str:
        manifest = self._store.manifest
        size, identity = "×".join(map(str, manifest.size)), manifest.identity
        method, bands = identity["sampling.method"], identity.get("model.bands", manifest.orbitals)
        longer = f" ({x} at Matsubara frequencies)" if (x := manifest.scope.matsubara_order) else ""
        how = "full sum" if method == "full" else f"{len(manifest.scope.replicas)} seeds ({method})"
        momenta = "the zone" if manifest.scope.k_grids else f"{len(manifest.scope.k)} k"
        return (
            f"<rfdiagmc.Result {self.path}{'' if self.finished else ' (unfinished)'}\n"
            f"  {size + ' lattice' if size else 'finite system'}, {bands} orbital(s), "
            f"T = {identity['model.temperature']:g}\n"
            f"  {identity['series.kind']} series to order {manifest.scope.max_order}{longer}, "
            f"{len(manifest.scope.delta_mu)} δμ, {momenta}, "
            f"{how}>"
        )

    def estimate(self, U: ArrayLike | None = None) -> Estimate:
        """Sum the series into the best answers that the store supports.

        Parameters
        ----------
        U
            The interaction, or a list of them; by default the run file's.

        Returns
        -------
        Estimate
            It computes nothing until one of its methods is called.

        Examples
        --------
        >>> result.estimate(U=[0.5, 1.0]).thermodynamics().U.values.tolist()
        [0.5, 1.0]
        """
        couplings = self._store.manifest.analysis.U
        return Estimate(self._source(), np.squeeze(couplings).tolist() if U is None else U)

    @staged("Summing the self-energy")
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
        """The self-energy Σ, order by order.

        Parameters
        ----------
        U, matsubara, omega, eta, window, resolution, time, k, delta_mu
            See `Result`.
        pole_order
            Keep only the part from poles of this order.

        Returns
        -------
        Dataset
            `term` (one order alone) and `sigma` (through that order), in energy, or energy² against
            time. `static_term` and `static` are the instantaneous part, which those leave out.
            `acausal` marks Im Σ > 0.

        Examples
        --------
        >>> result.self_energy(U=1.0, omega=omega, window=2, k="X").term.dims
        ('order', 'delta_mu', 'k', 'omega')
        """
        source = self._source(imaginary=matsubara is not None and pole_order is None)
        request = Request(source, U, k=k, delta_mu=delta_mu)
        where = {"matsubara": matsubara, "omega": omega, "time": time, "pole_order": pole_order}
        selection = request.at(**where, eta=eta, window=window, resolution=resolution)
        request.check_smooth(selection)
        return request.labelled(by_order.self_energy(request.series, selection), selection)

    @staged("Summing the density")
    def density(self, U: ArrayLike = UNIT_U) -> xr.Dataset:
        """The density, order by order from 0.

        Parameters
        ----------
        U
            See `Result`.

        Returns
        -------
        Dataset
            `term` and `density`, per spin. Where they are known, the true `mu`, and the `electrons`
            of both spins and all orbitals.

        Examples
        --------
        >>> result.density(U=1.0).density.sel(order=2).values.round(3).tolist()
        [0.4, 0.4, 0.4]
        """
        request = Request(self._source(imaginary=True), U)
        return request.labelled(by_order.density(request.series, request.local))

    @staged("Summing the ionisation energy")
    def ionisation(self) -> xr.Dataset:
        """A molecule's first ionisation energy and electron affinity, through each order.

        Returns
        -------
        Dataset
            `ionisation_energy` and `electron_affinity`, in the unit of the model's integrals.

        Examples
        --------
        With the `molecule` of `Estimate.ionisation`:

        >>> molecule.ionisation().ionisation_energy.dims
        ('order',)
        """
        request = Request(self._source(), self._store.expansion.coupling)
        edges = gap_edges(request.series, request.local)
        return request.labelled(summarised(**edges.energies))

    @staged("Summing the chemical potential")
    def chemical_potential(self, density: float, U: ArrayLike = UNIT_U) -> xr.Dataset:
        """The chemical potential for a density, in the bare or the Hartree series.

        It holds only within about T of the run's own μ.

        Parameters
        ----------
        density
            Per spin and orbital, between 0 and 1.
        U
            See `Result`.

        Returns
        -------
        Dataset
            `mu` at which each order gives that density; in the Hartree series also `mu_tilde`.

        Examples
        --------
        >>> atom = {"model": {"band": [0.0], "temperature": 1, "mu": 0.4}}
        >>> atom["series"] = {"max_order": 2, "delta_mu": [0.4]}
        >>> atom["sampling"] = {"k": [[0]], "method": "full"}
        >>> bare = rfdiagmc.run(atom, "atom.zarr", workers=0, quiet=True)
        >>> round(bare.chemical_potential(0.5, U=0.8).mu.item(), 3)
        0.4
        """
        request = Request(self._source(), U)
        if not 0 < (wanted := real_number("density", density)) < 1:
            raise InputError(f"density is per spin and orbital, between 0 and 1, not {density}")
        if self._store.expansion.hartree_fock:
            raise InputError(
                "a Hartree–Fock start belongs to one density: run with model.filling, "
                "and read `mu` from density()"
            )
        if (filling := self._store.expansion.filling) is not None:
            raise InputError(
                f"this series keeps model.filling = {filling:g} at every order: read its `mu` from "
                "density(), and give another filling a run of its own"
            )
        if self._store.manifest.scope.density_order < 1:
            raise InputError("this needs the density to first order: run with max_order = 2")
        data = datasets.chemical_potential(self._store, request.local, wanted)
        check_roots(self._store.expansion, next(iter(data.values())), request.local, wanted)
        return request.labelled(data, density=wanted)

    @staged("Summing the average over δμ")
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
        """The paper's resummation: Σ averaged over δμ around δμ*(ω), where the orders agree best.

        Parameters
        ----------
        U, omega, eta, window, matsubara, resolution, k
            See `Result`. With `matsubara`, Σ is carried there from the real axis at `eta`.
        orders
            The lowest and the highest order to compare; by default the top three.
        delta_mu_star
            δμ* itself: a number, a function of ω, or values on `omega`.
        width
            Of the Gaussian weights in δμ; by default 2.5 steps of the stored values.

        Returns
        -------
        Dataset
            `sigma`, `static` and `acausal`; `truncation`, the spread of `sigma` between the orders;
            `delta_mu_star`, `on_edge`, and the `spread` at each δμ.

        Examples
        --------
        >>> result.resummed(U=1.0, omega=omega, eta=1.0, k="X").delta_mu_star.dims
        ('k', 'omega')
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

    @staged("Summing the Green's function")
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
        """The Green's function G, from Σ through each order.

        Parameters
        ----------
        U, matsubara, omega, eta, window, resolution, path, k, delta_mu
            See `Result`.
        resummed
            Use the Σ of `Result.resummed`: True, or a dict of its `orders`, `delta_mu_star` and
            `width`.

        Returns
        -------
        Dataset
            `green` and, on the real axis, `spectral` = −Im G/π, in 1/energy; `acausal`.

        Examples
        --------
        >>> result.green_function(U=1.0, matsubara=2, k="X").green.dims
        ('order', 'delta_mu', 'k', 'n')
        """
        origin = self._source(imaginary=matsubara is not None and resummed is False)
        request = Request(origin, U, k=k, path=path, delta_mu=delta_mu)
        frequencies: dict[str, Any] = {"matsubara": matsubara, "omega": omega}
        frequencies |= {"eta": eta, "window": window, "resolution": resolution}
        with request.summable(resummed, **frequencies) as (source, selection):
            data = by_order.green_function(source, origin.series.expansion.model, selection)
        return request.labelled(data, selection, resummed=int(resummed is not False))

    @staged("Summing the quasiparticle")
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
        """The quasiparticle at ω = 0 + i·eta, from Σ through each order.

        Parameters
        ----------
        U, eta, window, resolution, path, k, delta_mu
            See `Result`.
        resummed
            As for `Result.green_function`.

        Returns
        -------
        Dataset
            `weight` Z = (1 − ∂_ω Re Σ)⁻¹, and `scattering_rate` −Z Im Σ, an energy.

        Examples
        --------
        >>> result.quasiparticle(U=1.0, window=2, k="X").weight.dims
        ('order', 'delta_mu', 'k')
        """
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

    @staged("Summing the susceptibility")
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
        """A susceptibility χ, order by order from 0.

        Parameters
        ----------
        operator, q, axis
            As for `Estimate.susceptibility`.
        U, matsubara, omega, eta, window, time, path, delta_mu
            See `Result`; `eta` must be above 0. The Matsubara frequencies start at ν = 0, with the
            isothermal value.

        Returns
        -------
        Dataset
            `term` (one order alone) and `chi` (through that order), in the units of the estimate's.

        Examples
        --------
        >>> result.susceptibility("spin", U=1.0, matsubara=1).order.values.tolist()
        [0, 1, 2]
        """
        source = self._source()
        response = chosen_response(source.series, operator, axis)
        if matsubara is not None:
            longer, key = source.on_imaginary_axis(), (response.name, response.axis)
            if key in longer.series.responses:
                source, response = longer, longer.series.responses[key]
        request = Request(source, U, k=q, path=path, delta_mu=delta_mu, response=response)
        selection = request.at(matsubara=matsubara, omega=omega, time=time, eta=eta, window=window)
        if selection.frequency.is_unbroadened:
            raise InputError("the terms of χ need eta > 0 or window=; its estimate needs neither")
        data = by_order.susceptibility(response, selection)
        check_peaks(data, "chi_interpolation")
        return request.labelled(data, selection, operator=response.name)

    @staged("Summing the thermodynamics")
    def thermodynamics(self, U: ArrayLike = UNIT_U) -> xr.Dataset:
        """Thermodynamics of one band, through each order from 0.

        Parameters
        ----------
        U
            See `Result`.

        Returns
        -------
        Dataset
            The quantities of `Estimate.thermodynamics`, along `order` and `delta_mu`.

        Examples
        --------
        >>> free = result.thermodynamics(U=1.0).sel(order=0, delta_mu=0.0)
        >>> round(free.double_occupancy.item(), 3)
        0.16
        """
        check_thermodynamics((source := self._source(imaginary=True)).series)
        request = Request(source, U)
        return request.labelled(by_order.thermodynamics(request.series, request.local))

    @staged("Summing the diagrams")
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
        """The sum of the self-energy diagrams with N vertices and L insertions, without U and δμ.

        Parameters
        ----------
        order, insertions
            N and L. An insertion is a shift of the energy of one line.
        matsubara, omega, eta, window, resolution, time, k, delta_mu
            See `Result`.
        pole_order
            Keep only the part from poles of this order.

        Returns
        -------
        Dataset
            `diagram`, D_{N,L}, in energy^(1 − N − L); along `topology` if the run stored each.

        Examples
        --------
        >>> result.diagrams(2, matsubara=1, k="X").diagram.dims
        ('delta_mu', 'k', 'n')
        """
        request = Request(self._source(), self._store.expansion.coupling, k=k, delta_mu=delta_mu)
        where = {"matsubara": matsubara, "omega": omega, "time": time, "pole_order": pole_order}
        selection = request.at(**where, eta=eta, window=window, resolution=resolution)
        data = datasets.diagrams(self._store, selection, order, insertions)
        return request.labelled(data, selection, order=order, insertions=insertions)

    def _source(self, *, imaginary: bool = False) -> Source:
        """Anew for each call, so that no amplitudes stay in memory between calls."""
        source = Source.stored(self._store)
        return source.on_imaginary_axis() if imaginary else source
