"""A(k, ω) averaged over cells of frequencies, so that a line keeps its weight however narrow it is.

G⁻¹ is taken as linear on short steps, and its inverse is integrated exactly.
"""

import numpy as np
import xarray as xr

from rfdiagmc.model.model import padded
from rfdiagmc.numerics.cells import Cells, averaging
from rfdiagmc.numerics.jackknife import central
from rfdiagmc.numerics.matrices import MATRIX, matrix_product
from rfdiagmc.numerics.mean_inverse import inverted, mean_matrix_inverse
from rfdiagmc.properties.dyson import spectral_function
from rfdiagmc.properties.inverse_green import inverse_green, ruler_for
from rfdiagmc.resummation.resummed import Resummer
from rfdiagmc.resummation.uncertain import TINY, Uncertain
from rfdiagmc.series.blocks import Selection

_DIMENSIONS = ("k", "frequency", *MATRIX)


def averaged_spectrum(
    resummer: Resummer, block: Selection, cells: Cells, sigma: Uncertain
) -> Uncertain:
    """`sigma` is at the block's frequencies, and its uncertainty stands for that in their cells."""
    problem, size = resummer.problem, resummer.problem.model.orbitals
    nodes = ruler_for(problem, block.frequency).divided(cells)
    shares, ends = averaging(cells, nodes), np.searchsorted(nodes, cells)
    spread = sigma.total.sum("column", skipna=False).max("row", skipna=False)
    widths = spread.transpose("k", "frequency").values
    shape = (len(block.k), len(cells.low), size, size)
    mean, at_ends = np.zeros(shape, complex), np.zeros((2, *shape), complex)
    for start, inverse, _ in inverse_green(resummer, block, nodes):
        means = mean_matrix_inverse(inverse[:, :-1], inverse[:, 1:])[0][..., :size, :size]
        rows = means.swapaxes(0, 1).reshape(means.shape[1], -1)
        sums = shares[:, start : start + len(rows)] @ rows
        mean += sums.reshape(shape[1], shape[0], *shape[2:]).swapaxes(0, 1)
        side, cell = np.nonzero((start <= ends) & (ends <= start + len(rows)))
        damping = (
            1j * widths[:, cell, None, None] * padded(np.eye(size), range(size), inverse.shape[-1])
        )
        damped = inverted(inverse[:, ends[side, cell] - start] + damping)
        at_ends[side, :, cell] = damped[..., :size, :size].swapaxes(0, 1)
    green, low, high = (xr.DataArray(x, dims=_DIMENSIONS) for x in (mean, *at_ends))
    return _with_uncertainty(spectral_function(green), low, high, sigma, spread, cells)


def _with_uncertainty(
    spectral: xr.DataArray,
    low: xr.DataArray,
    high: xr.DataArray,
    sigma: Uncertain,
    spread: xr.DataArray,
    cells: Cells,
) -> Uncertain:
    """Over a cell the mean of δG = G δΣ G is G(low) δΣ G(high).

    So a line within a cell is certain, and only what may cross an end is not. These two G are
    damped by the `spread` of Σ, since no more than the whole line can cross.
    """
    sizes = abs(low), abs(high)
    first, last = (x.max(MATRIX, skipna=False) for x in sizes)
    nearness = spread * first.clip(min=last)
    # This takes the damping back, up to where all of the line's weight is in doubt.
    gain = 1 / ((1 - nearness) ** 2).clip(min=1 / np.pi)
    # Two bands, each near one end, move no more weight than they would alone.
    gain /= (xr.DataArray(cells.widths, dims="frequency") * first * last / (first + last)).clip(
        min=1
    )

    def between(a: xr.DataArray, change: xr.DataArray, b: xr.DataArray) -> xr.DataArray:
        one = matrix_product(matrix_product(a, change), b)
        if change.sizes["row"] == 1:
            return one
        return (one + matrix_product(matrix_product(b, change), a)) / 2

    noise = spectral_function(between(low, sigma.value - central(sigma.value), high))
    linear = Uncertain(noise, between(sizes[0], sigma.parts, sizes[1]) / np.pi)
    # A line may also leave a cell that is narrower than the spread.
    least = abs(spectral) * nearness**2 / (linear.total.max(MATRIX, skipna=False) + TINY)
    gain = gain.clip(min=least.max(MATRIX, skipna=False))
    return Uncertain(spectral + gain * noise, gain * linear.parts)
