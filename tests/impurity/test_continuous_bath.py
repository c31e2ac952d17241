"""The terms in a continuous bath, against a program that shares no code with this package.

`data/impurity_terms.npz` holds its coefficients of U² to U⁵ in Σ(t), from determinants on the
real-time contour with 2048 Sobol points. G₀ is the local one of the square lattice with t = 1, at a
filling of 0.35 and T = 0.25.
"""

from importlib import import_module

import numpy as np
from scipy.interpolate import make_interp_spline

from rfdiagmc.engines.determinants.sampler import Sampler
from rfdiagmc.engines.determinants.starts import start_at
from rfdiagmc.reference.free_impurity import FreeImpurity
from rfdiagmc.series.impurity import ImpuritySeries
from runs import ROOT

TOLERANCES = (1e-3, 2e-3, 1e-2, 3e-2)  # of each term's rms, for the noise of either program


def test_terms_through_order_5_match_another_program(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    maker, other = import_module("make_impurities"), np.load(ROOT / "data" / "impurity_terms.npz")
    impurity, _ = maker.free_impurity("square", 0, 0.35, 0.25)
    free = FreeImpurity(impurity.bath, impurity.temperature)
    start = start_at(impurity, free, impurity.level, other["time"][-1])
    sampler = Sampler.of(free, start, "numpy")
    in_time = {
        n: sum(sampler.in_real_time(n, x, 256, [n, x]) for x in range(n - 1))[None]
        for n in (3, 4, 5)
    }
    on_circle = {n: sampler.in_imaginary_time(n, 4096, [n])[None] for n in (2, 3, 4, 5)}
    series = maker.at_coupling(ImpuritySeries(impurity, start, 5, in_time, on_circle), 1)
    terms = make_interp_spline(series.times, series.sigma_time[2:, 0, 0], axis=-1)(other["time"])
    off = np.linalg.norm(terms - other["terms"], axis=1) / np.linalg.norm(terms, axis=1)
    np.testing.assert_array_less(off, TOLERANCES)
