"""The figures of the launcher, each from one store."""

import warnings
from functools import lru_cache
from itertools import zip_longest
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from rfdiagmc.canvas import as_typed
from rfdiagmc.errors import InputError
from rfdiagmc.plots import panels, responses, zones
from rfdiagmc.plots.style import PARTS, band, caption, curve, finish, narrowed, sheet
from rfdiagmc.properties.checks import NARROW_LINES
from rfdiagmc.results.choices import Points, check_origin, first_momentum
from rfdiagmc.results.estimate import Estimate
from rfdiagmc.results.flags import flagged_names, reported_elsewhere
from rfdiagmc.results.opening import result_of
from rfdiagmc.results.source import Source
from rfdiagmc.runfile.spec import OPERATORS, Analysis
from rfdiagmc.store.store import Store

_MOST_COLUMNS = 4


def real_axis(analysis: Analysis) -> dict[str, Any]:
    """The arguments for the series on the real axis."""
    resolution = None if analysis.eta or analysis.window else analysis.resolution
    smoothing = {"eta": analysis.eta, "window": analysis.window, "resolution": resolution}
    return {"omega": np.linspace(*analysis.omega), **smoothing}


def estimate_axis(store: Store) -> dict[str, Any]:
    """Those for the estimate: unbroadened, unless smoothing is asked for or the system needs it."""
    analysis, model = store.manifest.analysis, store.expansion.model
    axis: dict[str, Any] = {"omega": np.linspace(*analysis.omega)}
    if analysis.smoothed:
        return axis | {"eta": analysis.eta, "window": analysis.window}
    return axis | {"eta": analysis.eta or model.temperature} if model.is_finite else axis


def picture_axis(store: Store, margin: float) -> dict[str, Any]:
    """For a picture of the estimate: the bands, and this share of their width around them."""
    axis, analysis, model = estimate_axis(store), store.manifest.analysis, store.expansion.model
    if not analysis.fitted_range:
        return axis
    # The bare series has the Hartree shift within its μ.
    bare = store.expansion.kind == "bare"
    low, high = store.expansion.valence(bare * float(np.median(store.manifest.scope.delta_mu)))
    low, high = min(low, 0), max(high, 0)
    around = margin * (high - low) + 4 * max(model.temperature, axis.get("eta") or 0)
    around += model.is_finite * max(map(abs, analysis.U)) / 2  # for its satellites
    lines = 2 * (high - low + 2 * around) / axis["eta"] if axis.get("eta") else 0
    count = int(np.clip(lines if store.expansion.gap else 0, 401, 2001))
    return axis | {"omega": np.linspace(low - around, high + around, count)}


def has_estimate(store: Store) -> bool:
    return store.manifest.scope.max_order > 1 and not store.identity.get("series.diagrams")


@lru_cache(maxsize=1)
def estimate_of(store: Store, U: float) -> Estimate:
    """Shared by the report and the pictures of a run, as it keeps its costly parts."""
    return result_of(store).estimate(U)


def _couplings(store: Store) -> list[float]:
    return list(store.manifest.analysis.U[:_MOST_COLUMNS])


