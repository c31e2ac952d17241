"""DMFT on the Bethe lattice (D = 1) at iω_n, around an exactly diagonalised impurity.

Five bath levels are fitted to Δ = G/4. The loop starts from the free metal, and so stays on the
metallic solution where there are two.
"""

import numpy as np
from scipy.optimize import least_squares

from oracles.exact_impurity import exact_impurity


def exact_bethe(U, temperature, tolerance=2e-5):
    """The last impurity's `exact_impurity`."""
    count = int(np.clip(0.6 / temperature, 8, 30))
    omega = np.pi * temperature * (2 * np.arange(count) + 1)

    def bath(x):
        return np.array([0, x[0], -x[0], x[1], -x[1]]), x[[2, 3, 3, 4, 4]]

    def misfit(x, wanted):
        levels, couplings = bath(x)
        return omega * (1 / np.add.outer(omega**2, levels**2) @ couplings**2) - wanted

    x, delta = np.array([0.3, 1.0, 0.15, 0.2, 0.25]), (np.hypot(omega, 1) - omega) / 2
    given, residuals = [], []
    for _ in range(100):
        x = least_squares(misfit, x, args=(delta,), gtol=1e-14, max_nfev=200).x
        found = exact_impurity(*bath(x), U, -U / 2, temperature, matsubara=count)
        residual = -found.green_matsubara[0].imag / 4 - delta
        if abs(residual).max() < tolerance:
            return found
        given, residuals = [*given[-1:], delta], [*residuals[-1:], residual]
        delta = delta + residual
        if len(given) == 2:  # Aitken's step, where the loop crawls towards its end
            step = given[1] - given[0]
            ratio = 1 + step @ (residuals[1] - residuals[0]) / (step @ step)
            if 0 < ratio < 0.9:
                delta = np.maximum(delta + residual * ratio / (1 - ratio), delta / 2)
                given, residuals = [], []
    raise RuntimeError("the exact loop has not converged")


def exact_doped_bethe(U, temperature, mu, tolerance=2e-5):
    """Likewise, with levels that no symmetry relates."""
    count = int(np.clip(1 / temperature, 10, 30))
    z = 1j * np.pi * temperature * (2 * np.arange(count) + 1)

    def misfit(x, wanted):
        return (1 / np.subtract.outer(z, x[:5]) @ x[5:] ** 2 - wanted).view(float)

    x, free = np.array([-1, -0.3, 0, 0.3, 1, *[0.22] * 5]), z + (mu - U / 2) / 2
    delta = (free - np.sqrt(free - 1) * np.sqrt(free + 1)) / 2
    for _ in range(200):
        x = least_squares(misfit, x, args=(delta,), gtol=1e-14, max_nfev=100).x
        found = exact_impurity(x[:5], x[5:], U, -mu, temperature, matsubara=count)
        residual = found.green_matsubara[0] / 4 - delta
        if abs(residual).max() < tolerance:
            return found
        # With an attraction, whole steps would alternate as the sites of a charge density wave do.
        delta = delta + residual * (1 if U > 0 else 0.4)
    raise RuntimeError("the exact loop has not converged")
