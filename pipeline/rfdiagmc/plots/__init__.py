"""Pictures of the datasets that a result gives.

Each function draws on the Matplotlib axes `ax`, or on new ones, and returns them. Where a dataset
has more values of U, δμ, k or the orbitals than a picture can show, it shows the first (of δμ,
the middle one) and names it in its title; choose another with `sel`.
"""

from rfdiagmc.plots.panels import convergence, estimate, orders, spectrum, spread_map
from rfdiagmc.plots.responses import conductivity, susceptibility
from rfdiagmc.plots.zones import along_k, density_of_states, fermi_map, scan

__all__ = [
    "along_k",
    "conductivity",
    "convergence",
    "density_of_states",
    "estimate",
    "fermi_map",
    "orders",
    "scan",
    "spectrum",
    "spread_map",
    "susceptibility",
]
