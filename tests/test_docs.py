"""The code in the manual runs as it is printed."""

import re

import numpy as np
import pytest

from runs import ROOT


def execute(page):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
        exec(block, names)
    return names


@pytest.mark.filterwarnings("ignore:δμ. is at the edge")
def test_tutorial_and_plain_xarray(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = execute("docs/tutorial.md")["result"]
    assert (tmp_path / "spectrum.nc").exists()
    expected = result.diagrams(3, matsubara=1).diagram.isel(n=0).transpose("k", "delta_mu")
    np.testing.assert_allclose(execute("docs/store.md")["third"], expected, rtol=1e-12)


@pytest.mark.filterwarnings("ignore:the estimate is not reliable")
@pytest.mark.slow
def test_response_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert execute("docs/response.md")["optical"].dc_reliable
    assert (tmp_path / "spin.png").exists()


@pytest.mark.filterwarnings("ignore:the estimate is not reliable")
@pytest.mark.slow
def test_zone_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert execute("docs/zone.md")["surface"].reliable.all()
    assert (tmp_path / "map.png").exists()


def test_method_page():
    assert execute("docs/method.md")["diagram"].vertices == 4


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *ROOT.glob("docs/*.md")], ids=lambda p: p.name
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
