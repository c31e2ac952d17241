"""The free lines P(r, τ) = ⟨c_r(τ) c†_0⟩ of one band, on a periodic box that holds all of them.

A large lattice is replaced by the smallest box on which the lines have died out before they wrap
around. So neither time nor memory grows with its size.
"""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
from scipy import fft

from rfdiagmc import limits
from rfdiagmc.errors import InputError
from rfdiagmc.model.bands import resampled_band
from rfdiagmc.numerics.jackknife import Array

_FAINT = 3e-5  # a line at half the box
_STEPS_IN_ONE, _FEWEST_STEPS = 10, 128  # of τ: in 1/energy, and in all


@dataclass(frozen=True, eq=False)
class Box:
    energies: Array  # over its momenta
    beta: float
    steps: int

    @classmethod
    def around(cls, band: Array, mu: float, temperature: float) -> "Box":
        """For ε over the momenta of a lattice."""
        energy = float(3 * np.mean((band - mu) ** 2)) ** 0.5
        steps = max(_FEWEST_STEPS, 2 * round(_STEPS_IN_ONE * energy / temperature / 2))
        lines = cls(band, 1 / temperature, 4).lines(mu)
        faintest = abs(lines).max(axis=-1)
        shape = []
        for axis, length in enumerate(band.shape):
            along = np.moveaxis(faintest, axis, 0).reshape(length, -1).max(axis=1)
            reach = np.flatnonzero(along[: length // 2 + 1] > _FAINT).max(initial=0)
            shape.append(min(length, 2 * int(reach) + 2))
        if (size := 16 * prod(shape) * steps) > limits.LINES_BYTES:
            raise InputError(
                f"series.matsubara_order needs {size >> 20} MB for the lines at this temperature, "
                f"and the limit is {limits.LINES_BYTES >> 20} MB; raise model.temperature, or take "
                "a smaller lattice"
            )
        return cls(
            resampled_band(band[..., None, None], shape).real[..., 0, 0], 1 / temperature, steps
        )

    @cached_property
    def vectors(self) -> Array:
        """[site, axis]: the shortest that reach each site."""
        shape = np.array(self.energies.shape)
        return (np.indices(shape).reshape(len(shape), -1).T + shape // 2) % shape - shape // 2

    @property
    def tau(self) -> Array:
        return np.linspace(0, self.beta, self.steps + 1)

    def lines(self, mu: float, *, by_hopping: bool = False) -> Array:
        """P[*site, τ]; or its derivative in a factor on the whole band."""
        levels, lines = self.energies - mu, np.empty((*self.energies.shape, self.steps + 1))
        logarithm = np.logaddexp(0, -self.beta * levels)
        filled = np.exp(-self.beta * levels - logarithm)
        for place, tau in enumerate(self.tau):
            line = np.exp(-levels * tau - logarithm)
            line *= self.energies * (self.beta * filled - tau) if by_hopping else 1
            lines[..., place] = fft.ifftn(line).real
        return lines
