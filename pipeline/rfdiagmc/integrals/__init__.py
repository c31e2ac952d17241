"""Closed forms for nested time integrals and for powers of the bare propagator.

They are those of Vučičević, Stipsić and Ferrero, "Analytical solution for time-integrals in
diagrammatic expansions".
"""

from rfdiagmc.integrals.imaginary_time import PoleSum, time_integral
from rfdiagmc.integrals.propagator import propagator_coefficient, propagator_power
from rfdiagmc.integrals.real_time import ExponentialSum, real_time_integral

__all__ = [
    "ExponentialSum",
    "PoleSum",
    "propagator_coefficient",
    "propagator_power",
    "real_time_integral",
    "time_integral",
]
