"""Takes the secular terms out of the series in time, and sums them as an exponential.

The interaction shifts and damps the excitations that make up Σ₂(t). In a series that shows as
powers of t, which is why late times converge badly. So write

    Σ(t; ξ) = exp(ξ u₁(t) + ξ² u₂(t)) · Σ_K ξ^K e_K(t),

where u₁ is a phase and u₂ a phase and a damping. Any u gives the same series; these are fitted,
over neighbouring times, to make e₃ and e₄ small.

With several orbitals, chains of bubbles screen Σ₂ as well, and alternate in sign. They are taken
out first, as a geometric series 1/(1 + ξ s(t)).
"""

from itertools import pairwise

import numpy as np
import xarray as xr

from rfdiagmc.assembly.jackknife import squared
from rfdiagmc.assembly.matrices import MATRIX
from rfdiagmc.assembly.real_time import TimeGrid
from rfdiagmc.estimation.uncertain import TINY

# In units of 1/energy: the reach of the fit, and the time below which u stops falling.
_NEIGHBOURHOOD, _START = 2.5, 0.8
# Where Σ₂ has died away to a tenth, it says little about the rest, and u fades out.
_FADED = 0.01


def reexpanded(
    terms: list[xr.DataArray], grid: TimeGrid, energy: float, screened: bool
) -> tuple[list[xr.DataArray], xr.DataArray | float]:
    """The e_K for the terms from order 2, and the factor on their sum."""
    if len(terms) == 1:
        return terms, 1.0
    time, second = xr.DataArray(grid.times, dims="time"), terms[0]
    near = np.exp(-0.5 * ((grid.times[:, None] - grid.times) * energy / _NEIGHBOURHOOD) ** 2)
    near *= grid.weights[:, None]
    size = squared(second).sum(MATRIX, skipna=False)
    size = size + _FADED * size.max("time", skipna=False) + TINY

    def local(values: xr.DataArray) -> xr.DataArray:
        return xr.apply_ufunc(
            lambda x: (x.reshape(-1, len(near)) @ near).reshape(x.shape),
            values,
            input_core_dims=[["time"]],
            output_core_dims=[["time"]],
        )

    def fitted(term: xr.DataArray, power: int) -> tuple[xr.DataArray, xr.DataArray]:
        """Re and Im of the u that grows like this power of t and best makes term = u·Σ₂."""
        growth = (time + _START / energy) ** power
        overlap = (term * second.conj()).sum(MATRIX, skipna=False)
        scale = growth / local(size * growth)
        return local(overlap.real) * scale, local(overlap.imag) * scale

    screening: xr.DataArray | float = 0.0
    if screened:
        screening = (-fitted(terms[1], 1)[0]).clip(min=0)
        terms = [second, *(term + screening * lower for lower, term in pairwise(terms))]
    u1 = 1j * fitted(terms[1], 1)[1]
    u2 = xr.zeros_like(u1)
    if len(terms) > 2:
        real, imaginary = fitted(terms[2] - u1 * terms[1] + u1**2 / 2 * second, 2)
        u2 = real.clip(max=0) + 1j * imaginary
    inverse = [xr.ones_like(u1), -u1]
    for order in range(2, len(terms)):
        inverse.append(-(u1 * inverse[-1] + 2 * u2 * inverse[-2]) / order)
    rest = [sum((terms[i] * inverse[n - i] for i in range(n)), terms[n]) for n in range(len(terms))]
    return rest, xr.apply_ufunc(np.exp, u1 + u2) / (1 + screening)
