"""The loop's answer: the last impurity's Σ, with what the loop adds to its uncertainty.

An error of the solver moves the bath, and so comes back, smaller by a factor λ each time round. It
is therefore taken 1/(1 − λ) times. The last change of Σ would likewise have been followed by more.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rfdiagmc.dmft.closure import Closure
from rfdiagmc.dmft.loop import Iteration, contraction
from rfdiagmc.numerics.polylines import areas
from rfdiagmc.properties.band_sums import InBand
from rfdiagmc.properties.local_functions import LocalFunctions
from rfdiagmc.resummation.calibration import Calibration
from rfdiagmc.resummation.doubts import Doubt
from rfdiagmc.resummation.local_sigma import Changes, LocalSigma


def dmft_functions(
    closure: Closure,
    sigma: LocalSigma,
    history: Sequence[Iteration],
    has_converged: bool,
    calibration: Calibration,
) -> LocalFunctions:
    lattice, feedback, tuned = closure.lattice, contraction(history), calibration.long_series
    gain, last = 1 / (1 - min(feedback, tuned.strongest_feedback)), history[-1]

    def fed_back(x: Changes, unconverged: np.ndarray | float) -> Changes:
        value = x.value[0] + gain * (x.value - x.value[0])
        return Changes(value, gain * np.append(x.modes, np.full_like(x.modes[:1], unconverged), 0))

    spectrum = fed_back(sigma.spectrum, last.found - last.given)
    filled, count = closure.filled(spectrum.value[0, 0]), len(spectrum.modes)
    doubts = sigma.doubts
    is_near_transition = feedback > tuned.strongest_feedback  # and the gain is then too small
    if is_near_transition or abs(lattice.U) > tuned.strongest_lattice * closure.energy:
        doubts |= Doubt.STRONG
    doubts = doubts if has_converged else Doubt.UNCONVERGED

    def fixed(value: float, *shape: int) -> Changes:
        return Changes(np.full((len(spectrum.value), *shape), value), np.zeros((count, *shape)))

    # What U takes from the double occupancy follows the bath about as Σ's weight does.
    double = fed_back(sigma.double_occupancy, 0.0)
    weights = spectrum.modes[:, 0] @ areas(closure.omega)
    weights /= max(spectrum.value[0, 0] @ areas(closure.omega), 1e-300)
    taken = double.value[0] - filled.density**2
    sources = {x: np.append(shares, 0) for x, shares in sigma.sources.items()}
    held = replace(
        sigma,
        spectrum=spectrum,
        density=fixed(filled.density, 1),
        level=fixed(-filled.mu),
        double_occupancy=double._replace(modes=np.hypot(double.modes, taken * weights)),
        sources=sources | {"convergence": np.eye(count)[-1]},
        doubts=doubts,
    )
    medium = InBand(lattice.band.states)
    functions = LocalFunctions(held, medium, lattice.U, np.zeros(1), closure.energy)
    return functions if lattice.is_half_filled else _refilled(functions, closure, sigma)


def _refilled(functions: LocalFunctions, closure: Closure, impurity: LocalSigma) -> LocalFunctions:
    """With μ or the density following each change of Σ."""
    occupation, lattice, sigma = closure.occupation, closure.lattice, functions.sigma
    zeta = functions.zeta(occupation.z)
    _, slope = functions.medium.green(occupation.z, zeta.value[0])
    gained = Changes(
        *(occupation.change(slope * x) for x in (zeta.value - zeta.value[0], zeta.modes))
    )
    compressibility = max(float(occupation.change(slope)[0]), 1e-12 / closure.energy)
    # The impurity has the lattice's density only if Σ is right, so their difference is an error.
    excess = impurity.density.value[0, 0] - sigma.density.value[0, 0]
    gained.modes[len(impurity.density.modes) - 1] += excess * (
        1 + max(lattice.U, 0) * compressibility
    )
    double = sigma.double_occupancy
    double.modes[len(impurity.density.modes) - 1] += excess
    if lattice.mu is None:
        level = gained.linear(lambda x: x[:, 0] / compressibility)
        return replace(
            functions,
            sigma=replace(sigma, level=level._replace(value=level.value + sigma.level.value)),
        )
    density = gained.linear(lambda x: x / max(1 + lattice.U * compressibility, 0.1))
    density = density._replace(value=density.value + sigma.density.value)
    return replace(functions, sigma=replace(sigma, density=density))
