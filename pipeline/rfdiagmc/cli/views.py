"""What `plot` and `export` take from a store, with the choices of the command line."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr

from rfdiagmc.arguments import whole_number
from rfdiagmc.cli.reports import chosen_orders
from rfdiagmc.errors import InputError
from rfdiagmc.model.brillouin import is_name
from rfdiagmc.plots import dmft, impurity
from rfdiagmc.plots.sheets import estimate_axis, real_axis
from rfdiagmc.results.choices import Points, check_origin, chosen_momenta, chosen_shifts
from rfdiagmc.results.dmft_result import LastIteration
from rfdiagmc.results.opening import open_result, result_of
from rfdiagmc.results.source import Source
from rfdiagmc.runfile.spec import OPERATORS, Analysis
from rfdiagmc.store.store import Store

_RESPONSE_ORDERS = set(OPERATORS.values())
_SERIES = ("self-energy", "resummed", "green", "density")
_LOCAL_QUANTITIES = (
    *("self-energy", "green", "density", "estimate", "estimate-green"),
    *("dos", "quasiparticle", "mass", "thermodynamics", "bath"),
)
_DMFT_QUANTITIES = (*_LOCAL_QUANTITIES, "occupation", "fermi-surface", "conductivity")


def viewed(options: Namespace) -> Store:
    """The store as if its run had asked for no more than is chosen."""
    store = open_result(options.store)._store
    manifest, is_local = store.manifest, bool(store.expansion.impurity)
    if isinstance(store, LastIteration):
        _check_loop(options)
        analysis = _analysis(manifest.analysis, options)
        return LastIteration(store.loop, replace(manifest, analysis=analysis))
    if is_local:
        _check_local(options, tuple(impurity.SHEETS), _LOCAL_QUANTITIES)
    elif getattr(options, "kind", None) == "convergence":
        raise InputError("--kind convergence is for a DMFT loop; --kind orders shows a series")
    scope, analysis = manifest.scope, _analysis(manifest.analysis, options)
    subject = options.quantity if options.command == "export" else options.kind
    of_response = subject in ("response", "conductivity", *OPERATORS)
    if options.order is not None:
        keys = _RESPONSE_ORDERS if of_response else {"max_order"}
        highest = max(scope.matsubara_order - of_response, *(getattr(scope, key) for key in keys))
        order = whole_number("--order", options.order, 2 if is_local else 1, highest)
        orders: dict[str, Any] = {key: min(order, getattr(scope, key)) for key in keys}
        orders["matsubara_order"] = min(order + of_response, scope.matsubara_order) * (order > 1)
        scope = replace(scope, **orders, vacuum_order=min(scope.vacuum_order, order + 1))
    if options.delta_mu is not None:
        scope = replace(scope, delta_mu=chosen_shifts(scope.delta_mu, options.delta_mu))
    if not of_response and (points := chosen_points(store, options)):
        k, _ = chosen_momenta(Source.stored(store), None, points, None)
        analysis = replace(analysis, k=k, path=())
    return Store(store.path, replace(manifest, scope=scope, analysis=analysis))


def _check_loop(options: Namespace) -> None:
    if options.order is not None:
        raise InputError("a loop's bath belongs to its own order, so it takes no --order")
    takes_k = getattr(options, "quantity", None) in ("estimate-green", "occupation")
    _check_local(options, tuple(dmft.SHEETS), _DMFT_QUANTITIES, takes_k=takes_k)


def _check_local(
    options: Namespace, kinds: tuple[str, ...], quantities: tuple[str, ...], takes_k: bool = False
) -> None:
    flag, offered = ("quantity", quantities) if options.command == "export" else ("kind", kinds)
    if (subject := getattr(options, flag)) not in offered:
        raise InputError(
            f"this store has a local self-energy, and no --{flag} {subject}; "
            f"choose from {', '.join(offered)}"
        )
    given = {"--k": None if takes_k else options.k, "--delta-mu": options.delta_mu}
    given["--resolution"] = options.resolution
    given["--unfold"] = getattr(options, "unfold", False) or None
    for name in (x for x, value in given.items() if value is not None):
        raise InputError(f"this store has a local self-energy, and takes no {name}")


def chosen_points(store: Store, options: Namespace) -> Points | None:
    """The momenta that the flags ask for, as `k=` and `q=` take them."""
    if getattr(options, "unfold", False):
        if options.k:
            raise InputError("--unfold gives the whole grid, and does not go with --k")
        return "zone"
    named = dict(store.manifest.analysis.points)
    return [
        x if x in named or ("," not in x and is_name(x)) else x.strip("[]()").split(",")
        for x in options.k or ()
    ] or None


def exported(store: Store, options: Namespace) -> xr.Dataset:
    data = _series(store, options) if options.quantity in _SERIES else _estimate(store, options)
    if options.order is not None and "order" in data.dims and options.order in data.order:
        data = data.sel(order=[options.order])
    if options.matsubara is None:
        return data
    return data[[name for name in data if "omega" not in data[name].dims]]


def _series(store: Store, options: Namespace) -> xr.Dataset:
    result, analysis = result_of(store), store.manifest.analysis
    frequencies = impurity.series_axis(store) if store.expansion.impurity else real_axis(analysis)
    if options.matsubara is not None:
        smoothing = frequencies if options.quantity == "resummed" else {}
        frequencies = smoothing | {"matsubara": options.matsubara}
    if options.quantity == "density":
        return result.density(analysis.U)
    if options.quantity == "self-energy" and chosen_orders(store):
        pieces = {order: result.diagrams(order, **frequencies) for order in chosen_orders(store)}
        each = [
            x.assign_coords(order=("topology", [n] * len(x.topology))) for n, x in pieces.items()
        ]
        data = xr.concat(each, "topology", data_vars="minimal", coords="minimal", compat="override")
        del data.attrs["order"]
        return data
    methods: dict[str, Any] = {"resummed": result.resummed, "green": result.green_function}
    return methods.get(options.quantity, result.self_energy)(analysis.U, **frequencies)


def _estimate(store: Store, options: Namespace) -> xr.Dataset:
    analysis, quantity = store.manifest.analysis, options.quantity
    answer = result_of(store).estimate(analysis.U)
    real = impurity.estimate_axis(store) if store.expansion.impurity else estimate_axis(store)
    q = chosen_points(store, options)
    # A loop has every momentum, where a lattice's store has been narrowed to the chosen ones.
    k = q if isinstance(store, LastIteration) else None
    if quantity == "conductivity" and isinstance(store, LastIteration):
        real = dmft.optical_axis(store)
    elif quantity == "conductivity":
        check_origin(Source.stored(store), q)
    on_either_axis: dict[str, Any] = {x: partial(answer.susceptibility, x, q=q) for x in OPERATORS}
    on_either_axis |= {"estimate": answer.self_energy}
    on_either_axis["estimate-green"] = partial(answer.green_function, k=k)
    if quantity in on_either_axis:
        where = real if options.matsubara is None else {"matsubara": options.matsubara}
        return on_either_axis[quantity](**where)
    if options.matsubara is not None:
        raise InputError(f"--quantity {quantity} has no Matsubara frequencies")
    smoothing = {x: real[x] for x in real if x != "omega"}
    others: dict[str, Any] = {
        "conductivity": partial(answer.conductivity, **real),
        "dos": partial(answer.density_of_states, **real),
        "quasiparticle": partial(answer.quasiparticle, **smoothing),
        "thermodynamics": answer.thermodynamics,
        "occupation": partial(answer.momentum_distribution, k=k),
        "fermi-surface": answer.fermi_surface,
        "mass": answer.mass,
        "ionisation": answer.ionisation,
        "bath": answer.bath,
    }
    return others[quantity]()


def _analysis(analysis: Analysis, options: Namespace) -> Analysis:
    analysis = replace(analysis, U=tuple(options.U or analysis.U))
    if options.eta is not None or options.window is not None:
        eta, window = options.eta or 0.0, options.window
        analysis = replace(analysis, eta=eta, window=window, smoothed=bool(eta or window))
    if options.resolution is None:
        return analysis
    if analysis.eta or analysis.window:
        raise InputError("--resolution goes with --eta 0")
    return replace(analysis, resolution=options.resolution)
