"""Settings that are chosen for the user when a run file leaves them out."""

from collections.abc import Sequence
from math import prod

import numpy as np

from rfdiagmc import limits
from rfdiagmc.model.model import Model
from rfdiagmc.reference.expansion import Expansion

VACUUM_SHARE = 0.125  # of the samples, unless thermodynamics is asked for: a tenth of a run
_CHEAP_SUM = 100_000  # terms of one diagram
_DIAGRAMS = (1, 1, 1, 2, 8, 50, 400, 4000)  # Hugenholtz diagrams, roughly, by their vertices
_CHEAP_WORK = 3e10  # terms × the cost of each


def scan(calculation: Expansion, couplings: Sequence[float]) -> tuple[float, ...]:
    """A few δμ around where the series at fixed filling converges best, for the largest U.

    That is near zero, on the side of fewer carriers when U is repulsive, by about Σ₂(t = 0) over
    the energy of an excitation. Where particles and holes are alike, it is zero.
    """
    assert calculation.filling is not None
    if calculation.filling == 1 and calculation.exact_symmetries(couplings).has_mirror:
        return (0.0,)
    U, density = max(couplings, key=abs), calculation.filling / 2
    energy = calculation.excitation_energy()
    step = min(0.17 * U**2 * density * (1 - density) / energy, 0.1 * energy)
    if step < min(calculation.model.temperature / 8, 0.02 * energy):
        return (0.0,)
    lean = 0 if U < 0 or abs(density - 0.5) < 0.01 else np.sign(0.5 - density)
    return tuple((np.round(float(f"{step:.1g}") * (lean + np.arange(-2, 3)), 12) + 0.0).tolist())


def window(calculation: Expansion) -> float:
    """One under which the series itself is tame at moderate U."""
    return float(f"{6 / calculation.excitation_energy():.1g}")


def is_windowed(calculation: Expansion) -> bool:
    """Whether its series is looked at through a window, and not with an η."""
    if calculation.mean_field is not None:
        return bool(calculation.model.size)
    return calculation.filling is not None


def eta(calculation: Expansion) -> float:
    if (gap := calculation.gap) and not calculation.model.size:
        return float(f"{(gap[1] - gap[0]) / 50:.1g}")
    return float(f"{2.4 * calculation.model.temperature:.2g}")


def energy_step(model: Model, order: int | None, gap: tuple[float, float] | None) -> float:
    """Fine against the bands and the temperature, and within the safe range of round-off.

    A gap takes the temperature's place. Given the `order`, its poles stay well within their limit.
    """
    width = float(np.ptp(model.energies))
    step = max(min(width / 200, model.temperature / 10), model.temperature / 40, width / 2000)
    if gap:
        step = max((gap[1] - gap[0]) / 200, 2 * width / limits.LEVELS)
    step = float(f"{step:.1g}")
    if order and order > 1 and width:
        per_level = 8 * len(model.interacting) ** 2 * (order - 1) * (2 * order - 1)
        return max(step, limits.rounded_up(width * per_level / (limits.AMPLITUDE_BYTES / 2)))
    return step


def is_cheap_to_sum(model: Model, max_order: int, density_order: int) -> bool:
    """Whether a finite system's full sum takes a core-minute or two at most."""
    lines = 2 * max(max_order - 1, density_order) + 1
    diagrams = _DIAGRAMS[max(max_order, density_order + 1)]
    return not model.size and model.bands**lines * diagrams * (50 + model.orbitals**2) < _CHEAP_WORK


def thermodynamics_order(calculation: Expansion, usual: int, method: str) -> int:
    """A full sum of the vacuum diagrams has one more loop than Σ, and must not outweigh it."""
    order = min(usual, limits.THERMODYNAMICS_ORDER)
    terms = prod(calculation.model.size) ** (order + 2)
    return max(0, order - (method == "full" and terms > _CHEAP_SUM))
