"""Checks a run file and turns it into a `RunSpec`."""

import os
from collections.abc import Mapping
from dataclasses import replace
from math import pi
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfdiagmc import limits
from rfdiagmc.errors import InputError
from rfdiagmc.model import brillouin
from rfdiagmc.model.model import Model, coarsening_for, on_grid
from rfdiagmc.progress import staged
from rfdiagmc.reference.expansion import KINDS, Expansion
from rfdiagmc.reference.hartree_fock import free_electrons
from rfdiagmc.reference.state_shifts import hartree_fock_shifts
from rfdiagmc.runfile import (
    analysis_section,
    cluster_section,
    defaults,
    document,
    model_section,
    response_section,
)
from rfdiagmc.runfile.dmft_reader import dmft_spec
from rfdiagmc.runfile.impurity_reader import impurity_spec
from rfdiagmc.runfile.momenta import read_lattice
from rfdiagmc.runfile.spec import (
    DETERMINANTS,
    ENGINE,
    ON_EACH_SITE,
    START,
    USUAL_ENGINE,
    Effort,
    Response,
    RunSpec,
)
from rfdiagmc.runfile.table import Table
from rfdiagmc.runfile.values import digest

Source = str | os.PathLike[str] | Mapping[str, Any]

SECTIONS = {
    "model": model_section.KEYS,
    "series": (
        "kind",
        "max_order",
        "matsubara_order",
        "density_order",
        "thermodynamics_order",
        "delta_mu",
        "state_shifts",
        "diagrams",
    ),
    "sampling": (
        *("engine", "k", "energy_step", "method", "seeds", "seed"),
        *("samples", "target_error", "target_frequency", "target_window", "time_budget"),
        *("matsubara_samples", "per_topology", "topologies_per_task", "delta_mu_per_task"),
    ),
    "response": response_section.KEYS,
    "analysis": analysis_section.KEYS,
    "cluster": cluster_section.KEYS,
}

_METHODS = ("lattice", "random", "full")
_EQUAL_SITES = 1e-9  # the most by which their densities differ
_NOT_HARTREE_FOCK = (
    'series.state_shifts = "hartree-fock" shifts the levels of h only, and is not the Hartree–Fock '
    "solution. For that, leave out model.mu (an FCIDUMP file then gives NELEC; else give "
    'model.filling), or set series.kind = "hartree-fock"'
)


