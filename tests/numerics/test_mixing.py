import numpy as np
import pytest

from rfdiagmc.numerics.mixing import AndersonMixing


@pytest.mark.parametrize("unit", [1, 1j])
def test_a_linear_map_that_repels_is_solved_in_as_many_steps_as_it_has_unknowns(unit):
    rng = np.random.default_rng(0)
    slope, offset = 5 * rng.normal(size=(3, 3)), unit * rng.normal(size=3)
    x, mixing = np.zeros(3), AndersonMixing()
    for _ in range(4):
        x = mixing.next(x, slope @ x + offset - x)
    np.testing.assert_allclose(x, np.linalg.solve(np.eye(3) - slope, offset), atol=1e-9)
    assert np.iscomplexobj(x) == (unit == 1j)
