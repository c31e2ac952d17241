"""The key `fcidump`, and the active space that is cut from its orbitals."""

import hashlib
from dataclasses import replace
from math import ceil
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rfdiagmc import limits
from rfdiagmc.formats.fcidump import read_fcidump
from rfdiagmc.model import interaction
from rfdiagmc.model.model import GeneralModel, Model
from rfdiagmc.reference.active_space import active_space, molecular_mean_field, outside_correction
from rfdiagmc.runfile.table import Table
from rfdiagmc.runfile.values import digest, file_of

KEYS = ("frozen_core", "active_orbitals")
_NEGLIGIBLE = 1e-3  # a shift of a level, as a share of the gap


class ReadMolecule(NamedTuple):
    model: Model
    electrons: float | None  # in the model's own orbitals
    spin: int
    identity: dict[str, Any]  # of an active space; its own numbers may differ between machines
    cautions: tuple[str, ...] = ()


def read_molecule(table: Table, folder: Path, temperature: float, mu: float) -> ReadMolecule:
    table.one_of("fcidump", "size")
    h, tensor, electrons, spin, unrestricted = read_fcidump(file_of(table, "fcidump", folder))
    count = table.number("filling") if "filling" in table else electrons
    if count is not None and (count - spin) % 2 == 1:
        spin = int(count) % 2  # an ion of the file's molecule
    open_shell = bool(spin) and not table.one_of("mu", "mu_tilde")
    lifted = table.flag("spin_orbitals") if "spin_orbitals" in table else open_shell
    lifted = lifted and not unrestricted
    each = 1 + (lifted or unrestricted)
    spatial, most = len(h) // (1 + unrestricted), limits.ORBITALS // each
    if lifted and spatial > (largest := limits.BANDS // 4):
        problem = f"has {spatial} orbitals, and in spin-orbitals the limit is {largest}"
        raise table.error("fcidump", problem)
    frozen = table.integer("frozen_core", 0, ceil((count or 2 * spatial) / 2) - 1, 0)
    active = table.integer("active_orbitals", 1, spatial - frozen, spatial - frozen)
    if active > most:
        raise table.error(
            "fcidump",
            f"has {active} orbitals to correlate, and the limit is {most}: "
            f"set model.active_orbitals = {most}, and model.frozen_core for its inner shells",
        )
    model = GeneralModel(h, temperature, mu, interaction=tensor, spin_orbitals=unrestricted)
    if lifted:
        doubled = interaction.with_spin(tensor)
        model = replace(
            model, hamiltonian=np.kron(h, np.eye(2)), interaction=doubled, spin_orbitals=True
        )
    if active == spatial:
        return ReadMolecule(model, count, spin, {})
    if count is None or not 0 < count <= 2 * spatial:
        raise table.error("fcidump", "needs NELEC in its header, or model.filling, to be cut")
    whole_shell = count == 2 * spatial == 2 * (frozen + active)
    if count - 2 * frozen + abs(spin) * (each - 1) >= 2 * active and not whole_shell:
        least = int(count + abs(spin) * (each - 1)) // 2 - frozen + 1
        least = min(least, spatial - frozen)
        raise table.error("active_orbitals", f"leaves no empty orbital; give {least} or more")
    fingerprint = digest(h) + hashlib.sha256(np.ascontiguousarray(tensor).data).hexdigest()[:16]
    mean_field = molecular_mean_field(model, count, spin)
    cut = active_space(model, mean_field, frozen, active)
    cut = replace(cut, hamiltonian=(cut.hamiltonian + cut.hamiltonian.T) / 2)
    identity = {"fcidump": fingerprint, "frozen_core": frozen, "active_orbitals": active}
    shifts, gap = outside_correction(model, mean_field, count, frozen, active)
    caution = (
        f"at second order the orbitals outside the active space would add {-shifts[0]:+.2g} to the "
        f"ionisation energy and {-shifts[1]:+.2g} to the electron affinity; no uncertainty has that"
    )
    cautions = (caution,) if abs(shifts).max() > _NEGLIGIBLE * gap else ()
    return ReadMolecule(cut, count - 2 * frozen, spin, identity, cautions)
