"""Real time: Σ(z) = −i ∫₀^∞ dt e^{izt} Σ(t), and the window that drops the late times."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np
from numpy.polynomial import legendre
from scipy.special import erfc, jve, spherical_jn

from rfdiagmc.numerics.jackknife import Array

EDGE = 0.35  # the width of the window's edge, as a share of its length
REACH = 1 + 5.5 * EDGE  # in lengths of the window; beyond it, W < 4e-15
# A panel's nodes, and the phase that may pass in it: they interpolate to about 1e-9.
_NODES, _PHASE = 24, 16.0


def window_function(time: Array, length: float) -> Array:
    """W(t). It is flat at t = 0, so the sum rules and a Fermi liquid's ω² survive it."""
    return erfc((time - length) / (EDGE * length)) / 2


@dataclass(frozen=True)
class TimeGrid:
    """Gauss–Legendre panels of equal `width`, from t = 0."""

    width: float
    panels: int

    @classmethod
    def covering(cls, end: float, energy: float, fewest: int = 3) -> "TimeGrid":
        """For a function that ends by then, and holds no larger energy."""
        panels = max(fewest, ceil(end * energy / _PHASE))
        return cls(end / panels, panels)

    @staticmethod
    def reach(nodes: int, energy: float) -> float:
        """The time that so many nodes cover."""
        return nodes / _NODES * _PHASE / energy

    def __len__(self) -> int:
        return self.panels * _NODES

    @cached_property
    def times(self) -> Array:
        within = (1 + legendre.leggauss(_NODES)[0]) / 2
        return self.width * (np.arange(self.panels)[:, None] + within).ravel()

    @cached_property
    def weights(self) -> Array:
        return np.tile(legendre.leggauss(_NODES)[1] * self.width / 2, self.panels)

    def integral(self, values: Array) -> Array:
        """From 0 to each of the times."""
        x = legendre.leggauss(_NODES)[0]
        series = np.linalg.inv(legendre.legvander(x, _NODES - 1))
        within = legendre.legval(x, legendre.legint(series, lbnd=-1)) * self.width / 2
        panels = (values * self.weights).reshape(self.panels, _NODES).sum(axis=1)
        before = np.cumsum(panels) - panels
        return (values.reshape(self.panels, _NODES) @ within + before[:, None]).ravel()

    def transform(self, z: Array) -> Array:
        """The weights [time, z] of −i ∫ dt e^{izt}, for Im z ≥ 0.

        Each panel's polynomial is integrated exactly, so they hold at any z, however large.
        """
        x, weights = legendre.leggauss(_NODES)
        degree, sign = np.arange(_NODES)[:, None], np.where(z.real < 0, -1, 1)
        projection = legendre.legvander(x, _NODES - 1) * weights[:, None] * (degree.T + 0.5)
        half = sign * z * self.width / 2
        if np.iscomplexobj(z):  # scaled by e^{−Im z·width/2}, which would overflow
            moments = jve(degree + 0.5, half) * np.sqrt(np.pi / 2) / np.sqrt(half)
        else:
            moments = spherical_jn(degree, half)
        within = projection @ (moments * (1j * sign) ** degree)
        starts = self.width * np.arange(self.panels)[:, None]
        phases = np.exp(1j * (starts * z + z.real * self.width / 2))
        return (-1j * self.width * phases[:, None] * within).reshape(-1, len(z))
