"""The key `fcidump`, and the active space that is cut from its orbitals."""

import hashlib
from dataclasses import replace
from math import ceil
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rfdiagmc import limits
from rfdiagmc.model import interaction
from rfdiagmc.model.fcidump import read_fcidump
from rfdiagmc.model.model import Model
from rfdiagmc.model.molecules import active_space, molecular_field
from rfdiagmc.runfile.table import Table
from rfdiagmc.runfile.values import digest, file_of

KEYS = ("frozen_core", "active_orbitals")


class ReadMolecule(NamedTuple):
    model: Model
    electrons: float | None  # in the model's own orbitals
    spin: int
    identity: dict[str, Any]  # of an active space; its own numbers may differ between machines


def read_molecule(table: Table, folder: Path, temperature: float, mu: float) -> ReadMolecule:
    table.one_of("fcidump", "size")
    h, tensor, electrons, spin, unrestricted = read_fcidump(file_of(table, "fcidump", folder))
    lifted = table.flag("spin_orbitals") and not unrestricted
    each = 1 + (lifted or unrestricted)
    count = table.number("filling") if "filling" in table else electrons
    spatial, most = len(h) // (1 + unrestricted), limits.ORBITALS // each
    frozen = table.integer("frozen_core", 0, ceil((count or 2 * spatial) / 2) - 1, 0)
    active = table.integer("active_orbitals", 1, spatial - frozen, spatial - frozen)
    if active > most:
        raise table.error(
            "fcidump",
            f"has {active} orbitals to correlate, and the limit is {most}: "
            f"set model.active_orbitals = {most}, and model.frozen_core for its inner shells",
        )
    if lifted:
        if spatial > (largest := limits.BANDS // 4):
            raise table.error("spin_orbitals", f"needs a file of at most {largest} orbitals")
        model = Model(np.kron(h, np.eye(2)), interaction.with_spin(tensor), True, temperature, mu)
    else:
        model = Model(h, tensor, unrestricted, temperature, mu)
    if active == spatial:
        return ReadMolecule(model, count, spin, {})
    if count is None or not 0 < count < 2 * spatial:
        raise table.error("fcidump", "needs NELEC in its header, or model.filling, to be cut")
    if count - 2 * frozen + abs(spin) * (each - 1) >= 2 * active:
        least = int(count + abs(spin) * (each - 1)) // 2 - frozen + 1
        raise table.error("active_orbitals", f"leaves no empty orbital; give {least} or more")
    fingerprint = digest(h) + hashlib.sha256(np.ascontiguousarray(tensor).data).hexdigest()[:16]
    cut = active_space(model, molecular_field(model, count, spin), frozen, active)
    cut = replace(cut, hamiltonian=(cut.hamiltonian + cut.hamiltonian.T) / 2)
    identity = {"fcidump": fingerprint, "frozen_core": frozen, "active_orbitals": active}
    return ReadMolecule(cut, count - 2 * frozen, spin, identity)
