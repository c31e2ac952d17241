"""What is resummed: Σ, the irreducible response Π, or the memory function."""

from abc import ABC, abstractmethod

import numpy as np
import xarray as xr

from rfdiagmc.model.filling import Free
from rfdiagmc.model.model import Model
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.numerics.real_time import TimeGrid
from rfdiagmc.reference import free_response
from rfdiagmc.reference.second_order import second_order
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.response import Response
from rfdiagmc.series.terms import Terms
from rfdiagmc.series.value import Series


class Subject(ABC):
    name: object
    source: Terms  # from which its own follow
    orders: range  # from the lowest that is not zero
    probe: complex  # the frequency at which its terms are compared between δμ values
    order_key: str  # of the run file
    # Whether its lowest order lasts for ever, so that only the higher ones can damp it.
    undamped = False
    most_times = 2400

    @abstractmethod
    def lengths(self, selection: Selection) -> dict[str, int]: ...

    @abstractmethod
    def terms(self, block: Selection) -> xr.DataArray: ...

    @abstractmethod
    def lowest_order(self, free: Free, block: Selection, grid: TimeGrid) -> xr.DataArray:
        """In time and without noise, on any lattice."""


class SelfEnergy(Subject):
    name, order_key = "sigma", "series.max_order"

    def __init__(self, series: Series) -> None:
        self.source, self.orders = series.sigma, series.sigma.orders[1:]
        self._model = series.expansion.model
        self.probe = 1j * np.pi * self._model.temperature

    def lengths(self, selection: Selection) -> dict[str, int]:
        return self.source.lengths(selection)

    def terms(self, block: Selection) -> xr.DataArray:
        return self.source.at(block)

    def lowest_order(self, free: Free, block: Selection, grid: TimeGrid) -> xr.DataArray:
        return block.U[0] ** 2 * second_order(self._model, free, block.k, grid.times)


class Irreducible(Subject):
    order_key, undamped, probe = "response.max_order", True, 0j

    def __init__(self, response: Response, model: Model) -> None:
        self.response, self.source, self._model = response, response.irreducible, model
        self.orders, self.name = self.source.orders, (type(self), response.name, response.axis)

    def lengths(self, selection: Selection) -> dict[str, int]:
        return self.response.lengths(selection)

    def terms(self, block: Selection) -> xr.DataArray:
        return self._conserving(self.source.at(block), block).expand_dims(MATRIX)

    def lowest_order(self, free: Free, block: Selection, grid: TimeGrid) -> xr.DataArray:
        bubble = free_response.in_time(free, self.response.charge, block.k, grid.times)
        return self._conserving(_labelled(bubble), block)

    def _conserving(self, terms: xr.DataArray, block: Selection) -> xr.DataArray:
        """Spin and charge are conserved, so at q = 0 all but the static value is noise."""
        if self.response.charge or not self.response.screening or block.outer_shell:
            return terms
        allowed = xr.DataArray(np.mod(block.k, 2).any(axis=1), dims="k")
        if block.frequency.is_matsubara:
            allowed = allowed | xr.DataArray(block.frequency.z == 0, dims="frequency")
        return terms * allowed


class Memory(Irreducible):
    undamped = False
    most_times = 1200  # each costs a sum over a contour

    def __init__(self, response: Response, model: Model) -> None:
        super().__init__(response, model)
        self.orders, self.probe = self.orders[2:], 2j * np.pi * model.temperature

    def terms(self, block: Selection) -> xr.DataArray:
        return self.response.memory(block).expand_dims(MATRIX)

    def lowest_order(self, free: Free, block: Selection, grid: TimeGrid) -> xr.DataArray:
        velocity = free_response.velocity(self._model, free, self.response.axis)
        return block.U[0] ** 2 * _labelled(free_response.memory(free, velocity, grid)[:, None])


def _labelled(values: Array) -> xr.DataArray:
    return xr.DataArray(values + 0j, dims=("time", "k")).expand_dims(MATRIX)
