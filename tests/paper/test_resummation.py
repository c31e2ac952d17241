import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq

from oracles import exact
from rfdiagmc import AccuracyWarning, InputError, plots
from rfdiagmc.numerics.jackknife import resampled
from rfdiagmc.paper.valley import disagreement, follow_valley
from runs import MU, T, band, hubbard

pytestmark = pytest.mark.filterwarnings("ignore:δμ. is at the edge")

OMEGA = np.linspace(-3, 3, 121)
SCAN = {"start": -0.5, "stop": 0.7, "step": 0.02}


@pytest.mark.parametrize("kind", ["hartree", "bare"])
def test_resumming_comes_closer_to_the_exact_answer(run, kind):
    """At the paper's U and η; docs/explanation/accuracy.md gives the distances that this prints."""
    U, eta, k = 1.0, 0.3, [[0, 0], [0, 1]]
    result = run(hubbard([2, 2], 5, kind=kind, delta_mu=SCAN, k=k, method="full"))

    def solved(mu):
        return exact.hubbard_sigma(band([2, 2]), T, mu, U, OMEGA + 1j * eta)

    mu = MU if kind == "bare" else brentq(lambda mu: mu - U * solved(mu)[1] - MU, -2, 2)
    truth = solved(mu)[0][0]
    plain = result.self_energy(U, omega=OMEGA, eta=eta).sigma.sel(order=5, delta_mu=0)
    resummed = result.resummed(U, omega=OMEGA, eta=eta).sigma.sel(order=5)
    before, after = (np.sqrt((abs(x - truth) ** 2).mean("omega").values) for x in (plain, resummed))
    print(kind, "δμ = 0:", before, "resummed:", after, "largest |Σ|:", abs(truth).max())
    assert (before > 0.2 * abs(truth).max()).all()
    assert (after < 0.9 * before).all()


@pytest.fixture(scope="module")
def uneven(run):
    return run(hubbard([4, 4], 4, delta_mu=[0.3, -0.2, -0.1, 0.0, 0.02, 0.05, 0.1], samples=300))


def test_the_average_is_the_papers(uneven):
    data = uneven.resummed(omega=OMEGA, eta=0.3, delta_mu_star=lambda w: 0.05 * w, width=0.08)
    each = uneven.self_energy(omega=OMEGA, eta=0.3).sigma
    steps = xr.DataArray([0.1, 0.1, 0.06, 0.025, 0.04, 0.125, 0.2], dims="delta_mu")
    weights = steps * np.exp(-(((each.delta_mu - 0.05 * each.omega) / 0.08) ** 2))
    expected = each.weighted(weights).mean("delta_mu")
    np.testing.assert_allclose(data.sigma, expected, atol=1e-13)
    compared = each.imag.sel(order=[2, 3, 4])
    spread = compared.max("order") - compared.min("order")
    np.testing.assert_allclose(data.spread, spread, atol=1e-13)
    np.testing.assert_allclose(
        data.truncation.imag, np.ptp(expected.imag.values[1:], axis=0), atol=1e-13
    )
    for curve in (0.05 * OMEGA, data.delta_mu_star):
        same = uneven.resummed(omega=OMEGA, eta=0.3, delta_mu_star=curve, width=0.08)
        xr.testing.assert_allclose(same, data)


def test_a_constant_curve_gives_the_plain_matsubara_values(uneven):
    data = uneven.resummed(matsubara=3, eta=0.3, delta_mu_star=0.3, width=1e-3)
    plain = uneven.self_energy(matsubara=3).sel(delta_mu=0.3)
    np.testing.assert_allclose(data.sigma, plain.sigma, atol=1e-6)
    np.testing.assert_allclose(data.sigma_error, plain.sigma_error, atol=1e-6)
    np.testing.assert_allclose(data.static.squeeze(), plain.static, atol=1e-13)
    assert data.sigma.dims == ("order", "k", "n")


def test_the_curve_does_not_depend_on_the_users_grid(uneven):
    fine, coarse = (uneven.resummed(omega=grid, eta=0.3) for grid in (OMEGA, OMEGA[::-20]))
    xr.testing.assert_allclose(fine.sel(omega=coarse.omega), coarse, atol=1e-9)
    assert (fine.delta_mu_star_error > 0).any()


def test_green_function_of_the_resummed_self_energy(uneven):
    sigma = uneven.resummed(omega=OMEGA, eta=0.3, orders=(3, 4)).sigma
    data = uneven.green_function(omega=OMEGA, eta=0.3, resummed={"orders": (3, 4)})
    np.testing.assert_allclose(1 / data.green, OMEGA + 0.3j + MU - band([4, 4])[0, 0] - sigma)


def test_a_resummed_plot_names_no_single_shift(uneven):
    title = plots.orders(uneven.resummed(omega=OMEGA, eta=0.3)).get_title()
    assert title == "U = 1, δμ*(ω), k = (0, 0)π, η = 0.3"


def test_the_valley_is_followed_through_noise_and_crossings():
    delta_mu, omega = np.linspace(-0.4, 0.4, 41)[:, None], np.arange(-3, 3.01, 0.15)
    valley = -0.2 * np.tanh(omega)
    # The imaginary part has zeros all over; a second valley is deeper, but only near ω = 1.5.
    size = 0.02 + (delta_mu - valley) ** 2 * 5
    size *= 1 - 0.995 * np.exp(-(((delta_mu - 0.33) / 0.03) ** 2) - ((omega - 1.5) / 0.3) ** 2)
    difference = size * np.exp(1j * (4 * omega + 25 * delta_mu))
    noisy = difference + 0.02 * np.random.default_rng(0).normal(size=(8, *difference.shape))
    sigma = resampled(np.stack([0 * noisy, noisy], axis=1), exact=False)[..., None, None]
    dimensions = ("resample", "order", "delta_mu", "frequency", "row", "column")
    worst = disagreement(xr.DataArray(sigma, dims=dimensions)).values
    nodes, star = follow_valley(worst, delta_mu.ravel(), omega)
    assert abs(star[0] + 0.2 * np.tanh(nodes)).max() < 0.04


def test_the_edge_of_the_scan_is_warned_of(run):
    result = run(hubbard([2, 2], 4, kind="bare", delta_mu=[-0.3, -0.2, -0.1], method="full"))
    with pytest.warns(AccuracyWarning, match="edge of the scan"):
        assert result.resummed(omega=OMEGA, eta=0.5).on_edge.any()
    with pytest.warns(AccuracyWarning, match="edge of the scan"):
        assert result.green_function(omega=OMEGA, eta=0.5, resummed={}).attrs["resummed"]
    with pytest.raises(InputError, match="dict with keys"):
        result.green_function(omega=OMEGA, eta=0.5, resummed={"order": (3, 4)})


def test_what_the_store_cannot_support_says_what_to_run(run, uneven):
    with pytest.raises(InputError, match=r"at least 3 δμ values.*delta_mu = "):
        run(hubbard([1, 1], 4, method="full")).resummed(omega=OMEGA, eta=0.3)
    with pytest.raises(InputError, match="max_order = 3"):
        run(hubbard([1, 1], 2, delta_mu=SCAN, method="full")).resummed(omega=OMEGA, eta=0.3)
    with pytest.raises(InputError, match="max_order = 5"):
        uneven.resummed(omega=OMEGA, eta=0.3, orders=(3, 5))
    with pytest.raises(InputError, match="needs eta below"):
        uneven.resummed(matsubara=2, eta=np.pi * T)
    with pytest.raises(InputError, match="max_order = 5"):
        uneven.diagrams(3, 2, matsubara=1)