@staged("Reading the model")
def read_run(source: Source, model: Mapping[str, Any] | None = None) -> RunSpec:
    """`model` has values that take the place of those in [model]."""
    if isinstance(source, Mapping):
        return _spec(_changed(source, model), Path(), None)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a run is a path or a dict, not {type(source).__name__}")
    path = Path(source)
    content, text = document.parse(path)
    try:
        return _spec(_changed(content, model), path.parent, None if model else text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _changed(content: Mapping[str, Any], model: Mapping[str, Any] | None) -> Mapping[str, Any]:
    def changed(section: Any) -> Any:
        if not model or not isinstance(section, Mapping):
            return section
        replaced = {x.lower() for x in model}
        kept = {x: y for x, y in section.items() if str(x).strip().lower() not in replaced}
        return kept | dict(model)

    return {x: changed(y) if str(x).strip().lower() == "model" else y for x, y in content.items()}


def _has(content: Any, *path: str) -> bool:
    """Whether the tables have this key, in any letter case."""
    if not path or not isinstance(content, Mapping):
        return not path and content is not None
    return any(_has(y, *path[1:]) for x, y in content.items() if str(x).strip().lower() == path[0])


def _spec(content: Mapping[str, Any], folder: Path, text: str | None) -> RunSpec:
    if _has(content, "dmft") or _has(content, "model", "bath"):
        reader = dmft_spec if _has(content, "dmft") else impurity_spec
        return reader(content, folder, document.as_text(content) if text is None else text)
    if _has(content, "model", "density_of_states"):
        raise InputError("model.density_of_states is for DMFT: add a section [dmft], even if empty")
    top = Table("", content, tuple(SECTIONS), SECTIONS)
    models, series, sampling, responses, analysis, cluster = (
        Table(name, top.get(name, {}), keys, SECTIONS) for name, keys in SECTIONS.items()
    )
    for name in ("model", "series"):
        if name not in top:
            raise InputError(f"the section [{name}] is missing")

    kind = _kind(models, series)
    given = model_section.read_model(models, KINDS[kind], folder)
    model, identity = given.model, given.identity
    if model.size and "sampling" not in top:
        raise InputError("the section [sampling] is missing")
    if kind == "hartree-fock" and model.is_hubbard:
        raise series.error("kind", '"hartree-fock" needs a given U, as by model.kanamori')
    lattice = read_lattice(models, model.size, folder)
    if lattice.cell:
        identity["model.cell"] = np.array(lattice.cell).tolist()
        if model.velocity is not None:
            model = replace(model, velocity=model.velocity @ lattice.cell)
    max_order = series.integer("max_order", 1, model.max_order)
    # What costs nothing to check comes before the Hartree–Fock start, which may take a minute.
    diagrams = _diagrams(series, model, max_order)
    matsubara_order, matsubara_samples = _determinants(series, sampling, model)
    k = lattice.momenta(sampling, "k", range(2, max(max_order, 2) + 1), costly=4)
    self_consistent = KINDS[kind].self_consistent and not model.is_hubbard
    field, only_U = (
        _mean_field(given, analysis_section.couplings(analysis))
        if self_consistent
        else (None, None)
    )
    free_model = model if field is None else model.with_potential(field)
    gap = None if field is None else free_electrons(free_model, given.filling).gap
    usual_step = defaults.energy_step(free_model, max_order if self_consistent else None, gap)
    step = sampling.positive("energy_step", usual_step)
    top_density = min(max_order, limits.ORDER - 1)
    # At fixed filling the density is what gives μ. In a gap it is only a check, and a costly one.
    with_mu = given.filling is not None or self_consistent
    usual_density = top_density if with_mu and not (gap and max_order > 3) else max_order - 1
    density_order = series.integer("density_order", max_order - 1, top_density, usual_density)
    summed = self_consistent and not sampling.one_of("samples", "target_error", "time_budget")
    summed = summed and defaults.is_cheap_to_sum(model, max_order, density_order)
    method = sampling.choice("method", _METHODS, "full" if summed else "lattice")
    expansion = Expansion(
        model=model,
        kind=kind,
        energy_step=step,
        state_shifts=_state_shifts(series, model, kind, step),
        mean_field=field,
        only_U=only_U,
    )
    _check_grid(expansion, free_model.energies)
    if given.filling is not None:
        expansion = expansion.at_filling(given.filling)
    if field is not None:
        identity[START] = f"{np.linalg.norm(field):.6g}"
    if only_U is not None:
        identity["analysis.U"] = only_U
    if "resolution" in analysis:
        coarsening_for(analysis.positive("resolution"), expansion.energy_step)
    identity |= {
        "series.kind": kind,
        "series.state_shifts": list(expansion.state_shifts),
        "series.diagrams": list(map(list, diagrams)),
        "sampling.energy_step": step,
        "sampling.method": method,
        "sampling.per_topology": sampling.flag("per_topology") or bool(diagrams),
        "sampling.topologies_per_task": sampling.optional_integer("topologies_per_task", 1, 10**6),
    }
    if sampling.get("engine", None) == DETERMINANTS:
        raise sampling.error("engine", f'can be "{DETERMINANTS}" only with model.bath or [dmft]')
    if "engine" in sampling and sampling.text("engine") != USUAL_ENGINE:
        identity[ENGINE] = sampling.text("engine")

    response = Response()
    if "response" in top:
        if diagrams:
            raise InputError("[response] needs the whole series; leave out series.diagrams")
        response = response_section.read_response(responses, expansion, lattice)
    if "current" in response.operators and model.velocity is not None:
        identity["response.velocity"] = digest(model.velocity)
    path = lattice.corners(analysis, "path") if "path" in analysis else ()
    if path and not (k.grids or response.q.grids):
        raise analysis.error("path", 'goes with k = "zone"; else give the path as sampling.k')
    for point in path:
        brillouin.corner(point, model.size, lattice.points, anywhere=True)
    if not path and (k.grids or response.q.grids):
        path = lattice.usual_corners(model)
    shown = replace(
        analysis_section.read_analysis(
            analysis, expansion, path if k.grids else k.path, zone=bool(k.grids)
        ),
        operators=response.operators,
        q_path=path if response.q.grids else response.q.path,
        cell=lattice.cell,
        points=lattice.points,
        fitted_range="omega" not in analysis,
    )
    usual = defaults.thermodynamics_order(expansion, max(max_order - 1, response.max_order), method)
    vacuum_order = _vacuum_order(series, usual if model.is_hubbard and not diagrams else None)
    asked = "thermodynamics_order" in series
    # With one more order of the density, the energy and the entropy gain one too.
    needed = max(response.max_order, vacuum_order - (not asked or vacuum_order < 3))
    diagonal_shifts = isinstance(series.get("state_shifts", None), str) and field is None
    return RunSpec(
        expansion=expansion,
        identity=identity,
        max_order=max_order,
        density_order=max(density_order, needed),
        vacuum_order=vacuum_order,
        vacuum_share=1.0 if asked else defaults.VACUUM_SHARE,
        response=response,
        delta_mu=_delta_mu(series, expansion, shown.U),
        k=k,
        seed=sampling.integer("seed", 0, 2**128, 0),
        seeds=sampling.integer("seeds", 1, limits.SEEDS, 8),
        effort=_effort(sampling, expansion, max_order, method, bool(diagrams)),
        favoured_frequency=_target_frequency(sampling),
        delta_mu_per_task=sampling.optional_integer("delta_mu_per_task", 1, 1000),
        analysis=shown,
        batch_system=cluster_section.read_batch_system(cluster) if "cluster" in top else None,
        text=document.as_text(content) if text is None else text,
        cautions=(*given.cautions, *[_NOT_HARTREE_FOCK] * diagonal_shifts),
        electrons=given.electrons,
        spin=given.spin,
        matsubara_order=matsubara_order,
        matsubara_samples=matsubara_samples,
    )


def _determinants(series: Table, sampling: Table, model: Model) -> tuple[int, dict[int, int]]:
    """Their order, and their samples by order if those are given."""
    if "matsubara_order" not in series:
        if "matsubara_samples" in sampling:
            raise sampling.error("matsubara_samples", "goes with series.matsubara_order")
        return 0, {}
    orders = range(2, series.integer("matsubara_order", 2, limits.MATSUBARA_ORDER) + 1)
    if not model.is_hubbard:
        raise series.error(
            "matsubara_order",
            "needs one band with a Hubbard U, and this model has several orbitals or sites, "
            "an interaction of its own, or a field",
        )
    if "diagrams" in series:
        raise series.error("matsubara_order", "needs the whole series; leave out series.diagrams")
    if sampling.one_of("matsubara_samples", "target_error", "time_budget") != "matsubara_samples":
        return orders[-1], {}
    counts = sampling.counts("matsubara_samples", orders, limits.SAMPLES)
    return orders[-1], dict(zip(orders, counts, strict=True))


def _mean_field(
    given: model_section.Given, U: tuple[float, ...]
) -> tuple[NDArray[Any], float | None]:
    """The Hartree–Fock matrix, and the U of [analysis] if it has to be made for that."""
    if "model.field" not in given.identity:
        if given.identity.get("model.interaction") != ON_EACH_SITE:
            return given.hartree_fock_field(), None
        if given.filling is not None:
            field = given.hartree_fock_field()
            if np.ptp(field.diagonal().real) < _EQUAL_SITES:
                return field, None
    return given.hartree_fock_field(U[0]), U[0]


def _kind(models: Table, series: Table) -> str:
    by_key = {kind.key: name for name, kind in KINDS.items() if name != "hartree-fock"}
    given = models.one_of(*by_key)
    usual = "filling" if "fcidump" in models else "mu_tilde"
    kind = series.choice("kind", tuple(KINDS), by_key[given or usual])
    if kind == "hartree-fock" and (given or usual) == "filling":
        return "filling"  # which starts from Hartree–Fock too
    if given not in (None, KINDS[kind].key):
        raise InputError(f"the {kind} series takes model.{KINDS[kind].key}, not model.{given}")
    return kind


def _vacuum_order(series: Table, usual: int | None) -> int:
    """The double occupancy is a derivative in U, so it is one order behind the vacuum diagrams."""
    key = "thermodynamics_order"
    if usual is None:
        if series.integer(key, 0, limits.THERMODYNAMICS_ORDER, 0):
            raise series.error(key, "needs the whole series of one band with a Hubbard U")
        return 0
    return 1 + series.integer(key, 0, limits.THERMODYNAMICS_ORDER, usual)


def _check_grid(expansion: Expansion, energies: NDArray[np.float64]) -> None:
    """It must be able to span the one-body energies."""
    width = np.ptp(energies) + np.ptp([0, *expansion.state_shifts])
    least = max(width / limits.LEVELS, abs(energies).max() * 1e-12)
    if expansion.energy_step < least:
        raise InputError(
            f"sampling.energy_step must be at least {limits.rounded_up(least, 3):g} for these "
            f"bands: the limit is {limits.LEVELS} steps across them"
        )


def _diagrams(series: Table, model: Model, max_order: int) -> tuple[tuple[int, int], ...]:
    if "diagrams" not in series:
        return ()
    if not model.is_hubbard:
        raise series.error("diagrams", "can be chosen for a single band with a Hubbard U only")
    chosen = set()
    for position, content in enumerate(series.items("diagrams", 10_000)):
        entry = Table(f"series.diagrams[{position}]", content, ("order", "index"))
        chosen.add((entry.integer("order", 2, max_order), entry.integer("index", 0, 10**6)))
    return tuple(sorted(chosen))


def _state_shifts(series: Table, model: Model, kind: str, step: float) -> tuple[float, ...]:
    if "state_shifts" not in series:
        return ()
    if model.is_hubbard:
        raise series.error("state_shifts", "needs several states; one band takes delta_mu")
    if named := isinstance(series.get("state_shifts"), str):
        series.choice("state_shifts", ("hartree-fock",))
    if KINDS[kind].self_consistent and named:
        return ()
    if KINDS[kind].self_consistent:
        raise series.error("state_shifts", "has no place beside a Hartree–Fock start; leave it out")
    if model.subspace:
        problem = f"takes up to {limits.ORBITALS} orbitals"
        raise series.error(
            "state_shifts", f'{problem}; use model.filling, or kind = "hartree-fock"'
        )
    if named:
        if kind != "bare":
            raise series.error("state_shifts", 'can be "hartree-fock" in the bare series only')
        # On the grid, the values are the same on every machine.
        shifts = tuple((step * on_grid(hartree_fock_shifts(model), step)).tolist())
    else:
        shifts = series.numbers("state_shifts", limits.ORBITALS)
    if len(shifts) != model.orbitals:
        raise series.error("state_shifts", f"needs {model.orbitals} values, one for each level")
    return shifts if any(shifts) else ()


def _delta_mu(series: Table, expansion: Expansion, U: tuple[float, ...]) -> tuple[float, ...]:
    if "delta_mu" not in series and expansion.filling is not None and expansion.mean_field is None:
        return defaults.scan(expansion, U)
    if isinstance(series.get("delta_mu", None), Mapping):
        start, stop, count = series.steps("delta_mu", limits.DELTA_MU_VALUES)
        values = tuple(np.linspace(start, stop, count).tolist())
    else:
        values = series.numbers("delta_mu", limits.DELTA_MU_VALUES, 0.0)
    # 0.1 + 0.2 in a range is the 0.3 of a list, and of a later `sel`.
    values = tuple(sorted(round(value, 12) + 0.0 for value in values))
    if len(set(values)) < len(values):
        raise series.error("delta_mu", "lists a value twice")
    if any(values) and expansion.mean_field is not None:
        raise series.error("delta_mu", "has no place beside a Hartree–Fock start; leave it out")
    return values


def _target_frequency(sampling: Table) -> complex | None:
    if "target_frequency" not in sampling:
        return None
    z = sampling.numbers("target_frequency", 2)
    if len(z) != 2 or z[1] <= 0:
        raise sampling.wrong("target_frequency", "[ω, η] with η > 0", list(z))
    return complex(*z)


def _effort(
    sampling: Table, expansion: Expansion, max_order: int, method: str, chosen: bool
) -> Effort:
    key = sampling.one_of("samples", "target_error", "time_budget")
    if key in ("target_error", "time_budget"):
        if method == "full" or chosen:
            raise sampling.error(key, 'has no meaning with method = "full" or chosen diagrams')
        if sampling.integer("seeds", 1, limits.SEEDS, 8) < 4:
            raise sampling.error(key, "needs at least 4 seeds")
        goal: dict[str, Any] = {key: sampling.positive(key)}
        aim = sampling.one_of("target_frequency", "target_window")
        if aim == "target_window" or (aim is None and defaults.is_windowed(expansion)):
            window = sampling.positive("target_window", defaults.window(expansion))
            return Effort(**goal, target_window=window)
        first = 1j * pi * expansion.model.temperature
        return Effort(**goal, target_frequency=_target_frequency(sampling) or first)
    if "target_window" in sampling:
        raise sampling.error("target_window", "goes with target_error or time_budget")
    orders = range(2, max(max_order, 2) + 1)
    counts = sampling.counts("samples", orders, limits.SAMPLES, 65536)
    return Effort(None if method == "full" else dict(zip(orders, counts, strict=True)))
