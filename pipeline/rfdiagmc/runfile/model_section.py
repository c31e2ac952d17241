"""The [model] section: every way to give a Hamiltonian ends in the same two arrays."""

import hashlib
import os
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfdiagmc import limits
from rfdiagmc.errors import InputError
from rfdiagmc.model import bands, interaction
from rfdiagmc.model.fcidump import read_fcidump
from rfdiagmc.model.model import Model
from rfdiagmc.model.wannier import read_wannier
from rfdiagmc.runfile.table import Table

_ONE_BODY = ("t", "hoppings", "wannier90", "band", "hamiltonian", "fcidump")
_TWO_BODY = ("interaction", "kanamori", "fcidump")
KEYS = (
    "size",
    "t_prime",
    "temperature",
    "mu",
    "mu_tilde",
    "filling",
    "spin_orbitals",
    "cell",
    "points",
    *_ONE_BODY,
    *_TWO_BODY,
)


def read_model(table: Table, mu_key: str, folder: Path) -> tuple[Model, dict[str, Any]]:
    """The model, and the values by which a store tells it from another."""
    if table.written.get("t") == "T" and "temperature" not in table:
        raise table.error("temperature", "is missing; T would be read as the hopping t")
    temperature, mu = table.positive("temperature"), table.number(mu_key)
    spin_orbitals = table.flag("spin_orbitals")
    source, two_body = table.one_of(*_ONE_BODY), table.one_of(*_TWO_BODY)
    if source is None:
        raise table.error("t", f"is missing; or give one of {', '.join(_ONE_BODY[1:])}")
    if source != "t" and "t_prime" in table:
        raise table.error("t_prime", f"goes with t, not with {source}")

    tensor: NDArray[Any] | None = None
    velocity = None
    if source == "fcidump":
        table.one_of("fcidump", "size")
        table.one_of("fcidump", "spin_orbitals")
        matrices, tensor = read_fcidump(_file(table, source, folder), limits.ORBITALS)
    else:
        matrices, velocity = _one_body(table, source, folder)
    matrices = _hermitian(table, source, matrices, matrices.swapaxes(-1, -2))
    orbitals = matrices.shape[-1]
    if two_body == "kanamori":
        tensor = _kanamori(table, orbitals, spin_orbitals)
    elif two_body == "interaction":
        tensor = _array(table, two_body, table.get(two_body), folder)
        if tensor.shape != (orbitals,) * 4:
            raise table.wrong(two_body, f"of shape {(orbitals,) * 4}", tensor.shape)
    elif two_body is None and (orbitals > 1 or spin_orbitals):
        raise table.error("kanamori", "or model.interaction is needed for several orbitals")

    if mu_key == "filling":
        _check_filling(table, mu, general=two_body is not None)

    identity: dict[str, Any] = {"size": list(matrices.shape[:-2])}
    if source == "t":
        identity |= {"t": table.number("t"), "t_prime": table.number("t_prime", 0.0)}
    else:
        identity[source] = digest(matrices)
    if two_body and tensor is not None:
        tensor = interaction.symmetrised(tensor, spin_orbitals=spin_orbitals)
        tensor = _hermitian(table, two_body, tensor, tensor.transpose(2, 3, 0, 1))
        identity[two_body] = identity.get(two_body, "") + digest(tensor)
    identity |= {"temperature": temperature, mu_key: mu, "spin_orbitals": spin_orbitals}
    model = Model(matrices, tensor, spin_orbitals, temperature, mu, velocity)
    return model, {table.path(key): value for key, value in identity.items()}


def _check_filling(table: Table, filling: float, *, general: bool) -> None:
    if general:
        raise table.error("filling", "needs one band with a Hubbard U; give mu or mu_tilde")
    if not limits.EMPTIEST <= filling <= 2 - limits.EMPTIEST:
        wanted = "between 0 and 2 electrons a site, of both spins (1 is half filling)"
        raise table.wrong("filling", wanted, filling)


def _one_body(table: Table, source: str, folder: Path) -> tuple[NDArray[Any], NDArray[Any] | None]:
    """h(k), and the velocity where one band is given as a formula in k."""
    if source == "t":
        size = _size(table)
        cubic = (size, table.number("t"), table.number("t_prime", 0.0))
        return bands.cubic_band(*cubic)[..., None, None], bands.cubic_velocity(*cubic)
    if source in ("hoppings", "wannier90"):
        size = _size(table)
        if source == "hoppings":
            vectors, matrices = _hoppings(table, len(size))
        else:
            vectors, matrices = read_wannier(_file(table, source, folder), limits.ORBITALS)
        _check_extent(table, size, matrices.shape[-1])
        single = matrices.shape[-1] == 1
        velocity = bands.velocity_of(size, vectors, matrices[:, 0, 0]) if single else None
        return bands.from_real_space(size, vectors, matrices), velocity

    value = table.get(source)
    if callable(value):
        size = _size(table)
        _check_extent(table, size, len(np.atleast_1d(value(*[0.0] * len(size)))))
        value = bands.tabulated(size, value, scalar=source == "band")
    matrices = _array(table, source, value, folder)
    if source == "band":
        matrices = matrices[..., None, None]
    if not 2 <= matrices.ndim <= 5 or matrices.shape[-1] != matrices.shape[-2]:
        wanted = "numbers" if source == "band" else "a square matrix, or square matrices"
        raise table.error(source, f"must be {wanted} over a grid of at most three dimensions")
    if "size" in table and _size(table) != matrices.shape[:-2]:
        raise table.error("size", f"is not the grid {list(matrices.shape[:-2])} of {source}")
    _check_extent(table, matrices.shape[:-2], matrices.shape[-1])
    return matrices, None