def shown(store: Store) -> dict[str, Any]:
    """The first k and the δμ in the middle of the list, which are all that need be computed."""
    scope = store.manifest.scope
    return {"k": first_momentum(store), "delta_mu": scope.delta_mu[(len(scope.delta_mu) - 1) // 2]}


def shown_element(store: Store, data: xr.Dataset) -> xr.Dataset:
    """One diagonal element: of an interacting orbital, and beside a gap that of the top level."""
    expansion, orbitals = store.expansion, store.expansion.model.interacting
    index = orbitals[0]
    if (reference := expansion.hartree_fock) and expansion.gap:
        top = np.where(reference.energies < 0, reference.energies, -np.inf)
        shares = abs(reference.vectors[np.unravel_index(top.argmax(), top.shape)][orbitals])
        index = orbitals[int(shares.round(6).argmax())]
    return data.isel(row=index, column=index, missing_dims="ignore")


def summary(store: Store) -> Figure:
    """The estimate of Im Σ, Re Σ and A."""
    if not has_estimate(store):
        return orders(store)
    couplings, k = _couplings(store), first_momentum(store)
    wide, narrow = (picture_axis(store, x) for x in (0.7, 0.15))
    figure, grid = sheet(len(couplings), 3)
    for U, row in zip(couplings, grid, strict=True):
        # Another U must not displace the first, which the later pictures use again.
        answer = estimate_of(store, U) if couplings[0] == U else result_of(store).estimate(U)
        with reported_elsewhere():
            sigma = shown_element(store, answer.self_energy(**wide, k=k))
            green = answer.green_function(**narrow, k=k)
        panels.estimate(sigma, row[0])
        panels.estimate(sigma, row[1], part="real")
        panels.spectrum(green, row[2])
    return figure


def orders(store: Store) -> Figure:
    """Im Σ, Re Σ and the convergence, order by order."""
    U, result, analysis = _couplings(store), result_of(store), store.manifest.analysis
    real = result.self_energy(U, **real_axis(analysis), **shown(store))
    imaginary = result.self_energy(U, matsubara=analysis.matsubara, **shown(store))
    real, imaginary = shown_element(store, real), shown_element(store, imaginary)
    figure, grid = sheet(len(U), 3)
    for index, row in enumerate(grid):
        panels.orders(real.isel(U=index), row[0])
        panels.orders(real.isel(U=index), row[1], part="real")
        panels.convergence(imaginary.isel(U=index), row[2])
    return figure


def resummed(store: Store) -> Figure:
    U, analysis = _couplings(store), store.manifest.analysis
    data = result_of(store).resummed(U, **real_axis(analysis), k=shown(store)["k"])
    data = shown_element(store, data)
    figure, grid = sheet(len(U), 2)
    for index, row in enumerate(grid):
        panels.spread_map(data.isel(U=index), row[0])
        panels.orders(data.isel(U=index), row[1])
    return figure


def spectrum(store: Store) -> Figure:
    """A(k, ω) of the estimate; at first order, of the series."""
    U, result, analysis = _couplings(store), result_of(store), store.manifest.analysis
    path = analysis.path or None
    if has_estimate(store):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", NARROW_LINES)
            data = result.estimate(U).green_function(**picture_axis(store, 0.15), path=path)
    else:
        delta_mu = shown(store)["delta_mu"]
        data = result.green_function(U, **real_axis(analysis), path=path, delta_mu=delta_mu)
    figure, grid = sheet(1, len(U))
    for index, ax in enumerate(grid[0]):
        panels.spectrum(data.isel(U=index), ax)
    return figure


def zone(store: Store) -> Figure:
    """The spectrum along a path, the Fermi surface, the density of states, n(k) and Z."""
    analysis = store.manifest.analysis
    model, answer = store.expansion.model, estimate_of(store, analysis.U[0])
    where, path = picture_axis(store, 0.15), analysis.path or None
    # An insulator has nothing to show at the Fermi level, and a chain has no plane.
    mapped = len(model.size) > 1 and not store.expansion.gap
    figure, grid = sheet(1 + mapped, 3)
    top, bottom = grid[0], grid[-1]
    with reported_elsewhere():
        zones.density_of_states(answer.density_of_states(**where), top[2])
        panels.spectrum(answer.green_function(**where, path=path), top[0])
        occupation = shown_element(store, answer.momentum_distribution(path=path))
        zones.along_k(occupation, "occupation", bottom[0] if mapped else top[1])
        if not mapped:
            return figure
        try:
            surface = answer.fermi_surface()
        except InputError:  # no band crosses μ in this plane, or the system is finite
            surface = None
        where["omega"] = 0
        at_zero = answer.green_function(**where, k={"mesh": 129})
    zones.fermi_map(at_zero, top[1], surface=surface)
    for name, ax in zip(("weight", "scattering_rate"), bottom[1:], strict=True):
        if surface is None:
            ax.remove()
        else:
            zones.along_k(surface, name, ax)
    return figure


def computed_names(data: xr.Dataset) -> list[str]:
    """The numbers of a scan's summary, without the one that the run file gives."""
    energy = "mu" if "converged" in data else "level"  # of DMFT, or of an impurity
    given = "density" if "filling" in {*data.attrs, *data.dims} else energy
    return [x for x in flagged_names(data) if x != given]


def scan(data: xr.Dataset) -> Figure:
    """All of a scan's summary."""
    names = computed_names(data)
    figure, grid = sheet(-(-len(names) // 3), 3)
    for name, ax in zip_longest(names, grid.flat):
        if name is None:
            ax.remove()
        else:
            zones.scan(data, name, ax)
    return figure


def has_response(store: Store, operator: str) -> bool:
    """Whether it goes far enough for an estimate."""
    return getattr(store.manifest.scope, OPERATORS[operator]) >= 2


def response(store: Store, q: Points | None = None) -> Figure:
    """For each operator Im χ, and at several q the static χ too; for the current, σ(ω)."""
    analysis = store.manifest.analysis
    answer, where = estimate_of(store, analysis.U[0]), estimate_axis(store)
    names = analysis.operators or [x for x in OPERATORS if has_response(store, x)] or ["spin"]
    omega = np.linspace(0, max(map(abs, analysis.omega[:2])), analysis.omega[2])
    positive: dict[str, Any] = where | {"omega": omega}
    if set(names) == {"current"}:
        check_origin(Source.stored(store), q)
    several = len(q or store.manifest.coverage("q").default) > 1
    figure, grid = sheet(len(names), 2 + ("current" in names or several))
    for name, row in zip(names, grid, strict=True):
        if name == "current":
            with reported_elsewhere():
                data = answer.conductivity(**positive)
            for ax, variable in zip(row, responses.CONDUCTIVITY, strict=True):
                responses.conductivity(data, ax, variable=variable)
            continue
        axis = where if name == "pair" else positive
        with reported_elsewhere():
            path = None if q else analysis.q_path or None
            data = answer.susceptibility(name, **axis, q=q, path=path)
        peak = data.isel(q=int(np.argmax(data.chi_static.values)))
        responses.susceptibility(peak, row[0])
        if data.sizes["q"] == 1:
            band(row[1], peak, "structure_factor", "real", floor=0)
            finish(row[1], "ω", "S(q, ω)", caption(peak))
            for ax in row[2:]:
                ax.remove()
            continue
        responses.susceptibility(data, row[1])
        some = data.isel(q=slice(None, None, 1 + data.sizes["q"] // 50))
        places, on_path = some.get("distance", some.q), "distance" in data.coords
        responses.with_bars(row[2], places, some, "chi_static", joined=on_path)
        labels = [x.get_text() for x in row[1].get_xticklabels()]
        row[2].set_xticks(row[1].get_xticks(), labels, **as_typed(*labels))
        row[2].set_xlim(row[1].get_xlim())
        row[2].margins(y=0.15)
        finish(row[2], "q", f"static χ(q), {name}", caption(data.drop_dims("omega")))
    return figure


def diagrams(store: Store, chosen: list[int]) -> Figure:
    """The diagrams of a run that is limited to chosen ones."""
    figure, grid = sheet(len(chosen), 2)
    for order, row in zip(chosen, grid, strict=True):
        data = result_of(store).diagrams(
            order, **real_axis(store.manifest.analysis), **shown(store)
        )
        data = narrowed(shown_element(store, data), (), ("topology", "omega"))
        for ax, (part, name) in zip(row, PARTS.items(), strict=True):
            for index in data.topology.values[:8]:
                curve(ax, data.sel(topology=index), "diagram", part, label=f"topology {index}")
            finish(ax, "ω", f"{name} D$_{{{order},0}}$(ω + iη)", caption(data))
    return figure
