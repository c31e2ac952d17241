"""The estimate of a susceptibility at Matsubara frequencies, and their sum over all of them."""

from dataclasses import replace
from math import ceil, log2

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from rfdiagmc.assembly.blocks import Selection
from rfdiagmc.assembly.composition import through_each_order
from rfdiagmc.assembly.frequencies import Frequencies
from rfdiagmc.assembly.interpolation import typical
from rfdiagmc.assembly.jackknife import Array, central, regrouped
from rfdiagmc.assembly.response import Response
from rfdiagmc.estimation import free_response
from rfdiagmc.estimation.estimator import Estimator
from rfdiagmc.estimation.infinite_lattice import MORE_LINES
from rfdiagmc.estimation.numbers import summed_terms
from rfdiagmc.estimation.uncertain import Uncertain, by_source, in_quadrature
from rfdiagmc.model.filling import Free

VAGUEST = 0.3  # the largest uncertainty, as a share of χ, at which the top terms measure the rest
CHAINS = 0.6  # Π holds chains of bubbles too, so its terms fall no faster than this times UΠ
_EXPLICIT = 12  # frequencies that a Matsubara sum takes one by one


def at_matsubara(
    estimator: Estimator, response: Response, block: Selection
) -> tuple[Uncertain, xr.DataArray]:
    """χ, and where it is reliable."""
    (U,), free, ratio = block.U, estimator.constants.free, estimator.constants.ratio
    terms = xr.concat(estimator.terms(block), "order").isel(row=0, column=0)
    terms = terms.assign_coords(order=estimator.orders)
    rounded, unrounded, large = (
        _lowest_order(response, x, block) for x in (free.rounded, free.unrounded, free.large)
    )
    if estimator.anchor is not None:
        terms = terms + (rounded - terms.isel(order=0, delta_mu=estimator.anchor, drop=True)) * (
            terms.order == 0
        )
    own = rounded if free.complete else rounded + large - unrounded
    terms = terms + (large - own) * (terms.order == 0)

    # Two sequences tend to χ: the screened partial sums of Π, and its own series.
    partial = through_each_order(terms)
    screened = partial / (1 + response.screening * U * partial)
    routes = [screened - screened.shift(order=1, fill_value=0), response.screened(terms, U)]
    irreducible = central(summed_terms(terms, ratio)[0])
    chain = abs(response.screening * U * irreducible).clip(max=1)
    ratios = [ratio.clip(min=CHAINS * chain), ratio.clip(min=chain)]
    value, truncation = summed_terms(*(xr.concat(x, "delta_mu") for x in (routes, ratios)))

    denominator = 1 + response.screening * U * irreducible
    # The lowest order is corrected for these. The higher ones are not, and may need more.
    gain = MORE_LINES * (4 * ratio.min("delta_mu")).clip(max=1) / abs(denominator) ** 2
    outer = {}
    if zone := estimator.zone:
        rest = typical(zone, estimator.outer_sum(zone, block.frequency)).isel(row=0, column=0)
        outer["interpolation"] = rest / abs(denominator) ** 2
    parts = by_source(
        **outer,
        truncation=truncation,
        grid=abs(rounded - unrounded) * gain,
        lattice=abs(unrounded - large) * gain,
    )
    chi = Uncertain(value, parts)
    sharp = chi.total <= VAGUEST * abs(central(value)) + 1e-12 * abs(large).max()
    return chi, sharp & (denominator.real > 0) & estimator.is_weak(0)


def static_values(
    estimator: Estimator, response: Response, block: Selection
) -> tuple[Uncertain, Uncertain, xr.DataArray]:
    """χ(0) and the equal-time correlation T Σ χ(iν) e^{iν0}, and where they are reliable."""
    model = estimator.calculation.model
    nu, weights = _quadrature(2 * np.pi * model.temperature, 8 * estimator.energy)
    points = Frequencies(1j * nu, block.frequency.step, "n")
    chi, reliable = at_matsubara(estimator, response, replace(block, frequency=points))
    measure = xr.DataArray(2 * model.temperature * weights, dims="frequency")
    value = xr.dot(chi.value.real, measure, dim="frequency")
    parts = xr.dot(chi.parts, abs(measure), dim="frequency")
    if response.observable.charge:  # half of ⟨[O, O†]⟩, which the even sum lacks
        density = estimator.constants.density.isel(row=0, column=0)
        value, parts = value + 0.5 - regrouped(density.value), in_quadrature(parts, density.parts)
    static = chi.isel(frequency=0)
    return (
        static._replace(value=static.value.real),
        Uncertain(value, parts),
        reliable.isel(frequency=0),
    )


def _quadrature(spacing: float, energy: float) -> tuple[Array, Array]:
    """Some of the frequencies, and weights for ½f(0) + Σ f(ν) if f falls like 1/ν² beyond `energy`.

    The higher ones thin out, and ν²f is interpolated between them as a function of 1/ν.
    """
    last = ceil(max(4 * _EXPLICIT, 4 * energy / spacing))
    sparse = np.geomspace(_EXPLICIT, last, ceil(3 * log2(last / _EXPLICIT)) + 1)
    n = np.union1d(np.arange(_EXPLICIT), np.round(sparse))
    every = np.arange(1.0, 100 * last)
    spline = CubicSpline(-1 / n[1:], np.diag(n[1:] ** 2))
    beyond = spline(0) / (every[-1] + 0.5)
    sums = sum(x**-2 @ spline(-1 / x) for x in np.array_split(every, 1 + len(every) // 8192))
    return spacing * n, np.concatenate([[0.5], sums + beyond])


def _lowest_order(response: Response, free: Free, block: Selection) -> xr.DataArray:
    nu = block.frequency.z.imag
    if response.screening:
        values = free_response.at_matsubara(free, response.observable.charge, block.k, nu)
    else:
        model = response.series.store.calculation.model
        velocity = free_response.velocity(model, free, response.axis)
        values = (nu == 0)[:, None] * free_response.stiffness(free, velocity)
    return xr.DataArray(values, dims=("frequency", "k"))
