"""The estimate of one band's thermodynamics."""

import numpy as np
import xarray as xr
from scipy.special import entr

from rfdiagmc.assembly.blocks import Selection
from rfdiagmc.assembly.jackknife import central
from rfdiagmc.assembly.series import Series
from rfdiagmc.assembly.thermodynamics import thermodynamic_terms
from rfdiagmc.errors import InputError
from rfdiagmc.estimation.constants import constants, is_weak
from rfdiagmc.estimation.imaginary_axis import CHAINS, VAGUEST
from rfdiagmc.estimation.infinite_lattice import MORE_LINES
from rfdiagmc.estimation.numbers import known_orders, summed_terms
from rfdiagmc.estimation.uncertain import TINY, Uncertain, by_source, in_quadrature
from rfdiagmc.model.filling import Free

# The kinetic and the interaction energy err in opposite directions.
_OF_ENERGY = 0.5
_GAUGES = ("entropy", "compressibility")  # they follow the states near the Fermi level


def thermodynamics(series: Series, block: Selection) -> tuple[xr.Dataset, int]:
    """For the one U of the block; and the order of the double occupancy."""
    calculation, (U,) = series.store.calculation, block.U
    terms = {x: y.isel(U=0) for x, y in thermodynamic_terms(series, block).items()}
    order = known_orders(terms["double_occupancy"]).sizes["order"] - 1
    if order < 2:
        raise InputError(
            "an estimate needs the second order: run with series.thermodynamics_order = 2"
        )
    known = constants(series, block)
    free = known.free
    rounded, unrounded, large = (
        _mean_field(x, U) for x in (free.rounded, free.unrounded, free.large)
    )
    chains = min(1.0, CHAINS * abs(U) * _unscreened(free.large))
    sums = {
        name: summed_terms(values, known.ratio.clip(min=chains * (name == "compressibility")))
        for name, values in terms.items()
    }
    rests = {name: rest for name, (_, rest) in sums.items()}
    rests["energy"] = _OF_ENERGY * rests["energy"]
    # Its own terms can be small by accident, and it is the difference of these two.
    rests["kinetic_energy"] = in_quadrature(rests["energy"], U * rests["double_occupancy"])
    found, sharp = {}, []
    for name, (value, _) in sums.items():
        own = rounded[name] if free.complete else rounded[name] + large[name] - unrounded[name]
        corrected = value + large[name] - own
        # The mean field is corrected for these. The rest is not, and changes as its parts do.
        rest = MORE_LINES * abs(central(corrected) - large[name])
        changes = {
            source: in_quadrature(
                rest * max(abs(a[x] - b[x]) / (abs(b[x]) + TINY) for x in _GAUGES),
                abs(a[name] - b[name])
                * (MORE_LINES * rest / (abs(b[name]) + TINY)).clip(max=4) ** 0.5,
            )
            for source, (a, b) in {
                "grid": (rounded, unrounded),
                "lattice": (unrounded, large),
            }.items()
        }
        parts = by_source(truncation=rests[name], **changes)
        found[name] = Uncertain(corrected, parts)
        if "energy" not in name:  # which has no natural zero
            sharp.append(found[name].total <= VAGUEST * central(corrected))
    assert known.mu is not None
    found |= {"mu": known.mu, "density": known.density.isel(row=0, column=0)}
    data = xr.Dataset({x: y for name in found for x, y in found[name].variables(name).items()})
    return data.assign(reliable=all(sharp) and is_weak(calculation, known, U)), order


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
