"""Imposes a model's exact symmetries on its series, resample by resample.

Particle–hole symmetry relates the series from δμ to that from the mirror image of δμ.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from rfdiagmc.model.averaging import Interpolant, average, local_average, sources_of
from rfdiagmc.model.group import Group
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.matrices import MATRIX, identity
from rfdiagmc.numerics.memo import Memo
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.local import Local, local_terms
from rfdiagmc.series.value import Series


def symmetric(series: Series, U: Sequence[float]) -> Series:
    """For these U. Of a scan that is not its own mirror image, it keeps the part that is."""
    expansion, group = series.expansion, series.expansion.exact_symmetries(U)
    if group.is_trivial or not series.is_whole:
        return series
    partners: dict[float, float] = {}
    if group.has_mirror:
        expansion = expansion.centred()
        middle = expansion.model.mu - expansion.band_centre
        tolerance = 1e-9 * expansion.excitation_energy()
        shifts = series.delta_mu
        partners = {x: y for x in shifts for y in shifts if abs(x + y - 2 * middle) < tolerance}
    series = replace(series, expansion=expansion, symmetries=group)
    averaged = _Averaged(series, group if partners else group.without_mirror(), partners)
    return replace(
        series,
        delta_mu=tuple(partners) or series.delta_mu,
        sigma=replace(series.sigma, at=averaged.sigma),
        local=averaged.local,
    )


def averaged_density(group: Group, density: xr.DataArray) -> xr.DataArray:
    """Of one that is summed over orders and δμ."""
    half = identity(density.sizes["row"]) / 2
    return _in_cell(group, density - half, half - density) + half


class _Averaged:
    def __init__(self, series: Series, group: Group, partners: dict[float, float]) -> None:
        self._series, self._group, self._partners = series, group, partners
        self._latest = Memo[Local]()

    def sigma(self, block: Selection) -> xr.DataArray:
        coverage, group = self._series.sigma.coverage, self._group
        if block.interpolated and (zone := coverage.zone):
            terms, mirrored = self._both(replace(block, k=zone.nodes))
            values = Interpolant(group, zone, terms.values, mirrored).at(block.k)
        else:
            known = coverage.listed or block.k
            sources = sources_of(group, block.k, known, coverage.size)
            used = np.unique(sources[sources >= 0])
            terms, mirrored = self._both(replace(block, k=tuple(known[i] for i in used)))
            sources = np.where(sources < 0, -1, np.searchsorted(used, sources))
            values = average(group, block.k, sources, terms.values, mirrored)
        return xr.DataArray(values, {"order": terms.order}, terms.dims)

    def local(self, block: Selection) -> Local:
        return self._latest.get((block.U, block.delta_mu), partial(self._local, block))

    def _local(self, block: Selection) -> Local:
        series = self._series
        here, there = series.local(block), series.local(self._opposite(block))
        insertion, total, filled = here.insertion, here.total, here.density.order == 0
        if self._partners and series.expansion.feedback:  # without, it only takes δμ back
            insertion = (insertion - there.insertion) / 2
        if self._partners:
            total = (total - there.total + series.expansion.model.bands * filled) / 2
        half = identity(series.expansion.model.orbitals) / 2 * filled
        density = _in_cell(self._group, here.density - half, -there.density + half) + half
        return local_terms(series.expansion, block, series.sigma.orders, insertion, density, total)

    def _opposite(self, block: Selection) -> Selection:
        return replace(block, delta_mu=tuple(self._partners.get(x, x) for x in block.delta_mu))

    def _both(self, block: Selection) -> tuple[xr.DataArray, Array]:
        """The terms, and those that the spectrum ρ(−ω) of the opposite δμ has."""
        at, frequency, opposite = self._series.sigma.at, block.frequency, self._opposite(block)
        terms = at(block).transpose("k", ..., *MATRIX)
        if not self._partners:
            return terms, terms.values
        # That is Σ(t)† in time, and −Σ(−z*)† at a frequency.
        in_time = frequency.axis == "time"
        frequency = frequency if in_time else replace(frequency, z=-frequency.z.conj())
        if set(opposite.delta_mu) == set(block.delta_mu):
            same = np.array_equal(frequency.z, block.frequency.z)
            other = terms if same else at(replace(block, frequency=frequency))
            other = other.isel(delta_mu=list(map(block.delta_mu.index, opposite.delta_mu)))
        else:
            other = at(replace(opposite, frequency=frequency))
        adjoint = other.transpose(*terms.dims).values.conj().swapaxes(-1, -2)
        return terms, adjoint if in_time else -adjoint


def _in_cell(group: Group, values: xr.DataArray, mirrored: xr.DataArray) -> xr.DataArray:
    return xr.apply_ufunc(
        partial(local_average, group),
        values,
        mirrored,
        input_core_dims=[MATRIX, MATRIX],
        output_core_dims=[MATRIX],
    )
