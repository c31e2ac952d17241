"""The estimate of G, with the uncertainty of Σ carried through Dyson's equation."""

import numpy as np
import xarray as xr

from rfdiagmc.numerics.cells import Grid
from rfdiagmc.numerics.jackknife import central, regrouped
from rfdiagmc.properties import dyson
from rfdiagmc.properties.cell_averages import averaged_spectrum
from rfdiagmc.properties.pieces import Variables, assembled
from rfdiagmc.properties.self_energy import judged
from rfdiagmc.properties.sharpness import vague
from rfdiagmc.resummation.doubts import Doubt, unless, without
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.resummed import Resummed, Resummer
from rfdiagmc.resummation.uncertain import Uncertain, in_quadrature, through_inverse
from rfdiagmc.series.blocks import Selection


def green_function(resummer: Resummer, selection: Selection) -> xr.Dataset:
    grid = Grid(selection.frequency.z.real)

    def piece(block: Selection, resummed: Resummed) -> Variables:
        green, sigma, doubts = _green_and_sigma(resummer.problem, block, resummed)
        found = green.variables("green")
        if not block.frequency.is_matsubara:
            spectral = Uncertain(dyson.spectral_function(green.value), green.parts / np.pi)
            found |= spectral.variables("spectral")
            if grid.has_cells:
                cells = grid.cells(block.frequency.z.real)
                spectral = averaged_spectrum(resummer, block, cells, sigma)
            found |= spectral.variables("spectral_averaged")
        return found | {"doubts": doubts}

    return assembled(resummer, selection, piece)


def uncertain_green(
    problem: Problem, block: Selection, resummed: Resummed
) -> tuple[Uncertain, xr.DataArray]:
    """G and its doubts."""
    green, _, doubts = _green_and_sigma(problem, block, resummed)
    return green, doubts


def _green_and_sigma(
    problem: Problem, block: Selection, resummed: Resummed
) -> tuple[Uncertain, Uncertain, xr.DataArray]:
    sigma, doubts = judged(problem, resummed, block.frequency)
    whole = with_level_shift(problem, sigma)
    green, bounded = through_inverse(green_of(problem, block, whole.value), whole)
    if block.frequency.is_matsubara:  # where iω_n may outweigh a vague Σ
        doubts = without(doubts, Doubt.VAGUE) | vague(problem, green)
    return green, whole, doubts | unless(bounded, Doubt.NEAR_POLE)


def with_level_shift(problem: Problem, sigma: Uncertain) -> Uncertain:
    """All that the interaction adds to h − μ."""
    shift = problem.local.shifts.level
    return Uncertain(sigma.value + regrouped(shift.value), in_quadrature(sigma.parts, shift.parts))


def green_of(problem: Problem, block: Selection, added: xr.DataArray) -> xr.DataArray:
    uniform = problem.local.shifts.uniform
    if isinstance(uniform, xr.DataArray):
        uniform = regrouped(uniform) if "resample" in added.dims else central(uniform)
    return dyson.green(problem.model, block, added, uniform)
