"""The chemical potential for a wanted density."""

import numpy as np
import xarray as xr

from rfdiagmc.engines.closed_form.calculation import Calculation
from rfdiagmc.engines.composition import Sums, composed
from rfdiagmc.engines.insertions import insertion

_ITERATIONS = 40


def chemical_potentials(
    calculation: Calculation, sums: Sums, U: xr.DataArray, delta_mu: xr.DataArray, density: float
) -> xr.DataArray:
    """The μ (or μ̃) where the series through each order gives the density.

    The `sums` are those of the density's trace.

    The diagrams depend on δμ − μ alone. So those that are stored also give the series at any
    other μ, whose counterterm δμ is moved by as much. It is NaN where the
    truncated series turns round before it gets there: a root beyond that is an artefact.
    """
    model, top = calculation.model, sums[0, 0].sizes["insertions"] - 1
    step = 1e-5 * model.temperature

    def excess(counterterm: xr.DataArray, order: int) -> xr.DataArray:
        g = insertion(calculation, sums, U, counterterm)
        total = composed(sums, U, g, range(order + 1)).sum("order", skipna=False)
        return total / model.bands - density

    def solved(centre: xr.DataArray, order: int) -> xr.DataArray:
        root = centre
        for _ in range(_ITERATIONS):
            value = excess(root, order)
            change = value * step / (excess(root + step, order) - value)
            root = root - change
            if not (abs(change) > 1e-7 * step).any():
                break
        shares = xr.DataArray(np.linspace(0, 1, 33), dims="way")
        way = excess(centre + shares * (root - centre), order)
        rising = (way.diff("way") * np.sign(root - centre) > -1e-14).all("way")
        return root.where(rising & (abs(way.isel(way=-1)) < 1e-10))

    with np.errstate(all="ignore"):
        # The series is best where its first-order term, which is linear, vanishes.
        first, moved = (excess(x, 1) - excess(x, 0) for x in (delta_mu, delta_mu + step))
        centre = delta_mu - first * step / (moved - first)
        roots = [solved(centre, order).expand_dims(order=[order]) for order in range(1, top + 1)]
    return model.mu + xr.concat(roots, "order") - delta_mu
