"""Sums over a band whose self-energy is local."""

from dataclasses import dataclass

import numpy as np

from rfdiagmc.model.baths import Bath
from rfdiagmc.numerics.jackknife import Array

_STEP = 1e-5  # of a difference quotient, as a share of the distance from the band


@dataclass(frozen=True, eq=False)
class InBand:
    """G = ∫ dε ρ(ε)/(ζ − ε), or the like for a transport function."""

    states: Bath

    def green(self, z: Array, zeta: Array) -> tuple[Array, Array]:
        flat, (low, high) = zeta.ravel(), self.states.omega[[0, -1]]
        step = _STEP * (abs(flat - flat.real.clip(low, high)) + 1e-2 * (high - low))
        value, moved = np.split(self.states.at(np.concatenate([flat, flat + step])), 2)
        return value.reshape(zeta.shape), ((moved - value) / step).reshape(zeta.shape)
