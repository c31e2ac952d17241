"""`reliable` and `reason` as users get them, and the sentences that report them."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import xarray as xr

from rfdiagmc.errors import warn
from rfdiagmc.properties.checks import NARROW_LINES
from rfdiagmc.resummation.doubts import CAUSES, Doubt, foremost

UNRELIABLE = "the estimate is not reliable"
REASONS = ["", *(CAUSES[x].words for x in Doubt)]  # formats without text hold the place in this
NOT_COMPUTED = "this run does not have it"
_CODES = np.array([0, *Doubt])
_SHARED = {  # the flags that go by another name
    **dict.fromkeys(("resistivity", "thermopower"), "dc"),
    **dict.fromkeys(("chi_static", "equal_time", "stiffness"), "static"),
    **dict.fromkeys(("velocity", "position"), "weight"),
}
_ALSO_NAMED = ("resistivity", "chi_static", "stiffness")
_SHARPER = "Raise the order or sampling.seeds; the `advice` of its estimate says which."


def worded(data: xr.Dataset) -> xr.Dataset:
    """With `x_reliable` and `x_reason` for each `x_doubts`."""
    prefixes = [str(x).removesuffix("doubts") for x in data if str(x).endswith("doubts")]
    # As objects, all points share the few texts.
    texts = np.array(REASONS, object)
    for prefix in prefixes:
        doubts = data[f"{prefix}doubts"]
        data = data.rename({f"{prefix}doubts": f"{prefix}reliable"})
        data[f"{prefix}reliable"] = doubts == 0
        places = np.searchsorted(_CODES, foremost(doubts).values.ravel())
        data[f"{prefix}reason"] = doubts.copy(data=texts[places].reshape(doubts.shape))
    return data


def is_reason(values: xr.DataArray) -> bool:
    return str(values.name).rpartition("_")[2] == "reason" and values.dtype.kind in "OUT"


def numbered(reason: xr.DataArray) -> tuple[xr.DataArray, list[str]]:
    """As places in a list of texts, which begins with REASONS."""
    texts = list(dict.fromkeys([*REASONS, *reason.values.flat]))
    places = {text: place for place, text in enumerate(texts)}
    numbers = np.fromiter(map(places.__getitem__, reason.values.flat), int, reason.size)
    return reason.copy(data=numbers.reshape(reason.shape)), texts


def reason_of(data: xr.Dataset, name: str) -> xr.DataArray:
    return data[f"{_prefix(data, name)}reason"]


def _prefix(data: xr.Dataset, name: str) -> str:
    return next((f"{x}_" for x in (name, _SHARED.get(name)) if f"{x}_reliable" in data), "")


def flag_of(data: xr.Dataset, name: str) -> xr.DataArray:
    """Where this variable is reliable: by its own flag, or else by the dataset's."""
    return data[f"{_prefix(data, name)}reliable"]


class Quantity(NamedTuple):
    label: str
    data: xr.Dataset
    name: str


def complaints(quantities: Iterable[Quantity]) -> Iterator[str]:
    """For each reason once: where it holds, its words, and what to change."""
    places: dict[Doubt, dict[str, list[str]]] = {}
    remedies: dict[Doubt, str] = {}
    for label, data, name in quantities:
        if name not in data:
            continue
        reason = reason_of(data, name)
        given = reason.values[~flag_of(data, name).values]
        for doubt, (words, remedy) in CAUSES.items():
            if count := np.count_nonzero(given == words):
                where = f"at {count} of {reason.size} points of" if reason.size > 1 else "for"
                places.setdefault(doubt, {}).setdefault(where, []).append(label)
                remedies.setdefault(doubt, remedy or data.attrs.get("advice", _SHARPER))
    for doubt in sorted(places):
        groups = (f"{where} {', '.join(labels)}" for where, labels in places[doubt].items())
        yield f"{', and '.join(groups)}: {CAUSES[doubt].words}. {remedies[doubt]}"


def warn_if_unreliable(data: xr.Dataset, main: str = "", label: str = "") -> None:
    """For the dataset's main variable, and all that have another flag."""
    others = [x for x in dict.fromkeys([*flagged_names(data), *_ALSO_NAMED]) if x != main]
    quantities = [Quantity(label or main, data, main), *(Quantity(x, data, x) for x in others)]
    for complaint in complaints(quantities):
        if CAUSES[Doubt.SHARP_LINES].words not in complaint:  # its own warning gives the η
            warn(f"{UNRELIABLE} {complaint}")


def flagged_names(data: xr.Dataset) -> list[str]:
    """The variables that have a flag under their own name."""
    return [str(x) for x in data if f"{x}_reliable" in data]


@contextmanager
def reported_elsewhere() -> Iterator[None]:
    """For values whose doubts a table, a picture or a later warning shows."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", UNRELIABLE)
        warnings.filterwarnings("ignore", NARROW_LINES)  # pictures draw the averages
        yield
