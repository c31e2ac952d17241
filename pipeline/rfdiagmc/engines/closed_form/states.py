"""The one-body states with their levels as integers, which is how the kernel takes them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.model.model import Eigenstates, on_grid


@dataclass(frozen=True, eq=False)
class States:
    levels: NDArray[np.int32]  # [site, band], in steps above `lowest`, with the state shifts
    lowest: int
    vectors: NDArray[np.complex128]  # [site, band, orbital of the subspace]
    shifts: NDArray[np.floating]  # [band]: δμ_α, rounded to the grid

    @classmethod
    def of(cls, states: Eigenstates) -> "States":
        levels = on_grid(states.energies, states.step) + on_grid(states.shifts, states.step)
        lowest = int(levels.min())
        return cls((levels - lowest).astype(np.int32), lowest, states.vectors, states.shifts)

    @property
    def top(self) -> int:
        return int(self.levels.max())
