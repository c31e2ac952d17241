"""A series of one band whose terms are given as arrays in real time."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from scipy.interpolate import make_interp_spline

from rfdiagmc.errors import InputError
from rfdiagmc.model.brillouin import Momentum, site_of
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.numerics.memo import Memo
from rfdiagmc.numerics.real_time import TimeGrid
from rfdiagmc.reference.expansion import Expansion
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.coverage import Coverage
from rfdiagmc.series.local import Local, local_terms
from rfdiagmc.series.terms import Terms
from rfdiagmc.series.value import Series

_DEGREE = 7
_DECAYED = 10.0  # Im z times the last time, from which a transform needs no later ones

OfU = Callable[[float], xr.DataArray]


def tabulated(
    expansion: Expansion,
    delta_mu: tuple[float, ...],
    k: tuple[Momentum, ...],
    times: Array,
    sigma: OfU,
    insertion: OfU,
    density: OfU,
    U: float = 1.0,
) -> Series:
    """Each function gives terms along resample, order and delta_mu, at the `U` here at least.

    Those of Σ begin at order 2, and also lie along k and time. The others begin at order 0.
    """
    size, sizes = expansion.model.size, sigma(U).sizes
    orders, places = range(1, 2 + sizes["order"]), {site_of(x, size): i for i, x in enumerate(k)}
    latest = Memo[Local]()

    def chosen(terms: OfU, block: Selection, lowest: int) -> xr.DataArray:
        each = xr.concat([terms(U) for U in block.U], "U")
        each = each.isel(delta_mu=[delta_mu.index(x) for x in block.delta_mu])
        return each.assign_coords(order=lowest + np.arange(each.sizes["order"]))

    def local(block: Selection) -> Local:
        return latest.get((block.U, block.delta_mu), lambda: new_local(block))

    def new_local(block: Selection) -> Local:
        g, n = chosen(insertion, block, 0), chosen(density, block, 0)
        return local_terms(expansion, block, orders, g, n.expand_dims(MATRIX), n)

    def support(shifts: Sequence[float]) -> tuple[float, float]:
        reach = (2 * orders[-1] - 1) * float(np.ptp(expansion.levels)) / 2
        reach += abs(expansion.levels.mean()) + max(map(abs, shifts))
        return -reach, reach

    def at(block: Selection) -> xr.DataArray:
        terms = chosen(sigma, block, 2).isel(k=[places[site_of(x, size)] for x in block.k])
        z = block.frequency.z
        if block.frequency.axis == "time":
            weights = _interpolation(times, z.real)
        elif z.imag.min() * times[-1] < _DECAYED:
            raise InputError(
                f"terms that end at the time {times[-1]:g} give a finite system only where eta or "
                f"πT exceeds {_DECAYED / times[-1]:.2g}; give later times, or a short window="
            )
        else:
            grid = TimeGrid.covering(times[-1], np.pi / np.diff(times).min())
            weights = _interpolation(times, grid.times) @ grid.transform(z)
        mirrored = xr.concat([terms.isel(time=slice(None, 0, -1)).conj(), terms], "time")
        values = xr.dot(mirrored, xr.DataArray(weights, dims=("time", "frequency")), optimize=True)
        return values.reindex(order=orders, fill_value=0).expand_dims(MATRIX)

    terms = Terms(
        orders, Coverage(size, k), at, lambda *_: {"U": 1, "k": 16}, support, float(times[-1])
    )
    return Series(expansion, delta_mu, sizes["resample"], terms, local)


def _interpolation(known: Array, wanted: Array) -> Array:
    """Weights on the times and their negatives, where Σ(−t) = Σ(t)* makes t = 0 no end."""
    both = np.concatenate([-known[:0:-1], known])
    return make_interp_spline(both, np.eye(len(both)), k=_DEGREE)(wanted).T
