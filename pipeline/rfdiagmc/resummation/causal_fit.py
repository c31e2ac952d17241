"""The positive spectrum that has the known early times, and stays near a reference.

A series knows Σ(t) up to some time and no further. The later times are not free, though:
Σ(t) = ∫ dω ρ(ω) e^{−iωt} with ρ ≥ 0. So write

    ρ(ω) = ρ_ref(ω) · exp f(ω),      f = Σ_m c_m φ_m(ω),

with smooth modes φ_m, scaled so that each c_m has a standard normal prior. The data y have errors
that are smooth in time, with the covariance L Lᵀ. Gauss–Newton steps find the c of least

    |c|² + |L⁻¹ (y − y(c))|².

Near it, let the whitened Jacobian have the singular values s. Its right singular vectors are then
independent, each with the variance 1/(1 + s²). Of that, s²/(1 + s²)² comes from the errors of the
data, and 1/(1 + s²)² from what the data do not see. All of it is relative to ρ, so a small
scattering rate has a small uncertainty.

A matrix is ρ_ab = √(ρ_aa ρ_bb) C_ab. Each diagonal element is fitted as above, and then the
correlations, as C = exp(log C_ref + F) scaled to a unit diagonal, which is positive for any F.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve, cholesky, solve_triangular

from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.matrices import hermitian_function

_MOST_STEPS, _CORRELATION_STEPS = 40, 6
_SETTLED = 1e-6  # the fall of the cost, in χ², that is not worth another step
_LARGEST_STEP = 1.5  # of f, at any frequency
_PRIOR_WEIGHT = 4.0  # how many seen directions the prior's own amplitude counts for
_LEAST_EIGENVALUE = 0.02  # of C_ref, whose logarithm must exist


class Data(NamedTuple):
    values: Array  # [row, column, resample, time]
    covariances: Callable[[int, int], Array]  # ⟨δy δy*⟩ of an element, as [source, time, time]

    def with_number(self, value: Array, errors: Sequence[float]) -> "Data":
        """With one more real datum, by resample, whose errors by source are independent."""

        def covariances(a: int, b: int) -> Array:
            each = zip(self.covariances(a, b), errors, strict=True)
            return np.array([block_diag(matrix, 2 * error**2) for matrix, error in each])

        return Data(np.concatenate([self.values, value[None, None, :, None]], axis=-1), covariances)

    def with_values(self, values: Array, covariances: Array) -> "Data":
        """With more data [resample, datum] of one orbital, whose errors are their own."""

        def both(a: int, b: int) -> Array:
            each = zip(self.covariances(a, b), covariances, strict=True)
            return np.array([block_diag(*pair) for pair in each])

        return Data(np.concatenate([self.values, values[None, None]], axis=-1), both)


class Posterior(NamedTuple):
    """Of one element: δρ = scale · Σ_m x_m (φ·directions)_m, with independent x_m."""

    scale: Array  # [bin]
    directions: Array  # [mode, m]
    variances: Array  # [source, m]; the last source is what the data do not see
    noise: Array  # [resample, m], by which each resample moves x


class Fitted(NamedTuple):
    weights: Array  # [bin, row, column]
    posteriors: dict[tuple[int, int], Posterior]  # on and above the diagonal

    def scaled(self, factor: float) -> "Fitted":
        posteriors = {
            pair: x._replace(scale=factor * x.scale) for pair, x in self.posteriors.items()
        }
        return Fitted(factor * self.weights, posteriors)


def causal_fit(
    reference: Array, modes: Array, kernel: Array, data: Data, amplitude: float
) -> Fitted:
    """`reference` is [bin, row, column], `modes` [bin, mode], and `kernel` [bin, time].

    The prior of f is `amplitude` times the modes.
    """
    design, count = _stacked(kernel).T, reference.shape[-1]
    diagonal, posteriors = np.empty((len(reference), count)), {}
    for a in range(count):
        element = _Element(design, modes, amplitude, data, a, a)
        diagonal[:, a], posteriors[a, a] = element.positive(reference[:, a, a].real)
    if count == 1:
        return Fitted(diagonal[..., None], posteriors)

    scales, unit = np.sqrt(diagonal)[:, :, None] * np.sqrt(diagonal)[:, None], np.eye(count)
    elements = {
        (a, b): _Element(design, modes, amplitude / 2, data, a, b)
        for a, b in combinations(range(count), 2)
    }
    correlation = (1 - _LEAST_EIGENVALUE) * _unit_diagonal(reference) + _LEAST_EIGENVALUE * unit
    logarithm = hermitian_function(np.log, correlation)
    linear = {(a, b): x.linearised(scales[:, a, b]) for (a, b), x in elements.items()}
    c = {pair: np.zeros(modes.shape[1], complex) for pair in elements}
    # C changes no faster than F, so steps that take it to change as fast never overshoot.
    for _ in range(_CORRELATION_STEPS):
        exponent = logarithm.astype(complex)
        for (a, b), element in elements.items():
            misfit = element.misfit(scales[:, a, b] * correlation[:, a, b])
            c[a, b] = linear[a, b].best(misfit, c[a, b])
            change = element.amplitude * (modes @ c[a, b])
            exponent[:, a, b] += change
            exponent[:, b, a] += change.conj()
        exponent -= np.linalg.norm(exponent, axis=(1, 2), keepdims=True) / 2 * unit
        correlation = _unit_diagonal(hermitian_function(np.exp, exponent))
    weights = scales * correlation
    for (a, b), element in elements.items():
        misfit = element.misfit(weights[:, a, b])
        posteriors[a, b] = element.posterior(scales[:, a, b], linear[a, b], c[a, b], misfit)
    return Fitted(weights, posteriors)


class _Linearised:
    def __init__(self, jacobian: Array) -> None:
        self.jacobian, self.curvature = jacobian, jacobian.T @ jacobian
        self._factor = cho_factor(self.curvature + np.eye(len(self.curvature)), check_finite=False)

    def best(self, misfit: Array, c: Array) -> Array:
        return c + cho_solve(self._factor, self.jacobian.T @ misfit - c, check_finite=False)


class _Element:
    """Its data, whitened. Off the diagonal they are complex: a part each for Re ρ and Im ρ."""

    def __init__(
        self, design: Array, modes: Array, amplitude: float, data: Data, a: int, b: int
    ) -> None:
        self._modes, self.amplitude = modes, amplitude
        both = (
            (data.covariances(a, b) + data.covariances(b, a)) / 8
            if a != b
            else data.covariances(a, a) / 2
        )
        self._covariances = np.block([[both.real, -both.imag], [both.imag, both.real]])
        self._lower = cholesky(self._covariances.sum(axis=0), lower=True, check_finite=False)
        forward, backward = data.values[a, b], data.values[b, a]
        values: Array = _stacked(forward + backward) / 2
        values = values if a == b else values + 1j * _stacked((forward - backward) / 2j)
        self._design, self._values = self._whitened(design), self._whitened(values.T).T

    def misfit(self, weights: Array) -> Array:
        return self._values[0] - self._design @ weights

    def linearised(self, scale: Array) -> _Linearised:
        return _Linearised(self._design * (self.amplitude * scale) @ self._modes)

    def positive(self, reference: Array) -> tuple[Array, Posterior]:
        def tried(c: Array) -> tuple[float, Array, Array]:
            weights = reference * np.exp(self.amplitude * (self._modes @ c))
            misfit = self.misfit(weights)
            return float(c @ c + misfit @ misfit), weights, misfit

        c = np.zeros(self._modes.shape[1])
        cost, weights, misfit = tried(c)
        for _ in range(_MOST_STEPS):
            linear = self.linearised(weights)
            step = linear.best(misfit, c) - c
            if step @ (linear.jacobian.T @ misfit - c) < _SETTLED * max(cost, 1):
                break
            step /= max(1, self.amplitude * abs(self._modes @ step).max() / _LARGEST_STEP)
            while (found := tried(c + step))[0] > cost:
                step /= 2
            c, (cost, weights, misfit) = c + step, found
        return weights, self.posterior(weights, linear, c, misfit)

    def posterior(self, scale: Array, linear: _Linearised, c: Array, misfit: Array) -> Posterior:
        squares, directions = np.linalg.eigh(linear.curvature)
        squares, parts = squares.clip(min=0), 1 + np.iscomplexobj(c)
        gain = linear.jacobian @ directions / (1 + squares)
        plain = solve_triangular(self._lower, gain, trans="T", lower=True, check_finite=False)
        of_data = (self._covariances @ plain * plain).sum(axis=1).clip(min=0)
        # The directions that the data see tell how large f is, and the misfit how large the errors
        # are. The errors are meant to be cautious, so only the first may turn out smaller.
        seen = squares / (1 + squares)
        surprise = (_PRIOR_WEIGHT + np.vdot(c, c).real) / (_PRIOR_WEIGHT + parts * seen @ seen)
        strain = np.vdot(misfit, misfit).real / (1 + parts * (len(misfit) - seen.sum()))
        variances = np.vstack([of_data * max(1, strain), surprise / (1 + squares) ** 2])
        noise = (self._values - self._values[0]) @ gain
        return Posterior(self.amplitude * scale, directions, parts * variances, noise)

    def _whitened(self, values: Array) -> Array:
        return solve_triangular(self._lower, values, lower=True, check_finite=False)


def _stacked(values: Array) -> Array:
    return np.concatenate([values.real, values.imag], axis=-1)


def _unit_diagonal(matrices: Array) -> Array:
    roots = np.sqrt(np.einsum("...aa->...a", matrices).real)
    return matrices / roots[..., None] / roots[..., None, :]
