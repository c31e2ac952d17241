"""External momenta in a run file: a list of points, or a path."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

from rfdiagmc import limits
from rfdiagmc.model import brillouin
from rfdiagmc.model.brillouin import Momentum
from rfdiagmc.runfile.table import Table, is_list


def read_momenta(
    section: Table, key: str, size: tuple[int, ...]
) -> tuple[tuple[Momentum, ...], tuple[str | Momentum, ...]]:
    """The external momenta, and the corners of their path if they were given as one."""
    if not size:
        if key in section:
            raise section.error(key, "has no meaning in a finite system; leave it out")
        return ((),), ()

    def point(value: Any) -> Any:
        if isinstance(value, str):
            return value
        return tuple(section.as_number(key, x) for x in (value if is_list(value) else [value]))

    path: tuple[Any, ...] = ()
    if isinstance(section.get(key), Mapping):
        table = section.table(key, ("path", "every"))
        path = tuple(map(point, table.items("path", 100)))
        corners = [brillouin.corner(value, size)[1] for value in path]
        every = table.integer("every", 1, limits.SITES, 1)
        momenta = list(islice(brillouin.along_path(corners, size, every), limits.MOMENTA + 1))
        if len(momenta) > limits.MOMENTA:
            raise table.error("path", f"has more than the limit of {limits.MOMENTA} momenta")
    else:
        listed = section.items(key, limits.MOMENTA)
        if len(size) > 1 and not any(is_list(x) or isinstance(x, str) for x in listed):
            listed = [listed]
        momenta = [brillouin.corner(point(value), size)[1] for value in listed]
    return brillouin.distinct(momenta, size), path
