"""The text that the launcher prints of a store whose self-energy is local."""

from collections.abc import Iterator, Sequence

import xarray as xr

from rfdiagmc.cli import lines
from rfdiagmc.plots.impurity import by_spin, estimate_axis, own_orders
from rfdiagmc.plots.sheets import estimate_of
from rfdiagmc.plots.style import caption
from rfdiagmc.results.advice import TOO_STRONG
from rfdiagmc.results.flags import Quantity, reported_elsewhere
from rfdiagmc.results.opening import result_of
from rfdiagmc.store.store import Store

_SYSTEMS = {"impurity": "the impurity", "DMFT": "the lattice in DMFT"}


def after_run(store: Store) -> Iterator[str]:
    yield from orders_table(store)
    yield from answer(store)


def orders_table(store: Store) -> Iterator[str]:
    data = result_of(store).self_energy(store.manifest.analysis.U[0], matsubara=1)
    data = data.isel(n=0).sel(order=[1, *own_orders(store)])
    if is_symmetric := own_orders(store).step > 1:  # Re Σ is then round-off
        data = data.assign({x: 1j * data[x].imag for x in ("term", "term_error")})
    for spin, terms in by_spin(data).items():
        yield from lines.terms(terms, f", spin {spin}" * bool(spin))
    if is_symmetric:
        yield "The other odd orders vanish by particle–hole symmetry."


def answer(store: Store, others: Sequence[Quantity] = ()) -> Iterator[str]:
    """The estimate with any other numbers, and how to make it better."""
    estimate, axis = estimate_of(store, store.manifest.analysis.U[0]), estimate_axis(store)
    with reported_elsewhere():
        first, real = estimate.self_energy(matsubara=1).isel(n=0), estimate.self_energy(**axis)
        static = estimate.thermodynamics()
        particle = estimate.quasiparticle(eta=axis.get("eta"), window=axis.get("window"))
    numbers = [
        Quantity("μ", first, "mu"),
        Quantity("level", first, "level"),
        *_each_spin("density" if "row" in first.dims else "density per spin", first, "density"),
        Quantity("magnetisation", first, "magnetisation"),
        Quantity("double occupancy", static, "double_occupancy"),
        *_each_spin("Σ(iω₀)", first, "sigma"),
        *_each_spin("weight Z", particle, "weight"),
        *_each_spin("scattering rate", particle, "scattering_rate"),
        *others,
    ]
    numbers = [x for x in numbers if x.name in x.data]
    yield from lines.heading(f"{_SYSTEMS.get(real.system, real.system)} at {caption(real)}")
    yield from lines.values(numbers)
    yield from lines.accuracy(real, without=("lattice", "interpolation"))
    yield lines.labelled("last time known", f"{float(real.chosen_window):.3g}")
    yield from lines.resolution(real)
    advice = "" if real.advice == TOO_STRONG else real.advice  # the verdict says as much
    yield from lines.verdict([*numbers, Quantity("Σ(ω)", real, "sigma")], advice)


def _each_spin(label: str, data: xr.Dataset, name: str) -> list[Quantity]:
    arrows = {"": "", "up": " ↑", "down": " ↓"}
    return [Quantity(label + arrows[spin], one, name) for spin, one in by_spin(data).items()]
