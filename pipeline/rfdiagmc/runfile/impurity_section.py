"""The [model] section of an impurity."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rfdiagmc import limits
from rfdiagmc.errors import InputError
from rfdiagmc.formats.bath import checked_spectrum, read_bath
from rfdiagmc.model.baths import Bath, Levels, Polyline, Semicircle
from rfdiagmc.model.impurity import Impurity
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.runfile.table import Table
from rfdiagmc.runfile.values import digest, file_of

KEYS = ("U", "level", "filling", "temperature", "field", "bath")
SHAPES = ("semicircle", "flat")
_FORMS = {
    "shape": ("half_width", "weight", "centre"),
    "levels": ("couplings",),
    "omega": ("spectrum",),
    "file": ("holds", "name"),
}


class GivenImpurity(NamedTuple):
    impurity: Impurity
    identity: dict[str, Any]
    cautions: tuple[str, ...]


def read_impurity(table: Table, folder: Path) -> GivenImpurity:
    numbers = {"U": table.number("U"), "temperature": table.positive("temperature")}
    if (key := table.one_of("level", "filling")) is None:
        raise table.error("level", "is missing; or give model.filling, which is 1 at half filling")
    numbers[key] = table.number(key) if key == "level" else read_filling(table)
    if field := table.number("field", 0.0):
        numbers["field"] = field
    bath, cautions = _bath(
        table.table("bath", [y for x in _FORMS for y in (x, *_FORMS[x])]), folder
    )
    impurity = Impurity(bath, **numbers)
    return GivenImpurity(impurity, identity_of(impurity), cautions)


def spectrum_name(bath: Bath) -> str:
    # Relative, so that a weak bath or a small unit of energy is not rounded away.
    scales = (bath.reach or 1.0, float(bath.values.max()) or 1.0)
    shape = digest(np.concatenate([bath.omega / scales[0], bath.values / scales[1]]))
    return f"{bath.kind} {scales[0]:.9g} {scales[1]:.9g} {shape}"


def identity_of(impurity: Impurity) -> dict[str, Any]:
    identity = {x: getattr(impurity, x) for x in ("U", "level", "filling", "temperature")}
    identity |= {"field": impurity.field or None, "size": []}
    identity |= {"bath": spectrum_name(impurity.bath), "bath_points": len(impurity.bath.omega)}
    return {f"model.{key}": value for key, value in identity.items() if value is not None}


def read_filling(table: Table) -> float:
    filling = table.number("filling")
    if not limits.EMPTIEST <= filling <= 2 - limits.EMPTIEST:
        wanted = "between 0 and 2 electrons, of both spins (1 is half filling)"
        raise table.wrong("filling", wanted, filling)
    return filling


def shaped(table: Table, weight: float) -> Bath:
    """A semicircle or a flat band with this area."""
    shape, half_width = table.choice("shape", SHAPES), table.positive("half_width")
    if abs(centre := table.number("centre", 0.0)) > 1e6 * half_width:
        raise table.wrong("centre", "within a million times half_width", centre)
    ends = centre + half_width * np.array([-1.0, 1.0])
    if shape == "flat":
        return Polyline(ends, np.full(2, weight / (2 * half_width)))
    return Semicircle(ends, np.full(2, weight))


def _bath(table: Table, folder: Path) -> tuple[Bath, tuple[str, ...]]:
    if (form := table.one_of(*_FORMS)) is None:
        raise InputError(f"{table.name} needs one of {', '.join(_FORMS)}")
    for other, keys in _FORMS.items():
        for key in (x for x in keys if x in table and other != form):
            raise table.error(key, f"goes with {other}, not with {form}")
    if form == "shape":
        return shaped(table, table.positive("weight")), ()
    if form == "levels":
        levels, couplings = _columns(table, "levels", "couplings", limits.BATH_LEVELS)
        distinct, places = np.unique(levels, return_inverse=True)
        return Levels(distinct, np.bincount(places, couplings**2)), ()
    if form == "omega":
        columns = _columns(table, "omega", "spectrum", limits.SPECTRUM_ROWS)
        omega, spectrum, cautions = checked_spectrum(*columns, table.name)
    else:
        holds, name = (table.text(x) if x in table else None for x in ("holds", "name"))
        omega, spectrum, cautions = read_bath(file_of(table, "file", folder), holds, name)
    return Polyline(omega, spectrum), cautions


def _columns(table: Table, first: str, second: str, most: int) -> tuple[Array, Array]:
    def column(key: str) -> Array:
        entries = enumerate(table.items(key, most))
        return np.array([table.as_number(f"{key}[{place}]", x) for place, x in entries])

    one, other = column(first), column(second)
    if len(one) != len(other):
        raise table.error(second, f"has {len(other)} entries, and {first} has {len(one)}")
    return one, other
