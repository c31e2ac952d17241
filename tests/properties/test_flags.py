"""`reliable` and `reason`: the rules, and how they reach a user."""

import warnings
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rfdiagmc
from rfdiagmc import AccuracyWarning, plots
from rfdiagmc.cli import reports
from rfdiagmc.properties.sharpness import vague
from rfdiagmc.results.flags import worded
from rfdiagmc.resummation.calibration import CALIBRATION
from rfdiagmc.resummation.doubts import Doubt, by_cause, prevailing
from rfdiagmc.resummation.uncertain import Uncertain, by_source

pytestmark = pytest.mark.filterwarnings("ignore:the estimate is not reliable")

GROWS = "the terms grow with the order"
TIME, U = np.linspace(0, 12, 121), 0.2
OMEGA = np.linspace(-3, 3, 25)
# Barely doped, since symmetry would otherwise fix μ whatever its terms.
DIMER = {"band": [-1.0, 1.0], "filling": 1 - 1e-6, "temperature": 1.0}
DIPS = [1, 0.3, 0.1, 0.03, 0.1, 0.3, 0.9]


def resummed(sizes=(1, 0.1, 0.01), mu=(), shape=1.0):
    """A dimer whose terms at U have these sizes. Several rows of them are independent runs."""
    sizes = np.asarray(sizes, float)
    terms = np.multiply.outer(
        sizes / U ** np.arange(sizes.shape[-1]), [0.25 * np.cos(TIME) * shape]
    )
    mu = [0, 0.5, *(x / U**order for order, x in enumerate(mu or [0], 2))]
    return rfdiagmc.resum(DIMER, terms, time=TIME, k=[[0]], U=U, mu=mu)


def noisy(sizes, errors):
    """Eight runs with exactly these means and standard errors."""
    return np.asarray(sizes) + np.outer([1, -1] * 4, errors) * 7**0.5


@pytest.fixture(scope="module")
def dimer(run):
    series = {"max_order": 2, "thermodynamics_order": 0, "delta_mu": 0}
    sampling = {"k": [[0]], "method": "full"}
    return run({"model": DIMER, "series": series, "sampling": sampling, "analysis": {"U": 20}})


SEQUENCES = [
    (DIPS, True),
    ([*DIPS, 0], True),
    ([1, 0, 0.1, 0, 0.01, 0, 0.1, 0, 0.9], True),
    ([1, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001], False),
    ([1, 0, 0.3, 0, 0.1, 0, 0.03], False),  # by symmetry
    ([1, 0.3, 0.1, 0.001, 0.01, 0.03], False),  # by accident
    ([1, 0, 0.3, 0, 0.001, 0, 0.03], False),  # both
    ([1, 0.01, 1e-12, 1e-11, 1e-10, 1e-9], False),
]


@pytest.mark.parametrize(("sizes", "grows"), SEQUENCES)
def test_growth_at_the_end_is_seen(sizes, grows):
    function = resummed(sizes).self_energy(matsubara=1)
    number = resummed(mu=[0.1 * x for x in sizes]).self_energy(matsubara=1)
    assert (function.reason.item() == GROWS) == grows
    assert number.mu_reason == GROWS * grows
    assert function.mu_reliable and number.reliable and number.density_reliable


@pytest.mark.parametrize(("share", "grows"), [(0.05, True), (0.6, False)])
def test_growing_noise_is_not_growth(share, grows):
    errors = share * np.array(DIPS) * (np.arange(7) > 3)
    data = resummed(noisy(DIPS, errors)).self_energy(matsubara=1)
    assert (data.reason.item() == GROWS) == grows


def test_a_vague_sigma_spoils_neither_mu_nor_a_sharp_green_function():
    answer = resummed(noisy([1, 0, 0], [0.4, 0, 0]))
    sigma = answer.self_energy(matsubara=2)
    assert (sigma.sigma_uncertainty > abs(sigma.sigma) / 2).all()
    assert not sigma.reliable.any()
    assert sigma.mu_reliable and sigma.density_reliable
    assert answer.green_function(matsubara=2).reliable.all()


def test_a_matrix_is_judged_by_the_diagonal_elements_that_matter():
    problem = SimpleNamespace(calibration=CALIBRATION, model=SimpleNamespace(interacting=[0, 1]))

    def is_vague(diagonal, uncertainty):
        value = xr.DataArray([np.diag(diagonal)], dims=("resample", "row", "column"))
        parts = by_source(truncation=xr.DataArray(uncertainty, dims=("row", "column")))
        return bool(vague(problem, Uncertain(value, parts)))

    assert not is_vague([1, 0.5, 0], np.full((3, 3), 0.24))
    assert is_vague([1, 0.5, 0], np.full((3, 3), 0.26))
    assert not is_vague([1, 0, 0], np.full((3, 3), 0.01))
    assert not is_vague([0, 0, 0], np.zeros((3, 3)))


