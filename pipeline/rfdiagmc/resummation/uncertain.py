"""A value with all that may be wrong with it."""

from typing import Any, NamedTuple

import xarray as xr
from scipy.special import stdtrit

from rfdiagmc.numerics.jackknife import central, error_of
from rfdiagmc.numerics.matrices import matrix_product

SOURCES = ("truncation", "window", "grid", "lattice", "interpolation")
TINY = 1e-150  # keeps 0/0 away at U = 0


class Uncertain(NamedTuple):
    value: xr.DataArray  # along `resample`, which carries the noise
    parts: xr.DataArray  # the other distances from the truth, along `source`; `model` may come last

    def isel(self, **where: Any) -> "Uncertain":
        return Uncertain(*(x.isel(where, missing_dims="ignore") for x in self))

    @property
    def noise(self) -> xr.DataArray:
        """What the noise exceeds one time in ten at most, by Student's t."""
        seeds = self.value.sizes["resample"] - 1
        return abs(error_of(self.value)) * (stdtrit(seeds - 1, 0.95) if seeds else 0)

    @property
    def total(self) -> xr.DataArray:
        return in_quadrature(self.noise, (self.parts**2).sum("source", skipna=False) ** 0.5)

    def variables(self, name: str) -> dict[str, xr.DataArray]:
        sources = (*SOURCES, "model")[: self.parts.sizes["source"]]
        parts = {source: self.parts.isel(source=index) for index, source in enumerate(sources)}
        value = central(self.value)
        return {
            name: value,
            f"{name}_error": error_of(self.value),
            f"{name}_uncertainty": self.total,
            **{
                f"{name}_uncertainty_{source}": part.broadcast_like(value)
                for source, part in (parts | {"noise": self.noise}).items()
            },
        }


def by_source(**parts: xr.DataArray) -> xr.DataArray:
    """The parts along `source`; one that is left out is zero."""
    given = dict(zip(parts, xr.broadcast(*parts.values()), strict=True))
    zero = xr.zeros_like(next(iter(given.values())))
    return xr.concat([given.get(source, zero) for source in SOURCES], "source")


def in_quadrature(*parts: xr.DataArray) -> xr.DataArray:
    return sum(part**2 for part in parts) ** 0.5


def weights_for(cost: xr.DataArray) -> xr.DataArray:
    """Over δμ, for the squared size of the top terms. They are smooth, as a jackknife needs."""
    weights = ((cost.min("delta_mu", skipna=False) + TINY) / (cost + TINY)) ** 2
    return weights / weights.sum("delta_mu", skipna=False)


def through_inverse(inverted: xr.DataArray, change: Uncertain) -> tuple[Uncertain, xr.DataArray]:
    """X = (A − B)⁻¹ with the uncertainty of B, and whether that keeps X finite.

    δX = X δB X/(1 − X δB), with each factor at its worst.
    """
    size = abs(central(inverted))
    feedback = matrix_product(size, change.total).sum("column", skipna=False)
    feedback = feedback.max("row", skipna=False)
    parts = matrix_product(matrix_product(size, change.parts), size) / (1 - feedback.clip(max=0.5))
    return Uncertain(inverted, parts), feedback < 1
