"""Lines keep their weight: in A(k, ω), in the density of states and in pictures."""

import warnings
from functools import cache

import numpy as np
import pytest
from scipy.integrate import quad_vec, simpson

from rfdiagmc import AccuracyWarning, limits, plots
from rfdiagmc.numerics.mean_inverse import mean_matrix_inverse

pytestmark = [
    pytest.mark.filterwarnings("ignore::rfdiagmc.AccuracyWarning"),
    pytest.mark.xdist_group("cell averages"),
]


def config(k="zone", **model):
    return {
        "model": {"temperature": 0.1} | model,
        "series": {"max_order": 2, "thermodynamics_order": 0},
        "sampling": {"k": k, "samples": 256, "seeds": 4},
    }


@pytest.fixture(scope="module")
def estimate(run):
    return cache(
        run(
            config([[0.5, 0.375], [0, 0]], size=[16, 16], t=1.0, mu_tilde=-0.4, temperature=0.25)
        ).estimate
    )


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("damping", [1e-3, 0.3, 10])
def test_the_mean_of_an_inverse_is_its_integral(size, damping):
    a, b, c = np.random.default_rng(0).normal(size=(3, size, size, 2)) @ [0.2, 0.2j]
    first = a + a.conj().T - np.eye(size) + 1j * damping * (b @ b.conj().T + np.eye(size))
    change = 2 * np.eye(size) + (c + c.conj().T) / 4
    expected = quad_vec(lambda s: np.linalg.inv(first + s * change), 0, 1, epsrel=1e-6)[0]
    found = mean_matrix_inverse(first[None], (first + change)[None])[0][0]
    np.testing.assert_allclose(found, expected, atol=2e-4 * abs(expected).max())


@pytest.mark.parametrize("smoothing", [{}, {"eta": 0.01}, {"window": 4.0}])
@pytest.mark.parametrize("U", [0, 0.1, 2])
def test_any_grid_holds_all_the_weight(estimate, U, smoothing):
    omega = np.array([3.0, -40, 0.1, -0.1, 0.3, 40, -5, 900, -900])
    data = estimate(U).green_function(omega=omega, **smoothing).sortby("omega")
    weights = data.spectral_averaged * np.gradient(data.omega)
    np.testing.assert_allclose(weights.sum("omega"), 1, atol=0.01)
    assert "window" in smoothing or (weights >= 0).all()
    assert (data.spectral_averaged_uncertainty * np.gradient(data.omega) < 1.1).all()


def test_a_cell_holds_the_integral_of_the_spectral_function(estimate):
    answer, omega = estimate(2), np.arange(-6, 3.0)
    fine = answer.green_function(omega=(omega[:, None] + np.linspace(-0.5, 0.5, 301)).ravel())
    expected = simpson(fine.spectral.values.reshape(2, len(omega), -1), dx=1 / 300)
    found = answer.green_function(omega=omega).spectral_averaged
    np.testing.assert_allclose(found, expected, rtol=0.01)
    # Fine cells have the uncertainty of their points, where that is small.
    small = (fine.spectral_uncertainty < 0.05 * abs(fine.green) / np.pi).values
    ratio = (fine.spectral_averaged_uncertainty / fine.spectral_uncertainty).values[small]
    np.testing.assert_allclose(ratio, 1, atol=0.25)
    one = answer.green_function(omega=0.2)
    np.testing.assert_array_equal(one.spectral_averaged, one.spectral)


def test_a_narrow_line_is_in_doubt_only_at_the_end_of_a_cell(estimate):
    answer, k = estimate(0.1), [[0.5, 0.375]]
    near = answer.green_function(omega=np.linspace(-1, 1, 21), k=k).isel(k=0)
    line = np.interp(0, (1 / near.green).real, near.omega)
    inside, across = (
        answer.green_function(omega=line + x, k=k).spectral_averaged_uncertainty.max() * 0.2
        for x in (np.array([-0.2, 0, 0.2]), np.array([-0.1, 0.1]))
    )
    # An end at its centre: a shift δ moves the weight δ/πΓ across it, and |G| = 1/Γ there.
    peak, cells = (answer.green_function(omega=line + x, k=k) for x in (0, np.array([-0.1, 0.1])))
    shift = (cells.green_uncertainty / abs(cells.green) ** 2).max()
    expected = (shift * abs(peak.green)).item() / np.pi
    assert across.item() == pytest.approx(expected, rel=0.1)
    assert 0 < inside < across / 20