@pytest.fixture(scope="module")
def acausal():
    """Its spectrum has a line of negative weight at ω = ±3."""
    shape = 2 - (2 * np.cos(2 * TIME) - 1)  # 2 cos t − cos 3t, over cos t
    return resummed(shape=shape).self_energy(omega=OMEGA, eta=0.85)


def test_a_positive_im_sigma_is_left_and_flagged(acausal):
    positive = acausal.sigma.imag > 0
    assert 0 < positive.sum() < len(OMEGA)
    assert (acausal.reliable == ~positive).all()
    assert (acausal.reason == xr.where(positive, "the absorption is negative", "")).all()


def test_exports_keep_the_reason(acausal, tmp_path):
    words = acausal.reason.values.ravel().tolist()
    nc, csv, dat, h5 = (
        rfdiagmc.export(acausal, tmp_path / f"a.{x}") for x in ("nc", "csv", "dat", "h5")
    )
    assert xr.load_dataset(nc).reason.values.ravel().tolist() == words
    table = pd.read_csv(csv, keep_default_na=False)
    assert table.reason.tolist() == words
    numbers = np.loadtxt(dat)[:, list(table).index("reason")].astype(int)
    assert f"{numbers.max()} = the absorption is negative" in dat.read_text("utf-8")
    with h5py.File(h5) as file:
        assert (file["reason/data"][:, 0, 0, 0] == numbers).all()
        assert [file[f"reasons/{x}"][()].decode() for x in numbers] == words


def test_a_map_shares_its_few_texts():
    doubts = np.tile(np.array([0, Doubt.GROWS | Doubt.VAGUE], np.uint16), 5000)
    reason = worded(xr.Dataset({"doubts": ("k", doubts)})).reason.values
    assert reason[:2].tolist() == ["", GROWS]
    assert reason.itemsize <= 8 and len(set(map(id, reason))) == 2


def test_a_sum_over_the_zone_has_its_commonest_cause():
    def verdict(*doubts):
        each = xr.DataArray(np.array([*doubts, *[0] * 20][:20], np.uint16), dims="k")
        return prevailing(by_cause(each).mean("k"), 0.12)

    assert verdict(Doubt.GROWS | Doubt.VAGUE, Doubt.VAGUE) == 0
    assert verdict(Doubt.GROWS, Doubt.VAGUE, Doubt.VAGUE) == Doubt.VAGUE


def test_each_reason_is_warned_of_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        resummed(DIPS, mu=[0.1 * x for x in DIPS]).self_energy(matsubara=2)
    assert [(x.category, str(x.message)) for x in caught] == [
        (
            AccuracyWarning,
            f"the estimate is not reliable at 2 of 2 points of sigma, and for mu: {GROWS}. "
            "Lower U, or raise the temperature.",
        )
    ]


def test_a_vague_rate_leaves_a_good_weight():
    data = resummed(noisy([1, 0, 0], [0.3, 0, 0])).quasiparticle(eta=1.0)
    assert data.scattering_rate_uncertainty > data.scattering_rate / 2
    assert data.weight_reliable and not data.scattering_rate_reliable and not data.reliable
    assert data.reason == data.scattering_rate_reason == "the uncertainty exceeds half of the rate"
    for name, marked in (("weight", False), ("scattering_rate", True)):
        for ax in (plots.along_k(data, name), plots.scan(data.expand_dims(filling=[1]), name)):
            assert any("not reliable" in x.get_label() for x in ax.lines) == marked


def test_an_exact_zero_is_reliable(dimer):
    answer = dimer.estimate(0.0)
    assert answer.quasiparticle(eta=1.0).reliable.all()
    assert answer.self_energy(matsubara=1).reliable.all()


def test_the_launcher_gives_each_reason_one_line(dimer):
    lines = [x for x in reports.answer(dimer._store) if "NOT RELIABLE" in x]
    assert [x.split()[0] for x in lines] == ["μ", "Σ(iω₀)", "NOT"]  # the density is given
    assert lines[-1].startswith("NOT RELIABLE for μ, Σ(iω₀), and at ")
    assert lines[-1].endswith("Σ(ω): the interaction is too strong for the series. Lower U.")
