"""A family of diagrams: the shape of its poles, and a rough model of what it costs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.engines.closed_form.observables import GENERAL, ONE_BAND, SIGMA, Observable
from rfdiagmc.engines.closed_form.sampling.scheme import Scheme
from rfdiagmc.reference.expansion import Expansion
from rfdiagmc.store.family import Cells, Family
from rfdiagmc.store.manifest import is_general

# Core-nanoseconds per sample with the compiled executor, by the number of internal vertices.
_NANOSECONDS = (35, 55, 80, 130, 260, 600, 1700)
_THINNED = 0.5  # the share of the cost that thinning leaves
_PER_TOPOLOGY = 1e-4


@dataclass(frozen=True, kw_only=True)
class Diagrams(Family):
    """Those of one band with so many interactions and state shifts. Each has the `samples`."""

    observables: ClassVar[Mapping[str, Observable]] = ONE_BAND

    two_legs: int
    topologies: int
    per_block: int  # consecutive topologies that are stored as one sum
    powers: int
    poles: int
    lowest_pole: int  # pole j lies at (lowest_pole + j)·Δω + charge·(δμ − μ)
    scheme: Scheme = field(default_factory=Scheme)
    copies: float = 1.0  # if merged: how many diagrams a topology here stands for, on average

    @property
    def observable(self) -> Observable:
        return self.observables[self.quantity]

    @property
    def axes(self) -> dict[str, int]:
        return {"power": self.powers, "pole": self.poles}

    def coordinates(self, expansion: Expansion) -> dict[str, NDArray[Any]]:
        poles = expansion.energy_step * (self.lowest_pole + np.arange(self.poles))
        return {"power": np.arange(1, self.powers + 1, dtype=np.int64), "pole": poles}

    @property
    def blocks(self) -> int:
        return -(-self.topologies // self.per_block)

    def block(self, index: int) -> range:
        return range(self.topologies)[index * self.per_block : (index + 1) * self.per_block]

    @property
    def scope_keys(self) -> tuple[str, str | None]:
        return self.observable.order_key, self.observable.momenta_key

    @property
    def total_order(self) -> int:
        return self.order + self.two_legs

    @property
    def samples_order(self) -> int:
        return max(self.total_order + self.observable.operators, 2)

    @property
    def follows_sigma(self) -> bool:
        return self.observable is not SIGMA

    @property
    def sum_name(self) -> str:
        return super().sum_name + (f"_shifts{self.two_legs}" if self.two_legs else "")

    @property
    def recipe(self) -> Self:
        return replace(super().recipe, copies=1.0)

    def seconds(self, cells: Cells) -> float:
        sampling = self.samples * self.sample_seconds(cells.taylor.stop, len(cells.delta_mu))
        return len(cells.sites) * len(self.block(cells.block)) * (_PER_TOPOLOGY + sampling)

    def sample_seconds(self, taylor: int, shifts: int) -> float:
        """The cost of one sample with Taylor coefficients up to `taylor`, at so many δμ values."""
        observable, (factor, vertices) = self.observable, self._cost_of_orbitals()
        terminals = 1 if observable.closed else 2
        kernel = _NANOSECONDS[observable.vertices(self.total_order) - terminals]
        kernel *= (taylor + observable.derivatives) ** 1.5 * terminals / 2
        kernel *= len(observable.beta_factors)
        kernel *= max(1, shifts / 3) * factor
        kernel *= _THINNED if self.scheme.thinning else 1
        return 1e-9 * self.copies * (kernel + vertices)

    def _cost_of_orbitals(self) -> tuple[float, float]:
        """A factor on the kernel, and the nanoseconds for the vertices."""
        return 1, 0


class GeneralDiagrams(Diagrams):
    """Those of any other model."""

    observables = GENERAL
    follows_sigma = False

    def _cost_of_orbitals(self) -> tuple[float, float]:
        return 1 + self.channels / 16, (self.order + 1) * (100 + 20 * self.channels)


def family_type(identity: Mapping[str, Any]) -> type[Diagrams]:
    return GeneralDiagrams if is_general(identity) else Diagrams
