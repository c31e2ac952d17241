"""The estimate of a susceptibility, with its static value and its equal-time correlation."""

from dataclasses import replace
from functools import partial

import xarray as xr

from rfdiagmc.numerics.jackknife import central
from rfdiagmc.properties.bosonic import scalar, spectrum
from rfdiagmc.properties.matsubara_response import MatsubaraResponse
from rfdiagmc.properties.pieces import Variables, assembled
from rfdiagmc.properties.transport import Transport
from rfdiagmc.resummation.doubts import Doubt, beyond, unless
from rfdiagmc.resummation.resummed import Resummed, Resummer
from rfdiagmc.resummation.uncertain import TINY, Uncertain, by_source, in_quadrature
from rfdiagmc.series.blocks import Selection, blockwise
from rfdiagmc.series.frequencies import STATIC


def susceptibility(resummer: Resummer, selection: Selection) -> xr.Dataset:
    imaginary_axis = MatsubaraResponse(resummer.problem)

    def statics(block: Selection) -> xr.Dataset:
        static, equal_time, doubts = imaginary_axis.static_values(block)
        found = static.variables("chi_static") | equal_time.variables("equal_time")
        return xr.Dataset(found | {"static_doubts": doubts})

    def at_matsubara(block: Selection) -> xr.Dataset:
        chi, doubts = imaginary_axis.at(block)
        return xr.Dataset(chi.variables("chi") | {"doubts": doubts})

    constant = blockwise(selection, {"k": 16}, statics)
    if selection.frequency.is_matsubara:
        data = blockwise(selection, {"k": 16, "frequency": 256}, at_matsubara)
    elif imaginary_axis.response.screening:
        data = assembled(resummer, selection, partial(_screened, resummer, imaginary_axis))
    else:
        data = assembled(resummer, selection, Transport(resummer).susceptibility)
    return data.assign(constant).assign(doubts=data.doubts | constant.static_doubts)


def _screened(
    resummer: Resummer, imaginary_axis: MatsubaraResponse, block: Selection, resummed: Resummed
) -> Variables:
    """χ = Π/(1 + UΠ) on the real axis."""
    U = imaginary_axis.response.screening * resummer.problem.U
    irreducible = scalar(resummed.at(block.frequency))
    if not resummer.problem.model.is_finite:
        # On a lattice both axes meet at ω = 0. What they differ by there is a remainder too.
        chi = imaginary_axis.at(replace(block, frequency=STATIC))[0].value
        chi, own = (central(x).isel(frequency=0) for x in (chi, scalar(resummed.at(STATIC)).value))
        share = (abs(central(irreducible.value)) / (abs(own) + TINY)).clip(max=1)
        apart = by_source(truncation=share * abs(own - chi / (1 - U * chi)))
        irreducible = Uncertain(irreducible.value, in_quadrature(irreducible.parts, apart))
    size = abs(1 + U * central(irreducible.value))
    feedback = abs(U) * irreducible.total / size
    gain = 1 / (size**2 * (1 - feedback.clip(max=0.5)))
    vaguest = resummer.problem.calibration.vaguest_response * resummed.height(irreducible)
    doubts = resummed.doubts | beyond(irreducible.total, vaguest + 1e-12)
    doubts = doubts | unless(feedback < 1, Doubt.NEAR_POLE)
    parts = irreducible.parts * gain
    return spectrum(resummer, block, lambda x, _: x / (1 + U * x), parts, gain, doubts)
