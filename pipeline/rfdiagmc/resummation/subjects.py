"""What is resummed: Σ, the irreducible response Π, or the memory function."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
import xarray as xr

from rfdiagmc.model.filling import Free
from rfdiagmc.model.model import Model, part_of
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.numerics.real_time import TimeGrid
from rfdiagmc.reference import free_response
from rfdiagmc.reference.dressing import DressedLines, Reference
from rfdiagmc.reference.lines import BareLines
from rfdiagmc.reference.second_order import second_order
from rfdiagmc.reference.third_order import second_and_third_order
from rfdiagmc.resummation.local import LocalEstimate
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
    envelope: tuple[float, float, float]  # of its spectrum, which is that times a positive one
    lines: int  # of its lowest order
    charge: int  # the electrons that they carry
    # The width of each of those lines that hides a lattice's levels, times its recurrence time.
    blur = 0.8
    exact_orders = 0  # how many of its orders need no sampling on a lattice, at any δμ
    surest_orders = 2  # how many count in full, whatever their noise
    most_times = 2400
    has_determinants = True  # whether they can take it further, on the imaginary axis

    @abstractmethod
    def lengths(self, selection: Selection) -> dict[str, int]: ...

    @abstractmethod
    def terms(self, block: Selection) -> xr.DataArray: ...

    @abstractmethod
    def lowest_order(self, free: Free, block: Selection, grid: TimeGrid) -> xr.DataArray:
        """In time and without noise, on any lattice."""

    @abstractmethod
    def reference(self, lines: DressedLines, block: Selection) -> Reference:
        """The positive spectrum of the lowest order with these lines."""

    def exact_terms(
        self, local: LocalEstimate, block: Selection, grid: TimeGrid
    ) -> list[xr.DataArray]:
        """Those of the `exact_orders`."""
        return []


class SelfEnergy(Subject):
    name, order_key = "sigma", "series.max_order"
    lines, charge = 3, 1

    def __init__(self, series: Series) -> None:
        self.source, self.orders = series.sigma, series.sigma.orders[1:]
        self._expansion, self._model = series.expansion, series.expansion.model
        self.envelope = (1, 0, (np.pi * self._model.temperature) ** 2)
        self.exact_orders = 2 * self._model.is_hubbard
        self.probe = 1j * np.pi * self._model.temperature

    def lengths(self, selection: Selection) -> dict[str, int]:
        return self.source.lengths(selection)

    def terms(self, block: Selection) -> xr.DataArray:
        return self.source.at(block)

    def lowest_order(self, free: Free, block: Selection, grid: TimeGrid) -> xr.DataArray:
        second = second_order(self._model, BareLines(free, grid.times), block.k)
        return block.U[0] ** 2 * xr.DataArray(second, dims=("k", "time", *MATRIX))

    def reference(self, lines: DressedLines, block: Selection) -> Reference:
        second = part_of(second_order(self._model, lines, block.k), self._model.interacting)
        return lines.reference(block.U[0] ** 2 * lines.spectrum(second, 1), lines.bins(1), np.pi)

    def exact_terms(
        self, local: LocalEstimate, block: Selection, grid: TimeGrid
    ) -> list[xr.DataArray]:
        if not self.exact_orders:
            return []
        expansion, free, (U,), each = self._expansion, local.free.medium, block.U, []
        # At fixed filling each lattice has a μ₀ of its own.
        offset = free.mu - self._model.mu if expansion.filling is None else 0.0
        for delta_mu in block.delta_mu:
            lines = replace(free, energies=free.energies + offset + delta_mu)
            second, slope, third = second_and_third_order(lines, block.k, grid.times)
            inserted = expansion.first_insertion(lines, U, delta_mu) * slope
            each.append([U**2 * second, U**2 * (U * third + inserted)])
        return list(
            xr.DataArray(each, dims=("delta_mu", "order", "k", "time"))
            .expand_dims(MATRIX)
            .transpose("order", ...)
        )


class Irreducible(Subject):
    order_key, probe = "response.max_order", 0j
    envelope, lines, blur = (0.0, -1.0, 0.0), 2, 1.6
    surest_orders = 3

    def __init__(self, response: Response, model: Model) -> None:
        self.response, self.source, self._model = response, response.irreducible, model
        self.orders, self.name = self.source.orders, (type(self), response.name, response.axis)
        self.charge = response.charge
        self.has_determinants = response.name in ("spin", "charge")

    def lengths(self, selection: Selection) -> dict[str, int]:
        return self.response.lengths(selection)

    def terms(self, block: Selection) -> xr.DataArray:
        return self._conserving(self.source.at(block), block).expand_dims(MATRIX)

    def lowest_order(self, free: Free, block: Selection, grid: TimeGrid) -> xr.DataArray:
        bubble = free_response.bubble(BareLines(free, grid.times), self.charge, block.k)
        return self._conserving(_labelled(bubble), block)

    def reference(self, lines: DressedLines, block: Selection) -> Reference:
        def spectrum(lines: DressedLines) -> Array:
            anticommutator = free_response.bubble(lines, self.charge, block.k, sign=1)
            return _over_omega(
                lines, lines.spectrum(anticommutator[..., None, None], self.charge), self.charge
            )

        weights = spectrum(lines)
        if not self.charge:
            # Dressed lines alone would not conserve spin and charge, whose f-sum goes as q².
            bare = spectrum(lines.undressed())
            moments = (np.tensordot(lines.bins(0).omega ** 2, x, (0, 1)) for x in (bare, weights))
            share = (next(moments) / next(moments)).real.clip(0, 1)[:, None]
            weights = bare + share * (weights - bare)
        weights = weights * self.is_dynamic(block)[:, None, None, None]
        return lines.reference(weights, lines.bins(self.charge), 0.0)

    def at_matsubara(self, free: Free, block: Selection) -> xr.DataArray:
        """The lowest order."""
        nu, response = block.frequency.z.imag, self.response
        if response.screening:
            values = free_response.at_matsubara(free, response.charge, block.k, nu)
        else:
            velocity = free_response.velocity(self._model, free, response.axis)
            values = (nu == 0)[:, None] * free_response.stiffness(free, velocity)
        return xr.DataArray(values, dims=("frequency", "k"))

    def is_dynamic(self, block: Selection) -> Array:
        """By q. Spin and charge are conserved, so at q = 0 they have only a static value."""
        conserved = not self.charge and self.response.screening and not block.outer_shell
        return np.any(np.mod(block.k, 2), axis=1) | (not conserved)

    def _conserving(self, terms: xr.DataArray, block: Selection) -> xr.DataArray:
        allowed = xr.DataArray(self.is_dynamic(block), dims="k")
        if block.frequency.is_matsubara and "frequency" in terms.dims:
            allowed = allowed | xr.DataArray(block.frequency.z == 0, dims="frequency")
        return terms * allowed


class Memory(Irreducible):
    lines, blur = 4, Subject.blur
    surest_orders = 2
    most_times = 1200  # each costs a sum over a contour

    def __init__(self, response: Response, model: Model) -> None:
        super().__init__(response, model)
        self.orders, self.probe = self.orders[2:], 2j * np.pi * model.temperature
        self.envelope = (-1, 0, -((2 * np.pi * model.temperature) ** 2))

    def terms(self, block: Selection) -> xr.DataArray:
        return self.response.memory(block).expand_dims(MATRIX)

    def lowest_order(self, free: Free, block: Selection, grid: TimeGrid) -> xr.DataArray:
        velocity = free_response.velocity(self._model, free, self.response.axis)
        return block.U[0] ** 2 * _labelled(free_response.memory(free, velocity, grid)[None])

    def reference(self, lines: DressedLines, block: Selection) -> Reference:
        velocity = free_response.velocity(self._model, lines.free, self.response.axis)
        force = 2 * free_response.force(lines, velocity).real[None, :, None, None]
        weights = _over_omega(lines, lines.spectrum(force, 0), 0) * block.U[0] ** 2
        return lines.reference(
            weights / (free_response.stiffness(lines.free, velocity) or 1.0),
            lines.bins(0),
            2 * np.pi,
        )


def _over_omega(lines: DressedLines, anticommutator: Array, charge: int) -> Array:
    """The commutator's spectrum over ω, by detailed balance."""
    x = lines.bins(charge).omega / (2 * lines.temperature) + 1e-20
    return anticommutator * (np.tanh(x) / x / (2 * lines.temperature))[:, None, None]


def _labelled(values: Array) -> xr.DataArray:
    return xr.DataArray(values + 0j, dims=("k", "time")).expand_dims(MATRIX)
