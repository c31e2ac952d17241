"""The code in the manual runs as it is printed, and its site builds."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

import rfdiagmc
from runs import ROOT

PAGES = sorted(ROOT.glob("docs/*/*.md"))


def execute(page):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
        exec(block, names)
    return names


@pytest.mark.filterwarnings("ignore:δμ. is at the edge")
def test_tutorial_and_plain_xarray(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = execute("docs/tutorials/first-spectrum.md")["result"]
    assert (tmp_path / "spectrum.nc").exists()
    expected = result.diagrams(3, matsubara=1).diagram.isel(n=0).transpose("k", "delta_mu")
    np.testing.assert_allclose(execute("docs/reference/store.md")["third"], expected, rtol=1e-12)


@pytest.mark.filterwarnings("ignore:the estimate is not reliable")
@pytest.mark.slow
def test_response_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert execute("docs/how-to/response.md")["optical"].dc_reliable
    assert (tmp_path / "spin.png").exists()


@pytest.mark.filterwarnings("ignore:the estimate is not reliable")
@pytest.mark.slow
def test_zone_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert execute("docs/how-to/zone.md")["surface"].reliable.all()
    assert (tmp_path / "map.png").exists()


@pytest.mark.slow
def test_impurity_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = execute("docs/tutorials/impurity.md")
    assert names["smooth"].sigma_uncertainty.max() < names["sharp"].sigma_uncertainty.max()
    assert (tmp_path / "spectrum.dat").exists()


def test_method_page():
    assert execute("docs/explanation/method.md")["diagram"].vertices == 4


def test_resum_page():
    data = execute("docs/how-to/resum.md")["data"].sel(k=0)
    exact = 0.25 / (data.omega + 0.5j - 3)
    assert data.reliable.all()
    np.testing.assert_allclose(data.sigma, exact, atol=1e-3)


def test_the_notebook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RFDIAGMC_EXECUTOR", "numpy")  # its runs are shorter than compiling
    notebook, names = json.loads((ROOT / "docs/tutorials/convergence.ipynb").read_bytes()), {}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            assert not cell["outputs"] and cell["execution_count"] is None
            exec("".join(cell["source"]), names)
    rough, better = (x.sigma_uncertainty.max() for x in names["sigma"].values())
    assert better < rough
    assert names["inside"].mean() >= 0.9


def test_the_site_builds_without_a_warning_and_needs_no_other_host(tmp_path):
    pytest.importorskip("sphinx")
    command = [sys.executable, "-m", "sphinx", "-q", "-W", ROOT / "docs", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    loaded = r"""(<link [^>]*href=|src=|url\(|@import )["']?(https?:)?//"""
    for path in (*tmp_path.rglob("*.html"), *tmp_path.rglob("*.css")):
        assert not re.search(loaded, path.read_text("utf-8")), path
    assert "<mfrac>" in (tmp_path / "explanation/method.html").read_text("utf-8")
    reference = (tmp_path / "reference/api.html").read_text("utf-8")
    for name in set(rfdiagmc.__all__) - {"__version__"}:
        assert re.search(rf'id="(module-)?rfdiagmc\.{name}"', reference), name


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert not [x.name for x in PAGES if f"({x.relative_to(ROOT).as_posix()})" not in readme]


@pytest.mark.parametrize("page", [ROOT / "CONTRIBUTING.md", *PAGES], ids=lambda p: p.name)
def test_the_modules_and_tests_that_a_page_names_exist(page):
    folders = ("pipeline", "tests", "benchmarks")
    files = [x.as_posix() for folder in folders for x in (ROOT / folder).rglob("*.py")]
    for name in re.findall(r"[\w/]+\.py\b", page.read_text("utf-8")):
        assert any(x.endswith(f"/{name}") for x in files), name


@pytest.mark.parametrize(
    "page", [*sorted(ROOT.glob("*.md")), ROOT / "docs/index.md", *PAGES], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(
        r"\]\((?!https:)([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")
    ):
        target = page.parent / (name or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-").lower() for x in headings]
