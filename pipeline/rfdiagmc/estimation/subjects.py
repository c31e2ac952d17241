"""What an estimator resums in real time: Σ, the irreducible response Π, or the memory function."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import xarray as xr

from rfdiagmc.assembly.blocks import Selection
from rfdiagmc.assembly.jackknife import Array
from rfdiagmc.assembly.matrices import MATRIX
from rfdiagmc.assembly.real_time import TimeGrid
from rfdiagmc.assembly.response import Response
from rfdiagmc.assembly.series import Series
from rfdiagmc.estimation import free_response
from rfdiagmc.estimation.second_order import second_order
from rfdiagmc.model.brillouin import Momentum
from rfdiagmc.model.filling import Free
from rfdiagmc.observables import PARTICLE_HOLE, SIGMA, Observable
from rfdiagmc.store.manifest import Family


class Subject(ABC):
    series: Series
    observable: Observable = SIGMA
    families: Sequence[Family]
    orders: range  # from the lowest that is not zero
    probe: tuple[Momentum, complex]  # where its terms are compared between δμ values
    name: object
    order_key: str  # of the run file
    # Whether its lowest order lasts for ever, so that only the higher ones can damp it.
    undamped = False
    most_times = 2400
    lasting = (
        1.0  # the share of the horizon of Σ₂ before a finite lattice brings its lowest order back
    )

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
        self.series, self.families, self.orders = series, series.families, series.orders[1:]
        self._model = series.store.calculation.model
        self.probe = series.store.manifest.momenta(SIGMA)[0], 1j * np.pi * self._model.temperature

    def lengths(self, selection: Selection) -> dict[str, int]:
        return self.series.lengths(selection)

    def terms(self, block: Selection) -> xr.DataArray:
        return self.series.terms(block)

    def lowest_order(self, free: Free, block: Selection, grid: TimeGrid) -> xr.DataArray:
        return block.U[0] ** 2 * second_order(self._model, free, block.k, grid.times)


class Irreducible(Subject):
    order_key = "response.max_order"
    undamped, lasting = True, 0.6

    def __init__(self, response: Response) -> None:
        self.response, self.series = response, response.series
        self.families, self.orders = response.families, response.orders
        self.name = (type(self), response.name, response.axis)
        self.observable = response.observable
        self.probe = self.series.store.manifest.momenta(self.observable)[0], 0j

    def lengths(self, selection: Selection) -> dict[str, int]:
        return self.response.lengths(selection)

    def terms(self, block: Selection) -> xr.DataArray:
        return self._conserving(self.response.irreducible(block), block).expand_dims(MATRIX)

    def _conserving(self, terms: xr.DataArray, block: Selection) -> xr.DataArray:
        if self.observable is PARTICLE_HOLE and not block.outer_shell:
            # Spin and charge are conserved, so at q = 0 all but the static value is noise.
            frequencies = block.frequency
            kept = xr.DataArray(np.mod(block.k, 2).any(axis=1), dims="k")
            if frequencies.is_matsubara:
                kept = kept | xr.DataArray(frequencies.z == 0, dims="frequency")
            return terms * kept
        return terms

    def lowest_order(self, free: Free, block: Selection, grid: TimeGrid) -> xr.DataArray:
        bubble = free_response.in_time(free, self.response.observable.charge, block.k, grid.times)
        return self._conserving(_labelled(bubble), block)


class Memory(Irreducible):
    undamped = False
    most_times = 1200  # each costs a sum over a contour

    def __init__(self, response: Response) -> None:
        super().__init__(response)
        self.orders = response.orders[2:]
        self.probe = self.probe[0], 2j * np.pi * self.series.store.calculation.model.temperature

    def terms(self, block: Selection) -> xr.DataArray:
        return self.response.memory(block).expand_dims(MATRIX)

    def lowest_order(self, free: Free, block: Selection, grid: TimeGrid) -> xr.DataArray:
        velocity = free_response.velocity(
            self.series.store.calculation.model, free, self.response.axis
        )
        return block.U[0] ** 2 * _labelled(free_response.memory(free, velocity, grid)[:, None])


def _labelled(values: Array) -> xr.DataArray:
    return xr.DataArray(values + 0j, dims=("time", "k")).expand_dims(MATRIX)
