"""Which of the stored momenta and δμ values a user asks for."""

import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from rfdiagmc.arguments import real_values
from rfdiagmc.errors import InputError
from rfdiagmc.model import brillouin
from rfdiagmc.model.brillouin import Momentum
from rfdiagmc.runfile.table import is_list
from rfdiagmc.store.manifest import Manifest

Points = Sequence[str | Sequence[float]]


def chosen_momenta(
    manifest: Manifest, k: Any, path: Points | None
) -> tuple[Sequence[Momentum], dict[str, Any]]:
    """The momenta, and the coordinates that a path adds."""
    if path is not None:
        if k is not None:
            raise InputError("give k= or path=, not both")
        return _stored_path(manifest, path)
    if k is None:
        return manifest.scope.k, {}
    size, listed = manifest.size, list(k) if is_list(k) else [k]
    if len(size) > 1 and not any(is_list(x) or isinstance(x, str) for x in listed):
        listed = [listed]
    if not listed:
        raise InputError('k is a list of momenta in units of π, such as [[1, 0], "M"]')
    return [momentum for _, momentum in _stored_points(manifest, listed, "k = {}")], {}


def chosen_shifts(manifest: Manifest, delta_mu: Any) -> tuple[float, ...]:
    stored = manifest.scope.delta_mu
    if delta_mu is None:
        return stored
    chosen = tuple(round(x, 12) + 0.0 for x in real_values("delta_mu", delta_mu).tolist())
    if lacking := set(chosen) - set(stored):
        raise InputError(f"the store lacks δμ = {min(lacking):g}; it has {reprlib.repr(stored)}")
    return chosen


def _stored_points(manifest: Manifest, points: Points, setting: str) -> list[tuple[str, Momentum]]:
    """Labels and momenta. `setting` is how a run file would ask for them."""
    size = manifest.size
    given = [x if isinstance(x, str) or not size else real_values("k", x).tolist() for x in points]
    corners = [brillouin.corner(point, size) for point in given]
    stored = {brillouin.site_of(k, size) for k in manifest.scope.k}
    for name, k in corners:
        if brillouin.site_of(k, size) not in stored:
            raise InputError(
                f"the store lacks the momentum {name}: run with {setting.format(given)}"
            )
    return corners


def _stored_path(manifest: Manifest, path: Points) -> tuple[list[Momentum], dict[str, Any]]:
    """The momenta in the path's order, and the coordinates `distance` and `corner`."""
    size = manifest.size
    if not size or not isinstance(path, Sequence | np.ndarray) or not len(path):
        raise InputError('a path needs a lattice, and a list of points such as ["G", "X", "M"]')
    corners = _stored_points(manifest, path, "k = {{ path = {} }}")
    stored = {brillouin.site_of(k, size) for k in manifest.scope.k}
    names = {k: name for name, k in corners}
    line = brillouin.along_path([k for _, k in corners], size, 1)
    momenta = [k for k in line if brillouin.site_of(k, size) in stored]
    steps = np.linalg.norm(np.diff(momenta, axis=0), axis=1)
    return momenta, {
        "distance": ("k", np.concatenate([[0], np.cumsum(steps)])),
        "corner": ("k", np.array([names.get(k, "") for k in momenta])),
    }
