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
from rfdiagmc.properties.self_energy import judged
from rfdiagmc.properties.sharpness import vague
from rfdiagmc.resummation.doubts import Doubt, by_cause, prevailing, unless
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.resummed import Resummed, Resummer
from rfdiagmc.resummation.uncertain import Uncertain, in_quadrature, through_inverse
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import Frequencies
from rfdiagmc.series.interpolation import over_stars


def quasiparticle(resummer: Resummer, selection: Selection) -> xr.Dataset:
    def piece(block: Selection, resummed: Resummed) -> Variables:
        doubts = judged(resummer.problem, resummed, block.frequency)[1].isel(frequency=1)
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
        doubts = doubts | unless(bounded, Doubt.NEAR_POLE)
        if block.frequency.is_unbroadened:
            doubts = doubts | unless(is_quasiparticle(weight), Doubt.INCOHERENT)
        return found | each_judged(resummer.problem, weight, rate, doubts)

    return assembled(resummer, selection, piece, frequency=3)


def each_judged(
    problem: Problem, weight: Uncertain, rate: Uncertain, doubts: xr.DataArray
) -> Variables:
    """The doubts of both together, and of each. Z is a factor of the rate, which so has all."""
    of_weight = doubts | vague(problem, weight)
    of_rate = of_weight | vague(problem, rate, Doubt.VAGUE_RATE)
    return {"doubts": of_rate, "weight_doubts": of_weight, "scattering_rate_doubts": of_rate}


def masses(resummer: Resummer, selection: Selection) -> xr.Dataset:
    """1 − ∂_ω Re Σ of each orbital, with Σ local."""
    problem, zone = resummer.problem, resummer.problem.zone
    assert zone is not None

    def piece(block: Selection, resummed: Resummed) -> Variables:
        slope, parts = real_slope(resummed, block.frequency)
        doubts = judged(problem, resummed, block.frequency)[1].isel(frequency=1)
        return {"slope": slope, "parts": parts, "doubtful": by_cause(doubts)}

    sums = zone_means(resummer, selection, zone, piece, frequency=3)
    index = xr.DataArray(range(sums.sizes["row"]), dims="orbital")
    slope, parts = (
        over_stars(zone, sums[name], signed=False).isel(row=index, column=index).real
        for name in ("slope", "parts")
    )
    mass = Uncertain(1 - slope, parts)
    doubts = vague(problem, mass) | prevailing(sums.doubtful, problem.calibration.doubtful_zone)
    doubts = doubts | unless(central(mass.value) + mass.total >= 1, Doubt.INCOHERENT)
    return xr.Dataset(mass.variables("mass") | {"doubts": doubts})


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
