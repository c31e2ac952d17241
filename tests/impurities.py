"""Answers with a continuous spectrum, on which the estimate for lattices is judged.

Each case is an Anderson impurity whose free spectrum is a lattice's density of states, with t = 1.
Its diagrams are the lattice's with every line summed over the zone, so the estimate for lattices
applies once its own lines are summed in that way. It is given the first few coefficients of Σ(t)
up to t = 5 or 6. The answer is the impurity's own estimate at order 12, which has an uncertainty
too. `benchmarks/make_impurities.py` makes both.
"""

import json
import zlib
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from itertools import product
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pandas as pd

import rfdiagmc
from rfdiagmc.reference import second_order, third_order
from rfdiagmc.resummation import long_sigma
from rfdiagmc.resummation.calibration import CALIBRATION
from runs import ROOT

DATA = dict(np.load(ROOT / "data" / "impurities.npz"))
COUPLINGS = DATA["U"].tolist()
QUANTITIES = ("sigma", "matsubara", "weight", "scattering_rate")
_MATSUBARA_ERROR = 0.002  # of Σ(iω₀), as after a few minutes at order 9
_SHARPER = 3  # than the estimate, for an answer to judge it


def cases(half):
    return [x.removesuffix("/model") for x in DATA if x.startswith(half) and x.endswith("model")]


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


@cache
def _source(case, order):
    model, terms = (
        json.loads(DATA[case + "/model"].item()),
        DATA[case + "/terms"][: order - 1, None],
    )
    time, density = DATA["time"][: terms.shape[-1]], [DATA[case + "/density"], 0, 0, 0]
    given = rfdiagmc.resum(model, terms, time=time, k=[[0.125, 0]], U=1, density=density)
    return given._source


def _matsubara_values(case, U, problem):
    """The answer's, as the determinants would give them. A pole stands for its far tail."""
    frequencies, omega = long_sigma.data_frequencies(problem), DATA["omega"]
    real, first = (DATA[f"{case}/{x}"][COUPLINGS.index(U)] for x in ("sigma", "matsubara"))
    values = np.trapezoid(-real.imag / np.pi / (frequencies.z[:, None] - omega), omega)
    tail = first[0] - values[0]
    pole = -np.sign(tail.real) * 1.15 * omega[-1]
    values += tail * (frequencies.z[0] - pole) / (frequencies.z - pole)
    error = np.full((1, len(values)), _MATSUBARA_ERROR * abs(first[0]))
    noise = np.random.default_rng([zlib.crc32(case.encode()), U]).normal(size=(len(values), 2))
    values = values + error * (noise @ [1, 1j]) / 2**0.5
    errors = {"truncation": error, "noise": 0 * error}
    data = long_sigma.MatsubaraData.with_errors(
        frequencies, values[None], errors, problem.calibration
    )
    return SimpleNamespace(data=lambda _: data)


def compared(case, U, order, calibration=CALIBRATION, matsubara=False):
    """A row for each point. Its sizes are shares of the peak of Im Σ, or of the number itself."""
    given = partial(_matsubara_values, case, U) if matsubara else lambda _: None
    with _local_lines(), patch.object(long_sigma.LongSigma, "of", given):
        estimate = rfdiagmc.Estimate(_source(case, order), U, calibration)
        real, first = estimate.self_energy(omega=DATA["omega"]), estimate.self_energy(matsubara=1)
        particle = estimate.quasiparticle()
    found = (real, "sigma"), (first, "sigma"), (particle, "weight"), (particle, "scattering_rate")
    tables = []
    for quantity, (data, name) in zip(QUANTITIES, found, strict=True):
        exact, doubt = (
            DATA[f"{case}/{quantity}{x}"][COUPLINGS.index(U)] for x in ("", "_uncertainty")
        )
        scale = abs(exact.imag).max() if quantity == "sigma" else abs(exact[0])
        sizes = {
            "miss": abs(data[name].values.ravel() - exact),
            "uncertainty": data[name + "_uncertainty"].values.ravel(),
            "doubt": doubt,
        }
        labels = {"order": order, "quantity": quantity, "case": case, "U": U}
        tables.append(pd.DataFrame(labels | {x: size / scale for x, size in sizes.items()}))
    return pd.concat(tables, ignore_index=True)


def points(half, orders, calibration=CALIBRATION, couplings=COUPLINGS, matsubara=False):
    """`counts` where the answer is far sharper than the estimate, or shows it wrong even so."""
    each = product(cases(half), couplings, orders)
    table = pd.concat([compared(*x, calibration, matsubara) for x in each], ignore_index=True)
    is_sharp = _SHARPER * table.doubt <= table.uncertainty
    is_wrong = table.miss > table.uncertainty + table.doubt
    return table.assign(counts=is_sharp | is_wrong, covered=table.miss <= table.uncertainty)


def summary(table):
    """By order and quantity. All but `counted` and `of_all` are of the points that count."""
    by = ["order", "quantity"]
    groups = table[table.counts].eval("ratio = uncertainty / miss").groupby(by, sort=False)
    return pd.DataFrame(
        {
            "points": groups.size(),
            "counted": table.groupby(by, sort=False).counts.mean(),
            "covered": groups.covered.mean(),
            "of_all": table.groupby(by, sort=False).covered.mean(),
            **{x: groups[x].median() for x in ("ratio", "uncertainty", "miss")},
        }
    )
