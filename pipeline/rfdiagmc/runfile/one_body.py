"""h(k), from whichever key of [model] gives it."""

from math import floor, prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfdiagmc import limits
from rfdiagmc.errors import InputError
from rfdiagmc.formats.wannier import read_wannier
from rfdiagmc.model import bands
from rfdiagmc.model.lattices import LATTICES
from rfdiagmc.runfile.table import Table
from rfdiagmc.runfile.values import array_of, file_of


def read_one_body(
    table: Table, source: str, folder: Path
) -> tuple[NDArray[Any], NDArray[Any] | None]:
    """h(k), and the velocity where one band is given as a formula in k."""
    if source == "t":
        name, size = lattice_name(table), _size(table)
        check_size(table, size, len(LATTICES[name].sites) if name else 1)
        t = table.number("t"), table.number("t_prime", 0.0)
        if name:
            return _summed(size, *LATTICES[name].hoppings(*t))
        return bands.cubic_band(size, *t)[..., None, None], bands.cubic_velocity(size, *t)
    if source in ("hoppings", "wannier90"):
        size = _size(table)
        if source == "hoppings":
            vectors, matrices = _hoppings(table, len(size))
        else:
            shifts = table.get("wsvec", True)
            shifts = shifts if isinstance(shifts, bool) else file_of(table, "wsvec", folder)
            vectors, matrices = read_wannier(file_of(table, source, folder), limits.BANDS, shifts)
        check_size(table, size, matrices.shape[-1])
        return _summed(size, vectors, matrices)

    value = table.get(source)
    if callable(value):
        size = _size(table)
        check_size(table, size, len(np.atleast_1d(value(*[0.0] * len(size)))))
        value = bands.tabulated(size, value, scalar=source == "band")
    matrices = array_of(table, source, value, folder)
    if source == "band":
        matrices = matrices[..., None, None]
    if not 2 <= matrices.ndim <= 5 or matrices.shape[-1] != matrices.shape[-2]:
        wanted = "numbers" if source == "band" else "a square matrix, or square matrices"
        raise table.error(source, f"must be {wanted} over a grid of at most three dimensions")
    if "size" in table and _size(table) != matrices.shape[:-2]:
        raise table.error("size", f"is not the grid {list(matrices.shape[:-2])} of {source}")
    check_size(table, matrices.shape[:-2], matrices.shape[-1])
    return matrices, None


def lattice_name(table: Table) -> str | None:
    """None for a chain, a square or a cubic lattice, which `t` and `size` give by themselves."""
    if "lattice" not in table:
        return None
    name = table.choice("lattice", tuple(LATTICES))
    if len(size := _size(table)) != (dimensions := len(LATTICES[name].cell)):
        wanted = f'like {[size[0]] * dimensions} for lattice = "{name}"'
        raise table.wrong("size", wanted, list(size))
    return None if LATTICES[name].is_hypercubic else name


def _summed(
    size: tuple[int, ...], vectors: NDArray[np.integer], matrices: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any] | None]:
    single = matrices.shape[-1] == 1
    velocity = bands.velocity_of(size, vectors, matrices[:, 0, 0]) if single else None
    return bands.from_real_space(size, vectors, matrices), velocity


def _size(table: Table) -> tuple[int, ...]:
    return tuple(table.as_integer("size", x, 1, limits.SITES) for x in table.items("size", 3))


def check_size(table: Table, size: tuple[int, ...], orbitals: int) -> None:
    if orbitals > limits.BANDS:
        raise InputError(f"the model has {orbitals} orbitals; the limit is {limits.BANDS}")
    most = min(limits.SITES, limits.MATRIX_ELEMENTS // orbitals**2)
    if prod(size) > most:
        longest = floor(most ** (1 / sum(n > 1 for n in size)) + 1e-9)
        raise table.error(
            "size",
            f"gives {prod(size)} cells; the limit for this model is {most}, "
            f"so size = {[min(n, longest) for n in size]} would pass",
        )


def _hoppings(table: Table, dimensions: int) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """h(R) from its listed elements; each brings its conjugate, unless that is listed too."""
    listed: dict[tuple[tuple[int, ...], int, int], complex] = {}
    for index, content in enumerate(table.items("hoppings", 100_000)):
        entry = Table(f"model.hoppings[{index}]", content, ("R", "amplitude", "orbitals"))
        vector = tuple(entry.as_integer("R", x, -(10**6), 10**6) for x in entry.items("R", 3))
        pair = entry.items("orbitals", 2, [0, 0])
        amplitude = array_of(entry, "amplitude", [entry.get("amplitude")], Path())
        if len(vector) != dimensions:
            raise entry.error("R", f"needs {dimensions} components, as model.size has")
        if len(pair) != 2 or amplitude.size != 1:
            raise InputError(f"{entry.name} needs one amplitude, between two orbitals")
        a, b = (entry.as_integer("orbitals", x, 0, limits.BANDS - 1) for x in pair)
        if (vector, a, b) in listed:
            raise InputError(f"{entry.name} repeats an earlier hopping")
        listed[vector, a, b] = value = complex(amplitude.item())
        partner = listed.get((tuple(-x for x in vector), b, a), value.conjugate())
        if not np.isclose(partner, value.conjugate(), rtol=1e-12, atol=0):
            raise InputError(f"{entry.name} is not the conjugate of its reverse: not Hermitian")
    elements = {(tuple(-x for x in R), b, a): x.conjugate() for (R, a, b), x in listed.items()}
    elements |= listed
    rows = {vector: row for row, vector in enumerate(sorted({R for R, _, _ in elements}))}
    orbitals = 1 + max(a for _, a, _ in elements)
    if len(rows) > (most := limits.MATRIX_ELEMENTS // orbitals**2):
        raise table.error("hoppings", f"has {len(rows)} vectors R; the limit here is {most}")
    matrices = np.zeros((len(rows), orbitals, orbitals), complex)
    for (vector, a, b), value in elements.items():
        matrices[rows[vector], a, b] = value
    return np.array(list(rows)), matrices