def test_one_warning_says_what_a_grid_loses(estimate):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        estimate((0, 0.1)).green_function(omega=np.linspace(-6, 6, 20))
        estimate(2).green_function(omega=np.linspace(-6, 6, 200), eta=0.2)
    (message,) = (str(x.message) for x in caught if "spectral_averaged" in str(x.message))
    assert "loses up to 1 " in message


@pytest.mark.parametrize("most", [24, 3])
def test_matrices_and_a_subspace_of_them(run, monkeypatch, most):
    monkeypatch.setattr(limits, "ORBITALS", most)
    h = np.random.default_rng(0).normal(size=(5, 5, 2)) @ [0.15, 0.1j] + np.diag(range(-2, 3)) / 2
    h = h + h.conj().T
    model = {"hamiltonian": h, "mu": 0.0, "temperature": 0.25}
    model["kanamori"] = [{"orbitals": [1, 2], "U": 0.4}]
    result = run({"model": model, "series": {"max_order": 2}})
    free = result.estimate(0).green_function(omega=np.arange(-3, 4), eta=0.2).squeeze()
    levels, vectors = np.linalg.eigh(h)
    weights = np.diff(np.arctan((np.arange(-3.5, 4)[:, None] - levels) / 0.2), axis=0) / np.pi
    expected = vectors[free.row] * weights[:, None] @ vectors[free.row].conj().T
    np.testing.assert_allclose(free.spectral_averaged, expected, atol=2e-3)
    data = result.estimate().green_function(omega=[-20, 0, 20], eta=0.2).squeeze()
    total = 20 * data.spectral_averaged.sum("omega")
    np.testing.assert_allclose(total, np.eye(len(total)), atol=0.01)


def exact_levels(lattice):
    x = np.pi * (np.arange(600) + 0.5) / 300
    if lattice == "chain":
        return -2 * np.cos(np.linspace(0, np.pi, 100_000))
    x, y = x[:, None], x + 0.003
    if lattice == "square":
        return -2 * (np.cos(x) + np.cos(y))
    f = abs(1 + np.exp(1j * x) + np.exp(1j * y))
    return np.array([f, -f] if lattice == "honeycomb" else [-1 + f, -1 - f, 2 + 0 * f])


@pytest.mark.parametrize(
    "lattice",
    [
        "chain",
        "square",
        *(pytest.param(x, marks=pytest.mark.slow) for x in ("honeycomb", "kagome")),
    ],
)
def test_the_free_densities_of_states(run, lattice):
    size = [64] if lattice == "chain" else [9, 9]
    result = run(config(lattice=lattice, size=size, t=1.0, mu=0.0, temperature=0.5))
    answer, omega = result.estimate(0), np.linspace(-5, 5, 101)
    data, levels = answer.density_of_states(omega=omega), exact_levels(lattice)
    exact = np.histogram(levels, np.linspace(-5.05, 5.05, 102))[0] / levels.size / 0.1
    assert data.dos.min() >= 0
    assert 0.1 * data.dos.sum() == pytest.approx(1, abs=1e-3)
    assert 0.1 * abs(data.dos - exact).sum() < 0.02
    smooth = abs(omega - np.rint(omega)) > 0.25  # all singularities are at whole numbers
    np.testing.assert_allclose(data.dos[smooth], exact[smooth], rtol=0.02, atol=1e-3)
    if lattice == "square":
        mesh = plots.fermi_map(answer.green_function(omega=-1.03, k={"mesh": 17})).collections[0]
        # Along a row that crosses the surface, some pixel shows it.
        assert (mesh.get_array().reshape(17, 17)[4:13].max(axis=1) > 0.5).all()
