"""The chemical potential for a wanted density."""

import numpy as np

from rfdiagmc.assembly.jackknife import Array
from rfdiagmc.assembly.series import Series

_ITERATIONS = 40


def chemical_potentials(series: Series, density: float) -> Array:
    """The μ (or μ̃) where each order's series gives the density, as [estimate, U, order, δμ].

    The diagrams depend on δμ − μ alone. So those that are stored also give the series at any
    other μ, whose counterterm δμ is moved by as much. It is NaN where Newton's method fails.
    """
    manifest, model = series.store.manifest, series.store.calculation.model
    delta_mu, step = np.array(manifest.delta_mu), 1e-5 * model.temperature

    def excess(counterterm: Array, order: int) -> Array:
        terms = series.density_terms(counterterm)[:, :, : order + 1].sum(axis=2)
        return np.trace(terms, axis1=-2, axis2=-1).real / model.orbitals - density

    solutions: list[Array] = []
    with np.errstate(all="ignore"):
        for order in range(1, manifest.density_order + 1):
            # The first order is linear, and its root is the start for the others.
            root = solutions[0] if solutions else delta_mu[None, None]
            for _ in range(_ITERATIONS):
                value = excess(root, order)
                change = value * step / (excess(root + step, order) - value)
                root = root - change
                if not (np.abs(change) > 1e-7 * step).any():
                    break
            solutions.append(np.where(np.abs(excess(root, order)) < 1e-10, root, np.nan))
    return model.mu + np.stack(solutions, axis=2) - delta_mu
