"""The estimate of a self-energy that has no momentum: an impurity's, or that of DMFT."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rfdiagmc import limits
from rfdiagmc.errors import InputError, warn
from rfdiagmc.properties.checks import check_lines
from rfdiagmc.properties.local_functions import LocalFunctions
from rfdiagmc.properties.local_variables import LocalVariables
from rfdiagmc.reference.expansion import Expansion
from rfdiagmc.results.advice import local_advice
from rfdiagmc.results.choices import Points
from rfdiagmc.results.estimate import Estimate, estimating
from rfdiagmc.results.flags import warn_if_unreliable
from rfdiagmc.results.local_labels import check_size, labelled_local, refuse_momenta
from rfdiagmc.resummation.calibration import Calibration
from rfdiagmc.resummation.doubts import Doubt
from rfdiagmc.series.frequencies import Frequencies, chosen_frequencies

_ANGLES = np.linspace(-0.5, 0.5, 801)[1:-1] * np.pi  # within a band that has a formula


class LocalEstimate(Estimate):
    """It has the methods of `Estimate` that an impurity can answer, and refuses the others."""

    _LEVEL, _SYSTEM = "level", "impurity"

    def __init__(
        self,
        functions: Callable[[], LocalFunctions],
        expansion: Expansion,
        U: Any,
        name: str,
        attributes: dict[str, Any],
        calibration: Calibration,
    ) -> None:
        self._functions, self._expansion, self._calibration = functions, expansion, calibration
        self._U, self._name, self._attributes = U, name, attributes

    def __repr__(self) -> str:
        return f"<rfdiagmc.Estimate of {self._name} at U = {self._U!r}>"

    @cached_property
    def _variables(self) -> LocalVariables:
        return LocalVariables(self._functions(), self._calibration)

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
        time: ArrayLike | None = None,
    ) -> xr.Dataset:
        refuse_momenta(k=k, path=path)

        def with_numbers(frequencies: Frequencies) -> xr.Dataset:
            data = self._variables.self_energy(frequencies)
            return data.assign(self._variables.numbers(self._LEVEL))

        return self._along(with_numbers, "sigma", matsubara, omega, time, eta, window)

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
        time: ArrayLike | None = None,
    ) -> xr.Dataset:
        refuse_momenta(k=k, path=path)
        where = matsubara, omega, time, eta, window
        data = self._along(lambda x: self._variables.green_function(x), "green", *where)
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
        refuse_momenta(k=k, path=path)

        def without_mass(origin: Frequencies) -> xr.Dataset:
            data = self._variables.quasiparticle(origin)
            return data[[x for x in data if not str(x).startswith("mass")]]

        return self._along(without_mass, "scattering_rate", None, 0.0, None, eta, window)

    @estimating("the masses")
    def mass(self) -> xr.Dataset:
        def by_orbital(origin: Frequencies) -> xr.Dataset:
            data = self._variables.quasiparticle(origin)
            masses = data[[x for x in data if str(x).startswith("mass")]].rename(spin="orbital")
            return masses.assign(doubts=data.weight_doubts.broadcast_like(masses.mass))

        return self._along(by_orbital, "mass", None, 0.0, None, None, None)

    @estimating("the density of states")
    def density_of_states(
        self, *, omega: ArrayLike, eta: float | None = None, window: float | None = None
    ) -> xr.Dataset:
        def renamed(data: xr.Dataset, old: str, new: str) -> xr.Dataset:
            names = {x: str(x).replace(old, new, 1) for x in data if str(x).startswith(old)}
            return data[list(names)].rename(names)

        def local(frequencies: Frequencies) -> xr.Dataset:
            green = self._variables.green_function(frequencies)
            data = renamed(green, "spectral_averaged", "dos").mean("spin", skipna=False)
            if green.sizes["spin"] > 1:
                data = data.assign(renamed(green, "spectral_averaged", "local_spectral"))
            sigma = renamed(self._variables.self_energy(frequencies), "sigma", "local_sigma")
            return data.assign(sigma).assign(doubts=green.doubts)

        return self._along(local, "dos", None, omega, None, eta, window)

    @estimating("the thermodynamics")
    def thermodynamics(self) -> xr.Dataset:
        numbers = self._variables.numbers(self._LEVEL)
        numbers = {x: y for x, y in numbers.items() if not x.startswith("static")}
        data = xr.Dataset(self._variables.double_occupancy() | self._energies() | numbers)
        return self._finished(data, "double_occupancy", None)

    def bath(self, *, omega: ArrayLike | None = None) -> xr.Dataset:
        impurity = self._expansion.impurity
        assert impurity
        if impurity.bath.is_discrete:
            raise InputError("this bath is a set of discrete levels, and has no curve")
        own = impurity.bath.omega
        own = own if len(own) > 2 else np.mean(own) + np.ptp(own) / 2 * np.sin(_ANGLES)
        frequencies = self._frequencies(None, own if omega is None else omega, None, None, None)
        values = impurity.bath.at(frequencies.z)
        # Round-off must not give a file that is read back the wrong sign.
        values.imag = np.where(abs(values.imag) < 1e-12 * abs(values).max(), 0, values.imag)
        data = xr.Dataset({"hybridisation": ("frequency", values)})
        level = {"level": self._expansion.start.level} if self._expansion.start else {}
        return labelled_local(data, frequencies, self._U, self._attributes | level)

    def _energies(self) -> dict[str, xr.DataArray]:
        return {}

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            "an impurity's estimate has self_energy, green_function, density_of_states, "
            "quasiparticle, mass and thermodynamics, and nothing that needs a lattice"
        )

    # Every other method of `Estimate` begins with one of these.
    _request = _whole_zone = _response = _refuse

    def _frequencies(
        self, matsubara: Any, omega: Any, time: Any, eta: Any, window: Any
    ) -> Frequencies:
        eta = 0.0 if omega is not None and eta is None else eta
        where = {"matsubara": matsubara, "omega": omega, "time": time, "eta": eta, "window": window}
        frequencies = chosen_frequencies(self._expansion, fermionic=True, **where)
        check_size(frequencies)
        assert self._expansion.start
        latest = limits.ESTIMATE_TIME / self._expansion.start.energy
        if frequencies.axis == "time" and frequencies.z.real.max() > latest:
            raise InputError(f"time must be at most {latest:.3g}, far beyond what the series knows")
        return frequencies

    def _along(
        self, stage: Callable[[Frequencies], xr.Dataset], name: str, *where: Any
    ) -> xr.Dataset:
        frequencies, impurity = self._frequencies(*where), self._expansion.impurity
        assert impurity
        if not (impurity.bath.is_discrete and frequencies.is_unbroadened):
            return self._finished(stage(frequencies), name, frequencies)
        frequencies = frequencies.at(frequencies.z + 1j * impurity.temperature)
        data = stage(frequencies)
        for flag in {"doubts", "weight_doubts", "scattering_rate_doubts"} & set(data):
            data[flag] = data[flag] | np.uint32(Doubt.SHARP_LINES)
        warn(
            "with discrete bath levels the spectrum is a set of sharp lines, and needs eta= or "
            f"window=; this one has eta={impurity.temperature:g}, and is marked as not reliable"
        )
        return self._finished(data, name, frequencies)

    def _finished(self, data: xr.Dataset, name: str, frequencies: Frequencies | None) -> xr.Dataset:
        sigma = self._variables.functions.sigma
        attributes = {"order": sigma.order, "system": self._SYSTEM}
        attributes["advice"] = local_advice(data, name, sigma)
        # Whatever else is wrong with a loop that has not converged may follow from that.
        unconverged = np.uint32(Doubt.UNCONVERGED)
        for flag in [x for x in data if str(x).endswith("doubts")]:
            data[flag] = data[flag].where((data[flag] & unconverged) == 0, unconverged)
        data = labelled_local(data, frequencies, self._U, self._attributes | attributes)
        warn_if_unreliable(data, name)
        return data
