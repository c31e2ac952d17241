"""Pictures of the datasets that a result gives. Each function returns its axes.

Where a dataset has more values of U, δμ, k or the orbitals than a picture can show, it shows
the first (of δμ, the middle one) and names it in its title; choose another with `sel`.
"""

from rfdiagmc.plots.panels import convergence, estimate, orders, spectrum, spread_map
from rfdiagmc.plots.responses import conductivity, susceptibility

__all__ = [
    "conductivity",
    "convergence",
    "estimate",
    "orders",
    "spectrum",
    "spread_map",
    "susceptibility",
]
