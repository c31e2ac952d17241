"""What only sums of diagrams can give: single diagrams, and the series at another μ."""

import xarray as xr

from rfdiagmc.arguments import whole_number
from rfdiagmc.engines.closed_form.assembly.chemical_potential import chemical_potentials
from rfdiagmc.engines.closed_form.assembly.series import Assembly
from rfdiagmc.engines.closed_form.calculation import calculation_of
from rfdiagmc.errors import InputError
from rfdiagmc.numerics.jackknife import summarised
from rfdiagmc.runfile.spec import ENGINE
from rfdiagmc.series.blocks import Selection, blockwise
from rfdiagmc.store.store import Store


def _assembly(store: Store) -> Assembly:
    if name := store.identity.get(ENGINE):
        raise InputError(
            f"this needs the sums of diagrams, which the engine {name!r} does not store"
        )
    return Assembly(store)


def chemical_potential(store: Store, selection: Selection, density: float) -> xr.Dataset:
    assembly, calculation = _assembly(store), calculation_of(store)

    def piece(block: Selection) -> xr.Dataset:
        U, sums = block.along("U"), assembly.counts(block)
        roots = chemical_potentials(calculation, sums, U, block.along("delta_mu"), density)
        if calculation.kind == "bare":
            return summarised(mu=roots)
        true = {"mu": roots + U * density} if calculation.knows_mu else {}
        return summarised(mu_tilde=roots, **true)

    return blockwise(selection, assembly.series().lengths(selection), piece)


def diagrams(store: Store, selection: Selection, order: int, insertions: int) -> xr.Dataset:
    assembly, calculation = _assembly(store), calculation_of(store)
    lengths = assembly.series().lengths(selection)
    stored = {family.order: family for family in assembly.families if not family.two_legs}
    if (family := stored.get(order)) is None:
        raise InputError(f"the store has the orders {sorted(stored)}; run one that has {order}")
    if whole_number("insertions", insertions, 0, 99) >= family.taylor:
        raise InputError(
            f"{insertions} insertions at order {order} are not stored: "
            f"run with max_order = {order + insertions} and some δμ other than 0"
        )

    def summed(blocks: range | None) -> xr.Dataset:
        def piece(block: Selection) -> xr.Dataset:
            sums = assembly.sums.at(family, block, blocks)
            return summarised(diagram=sums.isel(insertions=insertions))

        return blockwise(selection, lengths, piece)

    if not calculation.per_topology:
        return summed(None)
    indices = list(family.observable.graphs(calculation, order, 0))
    each = [summed(range(block, block + 1)) for block in range(family.blocks)]
    return xr.concat(each, "topology").assign_coords(topology=indices)
