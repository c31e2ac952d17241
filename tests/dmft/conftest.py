import pytest

BANDS = {
    "bethe": {"density_of_states": {"shape": "semicircle", "half_width": 1}},
    "square": {"size": [16, 16], "t": 1.0},
}


@pytest.fixture(scope="session")
def loop_file():
    """A run file with few samples. The band is a name, or keys of [model]."""

    def loop_file(band="bethe", *, order=3, samples=1000, seeds=2, dmft=(), **model):
        return {
            "model": (BANDS[band] if isinstance(band, str) else band) | model,
            "series": {"max_order": order},
            "sampling": {"samples": samples, "seeds": seeds},
            "dmft": dict(dmft),
        }

    return loop_file


@pytest.fixture(scope="session")
def solve(run, loop_file):
    return lambda *band, **given: run(loop_file(*band, **given))
