"""From the arguments of one call to the selection that is computed, and back to its labels."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from rfdiagmc.arguments import check_extent, real_values
from rfdiagmc.errors import InputError, warn
from rfdiagmc.paper.shift_average import ShiftAverage
from rfdiagmc.properties.by_order import Summable
from rfdiagmc.properties.checks import check_smooth
from rfdiagmc.results.choices import Points, chosen_momenta, chosen_shifts, coverage_of
from rfdiagmc.results.labels import as_bosonic, labelled
from rfdiagmc.results.multiplicity import multiplicity
from rfdiagmc.results.source import Source
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import chosen_frequencies
from rfdiagmc.series.response import Response


class _LeftOut(float):
    """A default that can be told from the same number given on purpose."""


UNIT_U = _LeftOut(1.0)


class Request:
    def __init__(
        self,
        source: Source,
        U: Any,
        *,
        k: Points | None = None,
        path: Points | None = None,
        delta_mu: Any = None,
        response: Response | None = None,  # whose momenta and frequencies are meant, if not Σ's
        summed: tuple[str, ...] = (),  # the axes that the result will not have
    ) -> None:
        if not source.series.finished:
            warn(f"{source.name} is unfinished: an order that no seed has completed is NaN")
        if U is UNIT_U and (wanted := source.analysis.U) != (1.0,):
            listed = ", ".join(f"{value:g}" for value in wanted)
            warn(f"U was left out and is 1, though the run file has U = {listed}; pass U=")
        self._source, self._U, self.series = source, U, source.series
        self._response, self._summed = response, summed
        self._coverage = coverage_of(source, response)
        self._momenta, self._coordinates = chosen_momenta(source, response, k, path)
        self._interpolated = self._coverage.interpolates(self._momenta)
        self._couplings = tuple(real_values("U", U).tolist())
        for factor in self._couplings:
            self.series.expansion.check_coupling(factor, "U")
        unannounced = [x for x in self._couplings if x not in source.analysis.U]
        if twice := self.series.expansion.given_twice(unannounced, "U"):
            warn(twice)
        self._shifts = chosen_shifts(self.series.delta_mu, delta_mu)

    def at(self, *summed: str, **frequencies: Any) -> Selection:
        chosen = chosen_frequencies(
            self.series.expansion, fermionic=not self._response, **frequencies
        )
        orders, model = self.series.sigma.orders, self.series.expansion.model
        axes = {"k": len(self._momenta), "delta_mu": len(self._shifts)}
        axes |= {"orders": len(orders), "elements": model.orbitals**2}
        names = {"k": "q" if self._response else "k", "n": "matsubara"}
        check_extent(
            {"U": len(self._couplings), names.get(chosen.axis, chosen.axis): len(chosen)},
            {names.get(x, x): n for x, n in axes.items() if x not in summed + self._summed},
        )
        return Selection(self._couplings, self._shifts, self._momenta, chosen, self._interpolated)

    @property
    def local(self) -> Selection:
        """For what depends on neither k nor the frequency."""
        return replace(self.at("k", matsubara=1), k=self._momenta[:1])

    @contextmanager
    def resumming(
        self, options: Any, *, matsubara: Any = None, omega: Any = None, **smoothing: Any
    ) -> Iterator[tuple[ShiftAverage, Selection]]:
        if smoothing["eta"] is None and smoothing["window"] is None:
            raise InputError("resumming needs eta= or window=, at which δμ*(ω) is applied")
        if omega is None and matsubara is not None:
            omega = np.linspace(*self._source.analysis.omega)
        real_axis = self.at("delta_mu", omega=omega, **smoothing)
        real_axis = replace(real_axis, delta_mu=tuple(sorted(set(self._shifts))))
        resummation = ShiftAverage(self.series, real_axis, options)
        wanted = real_axis if matsubara is None else self.at("delta_mu", matsubara=matsubara)
        yield resummation, replace(real_axis, frequency=wanted.frequency)
        self.check_smooth(real_axis)
        resummation.check()

    def check_smooth(self, selection: Selection) -> None:
        check_smooth(self.series, selection, np.linspace(*self._source.analysis.omega))

    @contextmanager
    def summable(self, resummed: Any, **frequencies: Any) -> Iterator[tuple[Summable, Selection]]:
        """The series or its resummation, with their warnings."""
        if resummed is False:
            selection = self.at(**frequencies)
            self.check_smooth(selection)
            yield self.series, selection
        else:
            with self.resumming({} if resummed is True else resummed, **frequencies) as both:
                yield both

    def labelled(
        self, data: xr.Dataset, selection: Selection | None = None, **attributes: Any
    ) -> xr.Dataset:
        """Without a `selection`, the data are `local`."""
        selection = selection or self.local
        if "k" in data.dims:
            data = data.assign_coords(self._coordinates)
        data = labelled(data, self._source, selection, self._U, **attributes)
        zone = self._coverage.zone
        if "k" in data.dims and zone and selection.k == zone.nodes:
            data = data.assign_coords(multiplicity=multiplicity(zone, self._source.analysis.cell))
        return as_bosonic(data) if self._response else data
