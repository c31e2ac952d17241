"""The analyses that an impurity's store offers."""

from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rfdiagmc.engines.registry import engine_of
from rfdiagmc.errors import InputError, warn
from rfdiagmc.numerics.jackknife import Array, standard_error, summarised
from rfdiagmc.progress import staged
from rfdiagmc.properties.impurity import impurity_functions
from rfdiagmc.results.estimate import Estimate
from rfdiagmc.results.local_estimate import LocalEstimate
from rfdiagmc.results.local_labels import (
    check_size,
    checked_U,
    labelled_local,
    provenance,
    refuse_momenta,
)
from rfdiagmc.results.request import UNIT_U
from rfdiagmc.results.result import Result
from rfdiagmc.resummation.calibration import CALIBRATION
from rfdiagmc.series.frequencies import Frequencies, chosen_frequencies
from rfdiagmc.series.impurity import ImpuritySeries
from rfdiagmc.series.impurity_transforms import sigma_terms


class ImpurityResult(Result):
    """It has the methods of `Result` that an impurity can answer, and refuses the others.

    `U` may be left out, and is then the model's.
    """

    def __repr__(self) -> str:
        manifest, impurity = self._store.manifest, self._store.expansion.impurity
        assert impurity
        return (
            f"<rfdiagmc.Result {self.path}{'' if self.finished else ' (unfinished)'}\n"
            f"  impurity, U = {impurity.U:g}, T = {impurity.temperature:g}\n"
            f"  determinants to order {manifest.scope.max_order}, "
            f"{len(manifest.scope.replicas)} seeds>"
        )

    @cached_property
    def _series(self) -> ImpuritySeries:
        return engine_of(self._store.identity).series(self._store)

    @property
    def _attributes(self) -> dict[str, Any]:
        return provenance(self._store.manifest) | {"unfinished": int(not self.finished)}

    def _checked(self, U: Any) -> Any:
        if not self.finished:
            warn(f"{self.path} is unfinished: what is not complete yet is NaN, or is left out")
        return checked_U(self._store.identity["model.U"], None if U is UNIT_U else U)

    def estimate(self, U: ArrayLike | None = None) -> Estimate:
        functions, U = partial(impurity_functions, self._series, CALIBRATION), self._checked(U)
        expansion, name = self._store.expansion, str(self.path)
        return LocalEstimate(functions, expansion, U, name, self._attributes, CALIBRATION)

    def _chosen(self, choices: dict[str, Any]) -> Frequencies:
        allowed = {x: choices.pop(x, None) for x in ("matsubara", "omega", "time", "eta", "window")}
        refuse_momenta(**{x: y for x, y in choices.items() if y is not False})
        frequencies = chosen_frequencies(self._store.expansion, fermionic=True, **allowed)
        series = self._series
        check_size(frequencies, orders=series.max_order, resamples=series.resamples)
        return frequencies

    def _dataset(
        self,
        U: Any,
        first: int,
        frequencies: Frequencies | None = None,
        judged: Array | None = None,
        **terms: Array,
    ) -> xr.Dataset:
        """Of arrays [order, resample, …], from the order `first`. `judged` is Σ, for `acausal`."""
        dims = ("order", "resample", "spin", "frequency")
        data = summarised(**{x: xr.DataArray(y, dims=dims[: y.ndim]) for x, y in terms.items()})
        if frequencies and frequencies.axis != "time" and judged is not None:
            gain = judged.imag.swapaxes(0, 1)
            excess = gain[0] - np.nan_to_num(standard_error(gain)) > 1e-10 * abs(gain[0]).max()
            data["acausal"] = ("order", "frequency"), excess.any(axis=1)
        data = data.assign_coords(order=first + np.arange(data.sizes["order"]))
        return labelled_local(data, frequencies, self._checked(U), self._attributes)

    @property
    def _static(self) -> Array:
        return self._series.impurity.U * self._series.density[..., ::-1]

    @staged("Summing the self-energy")
    def self_energy(self, U: ArrayLike = UNIT_U, **choices: Any) -> xr.Dataset:
        frequencies = self._chosen(choices)
        terms, static = sigma_terms(self._series, frequencies)[1:], self._static
        sums = {"sigma": terms.cumsum(axis=0), "static": static.cumsum(axis=0)}
        return self._dataset(
            U, 1, frequencies, sums["sigma"], term=terms, static_term=static, **sums
        )

    @staged("Summing the Green's function")
    def green_function(self, U: ArrayLike = UNIT_U, **choices: Any) -> xr.Dataset:
        frequencies, series = self._chosen(choices), self._series
        if frequencies.axis == "time":
            raise InputError("G in time comes from the estimate: ask result.estimate() for it")
        sigma = (sigma_terms(series, frequencies)[1:] + self._static[..., None]).cumsum(axis=0)
        levels = series.start.level + series.impurity.zeeman[:, None]
        green = 1 / (frequencies.z - levels - series.impurity.bath.at(frequencies.z) - sigma)
        spectral = {} if frequencies.is_matsubara else {"spectral": -green.imag / np.pi}
        return self._dataset(U, 1, frequencies, sigma, green=green, **spectral)

    @staged("Summing the quasiparticle")
    def quasiparticle(self, U: ArrayLike = UNIT_U, **choices: Any) -> xr.Dataset:
        step = 1e-3 / self._series.start.last_time
        three = self._chosen(choices | {"omega": [-step, 0, step]})
        sigma = sigma_terms(self._series, three)[1:].cumsum(axis=0)
        weight = 1 / (1 - (sigma[..., 2] - sigma[..., 0]).real / (2 * step))
        return self._dataset(
            U, 1, three, weight=weight, scattering_rate=-weight * sigma[..., 1].imag
        )

    @staged("Summing the density")
    def density(self, U: ArrayLike = UNIT_U) -> xr.Dataset:
        terms = self._series.density
        sums = terms.cumsum(axis=0)
        moment = {"magnetisation": sums[..., 0] - sums[..., 1]} if sums.shape[-1] > 1 else {}
        return self._dataset(U, 0, term=terms, density=sums, **moment)

    @staged("Summing the thermodynamics")
    def thermodynamics(self, U: ArrayLike = UNIT_U) -> xr.Dataset:
        both = {x: getattr(self._series, x).cumsum(axis=0) for x in ("double_occupancy", "density")}
        return self._dataset(U, 0, **both)

    def _source(self, **_: Any) -> NoReturn:
        raise InputError(
            "an impurity's series has self_energy, green_function, quasiparticle, density and "
            "thermodynamics, and nothing that needs a lattice or single diagrams"
        )
