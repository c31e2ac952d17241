"""Momenta in a run file: the lattice's names for them, and a list, a path or the whole zone."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from math import ceil, prod
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rfdiagmc import limits
from rfdiagmc.formats.wannier_cell import read_cell
from rfdiagmc.model import brillouin, geometry
from rfdiagmc.model.brillouin import Momentum, Named
from rfdiagmc.model.lattices import LATTICES
from rfdiagmc.model.model import Model
from rfdiagmc.model.symmetry import has_mirrors
from rfdiagmc.model.zone import fitting_grid
from rfdiagmc.runfile.one_body import lattice_name
from rfdiagmc.runfile.table import Table
from rfdiagmc.runfile.values import file_of

Corners = tuple[str | Momentum, ...]
# Points along each axis, by dimension: for the one-loop order, low orders and a costly top one.
_USUAL_GRIDS = {1: (32, 16, 8), 2: (16, 8, 4), 3: (8, 6, 4)}


class Momenta(NamedTuple):
    listed: tuple[Momentum, ...] = ()
    path: Corners = ()
    grids: tuple[tuple[int, ...], ...] = ()  # of a zone run, by order from 0
    names: tuple[str, ...] = ()  # that were used


@dataclass(frozen=True)
class Lattice:
    size: tuple[int, ...]
    cell: geometry.Cell = ()
    points: Named = ()  # empty for those of a cubic lattice
    usual_path: Corners = ()

    def usual_corners(self, model: Model) -> Corners:
        """By their components, where their names would be those of another lattice."""
        if self.cell or has_mirrors(model):
            return self.usual_path
        return tuple(brillouin.corner(x, self.size, anywhere=True)[1] for x in self.usual_path)

    def corners(self, table: Table, key: str) -> Corners:
        return tuple(_point(table, key, value) for value in table.items(key, 100))

    def momenta(self, section: Table, key: str, orders: range, costly: int) -> Momenta:
        """`orders` are those that a list of grids is for, and from `costly` on they cost much."""
        if not self.size:
            if key in section:
                raise section.error(key, "has no meaning in a finite system; leave it out")
            return Momenta(((),))
        value, path = section.get(key), Corners()
        keys = ("path", "every", "zone")
        table = section.table(key, keys) if isinstance(value, Mapping) else None
        if table and table.one_of("zone", "path") == table.one_of("zone", "every") == "zone":
            wanted = table.counts("zone", orders, limits.ZONE_POINTS)
            return Momenta(grids=self._grids(section, key, (wanted[0],) * orders[0] + wanted))
        if isinstance(value, str) and value.strip().lower() == "zone":
            finest, usual, coarse = _USUAL_GRIDS[max(1, sum(n > 1 for n in self.size))]
            top = coarse if orders[-1] >= costly else usual
            wanted = (finest, *[usual] * (orders[-1] - 1), top)
            return Momenta(grids=self._grids(section, key, wanted[: orders[-1] + 1]))
        if table:
            points = path = self.corners(table, "path")
        else:
            listed = brillouin.as_points(section.items(key, limits.MOMENTA), self.size)
            points = tuple(_point(section, key, x) for x in listed)
        momenta = [brillouin.corner(x, self.size, self.points)[1] for x in points]
        if table:
            every = table.integer("every", 1, limits.SITES, 1)
            line = brillouin.along_path(momenta, self.size, every)
            if len(momenta := list(islice(line, limits.MOMENTA + 1))) > limits.MOMENTA:
                every = ceil(len(points) * max(self.size) / (limits.MOMENTA - len(points)))
                problem = f"has more than the limit of {limits.MOMENTA} momenta"
                raise table.error("path", f"{problem}; thin it, as by every = {every}")
        names = tuple(x for x in points if isinstance(x, str))
        return Momenta(brillouin.distinct(momenta, self.size), path, (), names)

    def _grids(
        self, section: Table, key: str, wanted: tuple[int, ...]
    ) -> tuple[tuple[int, ...], ...]:
        grids = tuple(fitting_grid(self.size, count) for count in wanted)
        for grid in grids[::-1]:
            if prod(grid) > limits.ZONE_POINTS:
                most = f"the limit is {limits.ZONE_POINTS} points, as in 64×64 or 16×16×16"
                raise section.error(key, f"has the grid {list(grid)}; {most}")
        return grids


def read_lattice(model: Table, size: tuple[int, ...], folder: Path) -> Lattice:
    if not size and (key := model.one_of("cell") or model.one_of("points")):
        raise model.error(key, "has no meaning in a finite system; leave it out")
    cell, points = _cell(model, len(size), folder), Named()
    path: Corners = (("Γ",), ("Γ", "X"), ("Γ", "X", "M", "Γ"), ("Γ", "X", "M", "Γ", "R"))[len(size)]
    if name := lattice_name(model):
        cell = _of_named(model, name, cell)
        points, path = geometry.standard_points(LATTICES[name].cell)
    elif cell and not np.allclose(cell, cell[0][0] * np.eye(len(size))):
        points, path = geometry.standard_points(cell)
    if "points" in model:
        own = model.get("points")
        if not isinstance(own, Mapping) or len(own) > 100:
            raise model.wrong(
                "points", 'a table of up to 100 points, such as { K = ["2/3", 0] }', own
            )
        named = dict(points or brillouin.cubic_points(size))
        for name, value in own.items():
            key, k = f"points.{name}", _point(model, "points", value)
            label = model.as_text("points", name).strip()
            if not brillouin.is_name(label) or label.lower() == "zone":
                raise model.error(key, "cannot be a name: it means something else as a momentum")
            if isinstance(k, str) or len(k) != len(size):
                raise model.wrong(key, f"{len(size)} components, in units of π", value)
            named.pop(label.upper(), None)
            named[label] = k
        points = tuple(named.items())
    return Lattice(size, cell, points, path)


def _of_named(model: Table, name: str, given: geometry.Cell) -> geometry.Cell:
    """A given cell may scale and turn the lattice's own."""
    own = LATTICES[name].cell
    metric, wanted = (np.array(x) @ np.transpose(x) for x in (given or own, own))
    if not np.allclose(metric / metric[0, 0], wanted / wanted[0, 0], rtol=0, atol=2e-3):
        shape = f'{np.round(own, 4).tolist()}, scaled or turned, for lattice = "{name}"'
        raise model.wrong("cell", shape, model.get("cell"))
    return given or own


def _cell(model: Table, dimensions: int, folder: Path) -> geometry.Cell:
    key = "cell" if "cell" in model or "wannier90" not in model else "wannier90"
    if key not in model:
        return ()
    cell: tuple[str | Momentum, ...]
    if isinstance(model.get(key), str | PathLike):
        if (vectors := read_cell(file_of(model, key, folder))) is None:
            if key == "cell":
                raise model.error(key, "names a file without one; give a .win or a _tb.dat file")
            return ()
        cell = geometry.first_vectors(vectors, dimensions)
    else:
        cell = tuple(_point(model, "cell", row) for row in model.items("cell", 3))
    if len(cell) != dimensions or any(isinstance(x, str) or len(x) != dimensions for x in cell):
        raise model.wrong(
            "cell", f"{dimensions} vectors of {dimensions} numbers", model.get("cell")
        )
    if np.linalg.cond(np.array(cell)) > 1e4:
        raise model.error("cell", "is flat, or has one vector over 10,000 times another")
    return tuple(map(tuple, np.array(cell).tolist()))


def _point(table: Table, key: str, value: Any) -> str | Momentum:
    if brillouin.is_name(value):
        return value
    return tuple(table.as_number(key, x) for x in brillouin.components(value))
