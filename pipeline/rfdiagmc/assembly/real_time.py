"""Real time: Σ(z) = −i ∫₀^∞ dt e^{izt} Σ(t), and the window that drops the late times."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np
from numpy.polynomial import legendre
from scipy.special import erfc, spherical_jn

from rfdiagmc.assembly.jackknife import Array

_EDGE = 0.35  # the width of the window's edge, as a share of its length
REACH = 1 + 5.5 * _EDGE  # in lengths of the window; beyond it, W < 4e-15
# A panel's nodes, and the phase that may pass in it: they interpolate to about 1e-9.
_NODES, _PHASE = 24, 16.0


def window_function(time: Array, length: float) -> Array:
    """W(t). It is flat at t = 0, so the sum rules and a Fermi liquid's ω² survive it."""
    return erfc((time - length) / (_EDGE * length)) / 2


def in_time(rows: Array, poles: Array, time: Array) -> Array:
    """The poles rows[row, p − 1, j]/(z − P_j)^p as [row, time]: A (−it)^{p−1}/(p−1)! e^{−iPt}."""
    phases = np.exp(-1j * poles[:, None] * time).view(float)
    total = np.zeros((len(rows), len(time)), complex)
    for power in range(rows.shape[1], 0, -1):
        total = (rows[:, power - 1] @ phases).view(complex) + total * (-1j * time / power)
    return total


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

    def __len__(self) -> int:
        return self.panels * _NODES

    @cached_property
    def times(self) -> Array:
        within = (1 + legendre.leggauss(_NODES)[0]) / 2
        return self.width * (np.arange(self.panels)[:, None] + within).ravel()

    def transform(self, omega: Array) -> Array:
        """The weights [time, ω] of −i ∫ dt e^{iωt}.

        Each panel's polynomial is integrated exactly, so they hold at any ω, however large.
        """
        x, weights = legendre.leggauss(_NODES)
        degree = np.arange(_NODES)
        projection = legendre.legvander(x, _NODES - 1) * weights[:, None] * (degree + 0.5)
        moments = spherical_jn(degree[:, None], np.abs(omega) * self.width / 2)
        moments = moments * np.where(omega < 0, -1j, 1j) ** degree[:, None]
        phases = np.exp(1j * self.width * (np.arange(self.panels)[:, None] + 0.5) * omega)
        return (-1j * self.width * phases[:, None] * (projection @ moments)).reshape(-1, len(omega))
