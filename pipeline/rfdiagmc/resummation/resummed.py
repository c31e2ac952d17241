"""What a resummer gives: a function with its uncertainty, which can be read at any frequency."""

from dataclasses import dataclass, replace
from typing import Literal, Protocol

import xarray as xr

from rfdiagmc.numerics.jackknife import central
from rfdiagmc.numerics.matrices import MATRIX, imaginary_part
from rfdiagmc.resummation.domains import Domain, InTime
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.uncertain import Uncertain, by_source
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import Frequencies

Errors = dict[str, list[xr.DataArray]]  # by source: functions whose powers add up to its square
# Of a function: all of it, its derivative in the frequency, or (F − F†)/2i.
Part = Literal["whole", "slope", "imaginary"]


class Resummed(Protocol):
    """For some momenta."""

    @property
    def doubts(self) -> xr.DataArray:
        """Those of the series, as the bits of `Doubt`."""

    @property
    def window(self) -> xr.DataArray | None:
        """On a lattice, the last time that the series knows."""

    @property
    def resolution(self) -> xr.DataArray | None:
        """And the width below which detail comes from the reference."""

    def at(self, frequencies: Frequencies, part: Part = "whole") -> Uncertain: ...

    def value(self, frequencies: Frequencies) -> xr.DataArray:
        """The same without the cost of the uncertainty."""

    def mean(self, frequencies: Frequencies) -> xr.DataArray:
        """And without that of the resamples."""

    def height(self, values: Uncertain | None) -> xr.DataArray:
        """What the function cannot exceed; or if that is not known, the size of these values."""


class Resummer(Protocol):
    problem: Problem

    def lengths(self, selection: Selection) -> dict[str, int]: ...

    def resummed(self, block: Selection) -> Resummed: ...


@dataclass(frozen=True, eq=False)
class InDomain:
    """A resummed function as it was summed, with functions of the same kind as its errors."""

    domain: Domain
    function: xr.DataArray
    errors: Errors
    doubts: xr.DataArray
    window = resolution = None

    def at(self, frequencies: Frequencies, part: Part = "whole") -> Uncertain:
        domain = self._towards(frequencies)

        def wanted(function: xr.DataArray) -> xr.DataArray:
            return domain.slope(function) if part == "slope" else function

        def power(error: xr.DataArray) -> xr.DataArray:
            each = domain.power(wanted(error))
            return each.sum("delta_mu", skipna=False) if "delta_mu" in each.dims else each

        parts = {source: sum(map(power, x)) ** 0.5 for source, x in self.errors.items()}
        value = domain.value(wanted(self.function))
        return Uncertain(
            imaginary_part(value) if part == "imaginary" else value, by_source(**parts)
        )

    def value(self, frequencies: Frequencies) -> xr.DataArray:
        return self._towards(frequencies).value(self.function)

    def mean(self, frequencies: Frequencies) -> xr.DataArray:
        return central(self.value(frequencies))

    def height(self, values: Uncertain | None) -> xr.DataArray:
        if isinstance(self.domain, InTime):
            return self.domain.height(central(self.function))
        assert values is not None
        size = abs(central(values.value))
        return size.max([name for name in MATRIX if name in size.dims], skipna=False)

    def _towards(self, frequencies: Frequencies) -> Domain:
        domain = self.domain
        return replace(domain, target=frequencies) if isinstance(domain, InTime) else domain
