"""The sum of the estimated G over the zone."""

from dataclasses import replace

import numpy as np
import xarray as xr

from rfdiagmc.model.bands import top_speed
from rfdiagmc.model.zone import zone_of
from rfdiagmc.numerics.jackknife import central
from rfdiagmc.numerics.matrices import MATRIX, matrix_product, trace
from rfdiagmc.properties.dyson import spectral_function
from rfdiagmc.properties.green import green_of, with_level_shift
from rfdiagmc.properties.pieces import Variables, zone_means
from rfdiagmc.properties.self_energy import judged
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
    grid, blur = model.size, 0.0
    if not model.is_finite:
        grid = tuple(count if n > 1 else 1 for n in model.size)
        # A mesh cannot resolve sharper lines. Two broadenings cancel each other to first order.
        blur = 0.4 * max(top_speed(model.hamiltonian)) * 2 * np.pi / count
    zone = zone_of(grid, problem.zone.group)

    def piece(block: Selection, resummed: Resummed) -> Variables:
        sigma, doubts = judged(problem, resummed, block.frequency)
        whole = with_level_shift(problem, sigma)
        blurred = (block.frequency.at(block.frequency.z + 1j * x) for x in (blur, 2 * blur))
        near, far = (green_of(problem, replace(block, frequency=z), whole.value) for z in blurred)
        green = central(near)
        return {
            "green": 2 * near - far,
            "blur": central(near - far),
            "change": matrix_product(green, green) * whole.parts.max(MATRIX),
            "typical": whole.parts.max(MATRIX),
            "sigma": sigma.value,
            "sigma_parts": sigma.parts,
            "doubtful": by_cause(doubts),
        }

    sums = zone_means(resummer, selection, zone, piece)
    green, change, blurring, sigma = (
        over_stars(zone, sums[name]) for name in ("green", "change", "blur", "sigma")
    )
    # An error of Σ moves the spectrum along ω; its change with k also stretches the band.
    stretch = abs(central(green)) * sums.typical * 2 / problem.local.energy
    parts = in_quadrature(abs(change) + stretch, by_source(lattice=abs(blurring) / 2))
    local = Uncertain(spectral_function(green), parts / np.pi)
    local_sigma = Uncertain(sigma, over_stars(zone, sums.sigma_parts, signed=False))
    dos = Uncertain(*(trace(x).real / model.orbitals for x in local))
    found = dos.variables("dos") | local_sigma.variables("local_sigma")
    if not model.is_hubbard:
        found |= local.variables("local_spectral")
    doubts = prevailing(sums.doubtful, problem.calibration.doubtful_zone)
    return xr.Dataset(found | {"doubts": doubts})
