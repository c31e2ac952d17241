"""What a store needs to know of one sampled sum. An engine's subclass adds what else it needs."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any, NamedTuple, Self

from numpy.typing import NDArray

from rfdiagmc.reference.expansion import Expansion

Replica = tuple[int, int]  # the root seed, and the index under it
Site = tuple[int, ...]


class Cells(NamedTuple):
    """What one chunk holds."""

    replica: Replica
    block: int
    sites: tuple[Site, ...]
    delta_mu: tuple[float, ...]
    taylor: range


@dataclass(frozen=True, kw_only=True)
class Family:
    """One order of one quantity, sampled in one way. Its fields are stored, as JSON.

    A sum may be sampled in several rounds, each of which is a family; see `rounds.py`.
    """

    quantity: str
    order: int
    method: str  # "full" if it is summed exactly
    samples: int  # per seed
    taylor: int = 1  # how many Taylor coefficients in δμ are needed
    channels: int = 1
    round: int = 0  # each has random streams of its own
    variant: int = 0  # tells apart the families of one round, as from jobs with other samples
    roots: tuple[int, ...] = ()  # the root seeds that have it; all, if a stored manifest has none

    @property
    def axes(self) -> dict[str, int]:
        """The last dimensions of its arrays, such as time, with their lengths."""
        raise NotImplementedError

    def coordinates(self, expansion: Expansion) -> dict[str, NDArray[Any]]:
        """Along those, for other readers of the store."""
        return {}

    @property
    def blocks(self) -> int:
        """The pieces of its sum, each of which is a task of its own."""
        return 1

    @property
    def scope_keys(self) -> tuple[str, str | None]:
        """The fields of a scope that hold its top order, and its momenta if it has any."""
        return "max_order", "k"

    @property
    def total_order(self) -> int:
        """The lowest order of the series that it enters."""
        return self.order

    @property
    def samples_order(self) -> int:
        """The order whose `samples` it takes, if Σ has so high a one."""
        return max(self.total_order, 2)

    @property
    def follows_sigma(self) -> bool:
        """Whether its samples only follow those of Σ, and need not match the run file's."""
        return False

    @property
    def sum_name(self) -> str:
        return f"{self.quantity}_order{self.order}"

    @property
    def name(self) -> str:
        numbers = {"round": self.round, "variant": self.variant}
        return self.sum_name + "".join(f"_{word}{n}" for word, n in numbers.items() if n)

    @property
    def recipe(self) -> Self:
        """All that decides the numbers of a cell."""
        return replace(self, taylor=1, variant=0, roots=())

    def cell(self, taylor: int) -> tuple[int, ...]:
        """The shape of what is stored for one seed, block, k and δμ."""
        return self.channels, taylor, *self.axes.values()

    def cell_bytes(self, taylor: int) -> int:
        return 8 * prod(self.cell(taylor))

    def seconds(self, cells: Cells) -> float:
        """The modelled cost of a task: a + b·samples. It uses no clock, so plans are repeatable."""
        return 1e-6 * self.samples * len(cells.sites) * len(cells.delta_mu)

    def sampling_seconds(self, cells: Cells) -> float:
        """The part of that which grows with the samples."""
        return self.seconds(cells) - replace(self, samples=0).seconds(cells)
