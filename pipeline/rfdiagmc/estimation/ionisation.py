"""The estimate of a molecule's first ionisation energy and electron affinity."""

import xarray as xr

from rfdiagmc.assembly.blocks import Selection
from rfdiagmc.assembly.gap_edges import gap_edges
from rfdiagmc.assembly.jackknife import central
from rfdiagmc.assembly.series import Series
from rfdiagmc.estimation.uncertain import Uncertain, by_source
from rfdiagmc.model.filling import COLD

# The rest of the series, as shares of its last term and of the one before, by its order. The
# second order overshoots by up to as much as it corrects, and later terms may vanish by accident.
_SHARES = {2: (1.5, 0.0), 3: (1.0, 0.4)}
_SHARES_BEYOND = (1.2, 0.5)
_LEAST_WEIGHT, _VAGUEST = 0.7, 0.25  # Z of a level that is one; the uncertainty over the gap


def ionisation(series: Series, block: Selection) -> tuple[xr.Dataset, int]:
    """And the highest order that is finished."""
    calculation, edges = series.store.calculation, gap_edges(series, block)
    assert calculation.gap and calculation.start
    known = (
        central(series.terms(block))
        .notnull()
        .all(["U", "delta_mu", "k", "frequency", "row", "column"])
    )
    order, width = int(known.values.cumprod().sum()), calculation.gap[1] - calculation.gap[0]
    moved = abs(calculation.levels - calculation.start.energies).max()
    found: dict[str, xr.DataArray] = {}
    reliable = central(edges.weights).sel(order=order, drop=True) > _LEAST_WEIGHT
    terms = {
        name: central(x).sel(order=slice(order)).diff("order") for name, x in edges.energies.items()
    }
    # The two levels feel the same orders, so a term that is small in one may be so by accident.
    sizes = {name: abs(x) for name, x in terms.items()}
    larger = xr.concat(list(sizes.values()), "edge").max("edge")
    for name, energies in edges.energies.items():
        size = sizes[name].clip(min=larger / 3)
        shares = zip(_SHARES.get(order, _SHARES_BEYOND), range(order, 1, -1), strict=False)
        rest = sum((share * size.sel(order=n, drop=True)) ** 2 for share, n in shares) ** 0.5
        # Each pole of Σ is made of three levels, and lies a gap away at least.
        grid = 2 * moved / width * abs(terms[name]).sum("order")
        answer = Uncertain(
            energies.sel(order=order, drop=True), by_source(truncation=rest, grid=grid)
        )
        found |= answer.variables(name)
        reliable = reliable & (answer.total < _VAGUEST * width)
    return xr.Dataset(
        found | {"reliable": reliable & (width > COLD * calculation.model.temperature)}
    ), order
