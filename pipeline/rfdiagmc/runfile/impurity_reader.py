"""Checks the run file of an impurity and turns it into a `RunSpec`."""

from collections.abc import Mapping
from dataclasses import replace
from math import pi
from pathlib import Path
from typing import Any

from rfdiagmc import limits
from rfdiagmc.errors import InputError
from rfdiagmc.model.impurity import Impurity
from rfdiagmc.reference.expansion import Expansion
from rfdiagmc.reference.free_impurity import FreeImpurity
from rfdiagmc.runfile import cluster_section, impurity_section
from rfdiagmc.runfile.momenta import Momenta
from rfdiagmc.runfile.spec import (
    DETERMINANTS,
    ENGINE,
    LAST_TIME,
    Analysis,
    Effort,
    Response,
    RunSpec,
)
from rfdiagmc.runfile.table import Table

SECTIONS = {
    "model": impurity_section.KEYS,
    "series": ("max_order", "max_time"),
    "sampling": (
        *("engine", "seeds", "seed", "samples"),
        *("target_error", "target_frequency", "target_window", "time_budget"),
    ),
    "analysis": ("U", "eta", "window", "omega", "matsubara"),
    "cluster": cluster_section.KEYS,
}
USUAL_ORDER = 10


def tables_of(content: Mapping[str, Any], sections: Mapping[str, Any]) -> dict[str, Table]:
    top = Table("", content, tuple(sections), sections)
    return {"": top} | {x: Table(x, top.get(x, {}), keys, sections) for x, keys in sections.items()}


def impurity_spec(content: Mapping[str, Any], folder: Path, text: str) -> RunSpec:
    tables = tables_of(content, SECTIONS)
    impurity, identity, cautions = impurity_section.read_impurity(tables["model"], folder)
    return replace(solver_spec(impurity, identity, tables, text), cautions=cautions)


def solver_spec(
    impurity: Impurity, identity: dict[str, Any], tables: Mapping[str, Table], text: str
) -> RunSpec:
    """With all sections but [model]."""
    series, sampling = tables["series"], tables["sampling"]
    sampling.choice("engine", (DETERMINANTS,), DETERMINANTS)
    max_order = series.integer("max_order", 2, limits.IMPURITY_ORDER, USUAL_ORDER)
    identity = identity | {ENGINE: DETERMINANTS, "sampling.method": "sobol"}
    if "max_time" in series:
        identity[LAST_TIME] = series.positive("max_time")
    energy = _rough_energy(impurity)
    cluster = tables["cluster"] if "cluster" in tables[""] else None
    return RunSpec(
        expansion=Expansion.of_impurity(impurity),
        identity=identity,
        max_order=max_order,
        density_order=max_order - 1,
        vacuum_order=0,
        vacuum_share=0.0,
        response=Response(),
        delta_mu=(0.0,),
        k=Momenta(),
        seed=sampling.integer("seed", 0, 2**128, 0),
        seeds=sampling.integer("seeds", 2, limits.SEEDS, 8),
        effort=_effort(sampling, max_order, energy),
        favoured_frequency=None,
        delta_mu_per_task=None,
        analysis=_analysis(tables["analysis"], impurity, energy),
        batch_system=cluster_section.read_batch_system(cluster) if cluster else None,
        text=text,
    )


def _rough_energy(impurity: Impurity) -> float:
    """Before the start is known."""
    U, level = impurity.U, impurity.level
    offset = 0.0 if level is None else sorted([level, 0.0, level + U])[1]  # the nearer transition
    return max(FreeImpurity(impurity.bath, impurity.temperature).energy(offset), abs(U) / 8)


def _effort(sampling: Table, max_order: int, energy: float) -> Effort:
    key = sampling.one_of("samples", "target_error", "time_budget")
    aim = sampling.one_of("target_frequency", "target_window")
    if key in (None, "samples"):
        if aim:
            raise sampling.error(aim, "goes with target_error or time_budget")
        orders = range(2, max_order + 1)
        counts = sampling.counts("samples", orders, limits.SAMPLES) if key else ()
        return Effort(dict(zip(orders, counts, strict=False)) or None)
    assert key
    if sampling.integer("seeds", 2, limits.SEEDS, 8) < 4:
        raise sampling.error(key, "needs at least 4 seeds")
    goal: dict[str, Any] = {key: sampling.positive(key)}
    if aim != "target_frequency":
        return Effort(**goal, target_window=sampling.positive("target_window", 5 / energy))
    z = sampling.numbers("target_frequency", 2)
    if len(z) != 2 or z[1] <= 0:
        raise sampling.wrong("target_frequency", "[ω, η] with η > 0", list(z))
    return Effort(**goal, target_frequency=complex(*z))


def check_own_U(U: float, given: tuple[float, ...], key: str) -> None:
    if given != (U,):
        listed = ", ".join(f"{x:g}" for x in given)
        raise InputError(
            f"{key} must be {U:g} or be left out, not {listed}: this series starts from model.U. "
            "Give each U a run of its own, as a scan does"
        )


def _analysis(table: Table, impurity: Impurity, energy: float) -> Analysis:
    check_own_U(impurity.U, table.numbers("U", 100, impurity.U), "analysis.U")
    window = table.positive("window") if "window" in table else None
    if (eta := table.number("eta", 0.0)) < 0:
        raise table.wrong("eta", "zero or positive", eta)
    reach = 3 * energy + abs(impurity.U) + abs(impurity.field) + pi * impurity.temperature
    reach = float(f"{reach:.1g}")
    omega = table.steps("omega", limits.FREQUENCIES) if "omega" in table else (-reach, reach, 401)
    matsubara = table.integer("matsubara", 1, limits.FREQUENCIES, 4)
    smoothed, is_free = bool(eta or window), "omega" not in table
    return Analysis(
        (impurity.U,), eta, None, omega, matsubara, (), window, smoothed, fitted_range=is_free
    )
