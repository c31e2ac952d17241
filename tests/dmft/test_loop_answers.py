"""Converged loops against other codes, and against what must hold of them."""

import tomllib

import numpy as np
import pytest

import rfdiagmc
from oracles.exact_dmft import exact_bethe
from runs import ROOT

CTHYB = tomllib.loads((ROOT / "data" / "cthyb.toml").read_text("utf-8"))["bethe"]
pytestmark = pytest.mark.filterwarnings("ignore::rfdiagmc.AccuracyWarning")


@pytest.fixture(scope="module")
def weak(solve):
    return solve("square", U=2.0, temperature=0.2, filling=1, order=4, samples=4000, seeds=4)


def test_the_square_lattice_at_weak_coupling(weak):
    """The value is from jaemolihm/fdDGAsolver.jl."""
    data = weak.estimate().self_energy(matsubara=1)
    assert abs(data.sigma.item() + 0.07318j) < min(data.sigma_uncertainty.item(), 0.005 * 0.07318)
    assert data.reliable.all()


def test_the_square_lattice_at_U_equal_4t_is_known_to_two_percent(solve, in_memory):
    given = {"order": 8, "samples": 30_000, "seeds": 4, "dmft": {"tolerance": 3e-3}}
    answer = solve("square", U=4.0, temperature=0.2, filling=1, **given).estimate()
    data, lowest = (
        answer.self_energy(omega=np.linspace(-12, 12, 97)),
        answer.self_energy(matsubara=1),
    )
    assert data.reliable.all()
    assert data.sigma_uncertainty.max() < 0.02 * abs(data.sigma.imag).max()
    assert lowest.sigma_uncertainty < 0.005 * abs(lowest.sigma)


def test_half_filling_is_symmetric_to_round_off(weak):
    answer, omega = weak.estimate(), np.linspace(-9, 9, 37)
    data = answer.self_energy(omega=omega)
    np.testing.assert_allclose(data.sigma, -data.sigma[::-1].conj(), atol=1e-11)
    assert data.mu.item() == pytest.approx(1, abs=1e-12)
    assert data.density.item() == 0.5
    spectral = answer.green_function(omega=omega).spectral
    np.testing.assert_allclose(spectral, spectral[::-1], atol=1e-11)
    assert abs(answer.conductivity().thermopower) < 1e-8


def test_attraction_mirrors_repulsion_at_half_filling(solve, in_memory):
    given = {"temperature": 0.2, "filling": 1, "order": 4, "dmft": {"tolerance": 0.01}}
    one, other = (solve(U=U, **given).estimate() for U in (1.0, -1.0))
    sigmas = [x.self_energy(matsubara=3).sigma for x in (one, other)]
    np.testing.assert_allclose(*sigmas, rtol=1e-6)
    doubles = [x.thermodynamics().double_occupancy.item() for x in (one, other)]
    assert sum(doubles) == pytest.approx(0.5, abs=1e-6)
    assert doubles[0] < 0.2


@pytest.mark.parametrize(
    ("U", "order", "samples"),
    [(1.0, 3, 1000), pytest.param(-0.8, 8, 20_000, marks=pytest.mark.slow)],
)
def test_a_given_mu_returns_the_filling_that_gave_it(solve, in_memory, U, order, samples):
    """The two loops differ a little in their scale E, which matters less at a higher order."""
    given = {"U": U, "temperature": 0.2, "order": order, "samples": samples}
    first = solve(**given, filling=0.7).estimate()
    one = first.self_energy(matsubara=2)
    other = solve(**given, mu=one.mu.item()).estimate().self_energy(matsubara=2)
    assert other.density.item() == pytest.approx(0.35, abs=5e-5)
    np.testing.assert_allclose(other.sigma, one.sigma, rtol=2e-3)
    assert first.conductivity().thermopower < 0  # of electrons


@pytest.mark.parametrize(
    ("order", "samples", "stated"),
    [(7, 8000, 0.05), pytest.param(10, 60_000, 0.02, marks=pytest.mark.slow)],
)
def test_a_doped_loop_agrees_with_cthyb(solve, in_memory, order, samples, stated):
    model = {x: CTHYB[x] for x in ("U", "mu", "temperature")}
    loop = {"tolerance": stated / 10}
    answer = solve(**model, order=order, samples=samples, seeds=4, dmft=loop).estimate()
    data, numbers = answer.self_energy(matsubara=6), answer.thermodynamics()
    theirs, error = (np.array(CTHYB[x]) @ [1, 1j] for x in ("sigma", "sigma_error"))
    assert (abs(data.sigma - theirs) < data.sigma_uncertainty + 3 * abs(error)).all()
    assert (data.sigma_uncertainty < stated * abs(theirs)).all()
    assert data.reliable.all()
    for x in ("density", "double_occupancy"):
        assert abs(numbers[x] - CTHYB[x]) < numbers[f"{x}_uncertainty"] + 3 * CTHYB[f"{x}_error"]


@pytest.mark.slow
def test_a_cold_metal_is_a_fermi_liquid(loop_file, tmp_path):
    """Luttinger's theorem at U = D, and ρ ∝ T²."""
    config = loop_file(U=1.0, temperature=1, filling=0.8, order=6, samples=20_000, seeds=4)
    found = rfdiagmc.scan(config, tmp_path, temperature=[0.01, 0.02], workers=0, quiet=True)
    cold, warmer = (found.results[T].estimate() for T in (0.01, 0.02))
    data = cold.self_energy(omega=0.0)
    level = (data.mu - data.static - data.sigma.real).item()
    enclosed = 1 + 2 * (np.arcsin(level) + level * np.sqrt(1 - level**2)) / np.pi
    assert enclosed == pytest.approx(0.8, rel=0.01)
    ratio = warmer.conductivity().resistivity / cold.conductivity().resistivity
    assert np.log2(ratio.item()) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("U", "is_in_reach"), [pytest.param(1.8, True, marks=pytest.mark.slow), (2.3, False)]
)
def test_towards_the_insulator_it_is_covered_or_flagged(solve, in_memory, U, is_in_reach):
    """The Mott transition ends near U = 2.33."""
    given = {"order": 6, "samples": 10_000, "seeds": 4, "dmft": {"tolerance": 0.01}}
    data = solve(U=U, temperature=0.1, filling=1, **given).estimate().self_energy(matsubara=1)
    assert data.reason.item() == (
        "" if is_in_reach else "the interaction is too strong for the series"
    )
    if is_in_reach:
        exact = exact_bethe(U, 0.1).sigma_matsubara[0, 0]
        assert abs(data.sigma - exact) < data.sigma_uncertainty
