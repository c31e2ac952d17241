"""Exact answers with a continuous spectrum, on which the causal fit is judged.

Each case is an Anderson impurity whose free spectrum is a lattice's density of states, with t = 1.
Its diagrams are the lattice's with every line summed over the zone, so the estimate for lattices
applies once its own lines are summed in that way. `data/impurities.npz` holds the coefficients of
U² to U⁹ or U¹⁰ in Σ(t) for t ≤ 6, from determinants on the real-time contour with 2048 Sobol points
at each of 56 times, by a program that shares no code with this package. The estimate is given the
first few. All of them, through the median of a Padé table, are the answer.
"""

import json
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from scipy.integrate import simpson
from scipy.special import erfc

import rfdiagmc
from rfdiagmc.reference import second_order, third_order
from rfdiagmc.resummation.calibration import CALIBRATION
from runs import ROOT

DATA = dict(np.load(ROOT / "data" / "impurities.npz"))
TIMES, OMEGA = DATA["time"], np.linspace(-12, 12, 121)
_LATE_TIMES = 0.003  # of the peak: what the answer may lack because its times end


def cases(half):
    return [x.removesuffix("/model") for x in DATA if x.startswith(half) and x.endswith("model")]


class Answer(NamedTuple):
    sigma: np.ndarray
    matsubara: complex
    weight: float
    scattering_rate: float
    error: float  # as a share of the peak


def _pade(terms, above, below):
    padded = np.concatenate([terms, np.zeros_like(terms)])  # negative orders wrap round to zero
    matrix = padded[above + np.subtract.outer(range(below), range(below))].transpose(2, 0, 1)
    solved = (
        np.linalg.pinv(matrix, rcond=1e-12) @ -terms[above + 1 : above + below + 1].T[..., None]
    )
    denominator = np.vstack([np.ones(len(TIMES)), solved[..., 0].T])
    numerator = sum(
        q * terms[: above + 1 - j].sum(axis=0) for j, q in enumerate(denominator[: above + 1])
    )
    return numerator / denominator.sum(axis=0)


@cache
def answer(case, U):
    terms = DATA[case + "/terms"].astype(complex)
    terms = terms * float(U) ** np.arange(2, 2 + len(terms))[:, None]
    terms = terms if terms[1].any() else terms[::2]
    degrees = [(n - m, m) for n in (len(terms) - 2, len(terms) - 1) for m in range(1, n)]
    table = np.array([_pade(terms, *x) for x in degrees if abs(x[0] - x[1]) <= 3])
    median = np.median(table.real, axis=0) + 1j * np.median(table.imag, axis=0)
    first = 1j * np.pi * json.loads(DATA[case + "/model"].item())["temperature"]
    z = np.append(OMEGA, [first, -1e-3, 0, 1e-3])
    damped = median * erfc((TIMES - 4.6) / 0.7) / 2
    *sigma, matsubara, below, zero, above = -1j * simpson(
        damped * np.exp(1j * z[:, None] * TIMES), x=TIMES
    )
    Z, spread = (
        1 / (1 - (above - below).real / 2e-3),
        simpson(np.median(abs(table - median), axis=0), x=TIMES),
    )
    error = _LATE_TIMES + spread / 1.5 / abs(np.imag(sigma)).max()
    return Answer(np.array(sigma), matsubara, Z, -Z * zero.imag, error)


@contextmanager
def _local_lines():
    with ExitStack() as stack:
        for module in (second_order, third_order):
            stack.enter_context(
                patch.object(module, "in_real_space", lambda x, _: x.mean(-1, keepdims=True))
            )
            stack.enter_context(
                patch.object(module, "plane_waves", lambda _, k: np.ones((1, len(k))))
            )
        stack.enter_context(patch.object(third_order, "by_momentum", lambda x, _: x + 0j))
        yield


def compared(case, U, order, calibration=CALIBRATION):
    """The share of each quantity that is covered, counting the answer's own error; and sizes."""
    exact, model = answer(case, U), json.loads(DATA[case + "/model"].item())
    terms, density = DATA[case + "/terms"][: order - 1, None], [DATA[case + "/density"], 0, 0, 0]
    with _local_lines():
        given = rfdiagmc.resum(model, terms, time=TIMES, k=[[0.125, 0]], U=U, density=density)
        estimate = rfdiagmc.Estimate(given._source, U, calibration)
        real, first = estimate.self_energy(omega=OMEGA), estimate.self_energy(matsubara=1)
        particle = estimate.quasiparticle()
    peak = abs(exact.sigma.imag).max()

    def covered(data, name, expected, scale):
        allowed = np.hypot(data[f"{name}_uncertainty"], exact.error * scale)
        return float((abs(data[name] - expected) <= allowed).mean())

    return {
        "sigma": covered(real, "sigma", exact.sigma, peak),
        "matsubara": covered(first, "sigma", exact.matsubara, 0.1 * abs(exact.matsubara)),
        "weight": covered(particle, "weight", exact.weight, 1 - exact.weight),
        "scattering_rate": covered(particle, "scattering_rate", exact.scattering_rate, peak),
        "miss": float(abs(real.sigma - exact.sigma).max() / peak),
        "uncertainty": float(real.sigma_uncertainty.max() / peak),
    }
