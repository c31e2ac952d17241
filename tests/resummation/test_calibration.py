"""benchmarks/calibrate.py, which is too slow to run here in full."""

from dataclasses import fields, replace
from importlib import import_module

import pytest

from battery import CASES
from rfdiagmc.resummation.calibration import CALIBRATION, Calibration
from rfdiagmc.resummation.remainder import Remainder
from runs import ROOT


@pytest.fixture
def calibrate(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return import_module("calibrate")


def test_each_constant_is_accounted_for(calibrate):
    guarded = " ".join(calibrate.GUARDS.values()).split()
    named = [*calibrate.FITTED, *guarded, *calibrate.UNGUARDED]
    named += import_module("calibrate_fit").FACTORS
    named += import_module("calibrate_fit").MATSUBARA_FACTORS
    named += import_module("calibrate_matsubara").TRIED
    named.append("long_series")  # of calibrate_impurity.py
    assert sorted(named) == sorted(x.name for x in fields(Calibration))
    tests = "".join(file.read_text("utf-8") for file in ROOT.glob("tests/**/test_*.py"))
    assert not [name for name in calibrate.GUARDS if f"def {name}(" not in tests]


@pytest.mark.filterwarnings("ignore:the estimate is not reliable")
@pytest.mark.parametrize(("order", "smoothing"), [(2, "eta"), (5, "window")])
def test_the_fit_has_the_formulas_of_the_estimate(calibrate, order, smoothing):
    case = next(x for x in CASES if x.tuning and x.group == "half filling")
    other = replace(
        CALIBRATION,
        function=Remainder(((2.0, 1.0), (1.0, 2.0)), (1.0, 2.0, 0.3, 0.4)),
        number=Remainder(((1.0, 1.0), (2.0, 1.0)), (0.5, 0.5, 0.3)),
        absent_top_term=0.6,
        exponent_reach=4.0,
    )
    calibrate.check(calibrate.Sample(case, case.U[-1], order, smoothing), other)
