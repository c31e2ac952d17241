"""The estimate of DMFT: a local self-energy, and the band that it dresses."""

from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rfdiagmc.arguments import real_number
from rfdiagmc.dmft.closure import Closure
from rfdiagmc.errors import InputError
from rfdiagmc.model.geometry import volume
from rfdiagmc.model.model import HubbardModel
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.properties.checks import check_lines
from rfdiagmc.properties.local_band import BandVariables
from rfdiagmc.results.choices import Points, any_momenta, chosen_axis
from rfdiagmc.results.estimate import UNITS, estimating, per_volume
from rfdiagmc.results.labels import with_momenta
from rfdiagmc.results.local_estimate import LocalEstimate
from rfdiagmc.results.local_labels import check_size
from rfdiagmc.runfile.spec import Analysis
from rfdiagmc.series.frequencies import Frequencies


class DmftEstimate(LocalEstimate):
    _LEVEL, _SYSTEM = "mu", "DMFT"

    def __init__(self, closure: Closure, analysis: Analysis, *others: Any) -> None:
        super().__init__(*others)
        self._closure, self._analysis = closure, analysis

    @cached_property
    def _band(self) -> BandVariables:
        return BandVariables(self._variables, self._closure.lattice, self._closure.occupation)

    def _lattice(self, what: str) -> HubbardModel:
        lattice = self._closure.lattice
        if lattice.band.hamiltonian is None:
            raise InputError(f"{what} needs a lattice, and a density of states has no momenta")
        return HubbardModel(lattice.band.hamiltonian, lattice.temperature, 0.0)

    def _momenta(self, what: str, k: Any, path: Any) -> tuple[Array, dict[str, Any]]:
        if k is None and path is None:
            path = self._analysis.path
        momenta, coordinates = any_momenta(self._lattice(what), self._analysis, "k", k, path)
        return np.array(momenta), coordinates

    def _on(self, data: xr.Dataset, k: Array, coordinates: dict[str, Any]) -> xr.Dataset:
        return with_momenta(data.assign_coords(coordinates), k, self._analysis.cell)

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
        """Without momenta it is the local G."""
        where: dict[str, Any] = {"matsubara": matsubara, "omega": omega, "time": time}
        where |= {"eta": eta, "window": window}
        if k is None and path is None:
            return super().green_function(**where)
        if time is not None:
            raise InputError("time= goes with the local G; leave out k= and path=")
        return self._by_momentum(*self._momenta("G(k)", k, path), *where.values())

    @estimating("the Green's function")
    def _by_momentum(self, k: Array, coordinates: dict[str, Any], *where: Any) -> xr.Dataset:
        def stage(frequencies: Frequencies) -> xr.Dataset:
            check_size(frequencies, k=len(k))
            return self._on(self._band.green_function(k, frequencies), k, coordinates)

        data = self._along(stage, "green", *where)
        check_lines(data)
        return data

    @estimating("the occupations")
    def momentum_distribution(
        self, *, path: Points | None = None, k: Points | None = None
    ) -> xr.Dataset:
        momenta, coordinates = self._momenta("n(k)", k, path)
        data = xr.Dataset(self._band.occupations(momenta))
        return self._finished(self._on(data, momenta, coordinates), "occupation", None)

    @estimating("the Fermi surface")
    def fermi_surface(self, *, kz: float = 0.0) -> xr.Dataset:
        self._lattice("the Fermi surface")
        data, k = self._band.fermi_surface(self._analysis.cell, real_number("kz", kz))
        return self._finished(self._on(data, k, {}), "weight", None)

    @estimating("the conductivity")
    def conductivity(
        self,
        *,
        omega: ArrayLike = 0.0,
        eta: float | None = None,
        window: float | None = None,
        axis: str | None = None,
    ) -> xr.Dataset:
        lattice = self._closure.lattice
        if not lattice.band.transport:
            raise InputError(
                "transport needs the band's velocities: give a lattice, or the semicircle"
            )
        index = chosen_axis(axis, len(lattice.band.transport))
        if not lattice.U:
            raise InputError("at U = 0 nothing scatters, and the conductivity is infinite")
        if not lattice.band.transport[index].values.any():
            raise InputError("the band is flat along this axis, and carries no current")
        where = None, omega, None, eta, window
        data = self._along(lambda x: self._band.conductivity(index, x), "conductivity", *where)
        return per_volume(data, volume(self._analysis.cell)).assign_attrs(units=UNITS)

    def _energies(self) -> dict[str, xr.DataArray]:
        return self._band.energies()

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError("DMFT gives no susceptibility and no ionisation energy")

    _request = _whole_zone = _response = _refuse
