"""The chemical potential for a wanted density."""

import numpy as np

from rfdiagmc.assembly.jackknife import Array
from rfdiagmc.assembly.series import Series

_ITERATIONS = 40


def chemical_potentials(series: Series, density: float) -> Array:
    """The μ (or μ̃) where each order's series gives the density, as [estimate, U, order, δμ].

    The diagrams depend on δμ − μ alone. So those that are stored also give the series at any
    other μ, whose counterterm δμ is moved by as much. It is NaN where the
    truncated series turns round before it gets there: a root beyond that is an artefact.
    """
    manifest, model = series.store.manifest, series.store.calculation.model
    delta_mu, step = np.array(manifest.scope.delta_mu), 1e-5 * model.temperature

    def excess(counterterm: Array, order: int) -> Array:
        terms = series.density_terms(counterterm)[:, :, : order + 1].sum(axis=2)
        return np.trace(terms, axis1=-2, axis2=-1).real / model.orbitals - density

    def newton_step(root: Array, order: int) -> Array:
        value = excess(root, order)
        return value * step / (excess(root + step, order) - value)

    solutions: list[Array] = []
    with np.errstate(all="ignore"):
        # The series is best where its first-order term, which is linear, vanishes.
        start = delta_mu[None, None]
        first, moved = (excess(x, 1) - excess(x, 0) for x in (start, start + step))
        centre = start - first * step / (moved - first)
        for order in range(1, manifest.scope.density_order + 1):
            root = centre
            for _ in range(_ITERATIONS):
                change = newton_step(root, order)
                root = root - change
                if not (np.abs(change) > 1e-7 * step).any():
                    break
            way = [excess(centre + x * (root - centre), order) for x in np.linspace(0, 1, 33)]
            rising = (np.diff(way, axis=0) * np.sign(root - centre) > -1e-14).all(axis=0)
            solutions.append(np.where(rising & (np.abs(way[-1]) < 1e-10), root, np.nan))
    return model.mu + np.stack(solutions, axis=2) - delta_mu
