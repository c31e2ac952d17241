"""DMFT on the half-filled Bethe lattice (D = 1) at iω_n, around an exactly diagonalised impurity.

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
