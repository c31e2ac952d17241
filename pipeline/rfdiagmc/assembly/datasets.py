"""The last stage: values and errors of a whole selection, from the series or a resummation."""

from collections.abc import Callable
from typing import Protocol

import xarray as xr

from rfdiagmc.arguments import whole_number
from rfdiagmc.assembly import spectra
from rfdiagmc.assembly.blocks import Selection, blockwise
from rfdiagmc.assembly.chemical_potential import chemical_potentials
from rfdiagmc.assembly.composition import through_each_order
from rfdiagmc.assembly.interpolation import outer_shell, typical
from rfdiagmc.assembly.jackknife import summarised
from rfdiagmc.assembly.resummation import Resummation, extent
from rfdiagmc.assembly.series import Series, true_mu
from rfdiagmc.errors import InputError
from rfdiagmc.model.model import Model
from rfdiagmc.store.manifest import Family
from rfdiagmc.store.store import Store

_DIAGNOSTICS = ["delta_mu_star", "delta_mu_star_error", "on_edge", "spread", "spread_error"]


class Stored(Protocol):
    store: Store
    families: list[Family]

    def lengths(self, selection: Selection) -> dict[str, int]: ...


class Source(Protocol):
    """Gives Σ through each order: the series as it is, or a resummation of it."""

    def lengths(self, selection: Selection) -> dict[str, int]: ...

    def sigma(self, block: Selection) -> xr.Dataset:
        """`sigma`, and the `level_shift` that G needs beside it."""


def self_energy(series: Series, selection: Selection) -> xr.Dataset:
    def piece(block: Selection) -> xr.Dataset:
        terms, static = series.terms(block), series.local(block).static
        sigma = through_each_order(terms)
        flags = {} if block.frequency.axis == "time" else spectra.gain(sigma)
        return summarised(
            term=terms, sigma=sigma, **flags, static_term=static, static=through_each_order(static)
        )

    data = blockwise(selection, series.lengths(selection), piece)
    if selection.interpolated and series.families:
        data = data.assign(interpolation_errors(series, series.terms, "sigma", selection))
    return spectra.with_acausal(data) if "gain" in data else data


def interpolation_errors(
    source: Stored, terms: Callable[[Selection], xr.DataArray], name: str, selection: Selection
) -> xr.Dataset:
    """Of each term, and of their sum through each order under this name."""
    zone = source.store.manifest.zone(source.families[0].observable)
    assert zone is not None
    nodes = outer_shell(zone, selection)

    def piece(block: Selection) -> xr.Dataset:
        outer = terms(block)
        both = {"term": outer, name: through_each_order(outer)}
        return xr.Dataset({f"{x}_interpolation": typical(zone, y) for x, y in both.items()})

    return blockwise(nodes, source.lengths(nodes) | {"k": len(zone.nodes)}, piece)


def density(series: Series, selection: Selection) -> xr.Dataset:
    calculation = series.store.calculation

    def piece(block: Selection) -> xr.Dataset:
        local = series.local(block)
        found = {"term": local.density, "density": through_each_order(local.density)}
        if not calculation.model.is_hubbard:
            found["electrons"] = calculation.model.spins * through_each_order(local.total)
        if calculation.model.is_hubbard or calculation.tadpoles or calculation.start:
            found["mu"] = true_mu(calculation, local, block)
        return summarised(**found)

    return blockwise(selection, series.lengths(selection), piece)


def chemical_potential(series: Series, selection: Selection, density: float) -> xr.Dataset:
    calculation = series.store.calculation

    def piece(block: Selection) -> xr.Dataset:
        U, sums = block.along("U"), series.count_sums(block.delta_mu)
        roots = chemical_potentials(calculation, sums, U, block.along("delta_mu"), density)
        if calculation.kind == "bare":
            return summarised(mu=roots)
        true = {"mu": roots + U * density} if calculation.model.is_hubbard else {}
        return summarised(mu_tilde=roots, **true)

    return blockwise(selection, series.lengths(selection), piece)


def resummed(resummation: Resummation, selection: Selection) -> xr.Dataset:
    """At Matsubara frequencies, the diagnostics of the real axis lie along `omega`."""

    def piece(block: Selection) -> xr.Dataset:
        data = resummation.sigma(block)
        compared = resummation.compared(data.sigma)
        return summarised(
            sigma=data.sigma,
            truncation=extent(compared.real) + 1j * extent(compared.imag),
            static=data.static,
            **spectra.gain(data.sigma),
            **{name: data[name] for name in _DIAGNOSTICS if name in data},
        )

    data = spectra.with_acausal(blockwise(selection, resummation.lengths(selection), piece))
    if not selection.frequency.is_matsubara:
        return data
    real_axis = resummation.real_axis
    diagnostics = blockwise(
        real_axis, resummation.lengths(real_axis), lambda x: resummation.sigma(x)[_DIAGNOSTICS]
    )
    omega = real_axis.frequency.z.real
    return data.assign(diagnostics.rename_dims(frequency="omega")).assign_coords(omega=omega)


def green_function(source: Source, model: Model, selection: Selection) -> xr.Dataset:
    def piece(block: Selection) -> xr.Dataset:
        data = source.sigma(block)
        whole, uniform = data.sigma + data.level_shift, data.get("uniform", 0.0)
        found = {"green": spectra.green(model, block, whole, uniform)}
        if not block.frequency.is_matsubara:
            found["spectral"] = spectra.spectral_function(found["green"])
        return summarised(**found, **spectra.gain(data.sigma))

    return spectra.with_acausal(blockwise(selection, source.lengths(selection), piece))


def quasiparticle(source: Source, selection: Selection) -> xr.Dataset:
    def piece(block: Selection) -> xr.Dataset:
        step = block.frequency.z[-1].real
        return summarised(**spectra.quasiparticle(source.sigma(block).sigma, step))

    return blockwise(selection, source.lengths(selection) | {"frequency": 3}, piece)


def diagrams(series: Series, selection: Selection, order: int, insertions: int) -> xr.Dataset:
    calculation = series.store.calculation
    stored = {family.order: family for family in series.families if not family.two_legs}
    if (family := stored.get(order)) is None:
        raise InputError(f"the store has the orders {sorted(stored)}; run one that has {order}")
    if whole_number("insertions", insertions, 0, 99) >= family.taylor:
        raise InputError(
            f"{insertions} insertions at order {order} are not stored: "
            f"run with max_order = {order + insertions} and some δμ other than 0"
        )

    def summed(blocks: range | None) -> xr.Dataset:
        def piece(block: Selection) -> xr.Dataset:
            sums = series.sums.at(family, block, blocks)
            return summarised(diagram=sums.isel(insertions=insertions))

        return blockwise(selection, series.lengths(selection), piece)

    if not calculation.per_topology:
        return summed(None)
    indices = list(family.observable.graphs(calculation, order, 0))
    each = [summed(range(block, block + 1)) for block in range(family.blocks)]
    return xr.concat(each, "topology").assign_coords(topology=indices)
