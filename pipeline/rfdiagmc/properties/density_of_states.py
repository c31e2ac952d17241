"""The sum of the estimated G over the zone, averaged over each cell of the frequencies."""

from dataclasses import replace

import numpy as np
import xarray as xr

from rfdiagmc.model.bands import top_speed
from rfdiagmc.model.zone import zone_of
from rfdiagmc.numerics.cells import Cells, Grid
from rfdiagmc.numerics.jackknife import Array, central
from rfdiagmc.numerics.matrices import MATRIX, matrix_product, trace
from rfdiagmc.properties.cell_averages import averaged_spectrum
from rfdiagmc.properties.dyson import spectral_function
from rfdiagmc.properties.green import green_of, with_level_shift
from rfdiagmc.properties.pieces import Variables, zone_means
from rfdiagmc.properties.self_energy import judged
from rfdiagmc.properties.smeared_sum import SmearedSum
from rfdiagmc.resummation.doubts import by_cause, prevailing
from rfdiagmc.resummation.resummed import Resummed, Resummer
from rfdiagmc.resummation.uncertain import Uncertain, by_source, in_quadrature
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.interpolation import over_stars

_MESH = {1: 2048, 2: 128, 3: 40}  # points along each axis, by dimension


def density_of_states(resummer: Resummer, selection: Selection) -> xr.Dataset:
    problem, model = resummer.problem, resummer.problem.model
    assert problem.zone is not None
    count = _MESH[max(1, sum(n > 1 for n in model.size))]
    count = count if model.orbitals == 1 else 3 * count // 5  # each momentum inverts matrices
    mesh, coarse = (tuple(x if n > 1 else 1 for n in model.size) for x in (count, count // 3))
    # On a lattice this sum gives only the uncertainty and the local Σ, so a coarse mesh will do.
    zone = zone_of(model.size if model.is_finite else coarse, problem.zone.group)
    speed = 0.0 if model.is_finite else max(top_speed(model.hamiltonian))
    blur = 0.6 * speed * 2 * np.pi / (count // 3)
    grid = Grid(selection.frequency.z.real)

    def piece(block: Selection, resummed: Resummed) -> Variables:
        sigma, doubts = judged(problem, resummed, block.frequency)
        whole = with_level_shift(problem, sigma)
        blurred = replace(block, frequency=block.frequency.at(block.frequency.z + 1j * blur))
        resampled = green_of(problem, blurred, whole.value)
        green, averaged = central(resampled), {}
        if model.is_finite and grid.has_cells:
            cells = grid.cells(block.frequency.z.real)
            averaged = averaged_spectrum(resummer, block, cells, whole)._asdict()
        return averaged | {
            "green": resampled,
            "change": matrix_product(green, green) * whole.parts.max(MATRIX),
            "typical": whole.parts.max(MATRIX),
            "sigma": sigma.value,
            "sigma_parts": sigma.parts,
            "doubtful": by_cause(doubts),
        }

    sums = zone_means(resummer, selection, zone, piece)
    green, change, sigma = (over_stars(zone, sums[x]) for x in ("green", "change", "sigma"))
    # An error of Σ moves the spectrum along ω; its change with k also stretches the band.
    stretch = abs(central(green)) * sums.typical * 2 / problem.local.energy
    local = Uncertain(spectral_function(green), (abs(change) + stretch) / np.pi)
    if not model.is_finite:
        cells = grid.cells(selection.frequency.z.real)
        # The shifted cells are read too.
        reach = float(sums.typical.fillna(0).max())
        around = Cells(cells.low - reach, cells.high + reach)
        fine = SmearedSum(resummer, selection, zone_of(mesh, problem.zone.group), around)
        local = _sharpened(local, fine, cells, sums.typical)
    elif grid.has_cells:
        local = Uncertain(over_stars(zone, sums.value), over_stars(zone, sums.parts, signed=False))
    local_sigma = Uncertain(sigma, over_stars(zone, sums.sigma_parts, signed=False))
    dos = Uncertain(*(trace(x).real / model.orbitals for x in local))
    found = dos.variables("dos") | local_sigma.variables("local_sigma")
    if not model.is_hubbard:
        found |= local.variables("local_spectral")
    doubts = prevailing(sums.doubtful, problem.calibration.doubtful_zone)
    return xr.Dataset(found | {"doubts": doubts})


def _sharpened(
    blurred: Uncertain, fine: SmearedSum, cells: Cells, shifts: xr.DataArray
) -> Uncertain:
    """The fine sum with the uncertainty of the blurred one, or at a peak what a shift changes."""
    value = fine.over(cells)

    def change(shift: Array) -> xr.DataArray:
        return abs(fine.over(Cells(cells.low + shift, cells.high + shift)) - value)

    each = shifts.fillna(0).transpose("source", "frequency").values
    parts = blurred.parts.clip(
        min=xr.concat([change(x).clip(min=change(-x)) for x in each], "source")
    )
    parts = in_quadrature(parts, by_source(lattice=abs(fine.blurring(cells))))
    return Uncertain(value + (blurred.value - central(blurred.value)), parts)
