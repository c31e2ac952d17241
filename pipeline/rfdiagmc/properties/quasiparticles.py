"""Z, the scattering rate and the mass. A selection's frequencies are −step, 0 and step."""

import xarray as xr

from rfdiagmc.numerics.jackknife import central
from rfdiagmc.numerics.matrices import (
    MATRIX,
    identity,
    inverse,
    largest_eigenvalue,
    matrix_product,
)
from rfdiagmc.properties import dyson
from rfdiagmc.properties.pieces import Variables, assembled, zone_means
from rfdiagmc.properties.self_energy import causal
from rfdiagmc.resummation.resummed import Resummed, Resummer
from rfdiagmc.resummation.uncertain import Uncertain, in_quadrature, through_inverse
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import Frequencies
from rfdiagmc.series.interpolation import over_stars


def quasiparticle(resummer: Resummer, selection: Selection) -> xr.Dataset:
    def piece(block: Selection, resummed: Resummed) -> Variables:
        _, reliable = causal(resummer.problem, resummed, block.frequency)
        slope, sigma = (
            real_slope(resummed, block.frequency),
            resummed.at(block.frequency, "imaginary").isel(frequency=1),
        )
        value = inverse(-slope.value + identity(slope.value.sizes["row"]))
        weight, bounded = through_inverse(value, slope)
        damping = -sigma.value
        parts = in_quadrature(
            matrix_product(weight.parts, abs(central(damping))),
            matrix_product(abs(central(value)), sigma.parts),
        )
        rate = Uncertain(dyson.scattering_rate(value, damping), parts)
        found = weight.variables("weight") | rate.variables("scattering_rate")
        if block.frequency.is_unbroadened:
            bounded = bounded & is_quasiparticle(weight)
        return found | {"reliable": reliable.isel(frequency=1) & bounded}

    return assembled(resummer, selection, piece, frequency=3)


def masses(resummer: Resummer, selection: Selection) -> xr.Dataset:
    """1 − ∂_ω Re Σ of each orbital, with Σ local."""
    problem, zone = resummer.problem, resummer.problem.zone
    assert zone is not None

    def piece(block: Selection, resummed: Resummed) -> Variables:
        slope, parts = real_slope(resummed, block.frequency)
        reliable = causal(problem, resummed, block.frequency)[1].isel(frequency=1)
        return {"slope": slope, "parts": parts, "doubtful": 1.0 - reliable}

    sums = zone_means(resummer, selection, zone, piece, frequency=3)
    index = xr.DataArray(range(sums.sizes["row"]), dims="orbital")
    slope, parts = (
        over_stars(zone, sums[name], signed=False).isel(row=index, column=index).real
        for name in ("slope", "parts")
    )
    mass = Uncertain(1 - slope, parts)
    sound = (central(mass.value) + mass.total >= 1) & (mass.total < central(mass.value))
    reliable = sound & (sums.doubtful <= problem.calibration.doubtful_zone)
    return xr.Dataset(mass.variables("mass") | {"reliable": reliable})


def real_slope(resummed: Resummed, about_zero: Frequencies) -> Uncertain:
    """∂_ω Re Σ at ω = 0."""
    value = dyson.real_slope(resummed.value(about_zero), about_zero.z[-1].real)
    return Uncertain(value, resummed.at(about_zero, "slope").parts.isel(frequency=1))


def is_quasiparticle(weight: Uncertain) -> xr.DataArray:
    """Outside 0 < Z ≤ 1 the spectrum is split or incoherent at ω = 0, and Z means nothing."""
    value, allowed = central(weight.value), weight.total + 1e-9
    if MATRIX[0] not in value.dims:
        return (value > 0) & (value <= 1 + allowed)
    return (largest_eigenvalue(-value) < 0) & (largest_eigenvalue(value) <= 1 + allowed.max(MATRIX))
