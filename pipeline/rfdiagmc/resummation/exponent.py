"""Takes the secular terms out of the series in time, and sums them as an exponential.

The interaction shifts and damps the excitations that make up Σ₂(t). In a series that shows as
powers of t, which is why late times converge badly. So write

    Σ(t; ξ) = exp(ξ u₁(t) + ξ² u₂(t) + …) · Σ_K ξ^K e_K(t).

Any u gives the same series. Each u_n is fitted in turn, over neighbouring times, to make e_{n+2}
small. The first is a pure phase, as nothing decays at first order, and the others may only damp.

With several orbitals, chains of bubbles screen Σ₂ as well, and alternate in sign. They are taken
out first, as a geometric series 1/(1 + ξ s(t)).
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from rfdiagmc.numerics.jackknife import squared
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.numerics.real_time import TimeGrid
from rfdiagmc.resummation.calibration import Calibration
from rfdiagmc.resummation.uncertain import TINY


class Reexpanded(NamedTuple):
    terms: list[xr.DataArray]  # the e_K
    factor: xr.DataArray | float = 1.0  # on their sum


def reexpanded(
    terms: list[xr.DataArray],
    grid: TimeGrid,
    energy: float,
    calibration: Calibration,
    *,
    screened: bool,
) -> Reexpanded:
    if len(terms) == 1:
        return Reexpanded(terms)
    time, lowest = xr.DataArray(grid.times, dims="time"), terms[0]
    apart = (grid.times[:, None] - grid.times) * energy / calibration.exponent_reach
    near = np.exp(-0.5 * apart**2) * grid.weights[:, None]
    size = squared(lowest).sum(MATRIX, skipna=False)
    size = size + calibration.faded_power * size.max("time", skipna=False) + TINY

    def nearby(values: xr.DataArray) -> xr.DataArray:
        return xr.apply_ufunc(
            lambda x: (x.reshape(-1, len(near)) @ near).reshape(x.shape),
            values,
            input_core_dims=[["time"]],
            output_core_dims=[["time"]],
        )

    def fitted(term: xr.DataArray, power: int) -> tuple[xr.DataArray, xr.DataArray]:
        """Re and Im of the u that grows like this power of t and best makes term = u·Σ₂."""
        growth = (time + calibration.exponent_onset / energy) ** power
        overlap = (term * lowest.conj()).sum(MATRIX, skipna=False)
        scale = growth / nearby(size * growth)
        return nearby(overlap.real) * scale, nearby(overlap.imag) * scale

    screening: xr.DataArray | float = 0.0
    if screened:
        screening = (-fitted(terms[1], 1)[0]).clip(min=0)
        terms = [lowest, *(term + screening * lower for lower, term in pairwise(terms))]
    exponent: list[xr.DataArray] = []
    for n in range(1, min(len(terms), 1 + calibration.exponent_orders)):
        real, imaginary = fitted(_divided(terms, exponent, n), n)
        exponent.append(1j * imaginary + (real.clip(max=0) if n > 1 else 0))
    factor = xr.apply_ufunc(np.exp, sum(exponent)) / (1 + screening)
    return Reexpanded([_divided(terms, exponent, n) for n in range(len(terms))], factor)


def _divided(terms: list[xr.DataArray], exponent: list[xr.DataArray], n: int) -> xr.DataArray:
    """The coefficient of ξⁿ in exp(−Σ ξ^j u_j) · Σ ξ^i terms[i]."""
    inverse: list[Any] = [1.0]
    for order in range(1, n + 1):
        inverse.append(-sum(j * u * inverse[-j] for j, u in enumerate(exponent[:order], 1)) / order)
    return sum((terms[i] * inverse[n - i] for i in range(n)), terms[n])
