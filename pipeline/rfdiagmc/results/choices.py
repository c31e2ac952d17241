"""Which of the stored momenta and δμ values a user asks for."""

import reprlib
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from rfdiagmc.arguments import real_values
from rfdiagmc.errors import InputError
from rfdiagmc.model import brillouin
from rfdiagmc.model.brillouin import Momentum
from rfdiagmc.observables import OPERATORS
from rfdiagmc.runfile.table import is_list
from rfdiagmc.store.manifest import Manifest

Points = Sequence[str | Sequence[float]]


def chosen_momenta(
    manifest: Manifest, key: str, k: Any, path: Points | None
) -> tuple[Sequence[Momentum], dict[str, Any]]:
    """Momenta that the scope has under `key`, and the coordinates that a path adds."""
    if path is not None:
        if k is not None:
            raise InputError(f"give {key}= or path=, not both")
        return _stored_path(manifest, key, path)
    if k is None:
        return getattr(manifest.scope, key), {}
    size, listed = manifest.size, list(k) if is_list(k) else [k]
    if len(size) > 1 and not any(is_list(x) or isinstance(x, str) for x in listed):
        listed = [listed]
    if not listed:
        raise InputError(f'{key} is a list of momenta in units of π, such as [[1, 0], "M"]')
    return [momentum for _, momentum in _stored_points(manifest, key, listed, "{}")], {}


def chosen_shifts(manifest: Manifest, delta_mu: Any) -> tuple[float, ...]:
    stored = manifest.scope.delta_mu
    if delta_mu is None:
        return stored
    chosen = tuple(round(x, 12) + 0.0 for x in real_values("delta_mu", delta_mu).tolist())
    if lacking := set(chosen) - set(stored):
        raise InputError(f"the store lacks δμ = {min(lacking):g}; it has {reprlib.repr(stored)}")
    return chosen


def _stored_points(
    manifest: Manifest, key: str, points: Points, setting: str
) -> list[tuple[str, Momentum]]:
    """Labels and momenta. `setting` is how a run file would ask for them."""
    size = manifest.size
    given = [x if isinstance(x, str) or not size else real_values(key, x).tolist() for x in points]
    corners = [brillouin.corner(point, size) for point in given]
    stored = {brillouin.site_of(k, size) for k in getattr(manifest.scope, key)}
    for name, k in corners:
        if brillouin.site_of(k, size) not in stored:
            raise InputError(
                f"the store lacks the momentum {name}: run with {key} = {setting.format(given)}"
            )
    return corners


def _stored_path(
    manifest: Manifest, key: str, path: Points
) -> tuple[list[Momentum], dict[str, Any]]:
    """The momenta in the path's order, and the coordinates `distance` and `corner`."""
    size = manifest.size
    if not size or not isinstance(path, Sequence | np.ndarray) or not len(path):
        raise InputError('a path needs a lattice, and a list of points such as ["G", "X", "M"]')
    corners = _stored_points(manifest, key, path, "{{ path = {} }}")
    stored = {brillouin.site_of(k, size) for k in getattr(manifest.scope, key)}
    names = {k: name for name, k in corners}
    line = brillouin.along_path([k for _, k in corners], size, 1)
    momenta = [k for k in line if brillouin.site_of(k, size) in stored]
    steps = np.linalg.norm(np.diff(momenta, axis=0), axis=1)
    return momenta, {
        "distance": ("k", np.concatenate([[0], np.cumsum(steps)])),
        "corner": ("k", np.array([names.get(k, "") for k in momenta])),
    }


def chosen_operator(manifest: Manifest, operator: Any, axis: Any) -> tuple[str, int]:
    """The name of an operator that the store has, and the index of the current's axis."""
    name = operator.strip().lower() if isinstance(operator, str) else None
    if name is None or name not in OPERATORS:
        raise InputError(f"the operator is one of {', '.join(OPERATORS)}, not {operator!r}")
    if manifest.general:
        raise InputError("a response needs one band with a Hubbard U, and this model is general")
    if getattr(manifest.scope, OPERATORS[name].observable.order_key) < 0:
        momenta = "" if name == "current" else ", and the momenta q"
        raise InputError(
            f'the store has no {name} response: add [response] with operators = ["{name}"]'
            f"{momenta} to its run file, and run that again"
        )
    if axis is None:
        return name, 0
    if name != "current":
        raise InputError("axis= goes with the current")
    axes = list("xyz"[: len(manifest.size)])
    if not isinstance(axis, str | Integral) or axis not in [*axes, *range(len(axes))]:
        raise InputError(f"axis is one of {', '.join(axes)} on this lattice, not {axis!r}")
    return name, axes.index(axis) if isinstance(axis, str) else int(axis)


def check_thermodynamics(manifest: Manifest) -> None:
    if manifest.general or manifest.identity["series.diagrams"]:
        raise InputError("thermodynamics needs the whole series of one band with a Hubbard U")
    if not manifest.scope.vacuum_order:
        raise InputError(
            "this store is from before thermodynamics was offered: run its run file on it again, "
            "with `rfdiagmc run RUN.toml --store STORE`, which adds only what is missing"
        )
