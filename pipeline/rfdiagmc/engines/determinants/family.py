"""What is stored of an impurity: for each order, one sum in real time and one on the circle."""

from dataclasses import dataclass
from math import floor, log2
from typing import Any

from numpy.typing import NDArray

from rfdiagmc.reference.expansion import Expansion
from rfdiagmc.store.family import Cells, Family

REAL_TIME, IMAGINARY_TIME = "real_time", "imaginary_time"
_TASK_SECONDS = 3e-3
_FEWEST = {REAL_TIME: 4, IMAGINARY_TIME: 256}  # points at each time, and in all


def sample_seconds(order: int, imaginary: int | None, spins: int) -> float:
    """Modelled on the compiled kernel. `imaginary` counts those vertices, or is None if all are."""
    if imaginary is None:
        return spins * 1e-9 * (12 * order**2 + 1.5 * 2**order) + 3e-11 * 3**order
    return spins * 1e-9 * (5 * order**2 + (0.9 if order - imaginary < 5 else 1.8) * 2**order)


def balanced(points: float) -> int:
    """The nearest 2^n or 3·2^n, which are the counts at which Sobol points are even."""
    power = 2 ** floor(log2(max(points, 2)) - 1)
    return min((2 * power, 3 * power, 4 * power), key=lambda x: abs(x - points))


@dataclass(frozen=True, kw_only=True)
class Strata(Family):
    """In real time, block I is the stratum with I imaginary vertices. Its channels are the real
    and the imaginary part for each spin."""

    shares: tuple[float, ...]  # of `samples`, for each block
    length: int  # how many times, or values

    @property
    def axes(self) -> dict[str, int]:
        return {"time" if self.quantity == REAL_TIME else "value": self.length}

    def coordinates(self, expansion: Expansion) -> dict[str, NDArray[Any]]:
        assert expansion.start
        return {"time": expansion.start.times} if self.quantity == REAL_TIME else {}

    @property
    def blocks(self) -> int:
        return len(self.shares)

    @property
    def scope_keys(self) -> tuple[str, str | None]:
        return "max_order", None

    @property
    def _places(self) -> int:
        return self.length if self.quantity == REAL_TIME else 1

    def points(self, block: int) -> int:
        """For each time."""
        wanted = self.samples * self.shares[block] / self._places
        return balanced(max(wanted, _FEWEST[self.quantity]))

    def seconds(self, cells: Cells) -> float:
        imaginary = cells.block if self.quantity == REAL_TIME else None
        each = sample_seconds(self.order, imaginary, self.channels // 2)
        return _TASK_SECONDS + each * self.samples * self.shares[cells.block]
