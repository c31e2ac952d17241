"""The bath of an impurity, by its hybridisation function Δ(z) = ∫ dω spectrum(ω)/(z − ω)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.polylines import cauchy_transform


@dataclass(frozen=True, eq=False)
class Bath(ABC):
    """Any bath is some frequencies and as many values, which its `kind` gives a meaning."""

    kind: ClassVar[str]

    omega: Array  # ascending; the first and the last enclose the spectrum
    values: Array

    @abstractmethod
    def at(self, z: Array) -> Array:
        """Δ(z), for Im z ≥ 0."""

    @property
    def reach(self) -> float:
        return float(abs(self.omega).max())

    @property
    def is_discrete(self) -> bool:
        return False

    @property
    def is_symmetric(self) -> bool:
        """Under ω → −ω."""
        mirrored = np.allclose(self.omega, -self.omega[::-1], 0, 1e-10 * self.reach)
        return mirrored and np.allclose(self.values, self.values[::-1], 0, 1e-9 * self.values.max())


class Levels(Bath):
    """Discrete levels, whose values are the squares of their couplings."""

    kind = "levels"

    def at(self, z: Array) -> Array:
        each = (v / (z - level) for level, v in zip(self.omega, self.values, strict=True))
        return sum(each, 0 * z)

    @property
    def is_discrete(self) -> bool:
        return True


class Polyline(Bath):
    """A spectrum that is straight between its values. A flat band has two."""

    kind = "spectrum"

    def at(self, z: Array) -> Array:
        return cauchy_transform(self.omega, self.values, z)


class Semicircle(Bath):
    """Between two frequencies, each of which has the whole weight as its value."""

    kind = "semicircle"

    def at(self, z: Array) -> Array:
        low, high = self.omega
        root = np.sqrt(z - low + 0j) * np.sqrt(z - high + 0j)
        return 2 * self.values[0] / (z - (low + high) / 2 + root)


KINDS: dict[str, type[Bath]] = {x.kind: x for x in (Levels, Polyline, Semicircle)}
