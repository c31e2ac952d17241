"""n↑ − n↓ in a field. It is summed as a series of its own, since much of the two spins' cancels."""

import numpy as np
import xarray as xr

from rfdiagmc.model.zeeman import spin_signs
from rfdiagmc.numerics.matrices import MATRIX, trace
from rfdiagmc.resummation.numbers import summed_number
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.uncertain import Uncertain, by_source


def in_field(problem: Problem) -> dict[str, xr.DataArray]:
    """The variables of the magnetisation and of the density; none without a field."""
    known, model, expansion = problem.local, problem.model, problem.expansion
    if not model.field:
        return {}
    signs = spin_signs(model.bands, model.spin_order)[model.columns]
    terms = problem.series.local(problem.selection).density.isel(U=0)
    terms = terms.isel(order=slice(known.order + 1))
    value, truncation = summed_number(
        trace(terms * xr.DataArray(signs, dims="row")).real, known.ratio, problem.calibration
    )
    parts = {
        source: xr.DataArray(abs(signs @ (a.density - b.density).diagonal()))
        for source, (a, b) in known.free.pairs.items()
    }
    density = known.density
    if expansion.hartree_fock and expansion.mean_field is not None:
        # The energy grid may round much of a weak field away, so order 0 is taken without it.
        rounding = terms.isel(order=0, delta_mu=0, drop=True) - xr.DataArray(
            expansion.hartree_fock.density, dims=MATRIX
        )
        rounding = rounding if np.iscomplexobj(density.value) else rounding.real
        density = density._replace(value=density.value - rounding)
        value = value - trace(rounding * xr.DataArray(signs, dims="row")).real
        parts["grid"] = parts["grid"] * float(known.ratio.max()) ** 2
        # The exchange field enhances an error of the lattice's size as it does the field itself.
        exchange = abs(np.mean(signs * expansion.mean_field.diagonal()) / model.field)
        parts["lattice"] = parts["lattice"] * min(1 + exchange, problem.calibration.most_enhanced)
    moment = Uncertain(value, by_source(truncation=truncation, **parts))
    return density.variables("density") | moment.variables("magnetisation")
