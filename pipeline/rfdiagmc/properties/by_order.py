"""The series as it is: its terms and partial sums with their standard errors."""

from collections.abc import Callable
from typing import Protocol

import xarray as xr

from rfdiagmc.model.model import Model
from rfdiagmc.model.zone import Zone
from rfdiagmc.numerics.jackknife import summarised
from rfdiagmc.numerics.power_series import through_each_order
from rfdiagmc.properties import dyson
from rfdiagmc.series.blocks import Selection, blockwise
from rfdiagmc.series.interpolation import outer_shell, typical
from rfdiagmc.series.local import true_mu
from rfdiagmc.series.response import Response
from rfdiagmc.series.terms import Terms
from rfdiagmc.series.value import Series


class Summable(Protocol):
    """Gives Σ through each order: a series, or the paper's average of it over δμ."""

    def lengths(self, selection: Selection) -> dict[str, int]: ...

    def partial_sums(self, block: Selection) -> xr.Dataset:
        """`sigma`, and the `level_shift` that G needs beside it."""


def self_energy(series: Series, selection: Selection) -> xr.Dataset:
    def piece(block: Selection) -> xr.Dataset:
        terms, static = series.sigma.at(block), series.local(block).static
        sigma = through_each_order(terms)
        flags = {} if block.frequency.axis == "time" else dyson.gain(sigma)
        return summarised(
            term=terms, sigma=sigma, **flags, static_term=static, static=through_each_order(static)
        )

    data, zone = blockwise(selection, series.lengths(selection), piece), series.sigma.coverage.zone
    if zone and selection.interpolated and len(series.sigma.orders) > 1:
        data = data.assign(
            _interpolation_errors(series.sigma, series.lengths, zone, "sigma", selection)
        )
    return dyson.with_acausal(data) if "gain" in data else data


def density(series: Series, selection: Selection) -> xr.Dataset:
    expansion = series.expansion

    def piece(block: Selection) -> xr.Dataset:
        local = series.local(block)
        found = {"term": local.density, "density": through_each_order(local.density)}
        if not expansion.model.is_hubbard:
            found["electrons"] = expansion.model.spins * through_each_order(local.total)
        if expansion.knows_mu:
            found["mu"] = true_mu(expansion, local, block)
        return summarised(**found)

    return blockwise(selection, series.lengths(selection), piece)


def green_function(source: Summable, model: Model, selection: Selection) -> xr.Dataset:
    def piece(block: Selection) -> xr.Dataset:
        data = source.partial_sums(block)
        whole, uniform = data.sigma + data.level_shift, data.get("uniform", 0.0)
        found = {"green": dyson.green(model, block, whole, uniform)}
        if not block.frequency.is_matsubara:
            found["spectral"] = dyson.spectral_function(found["green"])
        return summarised(**found, **dyson.gain(data.sigma))

    return dyson.with_acausal(blockwise(selection, source.lengths(selection), piece))


def quasiparticle(source: Summable, selection: Selection) -> xr.Dataset:
    def piece(block: Selection) -> xr.Dataset:
        step = block.frequency.z[-1].real
        return summarised(**dyson.quasiparticle(source.partial_sums(block).sigma, step))

    return blockwise(selection, source.lengths(selection) | {"frequency": 3}, piece)


def susceptibility(response: Response, selection: Selection) -> xr.Dataset:
    def piece(block: Selection) -> xr.Dataset:
        terms = response.susceptibility(block)
        return summarised(term=terms, chi=through_each_order(terms))

    data = blockwise(selection, response.lengths(selection), piece)
    if not (selection.interpolated and (zone := response.irreducible.coverage.zone)):
        return data
    # It is Π that is interpolated, and screening enlarges its error.
    outer = _interpolation_errors(response.irreducible, response.lengths, zone, "chi", selection)
    gain = abs(1 - response.screening * selection.along("U") * data.chi) ** 2
    return data.assign(outer * gain)


def thermodynamics(series: Series, selection: Selection) -> xr.Dataset:
    def piece(block: Selection) -> xr.Dataset:
        assert series.thermodynamics
        local = series.local(block)
        found = {x: through_each_order(y) for x, y in series.thermodynamics(block).items()}
        found["density"] = through_each_order(local.density).isel(row=0, column=0)
        found["mu"] = true_mu(series.expansion, local, block)
        orders = range(found["double_occupancy"].sizes["order"])
        found = {name: values.reindex(order=orders) for name, values in found.items()}
        found["energy"] = found["kinetic_energy"] + block.along("U") * found["double_occupancy"]
        return summarised(**found)

    return blockwise(selection, series.lengths(selection), piece)


def _interpolation_errors(
    terms: Terms,
    lengths: Callable[[Selection], dict[str, int]],
    zone: Zone,
    name: str,
    selection: Selection,
) -> xr.Dataset:
    """Of each term, and of their sum through each order under this name."""

    def piece(block: Selection) -> xr.Dataset:
        outer = terms.at(block)
        both = {"term": outer, name: through_each_order(outer)}
        return xr.Dataset({f"{x}_interpolation": typical(zone, y) for x, y in both.items()})

    nodes = outer_shell(zone, selection)
    return blockwise(nodes, lengths(nodes) | {"k": len(zone.nodes)}, piece)
