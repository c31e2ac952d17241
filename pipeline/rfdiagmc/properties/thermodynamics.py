"""The estimate of one band's thermodynamics."""

import numpy as np
import xarray as xr
from scipy.special import entr

from rfdiagmc.errors import InputError
from rfdiagmc.model.filling import Free
from rfdiagmc.numerics.jackknife import central
from rfdiagmc.resummation.doubts import Doubt, beyond, unless
from rfdiagmc.resummation.local import CalibratedSeries
from rfdiagmc.resummation.numbers import growing, known_orders
from rfdiagmc.resummation.uncertain import TINY, Uncertain, by_source, in_quadrature
from rfdiagmc.series.blocks import Selection

_GAUGES = ("entropy", "compressibility")  # they follow the states near the Fermi level


def thermodynamics(calibrated: CalibratedSeries, block: Selection) -> tuple[xr.Dataset, int]:
    """For the one U of the block; and the order of the double occupancy."""
    levels = calibrated.local(block)
    # The determinants' thermodynamics has as many orders as their Σ, and the others' one fewer.
    calibrated, block = calibrated.longer(block, by=0) or (calibrated, block)
    series, calibration, (U,) = calibrated.series, calibrated.calibration, block.U
    assert series.thermodynamics
    terms = {x: y.isel(U=0) for x, y in series.thermodynamics(block).items()}
    order = known_orders(terms["double_occupancy"]).sizes["order"] - 1
    if order < 2:
        raise InputError(
            "an estimate needs the second order: run with series.thermodynamics_order = 2"
        )
    local = calibrated.local(block)
    rounded, unrounded, large = (_mean_field(x, U) for x in local.free.all)
    chains = min(1.0, calibration.chain_ratio * abs(U) * _unscreened(local.free.large))
    values, remainders, doubts = {}, {}, unless(local.is_weak(), Doubt.STRONG)
    for name in terms:
        ratio = local.ratio.clip(min=chains * (name == "compressibility"))
        values[name], remainders[name] = local.summed(terms[name], ratio)
        doubts = doubts | growing(terms[name], ratio, calibration)
    if series.favoured is None:  # a long series has a remainder of its own kind
        remainders["energy"] = calibration.energy_share * remainders["energy"]
    # Its own terms can be small by accident, and it is the difference of these two.
    remainders["kinetic_energy"] = in_quadrature(
        remainders["energy"], U * remainders["double_occupancy"]
    )
    found = {}
    for name, value in values.items():
        value = (
            value + large[name] - local.free.as_sampled(rounded[name], unrounded[name], large[name])
        )
        # The mean field is corrected for these. The rest is not, and changes as its parts do.
        correlated = calibration.more_lines * abs(central(value) - large[name])
        changes = {
            source: in_quadrature(
                correlated * max(abs(a[x] - b[x]) / (abs(b[x]) + TINY) for x in _GAUGES),
                abs(a[name] - b[name])
                * (calibration.more_lines * correlated / (abs(b[name]) + TINY)).clip(max=4) ** 0.5,
            )
            for source, a, b in (("grid", rounded, unrounded), ("lattice", unrounded, large))
        }
        found[name] = Uncertain(value, by_source(truncation=remainders[name], **changes))
        if "energy" not in name:  # which has no natural zero
            doubts = doubts | beyond(
                found[name].total, calibration.vaguest_response * central(value)
            )
    assert levels.shifts.mu is not None
    found |= {"mu": levels.shifts.mu, "density": levels.density.isel(row=0, column=0)}
    data = xr.Dataset({x: y for name in found for x, y in found[name].variables(name).items()})
    return data.assign(doubts=doubts), order


def _mean_field(free: Free, U: float) -> dict[str, float]:
    n = free.occupation
    kinetic, pairs = 2 * np.mean((free.energies + free.mu) * n), n.mean() ** 2
    unscreened = _unscreened(free)
    return {
        "double_occupancy": pairs,
        "kinetic_energy": kinetic,
        "energy": kinetic + U * pairs,
        "entropy": 2 * np.mean(entr(n) + entr(1 - n)),
        "compressibility": 2 * unscreened / (1 + U * unscreened),
    }


def _unscreened(free: Free) -> float:
    """∂n/∂μ."""
    return float(np.mean(free.occupation * (1 - free.occupation))) / free.temperature
