"""Series with a known sum and a continuous spectrum: FLEX, from benchmarks/make_flex.py."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

DATA = Path(__file__).resolve().parents[1] / "data" / "flex.npz"


class Truth(NamedTuple):
    """Arrays are [U, k] unless noted. The first momentum lies on the free Fermi surface."""

    U: np.ndarray  # [U]
    omega: np.ndarray  # [ω], uneven, with 0 in the middle
    sigma: np.ndarray  # [U, k, ω]: Σ(ω + i0) without the Hartree term
    matsubara: np.ndarray  # Σ(iπT), likewise
    Z: np.ndarray  # 1/(1 − ∂Re Σ/∂ω) at ω = 0, even where that is no weight
    rate: np.ndarray  # −Im Σ(0)
    mu: np.ndarray  # [U], with the Hartree term
    xi: np.ndarray  # [k]: ε − μ at U = 0
    stoner: np.ndarray  # [U]: 1 at an instability
    # The changes from a smaller lattice with a shorter duration, as a cautious error.
    sigma_change: np.ndarray  # the largest, over the peak of |Σ|
    rate_change: np.ndarray  # relative
    Z_change: np.ndarray  # absolute


class Case(NamedTuple):
    name: str
    label: str  # "tuning" or "held-out"
    arguments: dict  # for rfdiagmc.resum
    truth: Truth


def cases(label=None, path=DATA):
    """Every case in the file, or those with this label."""
    with np.load(path) as file:
        data = dict(file)
    for name in dict.fromkeys(key.split("/")[0] for key in data):
        own = {key.split("/")[1]: x for key, x in data.items() if key.startswith(name + "/")}
        if label not in (None, own["label"].item()):
            continue
        arguments = {
            "model": json.loads(own["model"].item()),
            "terms": own["terms"].astype(complex),
            "time": own["time"],
            "k": own["k"].tolist(),
            "U": own["U"].astype(float).tolist(),
            "mu": own["mu_terms"],
        }
        yield Case(name, own["label"].item(), arguments, Truth(*map(own.get, Truth._fields)))