def _size(table: Table) -> tuple[int, ...]:
    size = tuple(table.as_integer("size", x, 1, limits.SITES) for x in table.items("size", 3))
    _check_extent(table, size, 1)
    return size


def _check_extent(table: Table, size: tuple[int, ...], orbitals: int) -> None:
    if orbitals > limits.ORBITALS:
        raise InputError(f"the model has {orbitals} orbitals; the limit is {limits.ORBITALS}")
    most = limits.MATRIX_ELEMENTS // orbitals**2
    if prod(size) > most:
        raise table.error("size", f"gives {prod(size)} sites; the limit for this model is {most}")


def _hoppings(table: Table, dimensions: int) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """h(R) from its listed elements; each brings its conjugate, unless that is listed too."""
    listed: dict[tuple[tuple[int, ...], int, int], complex] = {}
    for index, content in enumerate(table.items("hoppings", 100_000)):
        entry = Table(f"model.hoppings[{index}]", content, ("R", "amplitude", "orbitals"))
        vector = tuple(entry.as_integer("R", x, -(10**6), 10**6) for x in entry.items("R", 3))
        pair = entry.items("orbitals", 2, [0, 0])
        amplitude = _array(entry, "amplitude", [entry.get("amplitude")], Path())
        if len(vector) != dimensions:
            raise entry.error("R", f"needs {dimensions} components, as model.size has")
        if len(pair) != 2 or amplitude.size != 1:
            raise InputError(f"{entry.name} needs one amplitude, between two orbitals")
        a, b = (entry.as_integer("orbitals", x, 0, limits.ORBITALS - 1) for x in pair)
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
    matrices = np.zeros((len(rows), orbitals, orbitals), complex)
    for (vector, a, b), value in elements.items():
        matrices[rows[vector], a, b] = value
    return np.array(list(rows)), matrices


def _kanamori(table: Table, orbitals: int, spin_orbitals: bool) -> NDArray[Any]:
    if spin_orbitals and orbitals % 2:
        raise table.error("kanamori", "needs an even number of spin-orbitals")
    spatial = orbitals // 2 if spin_orbitals else orbitals
    values = table.table("kanamori", ("U", "J", "U_prime", "orbitals"))
    U, J = values.number("U"), values.number("J", 0.0)
    chosen = values.items("orbitals", spatial, range(spatial))
    interacting = {values.as_integer("orbitals", x, 0, spatial - 1) for x in chosen}
    U_prime = values.number("U_prime", U - 2 * J)
    tensor = interaction.kanamori(spatial, sorted(interacting), U, U_prime, J)
    return interaction.with_spin(tensor) if spin_orbitals else tensor


def _file(table: Table, key: str, folder: Path) -> Path:
    value = table.get(key)
    name = os.fspath(value) if isinstance(value, os.PathLike) else value
    return folder / os.path.expanduser(table.as_text(key, name))  # noqa: PTH111


def _array(table: Table, key: str, value: Any, folder: Path) -> NDArray[Any]:
    """Numbers from an array, from nested lists with complex ones as text, or from a .npy file."""
    if isinstance(value, str | os.PathLike):
        path = _file(table, key, folder)
        try:
            value = np.lib.format.open_memmap(path, mode="r")
        except (OSError, ValueError, SyntaxError) as error:
            raise table.error(key, f"names {path}, which is no .npy array: {error}") from None
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "iufcU" or not 0 < array.size <= limits.MATRIX_ELEMENTS:
            raise ValueError
        if array.dtype.kind == "U":
            array = np.char.replace(array, " ", "")
        array = array.astype(complex)
    except ValueError:
        wanted = f'at most {limits.MATRIX_ELEMENTS} numbers (such as "1-2j") in rows of one length'
        raise table.wrong(key, wanted, value) from None
    if not np.all(np.abs(array) <= limits.MAGNITUDE):
        raise table.error(key, f"must be finite and within ±{limits.MAGNITUDE:g}")
    return array


def _hermitian(table: Table, key: str, array: NDArray[Any], flipped: NDArray[Any]) -> NDArray[Any]:
    """The array with its round-off removed, and real if it can be."""
    tolerance = 1e-10 * np.abs(array).max()
    mismatch = np.abs(array - flipped.conj())
    if mismatch.max() > tolerance:
        place = [int(i) for i in np.unravel_index(mismatch.argmax(), mismatch.shape)]
        raise table.error(key, f"is not Hermitian: element {place} is off by {mismatch.max():.3g}")
    array = (array + flipped.conj()) / 2
    return np.ascontiguousarray(array if array.imag.any() else array.real)


def digest(array: NDArray[Any]) -> str:
    # The last bits of a cosine or an FFT differ between machines.
    rounded = np.round(array.astype("<c16"), 9) + 0.0
    return hashlib.sha256(rounded.tobytes()).hexdigest()[:16]
