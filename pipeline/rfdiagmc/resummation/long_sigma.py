"""Σ(iω_n) from the long series of the determinants.

In a finite system that is the answer. On a lattice a few of these values join the early times as
data of the causal fit, and so sharpen the real axis too.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from rfdiagmc.model.bands import band_at
from rfdiagmc.numerics.jackknife import Array, central, error_of
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.reference.matsubara_second_order import matsubara_second_order
from rfdiagmc.resummation import early_times, uncertain
from rfdiagmc.resummation.calibration import Calibration
from rfdiagmc.resummation.doubts import Doubt, unless
from rfdiagmc.resummation.long_numbers import summed_long
from rfdiagmc.resummation.matsubara import longest
from rfdiagmc.resummation.numbers import growing
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.resummed import Part
from rfdiagmc.resummation.subjects import SelfEnergy
from rfdiagmc.resummation.uncertain import TINY, Uncertain, by_source, in_quadrature
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import Frequencies
from rfdiagmc.series.interpolation import NINE_IN_TEN

_HIGHEST, _FEWEST, _SPACING = 3.0, 2, 1.6  # of the data: in units of E, their number, their ratio
_EXACT = 1e-4  # of Σ(iω₀): no error counts as smaller


class MatsubaraData(NamedTuple):
    frequencies: Frequencies
    values: Array  # [k, resample, frequency]
    covariances: Array  # [k, source, frequency, frequency]

    @classmethod
    def with_errors(
        cls, frequencies: Frequencies, values: Array, errors: dict[str, Array], tuned: Calibration
    ) -> Self:
        """Standard ones [k, frequency] by source, which are partly alike between neighbours."""
        logarithms = np.log(frequencies.z.imag) / tuned.frequency_memory
        alike = np.exp(-0.5 * (logarithms[:, None] - logarithms) ** 2)
        alike += tuned.rough_share * (np.eye(len(alike)) - alike)
        each = np.stack([errors.get(x, 0 * errors["noise"]) for x in early_times.SOURCES], axis=1)
        return cls(frequencies, values, each[..., None] * each[..., None, :] * alike)

    def of(self, index: int, unit: float) -> tuple[Array, Array]:
        scaled = self.covariances[index] / unit / unit
        return self.values[index] / unit, scaled + _EXACT**4 * np.eye(len(self.frequencies))


def data_frequencies(problem: Problem) -> Frequencies:
    lowest = np.pi * problem.model.temperature
    steps = np.log(_HIGHEST * problem.local.energy / lowest) / np.log(_SPACING)
    n = np.union1d(range(_FEWEST), np.round((_SPACING ** np.arange(steps) - 1) / 2))
    return Frequencies(1j * lowest * (2 * n + 1), "n")


class LongSigma:
    def __init__(self, problem: Problem) -> None:
        self.problem, self._frequencies = problem, data_frequencies(problem)

    @classmethod
    def of(cls, short: Problem) -> Self | None:
        """If the determinants have more orders than this series of the closed forms."""
        problem = longest(short) if isinstance(short.subject, SelfEnergy) else short
        return None if problem is short else cls(problem)

    def resummed(self, block: Selection) -> "_AtFrequencies":
        """On the run's own lattice."""
        problem = self.problem
        terms, ratio = xr.concat(problem.terms(block), "order"), problem.local.ratio
        value, truncation = summed_long(terms, ratio, problem.calibration, of_sigma=True)
        doubts = unless(problem.local.is_weak(problem.decay), Doubt.STRONG)
        doubts = doubts | growing(terms, ratio, problem.calibration)
        return _AtFrequencies(Uncertain(value, by_source(truncation=truncation)), doubts)

    def data(self, block: Selection) -> MatsubaraData:
        """For the infinite lattice. Only the second order is corrected for the size."""
        problem, calibration = self.problem, self.problem.calibration
        value, parts = self.resummed(replace(block, frequency=self._frequencies)).sigma
        value, parts = (x.isel(row=0, column=0) for x in (value, parts))
        own, large = (band_at(x[..., None], np.array(block.k))[..., 0] for x in self._second_orders)
        value = value + xr.DataArray(large - own, dims=("k", "frequency"))
        parts = parts.transpose("source", "k", "frequency").values / NINE_IN_TEN
        errors = dict(zip(uncertain.SOURCES, parts, strict=True))
        share = calibration.more_lines * float(problem.local.ratio.item())
        errors["lattice"] = share * np.hypot(abs(large - own), self._typical_change) / NINE_IN_TEN
        noise = abs(error_of(value)).fillna(0)
        floor = _EXACT * abs(central(value)).isel(frequency=0)
        errors["noise"] = in_quadrature(noise, floor).transpose("k", "frequency").values

        values = value.transpose("k", "resample", "frequency").values
        return MatsubaraData.with_errors(self._frequencies, values, errors, calibration)

    @cached_property
    def _second_orders(self) -> tuple[Array, Array]:
        """On the run's lattice and on a large one, as [*k, frequency]."""
        free, omega = self.problem.local.free, self._frequencies.z.imag
        own, large = (matsubara_second_order(x, omega) for x in (free.unrounded, free.large))
        return self.problem.U**2 * own, self.problem.U**2 * large

    @cached_property
    def _typical_change(self) -> Array:
        """That of the local Σ₂, as the one at some k may vanish by accident."""
        own, large = (x.reshape(-1, x.shape[-1]).mean(axis=0) for x in self._second_orders)
        return abs(large - own) + TINY


@dataclass(frozen=True, eq=False)
class _AtFrequencies:
    """Σ at the frequencies of one block, and at no others."""

    sigma: Uncertain
    doubts: xr.DataArray
    window = resolution = None

    def at(self, frequencies: Frequencies, part: Part = "whole") -> Uncertain:
        assert part == "whole" and len(frequencies) == self.sigma.value.sizes["frequency"]
        return self.sigma

    def value(self, frequencies: Frequencies) -> xr.DataArray:
        return self.at(frequencies).value

    def mean(self, frequencies: Frequencies) -> xr.DataArray:
        return central(self.value(frequencies))

    def height(self, values: Uncertain | None) -> xr.DataArray:
        return abs(central(self.sigma.value)).max(MATRIX, skipna=False)
