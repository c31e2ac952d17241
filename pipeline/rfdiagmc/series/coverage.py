"""The momenta at which a series is known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rfdiagmc.model.brillouin import Momentum, site_of
from rfdiagmc.model.zone import Zone


@dataclass(frozen=True, eq=False)
class Coverage:
    size: tuple[int, ...]  # of the lattice
    listed: tuple[Momentum, ...]  # computed one by one
    zone: Zone | None = None  # the finest grid from which any other is interpolated
    chosen: tuple[Momentum, ...] = ()  # to be shown in place of the listed ones

    @property
    def default(self) -> tuple[Momentum, ...]:
        """Those that a result has unless others are asked for."""
        return self.chosen or self.listed or (self.zone.nodes if self.zone else ())

    def interpolates(self, momenta: Sequence[Momentum]) -> bool:
        """Whether these come from the zone's grid. Those that were listed are used as they are."""
        if not self.zone:
            return False
        steps = np.array(momenta) * self.size / 2
        listed = {site_of(k, self.size) for k in self.listed}
        on_lattice = np.allclose(steps, np.rint(steps), rtol=0, atol=1e-6)
        return not (on_lattice and all(site_of(k, self.size) in listed for k in momenta))
