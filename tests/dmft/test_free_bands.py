"""The infinite lattice's density of states and transport function, which U = 0 must return."""

import numpy as np
import pytest
from scipy.special import ellipkm1

import rfdiagmc
from rfdiagmc.numerics.polylines import areas
from rfdiagmc.runfile.reader import read_run

FREE = {"U": 0.0, "temperature": 0.5, "order": 2, "samples": 64}


def test_the_square_lattice_has_no_ripple(solve):
    result = solve("square", mu=-1.0, **FREE)
    assert result.converged
    omega = np.linspace(-2.9, 4.9, 391)
    data = result.estimate().green_function(omega=omega)
    away = abs(omega - 1) > 0.1  # from the logarithm
    exact = ellipkm1((omega[away] - 1) ** 2 / 16) / (2 * np.pi**2)
    np.testing.assert_allclose(data.spectral[away], exact, rtol=1e-3)
    assert data.reliable.all()
    assert not result.estimate().self_energy(matsubara=2).sigma.any()
    with pytest.raises(rfdiagmc.InputError, match="nothing scatters"):
        result.estimate().conductivity()


def cosines(count, dimensions):
    return np.meshgrid(*[2 * np.pi * (np.arange(count) + 0.5) / count] * dimensions, sparse=True)


@pytest.mark.parametrize(
    ("model", "count", "neighbours", "square_velocity"),
    [
        ({"size": [16]}, 400, [[1]], 2),
        ({"size": [8, 8], "lattice": "triangular"}, 200, [[1, 0], [0, 1], [1, 1]], 3),
        ({"size": [8, 8, 8]}, 90, np.eye(3), 2),
    ],
    ids=["chain", "triangular", "cubic"],
)
def test_other_lattices(loop_file, model, count, neighbours, square_velocity):
    band = read_run(loop_file(model | {"t": 1.0}, filling=0.8, **FREE)).loop.lattice.band
    k = cosines(count, len(model["size"]))
    levels = sum(-2 * np.cos(sum(x * y for x, y in zip(k, r, strict=True))) for r in neighbours)
    z = np.linspace(-7, 7, 15) + 0.3j
    exact = [np.mean(1 / (x - levels)) for x in z]
    np.testing.assert_allclose(band.states.at(z), exact, rtol=6e-3)
    np.testing.assert_allclose(band.moments, [0, 2 * len(neighbours)], atol=1e-3)
    for along in band.transport:
        assert areas(along.omega) @ along.values == pytest.approx(square_velocity, rel=1e-6)


def test_a_file_is_normalised_with_a_warning(solve, tmp_path):
    energy = np.array([-1.0, -0.2, 0.1, 2.0])
    np.savetxt(file := tmp_path / "dos.dat", np.transpose([energy, [0, 3, 1, 0]]))
    with pytest.warns(rfdiagmc.AccuracyWarning, match="integrates to 2.75"):
        result = solve({"density_of_states": {"file": str(file)}}, mu=0.3, **FREE)
    omega = np.linspace(-1.5, 2, 23)
    exact = np.interp(omega + 0.3, energy, [0, 3, 1, 0]) / 2.75
    found = result.estimate().green_function(omega=omega).spectral
    np.testing.assert_allclose(found, exact, atol=1e-8)
    with pytest.raises(rfdiagmc.InputError, match="no momenta"):
        result.estimate().fermi_surface()
    with pytest.raises(rfdiagmc.InputError, match="velocities"):
        result.estimate().conductivity()
