"""The check after a general model's run: whether its electrons have stayed where they began."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from rfdiagmc.errors import warn
from rfdiagmc.model.bands import band_at
from rfdiagmc.numerics.matrices import MATRIX, imaginary_part
from rfdiagmc.properties import by_order
from rfdiagmc.results.source import Source
from rfdiagmc.runfile.spec import RunSpec
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import first_matsubara
from rfdiagmc.series.value import Series
from rfdiagmc.store.store import Store

_MISSED, _UNSETTLED = 0.01, 0.05  # electrons a cell: from those asked for; in the last order
_MOST_MOMENTA = 8


def check_electrons(spec: RunSpec, store: Store) -> None:
    expansion = store.expansion
    if expansion.model.is_hubbard:
        return
    series, U = Source.stored(store).series, max(spec.analysis.U, key=abs)
    first = first_matsubara(expansion.model.temperature)
    momenta = series.sigma.coverage.default[:_MOST_MOMENTA]
    selection = Selection((U,), spec.delta_mu, momenta, first, bool(not store.manifest.scope.k))
    counts = by_order.density(series, replace(selection, k=momenta[:1])).isel(U=0)
    # A scan is as good as its best δμ.
    last = abs(counts.electrons.diff("order").isel(order=slice(-1, None))).sum("order")
    best = int(last.fillna(np.inf).argmin("delta_mu"))
    selection = replace(selection, delta_mu=spec.delta_mu[best : best + 1])
    for message in (*_drift(spec, counts.isel(delta_mu=best)), *_crossing(series, selection)):
        warn(message)


def _drift(spec: RunSpec, counts: xr.Dataset) -> Iterator[str]:
    values, filling = counts.electrons.values, spec.expansion.filling
    noise = 4 * np.nan_to_num(counts.electrons_error.values[-1])
    listed = f"from order 0 the electron count is {', '.join(f'{x:.3f}' for x in values)}"
    if filling is not None:
        if abs(values[-1] - filling) > _MISSED + noise:
            yield f"{listed}, which drifts from {filling:g}: a level is reaching μ across the gap"
    elif spec.electrons is not None and abs(values[-1] - spec.electrons) > _MISSED + noise:
        yield (
            f"{listed}, so the filling is not the file's NELEC = {spec.electrons:g}; "
            "leave out model.mu and model.mu_tilde to have that"
        )
    elif len(values) > 1 and abs(values[-1] - values[-2]) > _UNSETTLED + noise:
        yield f"{listed}, which still drifts; model.filling in place of μ holds it fixed"


def _crossing(series: Series, block: Selection) -> Iterator[str]:
    """In a metal the levels at μ always move; a level that is far from it must not cross."""
    expansion, model = series.expansion, series.expansion.model
    if (model.size and not expansion.gap) or expansion.crosses_mu(block.U[0], block.delta_mu):
        return
    data = series.partial_sums(block).isel(
        resample=0, U=0, delta_mu=0, frequency=0, order=-1, missing_dims="ignore"
    )
    added = imaginary_part(1j * (data.sigma + data.level_shift)).transpose("k", *MATRIX).values
    if not np.isfinite(added).all():
        return
    k = np.array(block.k)
    free = np.linalg.eigvalsh(band_at(expansion.free_model.hamiltonian, k))
    free = np.sort(free + expansion.eigenstates.shifts) + block.delta_mu[0] - model.mu
    moved = np.linalg.eigvalsh(band_at(model.hamiltonian, k) + model.embedded(added)) - model.mu
    if ((free * moved < 0) & (np.minimum(abs(free), abs(moved)) > 3 * model.temperature)).any():
        yield (
            f"through order {series.sigma.orders[-1]} the interaction moves a level across μ, "
            "so this series is unlikely to converge"
        )
