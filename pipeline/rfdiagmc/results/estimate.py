"""The answers that a store supports."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rfdiagmc.arguments import real_number, real_values
from rfdiagmc.errors import InputError, warn
from rfdiagmc.model.geometry import volume
from rfdiagmc.numerics.memo import Memo
from rfdiagmc.numerics.threads import one_blas_thread
from rfdiagmc.progress import Arguments, Value, counted, staged
from rfdiagmc.properties.checks import check_lines, check_peaks
from rfdiagmc.properties.density_of_states import density_of_states
from rfdiagmc.properties.fermi_surface import fermi_surface
from rfdiagmc.properties.green import green_function
from rfdiagmc.properties.ionisation import ionisation
from rfdiagmc.properties.occupation import momentum_distribution
from rfdiagmc.properties.quasiparticles import masses, quasiparticle
from rfdiagmc.properties.self_energy import self_energy
from rfdiagmc.properties.susceptibility import susceptibility
from rfdiagmc.properties.thermodynamics import thermodynamics
from rfdiagmc.properties.transport import conductivity
from rfdiagmc.results.advice import DIVERGES, MATSUBARA_ORDER, STALLS, advice
from rfdiagmc.results.choices import Points, check_thermodynamics, chosen_response
from rfdiagmc.results.flags import warn_if_unreliable
from rfdiagmc.results.request import Request
from rfdiagmc.results.source import Source
from rfdiagmc.resummation.calibration import CALIBRATION, Calibration
from rfdiagmc.resummation.choice import resummer_for
from rfdiagmc.resummation.doubts import Doubt, unless
from rfdiagmc.resummation.growth import stalls
from rfdiagmc.resummation.local import CalibratedSeries
from rfdiagmc.resummation.matsubara import longest
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.resummed import Resummer
from rfdiagmc.resummation.subjects import Irreducible, Memory, SelfEnergy, Subject
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import STATIC
from rfdiagmc.series.joined import with_all_resamples
from rfdiagmc.series.response import Response
from rfdiagmc.series.symmetric import symmetric

_SPOKEN = {"double_occupancy": "thermodynamics"}  # whose one flag covers all its variables
UNITS = "e = ħ = 1, and lengths in lattice constants or as in model.cell"
_DC_LIMIT = (
    "The resistivity is the mean relaxation rate of the current, which at weak U bounds the true "
    "one from above. The part `model` of the uncertainty is its distance from the Boltzmann "
    "equation's. Phonons, disorder and order are left out."
)


def estimating(what: str) -> Callable[[Callable[Arguments, Value]], Callable[Arguments, Value]]:
    return staged(f"Estimating {what}", one_blas_thread)


def per_volume(data: xr.Dataset, size: float) -> xr.Dataset:
    """Transport in a cell of this volume."""
    for name, values in data.data_vars.items():
        power = {"conductivity": -1, "stiffness": -1, "resistivity": 1}.get(str(name).split("_")[0])
        data[name] = values.copy(data=values.data * size**power) if power else values
    return data


class Estimate:
    """The best answers at some U, with all sources of error; from `Result.estimate` or `resum`.

    In its datasets each `x` has its standard error `x_error`, and `x_uncertainty`: the distance
    from the exact answer that is not exceeded at nine points of ten, wherever `reliable` is true.
    Where it is false `reason` says why, and a warning what to change. An `x` with an `x_reliable`
    and an `x_reason` goes by those. Several orbitals add the dimensions `row` and `column`.
    The methods share these arguments:

    `matsubara`, `omega`
        Give one: so many Matsubara frequencies, along `n`, or real frequencies from the Fermi
        level. With `omega` alone the estimate aims at ω + i0.
    `eta`, `window`
        Aim at the exact function smoothed: at ω + i·eta, or with only the real times before
        `window`. A finite system needs one of them.
    `k`, `path`
        Momenta, by name or in units of π, as in ``["X", [0.5, 1]]``; or the corners of a path, as
        in ``["G", "X", "M"]``. By default all that are stored. A zone run takes any, and
        ``k={"mesh": n}`` for n × n of them.

    An impurity has `self_energy`, `green_function`, `density_of_states`, `quasiparticle`, `mass`
    and `thermodynamics`, and refuses the rest. It has no `k`, and its `level` stands in place of
    `mu`. Its `self_energy` and `green_function` also take `time`, real times from 0. In a field,
    `row` and `column` count the spins, up first.
    """

    def __init__(
        self, source: Source, U: ArrayLike, calibration: Calibration = CALIBRATION
    ) -> None:
        series = symmetric(with_all_resamples(source.series), real_values("U", U).tolist())
        source = replace(source, series=series)
        self._source, self._U, self._series = source, U, source.series
        self._calibrated = CalibratedSeries(source.series, calibration)
        self._model = source.series.expansion.model
        self._latest = Memo[Resummer](room=1)  # Σ, G and Z are often asked for in a row

    def __repr__(self) -> str:
        return f"<rfdiagmc.Estimate of {self._source.name} at U = {self._U!r}>"

    @estimating("the self-energy")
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
        """The self-energy Σ.

        Parameters
        ----------
        matsubara, omega, eta, window, path, k
            See `Estimate`.

        Returns
        -------
        Dataset
            `sigma`, the instantaneous part `static` that it leaves out, and `mu`, all energies; the
            `density` per spin; in a field the `magnetisation`. The last three have flags of their
            own, such as `mu_reliable`. Σ(iω_n) is reliable only if known to half of itself.

        Examples
        --------
        >>> data = answer.self_energy(omega=0.0, k="X")
        >>> round(data.sigma.item().imag, 2), data.reliable.item()
        (-0.03, True)
        """
        request = self._request(k=k, path=path)
        return self._answered(self_energy, "sigma", request, matsubara, omega, eta, window)

    @estimating("the Green's function")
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
        """The Green's function G.

        Parameters
        ----------
        matsubara, omega, eta, window, path, k
            See `Estimate`.

        Returns
        -------
        Dataset
            `green` and, on the real axis, `spectral` = −Im G/π, in 1/energy.
            `spectral_averaged` is its mean over the cell of each frequency, which ends halfway to
            the next ones, so a line keeps its weight however narrow it is. At a single frequency it
            is `spectral`. A warning says if `spectral` loses or gains weight against it.

        Examples
        --------
        >>> answer.green_function(omega=omega, k=["G", "X"]).spectral.sizes["k"]
        2
        """
        request = self._request(k=k, path=path)
        data = self._answered(green_function, "green", request, matsubara, omega, eta, window)
        check_lines(data)
        return data

    @estimating("the quasiparticle")
    def quasiparticle(
        self,
        *,
        eta: float | None = None,
        window: float | None = None,
        path: Points | None = None,
        k: Points | None = None,
    ) -> xr.Dataset:
        """The quasiparticle at ω = 0.

        Parameters
        ----------
        eta, window, path, k
            See `Estimate`.

        Returns
        -------
        Dataset
            `weight` Z = (1 − ∂_ω Re Σ)⁻¹, and `scattering_rate` −Z Im Σ, an energy. Each is
            reliable only if known to half of itself: see `weight_reliable` and
            `scattering_rate_reliable`. `reliable` is false if either is.

        Examples
        --------
        >>> round(answer.quasiparticle(k="X").weight.item(), 1)
        1.0
        """
        request = self._request(k=k, path=path)
        omega, name = self._about_zero, "scattering_rate"
        return self._answered(quasiparticle, name, request, None, omega, eta, window)

    @estimating("the density of states")
    def density_of_states(
        self, *, omega: ArrayLike, eta: float | None = None, window: float | None = None
    ) -> xr.Dataset:
        """The density of states, from a zone run.

        Parameters
        ----------
        omega, eta, window
            See `Estimate`.

        Returns
        -------
        Dataset
            `dos` per spin and orbital, in 1/energy, and `local_sigma`; for several orbitals the
            matrix `local_spectral`. `dos` and `local_spectral` are means over the cell of each
            frequency, which ends halfway to the next ones, so a flat band is counted.

        Examples
        --------
        >>> round(answer.density_of_states(omega=0.0).dos.item(), 1)
        0.2
        """
        request = self._whole_zone("the density of states")
        return self._answered(density_of_states, "dos", request, None, omega, eta, window)

    @estimating("the occupations")
    def momentum_distribution(
        self, *, path: Points | None = None, k: Points | None = None
    ) -> xr.Dataset:
        """The occupation of each momentum.

        Parameters
        ----------
        path, k
            See `Estimate`.

        Returns
        -------
        Dataset
            `occupation`, n(k) per spin; for several orbitals, the matrix ⟨c†_column c_row⟩.

        Examples
        --------
        >>> answer.momentum_distribution(k=["G", "M"]).occupation.values.round(1).tolist()
        [1.0, 0.0]
        """
        request, stage = self._request(k=k, path=path), momentum_distribution
        return self._answered(stage, "occupation", request, 1, None, None, None)

    @estimating("the Fermi surface")
    def fermi_surface(self, *, kz: float = 0.0) -> xr.Dataset:
        """The quasiparticle along the interacting Fermi surface, from a zone run at one U.

        Parameters
        ----------
        kz
            In three dimensions, where the zone is cut, in units of π.

        Returns
        -------
        Dataset
            Along `k`: `weight`, `scattering_rate`, `velocity` in energy × length, and
            `position_uncertainty` in units of π. The coordinates include `sheet` and `band`.
            The flags are those of `quasiparticle`; the velocity and the position go with Z.

        Examples
        --------
        >>> answer.fermi_surface().velocity.dims
        ('k',)
        """
        request = self._whole_zone("the Fermi surface")
        selection = request.at(omega=self._about_zero, eta=0.0)
        if len(selection.U) > 1:
            raise InputError("each U has a Fermi surface of its own; give the estimate one U")
        if self._model.is_finite:
            raise InputError("a Fermi surface needs a lattice of 64 cells or more")
        resummer, cell = (
            self._resummer(SelfEnergy(self._series), selection),
            self._source.analysis.cell,
        )
        data, k = fermi_surface(resummer, selection, cell, real_number("kz", kz))
        found = replace(selection, k=tuple(map(tuple, k.tolist())))
        name = "scattering_rate" if (data.doubts != data.weight_doubts).any() else "weight"
        return self._advised(request, data.expand_dims("U"), found, name, resummer.problem)

    @estimating("the masses")
    def mass(self) -> xr.Dataset:
        """The mass enhancement of each orbital, from a zone run.

        Returns
        -------
        Dataset
            `mass` = 1 − ∂_ω Re Σ of the local Σ at ω = 0, along `orbital`.

        Examples
        --------
        >>> round(answer.mass().mass.item(), 1)
        1.0
        """
        request = self._whole_zone("the mass of an orbital")
        return self._answered(masses, "mass", request, None, self._about_zero, None, None)

    @estimating("the ionisation energy")
    def ionisation(self) -> xr.Dataset:
        """A molecule's first ionisation energy and electron affinity.

        Returns
        -------
        Dataset
            `ionisation_energy` and, unless all levels are full, `electron_affinity`, in the unit of
            the model's integrals.

        Examples
        --------
        Two sites with two electrons:

        >>> model = {"hamiltonian": [[0, -1], [-1, 0]], "temperature": 0.02, "filling": 2}
        >>> model["kanamori"] = [{"orbitals": [0], "U": 1.0}, {"orbitals": [1], "U": 1.0}]
        >>> pair = {"model": model, "series": {"max_order": 3}}
        >>> molecule = rfdiagmc.run(pair, "molecule.zarr", workers=0, quiet=True)
        >>> round(molecule.estimate().ionisation().ionisation_energy.item(), 2)
        0.56
        """
        request = self._request()
        data, order = ionisation(self._calibrated, request.local)
        key = "series.max_order"
        return self._labelled(request, data, request.local, "ionisation_energy", order, key)

    @property
    def _about_zero(self) -> ArrayLike:
        return 1e-4 * self._model.temperature * np.arange(-1, 2)

    def _whole_zone(self, what: str) -> Request:
        if not self._model.size:
            raise InputError(f"{what} needs a lattice, and this is a finite system")
        if not (zone := self._series.sigma.coverage.zone):
            raise InputError(f'{what} needs all momenta: run again with sampling.k = "zone"')
        return self._request("k", k=[*zone.nodes, [0.1] * len(zone.grid)])  # never the listed ones

    @estimating("the susceptibility")
    def susceptibility(
        self,
        operator: str,
        *,
        matsubara: int | None = None,
        omega: ArrayLike | None = None,
        eta: float | None = None,
        window: float | None = None,
        q: Points | None = None,
        path: Points | None = None,
        axis: str | None = None,
    ) -> xr.Dataset:
        """A susceptibility χ of one band, from a run with a `[response]`.

        Parameters
        ----------
        operator
            "spin", "charge", "pair" or "current".
        matsubara, omega, eta, window, path
            See `Estimate`. The Matsubara frequencies start at ν = 0.
        q
            The momenta, given as `k` is. The current is at q = 0.
        axis
            The direction of the current: "x", which is the default, "y" or "z".

        Returns
        -------
        Dataset
            `chi`, its isothermal value `chi_static` with `static_reliable`, and at real ω the
            `structure_factor`, in 1/energy; the correlation `equal_time`. Those of the current have
            a further (energy × length)².

        Examples
        --------
        >>> round(answer.susceptibility("spin", matsubara=1, q="M").chi_static.item(), 2)
        0.29
        """
        request, response = self._response(operator, axis, q, path)
        through_memory = omega is not None and not response.screening
        subject = (Memory if through_memory else Irreducible)(response, self._model)
        where = (matsubara, omega, eta, window)
        data = self._answered(susceptibility, "chi", request, *where, subject)
        check_peaks(data, "chi_uncertainty_interpolation")
        return data.assign_attrs(operator=response.name)

    @estimating("the conductivity")
    def conductivity(
        self,
        *,
        omega: ArrayLike = 0.0,
        eta: float | None = None,
        window: float | None = None,
        axis: str | None = None,
    ) -> xr.Dataset:
        """The conductivity of one band, from a run with the response of the current.

        The units are e = ħ = 1, with lengths in lattice constants or as in the model's `cell`.

        Parameters
        ----------
        omega, eta, window
            See `Estimate`.
        axis
            "x", which is the default, "y" or "z".

        Returns
        -------
        Dataset
            Along `omega`: `conductivity`, the `memory` function, `optical_rate` and `optical_mass`.
            As numbers: `stiffness` with `static_reliable`, and the dc `resistivity` with
            `dc_reliable` and `boltzmann_ratio`.

        Examples
        --------
        >>> round(answer.conductivity().resistivity.item(), 1)
        0.1
        """
        request, response = self._response("current", axis, None, None)
        where = (None, omega, eta, window)
        data = self._answered(
            conductivity, "conductivity", request, *where, Memory(response, self._model)
        )
        data = per_volume(data, volume(self._source.analysis.cell))
        return data.assign_attrs(units=UNITS, dc_limit=_DC_LIMIT)

    @estimating("the thermodynamics")
    def thermodynamics(self) -> xr.Dataset:
        """Thermodynamics of one band.

        Returns
        -------
        Dataset
            Per site: `double_occupancy`, `kinetic_energy`, `energy`, `entropy` in k_B, and
            `compressibility` ∂(filling)/∂μ in 1/energy. Also `mu`, and the `density` per spin.

        Examples
        --------
        >>> round(answer.thermodynamics().double_occupancy.item(), 2)
        0.13
        """
        check_thermodynamics(self._series)
        request = self._request()
        local = request.local
        each = [thermodynamics(self._calibrated, replace(local, U=(U,))) for U in local.U]
        data = xr.concat([piece for piece, _ in each], "U", data_vars="all")
        return self._labelled(request, data, local, "double_occupancy", each[0][1], MATSUBARA_ORDER)

    def bath(self, *, omega: ArrayLike | None = None) -> xr.Dataset:
        """The bath of an impurity, or the one that a DMFT loop has ended with.

        Parameters
        ----------
        omega
            Real frequencies; by default the bath's own.

        Returns
        -------
        Dataset
            `hybridisation`, Δ(ω + i0), and the impurity's `level` as an attribute. Exported as
            .dat, it can be read as a `bath` again.

        Examples
        --------
        With the impurity of `solve`:

        >>> round(solved.bath(omega=0.0).hybridisation.item().imag / np.pi, 3)
        -0.25
        """
        raise InputError("only an impurity or DMFT has a bath")

    def _request(self, *summed: str, **choices: Any) -> Request:
        summed = ("orders", "delta_mu", *summed)
        return Request(self._source, self._U, summed=summed, **choices)

    def _response(self, operator: Any, axis: Any, q: Any, path: Any) -> tuple[Request, Response]:
        response = chosen_response(self._series, operator, axis)
        return self._request(k=q, path=path, response=response), response

    def _answered(
        self,
        stage: Callable[[Resummer, Selection], xr.Dataset],
        name: str,
        request: Request,
        matsubara: Any,
        omega: Any,
        eta: Any,
        window: Any,
        subject: Subject | None = None,
    ) -> xr.Dataset:
        if (matsubara is None) == (omega is None):
            raise InputError("give either matsubara= (how many) or omega=")
        subject = subject or SelfEnergy(request.series)
        eta = 0.0 if omega is not None and eta is None else eta
        selection = request.at(matsubara=matsubara, omega=omega, eta=eta, window=window)
        sharp_lines = self._model.is_finite and selection.frequency.is_unbroadened
        if sharp_lines:
            eta = self._source.analysis.eta or self._model.temperature
            selection = request.at(omega=omega, eta=eta)
        pieces = []
        for U in counted(selection.U):
            resummer = self._resummer(subject, one := replace(selection, U=(U,)))
            pieces.append(stage(resummer, one))
        data = xr.concat(pieces, "U", data_vars="all")
        if sharp_lines:
            for flag in {"doubts", "weight_doubts", "scattering_rate_doubts"} & set(data):
                data[flag] = data[flag] | unless(False, Doubt.SHARP_LINES)
            warn(
                "a finite system's spectrum is a set of sharp lines, and needs eta= or window=; "
                f"this one has eta={eta:g}, and is marked as not reliable"
            )
        data = self._advised(request, data, selection, name, resummer.problem)
        return data.assign_attrs(eta=0.0 if matsubara else selection.frequency.eta)

    def _advised(
        self, request: Request, data: xr.Dataset, selection: Selection, name: str, by: Problem
    ) -> xr.Dataset:
        order = by.order
        verdict = DIVERGES if by.diverges else STALLS * stalls(by.series, by.selection, order)
        key = by.subject.order_key
        if selection.frequency.is_matsubara and by.model.is_hubbard and by.subject.has_determinants:
            key, order = MATSUBARA_ORDER, longest(by).order
        return self._labelled(request, data, selection, name, order, key, verdict)

    def _labelled(
        self,
        request: Request,
        data: xr.Dataset,
        selection: Selection,
        name: str,
        order: int,
        key: str,
        verdict: str = "",
    ) -> xr.Dataset:
        data = request.labelled(
            data,
            selection,
            order=order,
            system="finite" if self._model.is_finite else "infinite lattice",
            advice=advice(data, name, self._series, order, key, verdict),
        )
        warn_if_unreliable(data, name, _SPOKEN.get(name, name))
        return data

    def _resummer(self, subject: Subject, selection: Selection) -> Resummer:
        """For one U."""
        frequencies, of_sigma = selection.frequency, isinstance(subject, SelfEnergy)
        # One fit serves both axes, unless a short series has the determinants beside it.
        is_short = bool(self._series.determinants) and self._series.sigma.orders[-1] < 4
        real = not frequencies.is_matsubara
        any_k = selection.interpolated and of_sigma and not self._model.is_finite
        if not self._model.is_finite:  # one spectrum serves all frequencies
            selection = replace(selection, frequency=(frequencies := STATIC))
        target = (frequencies.window, frequencies.eta, frequencies.is_matsubara)
        return self._latest.get(
            (subject.name, selection.U, any_k or selection.k, target, real and is_short),
            lambda: resummer_for(Problem(self._calibrated, subject, selection), on_real_axis=real),
        )
