"""One interacting orbital in a bath, and the point around which its series is expanded."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from rfdiagmc.model.baths import Bath
from rfdiagmc.numerics.jackknife import Array


@dataclass(frozen=True, eq=False)
class Impurity:
    """H = level·(n↑ + n↓) − field·(n↑ − n↓) + U n↑n↓ + the bath, whose Fermi level is at zero."""

    bath: Bath
    U: float
    temperature: float
    level: float | None = None
    filling: float | None = None  # in place of the level
    field: float = 0.0

    @property
    def spins(self) -> int:
        """How many must be told apart."""
        return 2 if self.field else 1

    @property
    def zeeman(self) -> Array:
        return self.field * np.array([-1.0, 1.0])[: self.spins]

    @property
    def is_half_filled(self) -> bool:
        """By particle–hole symmetry."""
        if self.level is None:
            return self.filling == 1 and self.bath.is_symmetric
        return abs(self.level + self.U / 2) <= 1e-12 * abs(self.U) and self.bath.is_symmetric


@dataclass(frozen=True)
class Start:
    """H(ξ) = H₀ + ξU (n↑ − α↑)(n↓ − α↓), which is the impurity at ξ = 1; and what is measured.

    Its tuples have an entry for each spin that is told apart.
    """

    level: float  # of the impurity, which is found if the filling was given
    free_levels: tuple[float, ...]  # of H₀: the level and the field, plus Uα of the other spin
    alphas: tuple[float, ...]
    diagonals: tuple[float, ...]  # n₀ − α
    is_symmetric: bool  # if so, the odd orders vanish and Σ(t) is real
    energy: float  # the scale of the excitations
    last_time: float
    time_count: int
    frequency_count: int
    compressibility: float | None = None  # −∂(density)/∂(level), if the level was searched for

    @property
    def times(self) -> Array:
        """At which the terms are sampled. They crowd towards 0, where a wide band has a cusp."""
        x = np.linspace(0, 1, self.time_count)
        return self.last_time * x * (x + 0.04) / (x + 0.16) * (1.16 / 1.04)

    @property
    def indices(self) -> Array:
        """The n of the Matsubara frequencies that are sampled: 0, 1, 2, 4, 8, …"""
        return 2 ** np.arange(self.frequency_count) // 2

    def orders(self, max_order: int) -> range:
        """Those of Σ that do not vanish."""
        return range(2, max_order + 1, 1 + self.is_symmetric)

    def as_json(self) -> dict[str, Any]:
        return {x: list(y) if isinstance(y, tuple) else y for x, y in asdict(self).items()}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Self:
        values: dict[str, Any] = {
            x: tuple(y) if isinstance(y, list) else y for x, y in fields.items()
        }
        return cls(**values)
