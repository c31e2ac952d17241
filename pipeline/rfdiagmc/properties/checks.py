"""Warnings for results that are worse than their error bars say."""

from dataclasses import replace

import numpy as np
import xarray as xr

from rfdiagmc.errors import warn
from rfdiagmc.model.filling import free_chemical_potential
from rfdiagmc.numerics.cells import Grid
from rfdiagmc.numerics.jackknife import Array, central
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.reference.expansion import Expansion
from rfdiagmc.series.blocks import Selection, blockwise
from rfdiagmc.series.frequencies import Frequencies
from rfdiagmc.series.value import Series

# What may change when the resolution is made twice as coarse: a share of Im Σ, and of Z.
_ROUGH_SIGMA, _ROUGH_WEIGHT = 0.2, 0.05
_COARSE = 0.05
_LOST = 0.02  # of the weight of an orbital at one momentum
NARROW_LINES = "lines are narrower than the spacing of omega"


def check_smooth(series: Series, selection: Selection, omega: Array) -> None:
    """Warn if η = 0 shows the noise of the amplitudes, or the lattice, and not a spectrum."""
    if not selection.frequency.is_unbroadened:
        return
    fine = selection.frequency.at(omega)
    probe = replace(selection, k=selection.k[:1], frequency=fine)

    def squares(block: Selection) -> xr.Dataset:
        both = (block, replace(block, frequency=_coarser(block.frequency)))
        a, b = (central(series.sigma.at(x)).sum("order", skipna=False).imag for x in both)
        return xr.Dataset({"change": ((a - b) ** 2).sum(), "whole": (b**2).sum()})

    sums = blockwise(probe, series.lengths(probe), squares, summed=("change", "whole")) ** 0.5
    if sums.change > _ROUGH_SIGMA * sums.whole:
        warn(_too_noisy("Im Σ", float(sums.change / sums.whole), fine))


def check_weight(fine: xr.DataArray, coarse: xr.DataArray, frequencies: Frequencies) -> None:
    """The same for Z, which as a slope is far more sensitive."""
    change, size = abs(fine - coarse).max(), abs(coarse).max(MATRIX, skipna=False).median()
    if change > _ROUGH_WEIGHT * size:
        warn(_too_noisy("Z", float(change / size), frequencies))


def check_peaks(data: xr.Dataset, name: str) -> None:
    """Warn if the error of interpolating χ over the zone, which has this name, is large."""
    top = data.isel(order=-1, missing_dims="ignore")
    if name in top and top[name].max() > _COARSE * (peak := abs(top.chi).max()):
        warn(
            f"χ is too sharply peaked for its grid: interpolation may be off by "
            f"{float(top[name].max() / peak):.0%} of the peak. Refine it in the same store, "
            "such as by q = { zone = 16 }, or list the q that matter"
        )


def check_lines(data: xr.Dataset) -> None:
    """Warn if the frequencies miss the weight of a line, or count too much of it."""
    if "spectral_averaged" not in data:
        return
    omega, first = np.unique(data.omega, return_index=True)
    widths = xr.DataArray(Grid(omega).cells(omega).widths, dims="omega")
    excess = (data.spectral - data.spectral_averaged).isel(omega=first).real
    excess = xr.dot(excess, widths, dim="omega")
    if MATRIX[0] in excess.dims:
        excess = xr.apply_ufunc(
            np.linalg.diagonal, excess, input_core_dims=[MATRIX], output_core_dims=[["orbital"]]
        )
    lost, gained = float(-excess.min()), float(excess.max())
    changes = [f"{x} up to {y:.2g}" for x, y in (("loses", lost), ("gains", gained)) if y > _LOST]
    if changes:
        warn(
            f"{NARROW_LINES}: `spectral` {' and '.join(changes)} of an orbital's weight of 1. "
            "Use `spectral_averaged`, which keeps it, or finer frequencies"
        )


def check_roots(
    expansion: Expansion, roots: xr.DataArray, selection: Selection, density: float
) -> None:
    """Warn if a chemical potential is far from the run's, or if some orders have none."""
    model = expansion.model
    free = free_chemical_potential(expansion.eigenstates.rounded, model.temperature, density)
    # Fermi factors can be expanded over a few T only. Beyond that the orders go astray together.
    detuning = min(abs(model.mu - shift - free) for shift in selection.delta_mu)
    arrived = abs(roots - model.mu).isel(order=slice(-2, None)).min() < model.temperature / 2
    remedy = None
    if model.is_hubbard or expansion.tadpoles:
        remedy = f"filling = {model.spins * model.bands * density:g} in place of μ"
    problems = ["some orders never reach this density and are NaN"] if roots.isnull().any() else []
    if detuning > model.temperature and not arrived:
        problems.append("the run is far from this density, so orders may agree and still be wrong")
        remedy = remedy or "a nearer mu"
    elif problems:
        problems.append("the run's μ is near already, but the series converges badly at this U")
    if problems:
        warn("; ".join(problems) + (f". Run with {remedy}" if remedy else ""))


def _coarser(frequencies: Frequencies) -> Frequencies:
    return replace(frequencies, resolution=2 * frequencies.resolution)


def _too_noisy(quantity: str, change: float, fine: Frequencies) -> str:
    return (
        f"the amplitudes are too noisy for eta=0: {quantity} changes by {change:.0%} at "
        f"resolution={_coarser(fine).resolution:g}. Use a coarser resolution or eta > 0, "
        "or run on a larger lattice, with more samples if the error bars are large too"
    )
