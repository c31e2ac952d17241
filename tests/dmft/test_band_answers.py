"""What the estimate derives from Σ, against plain sums over the zone with that same Σ."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit

from rfdiagmc.resummation.local_sigma import Changes

# Third order is flagged at this U, but any causal Σ serves here.
pytestmark = pytest.mark.filterwarnings("ignore::rfdiagmc.AccuracyWarning")

T, FILLING, T_PRIME, STEP = 0.5, 0.7, -0.25, 0.05
CELL = [[2.0, 0.0], [0.0, 1.5]]


def band(x, y):
    """ε, and its first two derivatives along x."""
    along = -2 - 4 * T_PRIME * np.cos(y)
    return along * np.cos(x) - 2 * np.cos(y), -2 * along * np.sin(x), -4 * along * np.cos(x)


@pytest.fixture(scope="module")
def answer(solve):
    model = {"size": [16, 16], "t": 1.0, "t_prime": T_PRIME, "cell": CELL}
    return solve(model, U=4.0, temperature=T, filling=FILLING, dmft={"tolerance": 0.01}).estimate()


def zeta(answer, **where):
    data = answer.self_energy(**where)
    z = where["omega"] if "omega" in where else 1j * np.pi * T * (2 * data.n.values + 1)
    return z + data.mu.item() - data.static.item() - data.sigma.values


@pytest.fixture(scope="module")
def plain(answer):
    k = np.pi * (np.arange(48) + 0.5) / 48
    levels, velocity, curvature = (x.ravel() for x in band(*np.meshgrid(k, k)))
    omega = STEP * np.arange(-400, 401)
    spectral = -(1 / (zeta(answer, omega=omega) - levels[:, None])).imag / np.pi
    return SimpleNamespace(**locals(), occupation=occupation(answer, levels))


def occupation(answer, levels):
    """By a Matsubara sum, less that of a free level with the same tail."""
    inverse = zeta(answer, matsubara=300) - levels[:, None]
    free = 1j * np.pi * T * (2 * np.arange(300) + 1) + inverse[:, -1:].real
    return expit(inverse[:, -1].real / T) + 2 * T * (1 / inverse - 1 / free).real.sum(axis=1)


def test_the_filling_the_energy_and_the_density_of_states(answer, plain):
    assert 2 * plain.occupation.mean() == pytest.approx(FILLING, abs=2e-5)
    data, kinetic = answer.thermodynamics(), 2 * np.mean(plain.occupation * plain.levels)
    assert data.kinetic_energy.item() == pytest.approx(kinetic, rel=1e-4)
    assert data.energy.item() == pytest.approx(kinetic + 4 * data.double_occupancy.item(), rel=1e-4)
    local = answer.green_function(omega=plain.omega[300:500:10]).spectral
    np.testing.assert_allclose(local, plain.spectral.mean(axis=0)[300:500:10], rtol=2e-3)


def test_transport(answer, plain):
    shifts, volume = np.array([0, 2, 10, 40, 100]), np.linalg.det(CELL)
    data, filled = answer.conductivity(omega=STEP * shifts, axis="x"), expit(-plain.omega / T)
    current = plain.velocity[:, None] * plain.spectral
    dc = 2 * np.pi * STEP * (current**2).mean(axis=0) * filled * (1 - filled) / T / volume
    optical = [
        (current[:, n:] * current[:, :-n]).mean(axis=0) @ (filled[:-n] - filled[n:]) / n
        for n in shifts[1:]
    ]
    expected = [dc.sum(), *(2 * np.pi / volume * np.array(optical))]
    np.testing.assert_allclose(data.conductivity.real, expected, rtol=3e-3)
    assert data.resistivity.item() == pytest.approx(1 / dc.sum(), rel=1e-3)
    assert data.thermopower.item() == pytest.approx(-(dc @ plain.omega) / dc.sum() / T, rel=3e-3)
    stiffness = 2 * np.mean(plain.curvature * plain.occupation) / volume
    assert data.stiffness.item() == pytest.approx(stiffness, rel=1e-4)
    across = answer.conductivity(axis="y").resistivity
    assert across.item() == pytest.approx(data.resistivity.item() * (2 / 1.5) ** 2, rel=1e-6)


def test_the_f_sum_rule(answer):
    omega = 0.1 * np.sinh(np.linspace(0, 6.5, 150))
    data = answer.conductivity(omega=omega)
    weight = 2 / np.pi * np.trapezoid(data.conductivity.real, omega)
    assert weight == pytest.approx(data.stiffness.item(), rel=0.01)
    # Far above the band σ is inductive, with that same weight.
    assert (data.conductivity.imag * omega)[-1].item() == pytest.approx(weight, rel=0.02)


def test_spectra_and_occupations_at_momenta(answer):
    k = np.array([[0, 0], [1, 0], [0.37, 0.41], [1, 1]])
    levels, omega = band(*np.pi * k.T)[0], np.linspace(-6, 8, 15)
    data = answer.green_function(omega=omega, k=k).transpose("k", ...)
    green = 1 / (zeta(answer, omega=omega) - levels[:, None])
    np.testing.assert_allclose(data.green, green, rtol=1e-9)
    np.testing.assert_allclose(data.spectral, -green.imag / np.pi, rtol=1e-9)
    fine = (omega[:, None] + (np.arange(40) - 19.5) / 40).ravel()
    cells = (1 / (zeta(answer, omega=fine) - levels[:, None])).reshape(4, 15, 40).mean(axis=-1)
    np.testing.assert_allclose(data.spectral_averaged, -cells.imag / np.pi, rtol=0.01)
    found = answer.momentum_distribution(k=k).occupation
    np.testing.assert_allclose(found, occupation(answer, levels), atol=1e-5)


def test_the_fermi_surface(answer):
    data, near = answer.fermi_surface(), zeta(answer, omega=np.array([-0.05, 0, 0.05])).real
    x, y = np.pi * data.kx.values, np.pi * data.ky.values
    np.testing.assert_allclose(band(x, y)[0], near[1], atol=1e-6)
    weight = 0.1 / (near[2] - near[0])
    np.testing.assert_allclose(data.weight, weight, rtol=3e-3)
    speed = np.hypot(band(x, y)[1], band(y, x)[1] * 1.5 / 2)
    np.testing.assert_allclose(data.velocity, weight * speed, rtol=3e-3)


def test_errors_reach_transport_as_finite_differences_say(answer):
    transport = answer._band._transport(0)
    sigma, z = transport.functions.sigma, np.array([0.0, 0.4, 3.0]) + 0.05j
    change = sigma.spectrum.value[:1] * np.sin(0.7 * sigma.omega + 0.5)

    def quantities(step):
        own = replace(
            sigma,
            spectrum=Changes(sigma.spectrum.value[:1] + step * change, change),
            level=Changes(sigma.level.value[:1] + step * 0.3, np.array([0.3])),
            density=Changes(sigma.density.value[:1], np.zeros((1, 1))),
        )
        x = replace(transport, functions=replace(transport.functions, sigma=own))
        return x.dc, x.thermopower, x.stiffness, x.conductivity(z), x.memory(z)

    for here, above, below in zip(*map(quantities, (0, 1e-3, -1e-3)), strict=True):
        np.testing.assert_allclose(here.modes, (above.value - below.value) / 2e-3, rtol=0.01)
