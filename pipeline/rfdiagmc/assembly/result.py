"""The analyses that a store offers."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rfdiagmc.assembly import spectra
from rfdiagmc.assembly.arguments import real_number, real_values, whole_number
from rfdiagmc.assembly.diagram_sums import self_energy_sums
from rfdiagmc.assembly.filling import chemical_potentials
from rfdiagmc.assembly.frequencies import Frequencies, chosen_frequencies
from rfdiagmc.assembly.jackknife import Array
from rfdiagmc.assembly.labels import joined, labelled, variables
from rfdiagmc.assembly.paths import stored_path
from rfdiagmc.assembly.reliability import check_smooth, check_weight, warn
from rfdiagmc.assembly.resummation import Resummation, imaginary_part
from rfdiagmc.assembly.series import Series
from rfdiagmc.errors import InputError
from rfdiagmc.model.brillouin import Momentum, site_of
from rfdiagmc.store.manifest import Site
from rfdiagmc.store.store import Store

Corners = Sequence[str | Sequence[float]]
Resum = bool | Mapping[str, Any]

_MATRIX = "row column"


def open_result(store: str | os.PathLike[str]) -> "Result":
    """Open a store, finished or not, and check every chunk of it."""
    return Result(Store.open(Path(store)))


class Result:
    """A store as it was when opened; `run` and `open_result` make one.

    Each method returns a dataset in which an estimate `x` has its standard error `x_error`.
    `U` is a number, or a list for a dimension `U`. Frequencies are the first `matsubara` ones,
    or `omega` + i·`eta`. With `eta=0` they are unbroadened, at a `resolution` that is a multiple
    of the run's energy step. docs/results.md describes the variables.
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
        method = identity["sampling.method"]
        return (
            f"<rfdiagmc.Result {self.path}{'' if self.finished else ' (unfinished)'}\n"
            f"  {size + ' lattice' if size else 'finite system'}, {manifest.orbitals} orbital(s), "
            f"T = {identity['model.temperature']:g}\n"
            f"  {identity['series.kind']} series to order {manifest.scope.max_order}, "
            f"{len(manifest.scope.delta_mu)} δμ, {len(manifest.scope.k)} k, "
            + (
                "full sum>"
                if method == "full"
                else f"{len(manifest.scope.replicas)} seeds ({method})>"
            )
        )

    def self_energy(
        self,
        U: ArrayLike = 1.0,
        *,
        matsubara: int | None = None,
        omega: ArrayLike | None = None,
        eta: float | None = None,
        resolution: float | None = None,
        pole_order: int | None = None,
    ) -> xr.Dataset:
        """Σ order by order; with `pole_order`, only the part from poles of that order."""
        series = self._series(U)
        frequencies = self._frequencies(matsubara, omega, eta, resolution, pole_order)
        local, full = f"U order delta_mu {_MATRIX}", f"U order delta_mu k frequency {_MATRIX}"

        def piece(sites: Sequence[Site]) -> xr.Dataset:
            terms = series.sigma_terms(sites, frequencies)
            sigma = np.cumsum(terms, axis=2)
            flags = (full.removesuffix(_MATRIX), spectra.acausal(sigma))
            return variables(term=(full, terms), sigma=(full, sigma), acausal=flags)

        data = joined(map(piece, series.groups(self._sites(), len(frequencies.z))))
        static = series.static_terms()
        data.update(variables(static_term=(local, static), static=(local, np.cumsum(static, 2))))
        check_smooth(series, frequencies)
        return labelled(data, self._store, U=U, frequencies=frequencies)

    def density(self, U: ArrayLike = 1.0) -> xr.Dataset:
        """The density per spin order by order, and the true μ where it is known."""
        series, calculation = self._series(U), self._store.calculation
        terms = series.density_terms()
        density = np.cumsum(terms, axis=2)
        dimensions = f"U order delta_mu {_MATRIX}"
        data = variables(term=(dimensions, terms), density=(dimensions, density))
        if calculation.kind == "bare" or calculation.model.is_hubbard:
            shift = series.U[:, None, None] * density[..., 0, 0].real
            mu = calculation.model.mu + shift * (calculation.kind == "hartree")
            data.update(variables(mu=("U order delta_mu", mu)))
        return labelled(data, self._store, U=U, first_order=0)

    def chemical_potential(self, density: float, U: ArrayLike = 1.0) -> xr.Dataset:
        """The chemical potential at which each order gives this density per spin and orbital."""
        series, calculation = self._series(U), self._store.calculation
        if not 0 < (wanted := real_number("density", density)) < 1:
            raise InputError(f"density is per spin and orbital, between 0 and 1, not {density}")
        if self._store.manifest.scope.density_order < 1:
            raise InputError("this needs the density to first order: run with max_order = 2")
        roots, dimensions = chemical_potentials(series, wanted), "U order delta_mu"
        if np.isnan(roots[0]).any():
            warn("some orders never reach this density and are NaN; run with a nearer mu")
        found = {"mu" if calculation.kind == "bare" else "mu_tilde": (dimensions, roots)}
        if calculation.kind == "hartree" and calculation.model.is_hubbard:
            found["mu"] = (dimensions, roots + series.U[:, None, None] * wanted)
        return labelled(variables(**found), self._store, U=U, density=wanted)

    def resummed(
        self,
        U: ArrayLike = 1.0,
        *,
        omega: ArrayLike | None = None,
        eta: float | None = None,
        matsubara: int | None = None,
        resolution: float | None = None,
        orders: Sequence[int] | None = None,
        delta_mu_star: ArrayLike | Callable[[Array], ArrayLike] | None = None,
        width: float | None = None,
    ) -> xr.Dataset:
        """Σ averaged over δμ, with a Gaussian of this `width` around δμ*(ω).

        δμ* follows the least spread between the lowest and highest of `orders`, by default the
        top three. `delta_mu_star` gives it instead: as a number, a function, or values on
        `omega`. With `matsubara`, Σ is carried there from the real axis at `eta`.
        """
        series = self._series(U)
        options = {"orders": orders, "delta_mu_star": delta_mu_star, "width": width}
        resummation = Resummation(series, matsubara, omega, eta, resolution, options)
        frequencies, full = resummation.frequencies, f"U order k frequency {_MATRIX}"
        real = "omega" if frequencies.is_matsubara else "frequency"

        def piece(sites: Sequence[Site]) -> xr.Dataset:
            sigma, static, star, on_edge, spread = resummation.at(sites)
            compared = sigma[:, :, resummation.compared]
            truncation = np.ptp(compared.real, axis=2) + 1j * np.ptp(compared.imag, axis=2)
            return variables(
                sigma=(full, sigma),
                truncation=(f"U k frequency {_MATRIX}", truncation),
                static=(f"U order k {_MATRIX}", static),
                acausal=(full.removesuffix(_MATRIX), spectra.acausal(sigma)),
                delta_mu_star=(f"U k {real}", star),
                on_edge=(f"U k {real}", on_edge),
                spread=(f"U delta_mu k {real}", spread),
            )

        data = joined(map(piece, series.groups(self._sites(), resummation.points)))
        resummation.check()
        if frequencies.is_matsubara:
            data = data.assign_coords(omega=resummation.real_axis.z.real)
        data = labelled(data, self._store, U=U, frequencies=frequencies)
        return data.assign_attrs(eta=eta, orders=list(resummation.orders), width=resummation.width)

    def green_function(
        self,
        U: ArrayLike = 1.0,
        *,
        matsubara: int | None = None,
        omega: ArrayLike | None = None,
        eta: float | None = None,
        resolution: float | None = None,
        resummed: Resum = False,
        path: Corners | None = None,
    ) -> xr.Dataset:
        """G from Σ through each order, and on the real axis the spectral function A = −Im G/π.

        `resummed` is True, or a dict of the last three arguments of `resummed`, to use that Σ.
        `path`, such as ["Γ", "X", "M", "Γ"], puts the stored momenta in its order.
        """
        momenta, coordinates = self._momenta(path)
        frequencies, groups = self._sigmas(U, matsubara, omega, eta, resolution, resummed, momenta)
        outer = f"U order {'delta_mu' if resummed is False else ''} k frequency"

        def piece(sites: Sequence[Site], sigma: Array, static: Array) -> xr.Dataset:
            green = spectra.green(self._store.calculation, sites, frequencies.z, sigma, static)
            found = {"green": (f"{outer} {_MATRIX}", green)}
            if not frequencies.is_matsubara:
                found["spectral"] = (f"{outer} {_MATRIX}", -imaginary_part(green) / np.pi)
            return variables(**found, acausal=(outer, spectra.acausal(sigma)))

        data = joined(piece(*group) for group in groups).assign_coords(coordinates)
        data = labelled(data, self._store, U=U, frequencies=frequencies, momenta=momenta)
        return data.assign_attrs(resummed=int(resummed is not False))

    def quasiparticle(
        self,
        U: ArrayLike = 1.0,
        *,
        eta: float,
        resolution: float | None = None,
        resummed: Resum = False,
        path: Corners | None = None,
    ) -> xr.Dataset:
        """The weight Z = (1 − ∂_ω Re Σ)⁻¹ and the scattering rate −Z Im Σ, at ω = 0 + i·eta."""
        momenta, coordinates = self._momenta(path)
        origin = self._frequencies(None, 0.0, eta, resolution)
        dimensions = f"U order {'delta_mu' if resummed is False else ''} k {_MATRIX}"

        def at(spacing: float) -> xr.Dataset:
            step = 1e-3 * eta or spacing
            omega = [-step, 0, step]
            _, groups = self._sigmas(U, None, omega, eta, None if eta else step, resummed, momenta)
            return joined(
                variables(weight=(dimensions, weight), scattering_rate=(dimensions, rate))
                for weight, rate in (spectra.quasiparticle(sigma, step) for _, sigma, _ in groups)
            )

        data = at(origin.resolution)
        if not eta:
            check_weight(data.weight.values, at(2 * origin.resolution).weight.values, origin)
        data = labelled(data.assign_coords(coordinates), self._store, U=U, momenta=momenta)
        return data.assign_attrs(eta=eta, resummed=int(resummed is not False))

    def diagrams(
        self,
        order: int,
        insertions: int = 0,
        *,
        matsubara: int | None = None,
        omega: ArrayLike | None = None,
        eta: float | None = None,
        resolution: float | None = None,
        pole_order: int | None = None,
    ) -> xr.Dataset:
        """D_{N,L} for N = `order` and L = `insertions`: by topology if so stored, else summed."""
        store, series = self._store, self._series(1.0)
        frequencies = self._frequencies(matsubara, omega, eta, resolution, pole_order)
        stored = {family.order: family for family in series.families if not family.two_legs}
        if (family := stored.get(order)) is None:
            raise InputError(f"the store has the orders {sorted(stored)}; run one that has {order}")
        if whole_number("insertions", insertions, 0, 99) >= family.taylor:
            raise InputError(
                f"{insertions} insertions at order {order} are not stored: "
                f"run with max_order = {order + insertions} and some δμ other than 0"
            )

        def summed(blocks: range) -> xr.Dataset:
            sums = (
                self_energy_sums(store, family, sites, blocks, frequencies)[:, insertions]
                for sites in series.groups(self._sites(), len(frequencies.z))
            )
            return joined(variables(diagram=(f"delta_mu k frequency {_MATRIX}", x)) for x in sums)

        if store.calculation.per_topology:
            chosen = [index for n, index in store.calculation.diagrams if n == order]
            data = joined(
                (
                    summed(range(block, block + 1)).expand_dims(topology=[index])
                    for block, index in enumerate(chosen or range(family.blocks))
                ),
                "topology",
            )
        else:
            data = summed(range(family.blocks))
        return labelled(data, store, frequencies=frequencies, order=order, insertions=insertions)

    def _series(self, U: ArrayLike) -> Series:
        if not self.finished:
            warn(f"{self.path} is unfinished: an order that no seed has completed is NaN")
        return Series(self._store, real_values("U", U))

    def _frequencies(self, *arguments: Any) -> Frequencies:
        return chosen_frequencies(self._store.calculation, *arguments)

    def _momenta(self, path: Corners | None) -> tuple[Sequence[Momentum], dict[str, Any]]:
        manifest = self._store.manifest
        return (manifest.scope.k, {}) if path is None else stored_path(manifest, path)

    def _sites(self, momenta: Sequence[Momentum] | None = None) -> list[Site]:
        manifest = self._store.manifest
        return [site_of(k, manifest.size) for k in momenta or manifest.scope.k]

    def _sigmas(
        self,
        U: ArrayLike,
        matsubara: Any,
        omega: Any,
        eta: Any,
        resolution: Any,
        resummed: Resum,
        momenta: Sequence[Momentum],
    ) -> tuple[Frequencies, Iterator[tuple[Sequence[Site], Array, Array]]]:
        """Σ and its instantaneous part, for a few momenta at a time."""
        series, sites = self._series(U), self._sites(momenta)
        if resummed is not False:
            options = {} if resummed is True else resummed
            resummation = Resummation(series, matsubara, omega, eta, resolution, options)

            def resummed_groups() -> Iterator[tuple[Sequence[Site], Array, Array]]:
                for group in series.groups(sites, resummation.points):
                    yield group, *resummation.at(group)[:2]
                resummation.check()

            return resummation.frequencies, resummed_groups()
        frequencies = self._frequencies(matsubara, omega, eta, resolution)
        check_smooth(series, frequencies)
        static = np.cumsum(series.static_terms(), axis=2)[:, :, :, :, None]
        return frequencies, (
            (group, np.cumsum(series.sigma_terms(group, frequencies), axis=2), static)
            for group in series.groups(sites, len(frequencies.z))
        )
