"""The stored momenta along a path through the zone."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rfdiagmc.errors import InputError
from rfdiagmc.model import brillouin
from rfdiagmc.model.brillouin import Momentum
from rfdiagmc.store.manifest import Manifest


def stored_path(
    manifest: Manifest, path: Sequence[str | Sequence[float]]
) -> tuple[list[Momentum], dict[str, Any]]:
    """The momenta in the path's order, and the coordinates `distance` and `corner`."""
    size = manifest.size
    if not size or not isinstance(path, Sequence | np.ndarray) or not len(path):
        raise InputError('a path needs a lattice, and a list of points such as ["G", "X", "M"]')
    corners = [brillouin.corner(point, size) for point in path]
    stored = {brillouin.site_of(k, size) for k in manifest.scope.k}
    for name, k in corners:
        if brillouin.site_of(k, size) not in stored:
            raise InputError(
                f"the store lacks the momentum {name}: run with k = {{ path = {list(path)} }}"
            )
    names = {k: name for name, k in corners}
    line = brillouin.along_path([k for _, k in corners], size, 1)
    momenta = [k for k in line if brillouin.site_of(k, size) in stored]
    steps = np.linalg.norm(np.diff(momenta, axis=0), axis=1)
    return momenta, {
        "distance": ("k", np.concatenate([[0], np.cumsum(steps)])),
        "corner": ("k", np.array([names.get(k, "") for k in momenta])),
    }
