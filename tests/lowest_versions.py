"""For `make test-lowest` alone: the bounds of pyproject.toml are installed, and a run works."""

import subprocess
import sys
import tomllib
from importlib.metadata import version
from urllib.request import ProxyHandler, build_opener

import pytest
from distributed import LocalCluster
from packaging.requirements import Requirement
from packaging.version import Version

from runs import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
# At the default samples, which are enough for straight-line machine code.
RUN_FILE = """
[model]
size = [8, 8]
t = 1.0
temperature = 0.5
mu_tilde = -0.3
[series]
max_order = 3
[sampling]
k = ["X"]
seeds = 8
"""


@pytest.mark.parametrize("line", PROJECT["dependencies"] + EXTRAS["fast"] + EXTRAS["jobqueue"])
def test_the_bound_itself_is_installed(line):
    """A bound that the other dependencies rule out would never be tested."""
    requirement = Requirement(line)
    (bound,) = (clause.version for clause in requirement.specifier if clause.operator == ">=")
    assert Version(version(requirement.name)) == Version(bound)


def test_a_run_on_workers_falls_back_to_nothing(tmp_path):
    (tmp_path / "run.toml").write_text(RUN_FILE)
    command = [sys.executable, "-m", "rfdiagmc", "run", "run.toml", "--workers", "1"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    output = done.stdout + done.stderr
    assert done.returncode == 0, output
    assert "Executor: numba" in output
    for sign in ("machine code", "failed", "Traceback"):
        assert sign not in output
    assert (tmp_path / "run.png").exists()


def test_the_dashboard_is_served():
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        page = build_opener(ProxyHandler({})).open(cluster.dashboard_link, timeout=60).read()
    assert b"Bokeh.set_log_level" in page
