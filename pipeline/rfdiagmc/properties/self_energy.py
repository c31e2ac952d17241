"""The estimate of Σ, made causal."""

import xarray as xr

from rfdiagmc.numerics.jackknife import central
from rfdiagmc.numerics.matrices import MATRIX, imaginary_part, largest_eigenvalue, positive_part
from rfdiagmc.properties.magnetisation import in_field
from rfdiagmc.properties.pieces import Variables, assembled
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.resummed import Resummed, Resummer
from rfdiagmc.resummation.uncertain import Uncertain, by_source, in_quadrature
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import Frequencies

# A window's kernel dips below zero by this share of its height, and so may a true −Im Σ.
_RINGING = 0.12


def self_energy(resummer: Resummer, selection: Selection) -> xr.Dataset:
    def piece(block: Selection, resummed: Resummed) -> Variables:
        sigma, reliable = causal(resummer.problem, resummed, block.frequency)
        limit = {} if resummed.resolution is None else {"resolution": resummed.resolution}
        return sigma.variables("sigma") | limit | {"reliable": reliable}

    data, local = assembled(resummer, selection, piece), resummer.problem.local
    numbers = {"static": local.shifts.static, "density": local.density, "mu": local.shifts.mu}
    for name, number in numbers.items():
        if number is not None:
            data = data.assign(number.variables(name))
    return data.assign(in_field(resummer.problem))


def causal(
    problem: Problem, resummed: Resummed, frequencies: Frequencies, sign: int = 1
) -> tuple[Uncertain, xr.DataArray]:
    """Σ without a positive Im Σ, which is certainly wrong; and where it can be relied on.

    The memory function absorbs with the other `sign`.
    """
    sigma = resummed.at(frequencies)
    value, total = central(sigma.value), sigma.total.max(MATRIX, skipna=False)
    emission, height = sign * imaginary_part(value), resummed.height(sigma)
    gain = largest_eigenvalue(emission)
    allowed = total * value.sizes["row"] ** 0.5 + 1e-6 * height
    if frequencies.window:
        # The exact function rings too, so it is left as it is, and the band reaches down to zero.
        allowed = allowed + _RINGING * height
        missing = (gain.clip(min=0) ** 2 - total**2).clip(min=0) ** 0.5 * (1 + 1e-9)
        sigma = sigma._replace(parts=in_quadrature(sigma.parts, by_source(window=missing)))
    else:
        sigma = sigma._replace(value=sigma.value - 1j * sign * positive_part(emission))
    sharp = total <= problem.calibration.vaguest_sigma * height + 1e-100
    return sigma, resummed.converges & (gain <= allowed) & sharp
