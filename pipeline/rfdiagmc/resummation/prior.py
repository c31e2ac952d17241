"""How far the logarithm of a true spectrum may stray from that of the reference.

It is a Matérn process, so it is continuous but may have structure at every scale. It is stationary
in a coordinate that stretches the low frequencies, where each decade between T and E holds
physics of its own.
"""

import numpy as np

from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.resummation.calibration import Calibration

_MARGIN = 1.5  # in lengths of the process, beyond either end, where the sines vanish


def prior_modes(
    omega: Array, energy: float, temperature: float, count: int, calibration: Calibration
) -> Array:
    """φ[ω, mode], such that Σ c φ has a variance of one if the c are standard normal."""
    low_end = max(2 * np.pi * temperature, omega[1] - omega[0])
    place = omega / (calibration.prior_length * energy)
    place = place + calibration.prior_low_energy * np.arcsinh(omega / low_end)
    length = place[-1] - place[0] + 2 * _MARGIN
    waves = np.pi * np.arange(1, count + 1) / length
    power = (1 + waves**2 / 3) ** -calibration.prior_smoothness
    return np.sin((place[:, None] - place[0] + _MARGIN) * waves) * np.sqrt(2 * power / power.sum())
