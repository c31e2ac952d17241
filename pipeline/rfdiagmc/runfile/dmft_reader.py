"""Checks a run file with [dmft], and turns it into a `RunSpec`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rfdiagmc import limits
from rfdiagmc.errors import InputError
from rfdiagmc.formats.dos import read_dos
from rfdiagmc.model import brillouin
from rfdiagmc.model.baths import Polyline, Semicircle
from rfdiagmc.model.impurity import Impurity
from rfdiagmc.model.local_lattice import Band, LocalLattice, band_of, bethe_band
from rfdiagmc.model.model import HubbardModel
from rfdiagmc.runfile import impurity_reader
from rfdiagmc.runfile.impurity_section import read_filling, shaped, spectrum_name
from rfdiagmc.runfile.momenta import Lattice, read_lattice
from rfdiagmc.runfile.one_body import read_one_body
from rfdiagmc.runfile.spec import Loop, RunSpec
from rfdiagmc.runfile.table import Table
from rfdiagmc.runfile.values import digest, file_of, hermitian

_SOURCES = ("t", "hoppings", "wannier90", "band", "hamiltonian", "density_of_states")
_COMPANIONS = {"t_prime": "t", "lattice": "t", "wsvec": "wannier90"}
_OF_LATTICE = ("size", "cell", "points")
SECTIONS = impurity_reader.SECTIONS | {
    "model": ("U", "temperature", "filling", "mu", *_SOURCES, *_COMPANIONS, *_OF_LATTICE),
    "sampling": ("engine", "seeds", "seed", "samples"),
    "analysis": (*impurity_reader.SECTIONS["analysis"], "path"),
    "dmft": ("tolerance", "max_iterations"),
}


def dmft_spec(content: Mapping[str, Any], folder: Path, text: str) -> RunSpec:
    tables = impurity_reader.tables_of(content, SECTIONS)
    model, loop = tables["model"], tables["dmft"]
    if model.written.get("t") == "T" and "temperature" not in model:
        raise model.error("temperature", "is missing; T would be read as the hopping t")
    numbers = {"U": model.number("U"), "temperature": model.positive("temperature")}
    if (key := model.one_of("filling", "mu")) is None:
        raise model.error("filling", "is missing; or give model.mu")
    numbers[key] = read_filling(model) if key == "filling" else model.number(key)
    tolerance = loop.positive("tolerance", 1e-3)
    if not limits.FINEST_TOLERANCE <= tolerance < 1:
        raise loop.wrong("tolerance", f"from {limits.FINEST_TOLERANCE:g} to below 1", tolerance)
    most = loop.integer("max_iterations", 1, limits.ITERATIONS, 30)
    band, lattice, name, cautions = _band(model, folder)
    identity = {f"model.{x}": y for x, y in (numbers | name).items()}

    # A Bethe lattice of the same width stands for the bath, until the loop has one.
    variance = band.moments[1]
    bath = Semicircle(2 * variance**0.5 * np.array([-1.0, 1.0]), np.full(2, variance))
    stand_in = Impurity(bath, numbers["U"], numbers["temperature"], -numbers["U"] / 2)
    spec = impurity_reader.solver_spec(stand_in, identity, tables, text)
    path = _path(tables["analysis"], band, lattice, numbers["temperature"])
    analysis = replace(spec.analysis, path=path, cell=lattice.cell, points=lattice.points)
    if analysis.fitted_range:  # the band's width, where the stand-in's would be twice that
        reach = 4 * variance**0.5 + abs(numbers["U"]) / 2 + np.pi * numbers["temperature"]
        reach = float(f"{reach:.2g}")
        analysis = replace(analysis, omega=(-reach, reach, analysis.omega[2]))
    return replace(
        spec,
        loop=Loop(LocalLattice(band, **numbers), tolerance, most),
        analysis=analysis,
        cautions=cautions,
    )


def _band(table: Table, folder: Path) -> tuple[Band, Lattice, dict[str, Any], tuple[str, ...]]:
    if (source := table.one_of(*_SOURCES)) is None:
        raise table.error("t", f"is missing; or give one of {', '.join(_SOURCES[1:])}")
    for key in (x for x, y in _COMPANIONS.items() if x in table and y != source):
        raise table.error(key, f"goes with {_COMPANIONS[key]}, not with {source}")
    if source == "density_of_states":
        for key in (x for x in _OF_LATTICE if x in table):
            raise table.error(key, "has no meaning beside density_of_states; leave it out")
        band, cautions = _of_states(
            table.table(source, ("shape", "half_width", "centre", "file")), folder
        )
        return band, Lattice(()), {source: spectrum_name(band.states)}, cautions
    matrices, _ = read_one_body(table, source, folder)
    if matrices.shape[-1] > 1:
        raise InputError(f"[dmft] takes one band, and this model has {matrices.shape[-1]}")
    matrices = hermitian(table, source, matrices, matrices.swapaxes(-1, -2))
    if not np.ptp(matrices.real):
        raise InputError(
            "[dmft] needs a band that has a width; an atom is an impurity with no bath"
        )
    size = matrices.shape[:-2]
    lattice = read_lattice(table, size, folder)
    _check_hoppings(table, matrices)
    name = {"band": digest(matrices), "size": list(size), "cell": np.array(lattice.cell).tolist()}
    return band_of(matrices, lattice.cell), lattice, name, ()


def _check_hoppings(table: Table, hamiltonian: np.ndarray) -> None:
    """The infinite lattice has the hoppings that the grid shows, so none may be cut off."""
    hoppings = abs(np.fft.fftn(hamiltonian[..., 0, 0]))
    hoppings.flat[0] = 0
    for axis, length in enumerate(hoppings.shape):
        furthest = hoppings.take(length // 2, axis).max()
        if length > 1 and furthest > 1e-3 * hoppings.max():
            problem = f"is too small for the range of these hoppings; try {max(16, 2 * length)}"
            raise table.error("size", f"{problem} along each axis, or give a finer band")


def _of_states(table: Table, folder: Path) -> tuple[Band, tuple[str, ...]]:
    if table.one_of("file", "shape") == "file":
        for key in (x for x in ("half_width", "centre") if x in table):
            raise table.error(key, "goes with shape, not with file")
        omega, values, cautions = read_dos(file_of(table, "file", folder))
        return Band(Polyline(omega, values)), cautions
    states = shaped(table, 1.0)
    return bethe_band(states) if isinstance(states, Semicircle) else Band(states), ()


def _path(table: Table, band: Band, lattice: Lattice, temperature: float) -> tuple[Any, ...]:
    if band.hamiltonian is None:
        if "path" in table:
            raise table.error("path", "needs a lattice, and a density of states has no momenta")
        return ()
    if "path" not in table:
        return lattice.usual_corners(HubbardModel(band.hamiltonian, temperature, 0.0))
    for point in (path := lattice.corners(table, "path")):
        brillouin.corner(point, lattice.size, lattice.points, anywhere=True)
    return path
