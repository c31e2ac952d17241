import pytest

from rfdiagmc.execution.analysis_time import analysis_seconds
from rfdiagmc.execution.launcher import intended
from rfdiagmc.runfile.reader import read_run
from runs import ROOT, hubbard


def modelled(config, folder):
    spec = read_run(config)
    return analysis_seconds(spec, intended(spec, folder / "none.zarr"))


@pytest.mark.parametrize(
    ("name", "measured"), [("demo", 2.4), ("zone", 9.3), ("water", 1.4), ("spin-response", 14)]
)
def test_the_model_is_near_the_recorded_cpu_seconds(tmp_path, name, measured):
    assert 0.5 < modelled(ROOT / "workflows" / f"{name}.toml", tmp_path) / measured < 2


def test_only_what_the_launcher_shows_is_counted(tmp_path):
    def seconds(order=2, U=(1.0,), **sampling):
        config = hubbard([8, 8], order, **sampling) | {"analysis": {"U": list(U)}}
        return modelled(config, tmp_path)

    assert seconds(order=1) < seconds() == seconds(k=["G", "X", "M"]) < seconds(k="zone")
    assert seconds(U=range(1, 9)) == pytest.approx(4 * seconds())
