"""A density of states ρ(ε) from a text file."""

from pathlib import Path

import numpy as np

from rfdiagmc.formats.columns import read_columns
from rfdiagmc.formats.sampled import Sampled, Source, checked

_NORM_TOLERANCE = 1e-3
_LAYOUT = (
    "a density of states has two, ε and ρ(ε), for one band and both spins alike; "
    "remove any for a second spin, for orbitals or for the integrated density"
)


def read_dos(path: Path) -> Sampled:
    """Normalised to one."""
    columns, lines = read_columns(path, (2,), _LAYOUT)
    source = Source(str(path), lines, "ρ(ε)", axis="ε")
    energy, density, cautions = checked(columns[0], columns[1], source)
    # A band may well lie above zero, but then it does not start there at full height.
    if 0 <= energy[0] <= energy[1] - energy[0] and density[0] > 0.5 * density.max():
        cautions += (
            f"{path}: there are only energies ε ≥ 0; "
            "if this is half of a symmetric band, give the other half too",
        )
    norm = float(np.trapezoid(density, energy))
    if abs(norm - 1) > _NORM_TOLERANCE:
        cautions += (
            f"{path}: the density of states integrates to {norm:.5g}, and was normalised to 1"
            + "; an integral of 2 suggests that it counts both spins" * (abs(norm - 2) < 0.2),
        )
    return Sampled(energy, density / norm, cautions)
