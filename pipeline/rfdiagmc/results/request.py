"""From the arguments of one call to the selection that is computed, and back to its labels."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from rfdiagmc.arguments import check_extent, real_values
from rfdiagmc.assembly.blocks import Selection
from rfdiagmc.assembly.datasets import Source
from rfdiagmc.assembly.frequencies import chosen_frequencies
from rfdiagmc.assembly.reliability import check_smooth
from rfdiagmc.assembly.resummation import Resummation
from rfdiagmc.assembly.series import Series
from rfdiagmc.errors import InputError, warn
from rfdiagmc.observables import SIGMA, Observable
from rfdiagmc.results.choices import Points, chosen_momenta, chosen_shifts
from rfdiagmc.results.labels import as_bosonic, labelled
from rfdiagmc.results.multiplicity import multiplicity
from rfdiagmc.store.store import Store


class _LeftOut(float):
    """A default that can be told from the same number given on purpose."""


UNIT_U = _LeftOut(1.0)


class Request:
    def __init__(
        self,
        store: Store,
        U: Any,
        *,
        k: Points | None = None,
        path: Points | None = None,
        delta_mu: Any = None,
        observable: Observable = SIGMA,
        series: Series | None = None,
        summed: tuple[str, ...] = (),  # the axes that the result will not have
    ) -> None:
        if not store.finished:
            warn(f"{store.path} is unfinished: an order that no seed has completed is NaN")
        if U is UNIT_U and (wanted := store.manifest.analysis.U) != (1.0,):
            listed = ", ".join(f"{value:g}" for value in wanted)
            warn(f"U was left out and is 1, though the run file has U = {listed}; pass U=")
        self._store, self._U, self.series = store, U, series or Series(store)
        self._observable, self._summed = observable, summed
        self._momenta, self._coordinates = chosen_momenta(store, observable, k, path)
        self._interpolated = store.manifest.interpolates(observable, self._momenta)
        self._couplings = tuple(real_values("U", U).tolist())
        for factor in self._couplings:
            store.calculation.check_coupling(factor, "U")
        unannounced = [x for x in self._couplings if x not in store.manifest.analysis.U]
        if twice := store.calculation.given_twice(unannounced, "U"):
            warn(twice)
        self._shifts = chosen_shifts(store.manifest, delta_mu)

    def at(self, *summed: str, **frequencies: Any) -> Selection:
        chosen = chosen_frequencies(self._store.calculation, self._observable, **frequencies)
        axes = {"k": len(self._momenta), "delta_mu": len(self._shifts)}
        axes |= {"orders": len(self.series.orders), "elements": self._store.manifest.orbitals**2}
        names = {"k": self._observable.momenta_key or "q", "n": "matsubara"}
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
    ) -> Iterator[tuple[Resummation, Selection]]:
        if smoothing["eta"] is None and smoothing["window"] is None:
            raise InputError("resumming needs eta= or window=, at which δμ*(ω) is applied")
        if omega is None and matsubara is not None:
            omega = np.linspace(*self._store.manifest.analysis.omega)
        real_axis = self.at("delta_mu", omega=omega, **smoothing)
        real_axis = replace(real_axis, delta_mu=tuple(sorted(set(self._shifts))))
        resummation = Resummation(self.series, real_axis, options)
        wanted = real_axis if matsubara is None else self.at("delta_mu", matsubara=matsubara)
        yield resummation, replace(real_axis, frequency=wanted.frequency)
        resummation.check()

    @contextmanager
    def source(self, resummed: Any, **frequencies: Any) -> Iterator[tuple[Source, Selection]]:
        """The series or its resummation, with their warnings."""
        if resummed is False:
            selection = self.at(**frequencies)
            check_smooth(self.series, selection)
            yield self.series, selection
        else:
            with self.resumming({} if resummed is True else resummed, **frequencies) as both:
                yield both

    def labelled(self, data: xr.Dataset, selection: Selection, **attributes: Any) -> xr.Dataset:
        if "k" in data.dims:
            data = data.assign_coords(self._coordinates)
        data = labelled(data, self._store, selection, self._U, **attributes)
        manifest = self._store.manifest
        zone = manifest.zone(self._observable)
        if "k" in data.dims and zone and selection.k == zone.nodes:
            data = data.assign_coords(multiplicity=multiplicity(zone, manifest.analysis.cell))
        return data if self._observable.is_fermionic else as_bosonic(data)
