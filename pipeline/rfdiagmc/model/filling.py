"""Free electrons at a given density or chemical potential."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import expit, log_expit, logsumexp

# A gap is so many T wide, and has fewer carriers a cell. So few cannot pin μ against any noise.
_NARROWEST_GAP, _MOST_CARRIERS = 10.0, 1e-3
# Below so many T, thermal excitations across a gap show in the sharp lines of the higher orders.
COLD = 30.0


@dataclass(frozen=True, eq=False)
class Free:
    size: tuple[int, ...]
    energies: NDArray[np.float64]  # [site, band], from the chemical potential
    vectors: NDArray[np.complex128]  # [site, band, orbital]
    temperature: float
    mu: float
    full: bool = False  # whether the filling leaves no level empty

    @property
    def occupation(self) -> NDArray[np.float64]:
        return expit(-self.energies / self.temperature)

    @cached_property
    def density(self) -> NDArray[Any]:
        """⟨c†_b c_a⟩ of one spin, as [a, b]."""
        vectors = self.vectors.reshape(-1, self.vectors.shape[-1])
        return vectors.T * self.occupation.ravel() @ vectors.conj() / len(self.vectors)

    @property
    def count(self) -> float:
        """The electrons of one spin in a cell."""
        return float(self.occupation.sum()) / len(self.energies)

    @cached_property
    def gap(self) -> tuple[float, float] | None:
        """The levels next to μ, measured from it, if it lies in a gap."""
        if self.full:  # nothing lies above, and μ is taken to be at the middle as in any gap
            return float(self.energies.max()), -float(self.energies.max())
        below, above = self.energies[self.energies < 0], self.energies[self.energies >= 0]
        carriers = expit(-abs(self.energies) / self.temperature).sum() / len(self.energies)
        if not (below.size and above.size) or carriers > _MOST_CARRIERS:
            return None
        edges = float(below.max()), float(above.min())
        return edges if edges[1] - edges[0] > _NARROWEST_GAP * self.temperature else None


def middle_of_gap(energies: NDArray[np.floating], density: float) -> float | None:
    """Halfway between the last level that `density` fills and the next, if it fills whole ones."""
    full, fraction = divmod(round(density * energies.size, 9), 1)
    if fraction or not 0 < full < energies.size:
        return None
    return float(np.sort(energies, axis=None)[int(full) - 1 : int(full) + 1].mean())


def free_chemical_potential(
    energies: NDArray[np.floating], temperature: float, density: float
) -> float:
    """The μ at which these states are occupied by `density`, between 0 and 1, on average."""
    levels = np.sort(energies, axis=None)
    full, fraction = divmod(round(density * len(levels), 12), 1)
    below, above = np.split(levels, [int(full)])
    log_fraction = np.log(fraction) if fraction else -np.inf

    def imbalance(mu: float) -> float:
        # Particles against holes, in logarithms: in a gap both are too few to show in a sum.
        particles = logsumexp(log_expit((mu - above) / temperature))
        holes = np.append(log_expit((below - mu) / temperature), log_fraction)
        return particles - logsumexp(holes)

    margin = 50 * temperature
    return brentq(imbalance, levels[0] - margin, levels[-1] + margin, xtol=1e-15 * temperature)
