"""What χ and σ share: both are a function, the closure, of the one that is resummed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from rfdiagmc.numerics.jackknife import central
from rfdiagmc.properties.pieces import Variables
from rfdiagmc.resummation.doubts import Doubt, unless
from rfdiagmc.resummation.resummed import Resummer
from rfdiagmc.resummation.uncertain import Uncertain
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.continuation import smoothed
from rfdiagmc.series.frequencies import Frequencies

# Within so many T of ω = 0, a quotient by ω is taken at that distance.
_NEAR_ZERO = 1e-4

Closure = Callable[[xr.DataArray, xr.DataArray], xr.DataArray]  # of the resummed function, and z


def spectrum(
    resummer: Resummer,
    block: Selection,
    closure: Closure,
    parts: xr.DataArray,
    gain: xr.DataArray | None,
    doubts: xr.DataArray,
) -> Variables:
    """χ and S = Im χ/π(1 − e^{−βω}). `gain` turns a slope's uncertainty into that of χ's slope."""
    temperature, frequencies = resummer.problem.model.temperature, block.frequency
    chi = Uncertain(closed(resummer, block, closure), parts)
    moved = off_zero(block, temperature)
    omega = along(moved.frequency.z.real)
    absorption = closed(resummer, moved, closure).imag
    if not frequencies.is_unbroadened:
        # Smoothing can leave Im χ(0) ≠ 0, which the Bose factor would blow up.
        origin = replace(block, frequency=frequencies.at(np.array([1j * frequencies.eta])))
        offset = closed(resummer, origin, closure).imag.isel(frequency=0)
        absorption = absorption - offset * np.exp(-((omega / (np.pi * temperature)) ** 2))
    if gain is not None:
        slope = scalar(resummer.resummed(block).at(frequencies, "slope")).parts
        parts = parts.clip(max=2 * slope * gain * abs(omega))
    bose = np.exp(omega.clip(max=0) / temperature) / -np.expm1(-abs(omega) / temperature) / np.pi
    structure = Uncertain(absorption * np.sign(omega) * bose, parts * bose)
    if not frequencies.window:  # under which the exact function rings
        # Im zχ is what a drive at z loses. Unlike ω Im χ, it is positive at any η, for pairs too.
        power = along(frequencies.z) * central(chi.value)
        allowed = resummer.problem.calibration.round_off * abs(power) + 1e-12
        doubts = doubts | unless(-power.imag <= allowed, Doubt.ACAUSAL)
    return chi.variables("chi") | structure.variables("structure_factor") | {"doubts": doubts}


def closed(resummer: Resummer, block: Selection, closure: Closure) -> xr.DataArray:
    """A window is applied to the closure, and not to the resummed function."""

    def function(points: Frequencies) -> xr.DataArray:
        return closure(
            resummer.resummed(replace(block, frequency=points)).value(points).isel(row=0, column=0),
            along(points.z),
        )

    return smoothed(function, block.frequency)


def off_zero(block: Selection, temperature: float) -> Selection:
    z, least = block.frequency.z, _NEAR_ZERO * temperature
    moved = np.where(abs(z.real) < least, least + 1j * z.imag, z)
    return replace(block, frequency=block.frequency.at(moved))


def scalar(matrix: Uncertain) -> Uncertain:
    return matrix.isel(row=0, column=0)


def along(values: np.ndarray) -> xr.DataArray:
    return xr.DataArray(values, dims="frequency")
