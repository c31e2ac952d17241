"""The chemical potential of free electrons at a given density."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import log_expit, logsumexp


def free_chemical_potential(
    energies: NDArray[np.floating], temperature: float, density: float
) -> float:
    """The μ at which these states are occupied by `density`, between 0 and 1, on average."""
    levels = np.sort(energies, axis=None)
    full, rest = divmod(round(density * len(levels), 12), 1)
    below, above = np.split(levels, [int(full)])

    def imbalance(mu: float) -> float:
        # Particles against holes, in logarithms: in a gap both are too few to add to the rest.
        particles = logsumexp(log_expit((mu - above) / temperature))
        holes = np.append(log_expit((below - mu) / temperature), np.log(rest) if rest else -np.inf)
        return particles - logsumexp(holes)

    margin = 50 * temperature
    return brentq(imbalance, levels[0] - margin, levels[-1] + margin, xtol=1e-15 * temperature)
