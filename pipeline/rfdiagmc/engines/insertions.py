"""What each kind of series inserts into the lines: g(ξ), which moves every energy by ξ·g(ξ)."""

import xarray as xr

from rfdiagmc.engines.composition import Sums, composed
from rfdiagmc.reference.expansion import Expansion


def insertion(
    expansion: Expansion, count: Sums, U: xr.DataArray, delta_mu: xr.DataArray
) -> xr.DataArray:
    """g by order from 0, given the traces of n_{N,L}. Without feedback it only takes δμ back."""
    if not expansion.feedback:
        return -delta_mu.expand_dims(order=[0])
    if expansion.filling is None:
        return _hartree_terms(count, U, delta_mu)
    return _fixed_filling(expansion, count, U)


def _hartree_terms(density: Sums, U: xr.DataArray, delta_mu: xr.DataArray) -> xr.DataArray:
    """g = U n(ξ) − δμ. Each pass gets one more order right."""
    g = -delta_mu.expand_dims("order")
    for orders in range(1, density[0, 0].sizes["insertions"] + 1):
        n = composed(density, U, g, range(orders))
        g = U * n - delta_mu * (n.order == 0)
    return g


def _fixed_filling(expansion: Expansion, density: Sums, U: xr.DataArray) -> xr.DataArray:
    """The g that makes n(ξ) = n₀ + ξ (n − n₀). Its top order is not known, and is left zero."""
    assert expansion.filling is not None
    free, orders = density[0, 0], range(density[0, 0].sizes["insertions"])
    g = xr.zeros_like(free.isel(insertions=0) * U).expand_dims(order=orders)
    # A Hartree–Fock start has its filling, and no first order.
    for order in orders[1 + (expansion.mean_field is not None) :]:
        wanted = (expansion.filling / 2 - free.isel(insertions=0)) * (order == 1)
        found = composed(density, U, g, range(order + 1)).isel(order=-1, drop=True)
        g = g.where(g.order != order - 1, (wanted - found) / free.isel(insertions=1))
    return g
