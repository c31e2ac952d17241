"""The real-axis FLEX against a direct sum and against FLEX in imaginary time."""

import flex_cases
import numpy as np
import pytest
from scipy import optimize, special

from oracles import flex

CASES = {case.name: case for case in flex_cases.cases()}


def band(model, length):
    k = 2 * np.pi * np.indices((length,) * len(model["size"])) / length
    energy = -2 * np.cos(k).sum(0) - 4 * model.get("t_prime", 0) * np.cos(k[0]) * np.cos(k[1])
    return energy - 2 * np.cos(k[0] - k[1]) * (model["lattice"] == "triangular")


def points(k, length):
    return np.rint(np.array(k) * length / 2).astype(int) % length


def imaginary_time(model, U, length, n=256):
    """Σ(k, iπT) and μ, on n midpoints in τ and by plain mixing."""
    T, energy = model["temperature"], band(model, length)[..., None]
    space, tau = tuple(range(energy.ndim - 1)), (np.arange(n) + 0.5) / (n * T)
    nu = 2 * np.pi * T * np.fft.fftfreq(n, 1 / n)
    z, bose = 1j * (nu + np.pi * T), np.exp(1j * np.outer(tau, nu))
    fermi = np.exp(np.outer(tau, z))

    def forward(x, waves):
        return np.fft.fftn(x, axes=space) @ waves / (n * T)

    def back(x, waves):
        return np.fft.ifftn((T * x @ waves.conj().T).real, axes=space).real

    def change(mu):
        return 1 / (z + mu - energy - sigma) - 1 / (z + mu - energy)

    def excess(mu):
        density = special.expit((mu - energy) / T).mean() + T * n * change(mu).real.mean()
        return 2 * density - model["filling"]

    sigma = 0
    for _ in range(150):
        mu = optimize.brentq(excess, -6, 6, xtol=1e-7)
        free = np.exp(-(energy - mu) * tau - np.logaddexp(0, (mu - energy) / T))
        g = np.fft.ifftn(free, axes=space).real - back(change(mu), fermi)  # −G(τ)
        chi, phi = U * forward(g * g[..., ::-1], bose).real, U * forward(g * g, bose)
        v = U * back(1.5 * chi / (1 - chi) + 0.5 * chi / (1 + chi) - chi, bose)
        w = U * back(phi / (1 + phi) - phi, bose)
        step = forward(-v * g - w * g[..., ::-1], fermi) - sigma
        sigma = sigma + 0.6 * step
        if abs(step).max() < 1e-4 * abs(sigma).max():
            return sigma[..., 0], mu + U * model["filling"] / 2
    raise AssertionError("no convergence")


@pytest.mark.parametrize("name", CASES)
def test_the_stored_second_order_is_the_direct_sum(name):
    given = CASES[name].arguments
    model, n = given["model"], given["model"]["filling"] / 2
    assert given["terms"][0, :, 0] == pytest.approx(n * (1 - n), rel=1e-3)
    length = 24 if len(model["size"]) == 3 else 48
    xi = band(model, length) - given["mu"][0]
    f, axes = special.expit(-xi / model["temperature"]), tuple(range(xi.ndim))
    for i in np.searchsorted(given["time"], [0.5, 2, 4]):
        empty, full = (x * np.exp(-1j * xi * given["time"][i]) for x in (1 - f, f))
        total = 0
        for a, b in (empty, full), (full, empty):
            # The pairs of each total momentum, and then the third line.
            pairs = np.fft.ifftn(np.fft.fftn(a) ** 2) / a.size
            rolled = [np.roll(b, k, axes).conj() for k in points(given["k"], length)]
            total += np.array([(pairs * x).mean() for x in rolled])
        assert given["terms"][0, :, i] == pytest.approx(total, abs=2e-5)


def test_the_real_axis_agrees_with_imaginary_time():
    model = {"lattice": "square", "size": [24, 24], "filling": 0.7, "temperature": 0.5}
    lattice = flex.Lattice({(1, 0): -1, (-1, 0): -1, (0, 1): -1, (0, -1): -1}, 24)
    grid = flex.Grid(1 / 8, 16)
    solution = flex.solve(lattice, grid, 0.7, 0.5, 3)
    sigma, mu = imaginary_time(model, 3, 24, n=128)
    found = -1j * grid.retarded_at(solution.sigma, np.array([0.5j * np.pi]))[:, 0]
    assert found == pytest.approx(sigma[tuple(lattice.k.T)], rel=3e-3)
    assert solution.mu + 3 * 0.7 / 2 == pytest.approx(mu, abs=1e-3)
