"""Causality, sum rules and symmetries of the estimate, over ordinary lattice models."""

import pytest

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::rfdiagmc.AccuracyWarning")


@pytest.mark.parametrize("point", list(sweep.points(seed=0, each=2)), ids=str)
def test_the_answer_is_physical(run, point):
    sweep.check(point, run(point.run_file()).estimate())
