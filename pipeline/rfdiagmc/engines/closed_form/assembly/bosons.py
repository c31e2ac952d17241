"""From the stored poles of a response, which are those of the anticommutator, to χ.

The commutator's poles lack all weight at ω = 0, which the static susceptibility needs. The
anticommutator's spectrum ρ has it, and detailed balance gives the rest:

    χ(z) = ∫ dω ρ(ω) tanh(βω/2)/(ω − z),     also at z = 0, where it is the isothermal value.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rfdiagmc.engines.closed_form.assembly import poles
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.series.frequencies import Frequencies

# On a circle halfway to the poles of tanh, each further point gains a factor of two.
_CIRCLE = np.exp(2j * np.pi * (np.arange(56) + 0.5) / 56)


def evaluate(
    frequencies: Frequencies, step: float, amplitudes: Array, first_pole: float, beta: float
) -> Array:
    """As `poles.evaluate`, for amplitudes[…, power − 1, pole] of the anticommutator."""
    powers, count = amplitudes.shape[-2:]
    used = np.flatnonzero(amplitudes.reshape(-1, count).any(axis=0))
    energies = first_pole + step * used

    def coefficients(function: Callable[[Array], Array]) -> Array:
        """Its Taylor series at each pole, as [power, pole], by Cauchy's formula."""
        steps, series = _CIRCLE * np.pi / (2 * beta), np.zeros((powers, count))
        weights = steps ** -np.arange(powers)[:, None] / len(steps)
        series[:, used] = (weights @ function(energies + steps[:, None])).real
        return series

    tanh, commutator = coefficients(lambda x: np.tanh(beta * x / 2)), np.zeros_like(amplitudes)
    for lowered in range(powers):
        commutator[..., : powers - lowered, :] -= amplitudes[..., lowered:, :] * tanh[lowered]
    static = (frequencies.z == 0) & frequencies.is_matsubara
    if not static.any():
        return poles.evaluate(frequencies, step, commutator, first_pole)
    elsewhere = replace(frequencies, z=np.where(static, 1j / beta, frequencies.z))
    values = poles.evaluate(elsewhere, step, commutator, first_pole)
    kernel = coefficients(lambda x: np.tanh(beta * x / 2) / x)
    values[..., static] = np.tensordot(amplitudes, kernel, 2)[..., None]
    return values


def symmetrised(amplitudes: Array) -> Array:
    """With ρ(ω) = ρ(−ω) made exact, which noise would break. The poles lie evenly about zero."""
    signs = (-1.0) ** np.arange(amplitudes.shape[-2])[:, None]
    return (amplitudes + signs * amplitudes[..., ::-1]) / 2
