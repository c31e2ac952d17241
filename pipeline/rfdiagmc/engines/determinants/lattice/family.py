"""What is stored of the determinants on a lattice: by order, sums for Σ, the vacuum and χ."""

from dataclasses import dataclass
from math import ceil
from typing import Any

from rfdiagmc.engines.determinants.lattice.box import Layout
from rfdiagmc.engines.determinants.lattice.integrand import NUMBERS, RESPONSE, SIGMA, VACUUM
from rfdiagmc.engines.determinants.lattice.sampler import Thinning
from rfdiagmc.store.family import Cells, Family

_GROWING = {SIGMA: (0.08, 4.4), VACUUM: (1.1, 2.7), RESPONSE: (0.9, 2.88)}  # a·b^N nanoseconds
_OTHER_SHIFTS = 1 / 16  # their share of the samples
_BLOCK_SECONDS, _BLOCK_SAMPLES = 8.0, 1 << 20
_TASK_SECONDS = 4e-3  # for each Taylor coefficient


def sketch_seconds(order: int) -> float:
    """Modelled on the compiled kernel, as is the next."""
    return 1e-9 * (60 + 3.5 * order**2)


def kernel_seconds(quantity: str, order: int, parts: int) -> float:
    factor, base = _GROWING[quantity]
    return 1e-9 * parts**2 * (40 + 3 * order**2 + factor * base**order)


@dataclass(frozen=True, kw_only=True)
class Minors(Family):
    """All diagrams with so many vertices. Its `samples` are those that are kept, on average."""

    layout: Layout
    moments: int
    thinning: Thinning
    favoured: float  # the δμ that has all the samples, and that the estimate goes by
    follows: int  # the order of Σ whose samples its own are in proportion to
    batches: int = 1  # independent ones among its blocks, for a run that has no seeds

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Minors":
        layout, thinning = Layout(**fields["layout"]), Thinning(*fields["thinning"])
        whole: dict[str, Any] = fields | {"layout": layout, "thinning": thinning}
        return cls(**whole)

    @property
    def axes(self) -> dict[str, int]:
        function = self.layout.parts * self.layout.stars * self.moments
        return {"value": {SIGMA: function, VACUUM: NUMBERS, RESPONSE: 2 * function}[self.quantity]}

    @property
    def blocks(self) -> int:
        """A store is read by this count, so the model of the cost above is part of its format."""
        count = self.samples * max(1 / _BLOCK_SAMPLES, self.sample_seconds(1) / _BLOCK_SECONDS)
        return self.batches * max(1, ceil(count / self.batches))

    @property
    def scope_keys(self) -> tuple[str, str | None]:
        return "matsubara_order", None

    @property
    def total_order(self) -> int:
        """The others are far cheaper than Σ, and go one vertex further."""
        return self.order - (self.quantity != SIGMA)

    @property
    def samples_order(self) -> int:
        return -self.follows

    @property
    def follows_sigma(self) -> bool:
        return self.quantity != SIGMA

    def draws(self, delta_mu: float) -> int:
        """In each block."""
        return ceil(self._share(delta_mu) * self.samples / self.thinning.rate / self.blocks)

    def sample_seconds(self, taylor: int) -> float:
        kernel = kernel_seconds(self.quantity, self.order, self.layout.parts)
        return sketch_seconds(self.order) / self.thinning.rate + taylor * kernel

    def seconds(self, cells: Cells) -> float:
        shares, taylor = sum(map(self._share, cells.delta_mu)), cells.taylor.stop
        sampling = shares * self.samples * self.sample_seconds(taylor) / self.blocks
        return _TASK_SECONDS * taylor * len(cells.delta_mu) + sampling

    def _share(self, delta_mu: float) -> float:
        return 1.0 if abs(delta_mu - self.favoured) < 1e-9 else _OTHER_SHIFTS
