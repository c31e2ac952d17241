"""n↑ − n↓ in a field. It is summed as a series of its own, since much of the two spins' cancels."""

import numpy as np
import xarray as xr

from rfdiagmc.assembly.matrices import MATRIX, trace
from rfdiagmc.estimation.estimator import Estimator
from rfdiagmc.estimation.numbers import summed_terms
from rfdiagmc.estimation.uncertain import Uncertain, by_source
from rfdiagmc.model.zeeman import spin_signs

_MOST_ENHANCED = 10.0  # beyond this the moment is the model's own, and no answer to the field


def in_field(estimator: Estimator) -> dict[str, xr.DataArray]:
    """The variables of the magnetisation and of the density; none without a field."""
    identity, calculation = estimator.series.store.manifest.identity, estimator.calculation
    if "model.field" not in identity:
        return {}
    known, model = estimator.constants, calculation.model
    signs = spin_signs(model.bands, identity["model.spin_order"])[model.columns]
    terms = estimator.series.local(estimator.selection).density.isel(U=0)
    terms = terms.isel(order=slice(known.order + 1))
    value, truncation = summed_terms(
        trace(terms * xr.DataArray(signs, dims="row")).real, known.ratio
    )
    parts = {
        source: xr.DataArray(abs(signs @ (a.density - b.density).diagonal()))
        for source, (a, b) in known.free.pairs.items()
    }
    density = known.density
    if calculation.start and calculation.field is not None:
        # The energy grid may round much of a weak field away, so order 0 is taken without it.
        rounding = terms.isel(order=0, delta_mu=0, drop=True) - xr.DataArray(
            calculation.start.density, dims=MATRIX
        )
        rounding = rounding if np.iscomplexobj(density.value) else rounding.real
        density = density._replace(value=density.value - rounding)
        value = value - trace(rounding * xr.DataArray(signs, dims="row")).real
        parts["grid"] = parts["grid"] * float(known.ratio.max()) ** 2
        # The exchange field enhances an error of the lattice's size as it does the field itself.
        exchange = abs(np.mean(signs * calculation.field.diagonal()) / identity["model.field"])
        parts["lattice"] = parts["lattice"] * min(1 + exchange, _MOST_ENHANCED)
    moment = Uncertain(value, by_source(truncation=truncation, **parts))
    return density.variables("density") | moment.variables("magnetisation")
