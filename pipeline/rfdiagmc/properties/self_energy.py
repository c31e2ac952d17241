"""The estimate of Σ, and the doubts that all which follows from it inherits."""

import xarray as xr

from rfdiagmc.numerics.jackknife import central
from rfdiagmc.numerics.matrices import MATRIX, imaginary_part, largest_eigenvalue
from rfdiagmc.properties.local_doubts import local_doubts
from rfdiagmc.properties.magnetisation import in_field
from rfdiagmc.properties.pieces import Variables, assembled
from rfdiagmc.properties.sharpness import EXACT_ZERO, vague
from rfdiagmc.resummation.doubts import Doubt, beyond, unless
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.resummed import Resummed, Resummer
from rfdiagmc.resummation.uncertain import Uncertain, by_source, in_quadrature
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import Frequencies


def self_energy(resummer: Resummer, selection: Selection) -> xr.Dataset:
    def piece(block: Selection, resummed: Resummed) -> Variables:
        sigma, doubts = judged(resummer.problem, resummed, block.frequency)
        if block.frequency.is_matsubara:
            doubts = doubts | vague(resummer.problem, sigma)
        limit = {} if resummed.resolution is None else {"resolution": resummed.resolution}
        return sigma.variables("sigma") | limit | {"doubts": doubts}

    data, local = assembled(resummer, selection, piece), resummer.problem.local
    numbers = {"static": local.shifts.static, "density": local.density, "mu": local.shifts.mu}
    for name, number in numbers.items():
        if number is not None:
            data = data.assign(number.variables(name))
    data = data.assign(in_field(resummer.problem))
    return data.assign(
        {f"{x}_doubts": y for x, y in local_doubts(resummer.problem).items() if x in data}
    )


def judged(
    problem: Problem, resummed: Resummed, frequencies: Frequencies, sign: int = 1
) -> tuple[Uncertain, xr.DataArray]:
    """Σ and its doubts. The memory function absorbs with the other `sign`."""
    sigma, calibration = resummed.at(frequencies), problem.calibration
    value, total = central(sigma.value), sigma.total.max(MATRIX, skipna=False)
    gain, height = largest_eigenvalue(sign * imaginary_part(value)), resummed.height(sigma)
    allowed = calibration.round_off * height + EXACT_ZERO
    if frequencies.window:
        # The exact function rings too, and the band reaches down to zero.
        allowed = allowed + total * value.sizes["row"] ** 0.5 + calibration.ringing * height
        missing = (gain.clip(min=0) ** 2 - total**2).clip(min=0) ** 0.5 * (1 + 1e-9)
        sigma = sigma._replace(parts=in_quadrature(sigma.parts, by_source(window=missing)))
    doubts = resummed.doubts | unless(gain <= allowed, Doubt.ACAUSAL)
    return sigma, doubts | beyond(total, calibration.vaguest_sigma * height + EXACT_ZERO)
