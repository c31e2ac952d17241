"""What is stored of the determinants on a lattice: for each order, one sum for Σ and one for χ."""

from dataclasses import dataclass
from math import ceil
from typing import Any

from rfdiagmc.engines.determinants.lattice.box import Layout
from rfdiagmc.engines.determinants.lattice.integrand import NUMBERS
from rfdiagmc.engines.determinants.lattice.sampler import Thinning
from rfdiagmc.store.family import Cells, Family

SIGMA, RESPONSE = "matsubara_sigma", "matsubara_response"
QUANTITIES = (SIGMA, RESPONSE)
_OTHER_SHIFTS = 1 / 16  # their share of the samples
_BLOCK_SECONDS, _BLOCK_SAMPLES = 8.0, 1 << 20
_TASK_SECONDS = 4e-3  # for each Taylor coefficient


def sketch_seconds(order: int) -> float:
    """Modelled on the compiled kernel, as is the next."""
    return 1e-9 * (25 + 3 * order**2)


def kernel_seconds(order: int, parts: int, *, of_response: bool) -> float:
    growing = 1.1 * 2.6**order if of_response else 0.08 * 4.4**order
    return 1e-9 * parts**2 * (6 * order**2 + growing)


@dataclass(frozen=True, kw_only=True)
class Minors(Family):
    """All diagrams with so many vertices. Its `samples` are those that are kept, on average."""

    layout: Layout
    moments: int
    thinning: Thinning
    favoured: float  # the δμ that has all the samples, and that the estimate goes by
    batches: int = 1  # independent ones among its blocks, for a run that has no seeds

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Minors":
        parts = {"layout": Layout(**fields["layout"]), "thinning": Thinning(*fields["thinning"])}
        return cls(**fields | parts)

    @property
    def of_response(self) -> bool:
        return self.quantity == RESPONSE

    @property
    def axes(self) -> dict[str, int]:
        function = self.layout.parts * self.layout.stars * self.moments
        return {"value": 2 * function if self.of_response else NUMBERS + function}

    @property
    def blocks(self) -> int:
        count = self.samples * max(1 / _BLOCK_SAMPLES, self.sample_seconds(1) / _BLOCK_SECONDS)
        return self.batches * max(1, ceil(count / self.batches))

    @property
    def scope_keys(self) -> tuple[str, str | None]:
        return "matsubara_order", None

    @property
    def samples_order(self) -> int:
        return -self.order

    @property
    def follows_sigma(self) -> bool:
        return self.of_response

    def draws(self, delta_mu: float) -> int:
        """In each block."""
        return ceil(self._share(delta_mu) * self.samples / self.thinning.rate / self.blocks)

    def sample_seconds(self, taylor: int) -> float:
        kernel = kernel_seconds(self.order, self.layout.parts, of_response=self.of_response)
        return sketch_seconds(self.order) / self.thinning.rate + taylor * kernel

    def seconds(self, cells: Cells) -> float:
        shares, taylor = sum(map(self._share, cells.delta_mu)), cells.taylor.stop
        sampling = shares * self.samples * self.sample_seconds(taylor) / self.blocks
        return _TASK_SECONDS * taylor * len(cells.delta_mu) + sampling

    def _share(self, delta_mu: float) -> float:
        return 1.0 if abs(delta_mu - self.favoured) < 1e-9 else _OTHER_SHIFTS
