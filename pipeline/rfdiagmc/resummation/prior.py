"""How far the logarithm of a true spectrum may stray from that of the reference.

It is a Matérn process, so it is continuous but may have structure at every scale. It is stationary
in a coordinate that stretches two kinds of region. One is the low frequencies, where each decade
between T and E holds physics of its own. The other is wherever the reference changes fast, since
the higher orders move and reshape its peaks and edges.
"""

from dataclasses import dataclass

import numpy as np

from rfdiagmc.numerics.bins import Bins
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.resummation.calibration import Calibration

_MODES = 128
_MARGIN = 1.5  # in lengths of the process, beyond either end, where the sines vanish
_FAINT = 0.02  # of the peak: below it a change of the reference no longer counts


@dataclass(frozen=True, eq=False)
class Prior:
    places: Array  # of the bins, in lengths of the process
    smoothness: float

    @classmethod
    def around(
        cls,
        reference: Array,
        bins: Bins,
        energy: float,
        temperature: float,
        calibration: Calibration,
    ) -> "Prior":
        """For weights [bin, row, column]."""
        omega, size = bins.omega, np.einsum("jaa->j", reference).real
        faint = _FAINT * (size * (envelope := abs(np.polyval(bins.envelope, omega)))).max()
        change = np.diff(np.log(size + faint / envelope.clip(min=np.median(envelope))))
        low = np.diff(np.arcsinh(omega / max(2 * np.pi * temperature, bins.step)))
        steps = bins.step / (calibration.prior_length * energy) + calibration.prior_low_energy * low
        steps = np.hypot(steps, calibration.prior_features * change)
        return cls(np.concatenate([[0], np.cumsum(steps)]), calibration.prior_smoothness)

    def modes(self, count: int = _MODES) -> Array:
        """φ[bin, mode], such that Σ c φ has a variance of one if the c are standard normal."""
        return self.sines(count) * np.sqrt(self.power(count))

    def sines(self, count: int) -> Array:
        return np.sin((self.places[:, None] + _MARGIN) * self._waves(count))

    def power(self, count: int) -> Array:
        power = (1 + self._waves(count) ** 2 / 3) ** -self.smoothness
        return 2 * power / power.sum()

    def _waves(self, count: int) -> Array:
        return np.pi * np.arange(1, count + 1) / (self.places[-1] + 2 * _MARGIN)
