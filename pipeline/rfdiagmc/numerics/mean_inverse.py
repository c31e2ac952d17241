"""The mean of 1/x along a straight line above the real axis, however near it passes to zero.

For matrices, (g + sΔ)⁻¹ = V (λ + s)⁻¹ V⁻¹ Δ⁻¹, where Δ⁻¹g = V λ V⁻¹. Each pole then gives a
logarithm. That is needed only near a pole; elsewhere Gauss's rule with two points will do.
"""

import numpy as np

from rfdiagmc.numerics.jackknife import Array

_GAUSS = (0.5 - 12**-0.5, 0.5 + 12**-0.5)
_NEAR = 0.07  # (Δ/g)²/√3, up to which Gauss's rule is good to 1e-4


def mean_inverse(first: Array, last: Array) -> Array:
    """Of numbers. A line that dips below zero is taken to pass above it, so its weight is kept."""
    change = last - first
    small = abs(change) < 1e-6 * abs(first)
    logarithm = _logarithm(last) - _logarithm(first)
    return np.where(small, 2 / (first + last + ~small), logarithm / np.where(small, 1, change))


def mean_matrix_inverse(first: Array, last: Array) -> tuple[Array, Array]:
    """Along the last two axes; and the centre of its trace's imaginary part, from 0 to 1."""
    change = last - first
    early, late = (inverted(first + x * change) for x in _GAUSS)
    mean, centre = (early + late) / 2, np.full(first.shape[:-2], 0.5)
    near = _squared_norm(early - late) * _squared_norm(change) > _NEAR**2 * first.shape[-1]
    if near.any():
        mean[near], centre[near] = _by_poles(first[near], change[near])
    return mean, centre


def inverted(matrices: Array) -> Array:
    with np.errstate(invalid="ignore"):  # NaN marks what is unfinished
        if matrices.shape[-1] == 1:
            return 1 / matrices
        if matrices.shape[-1] > 2:
            return np.linalg.inv(matrices)
        (a, b), (c, d) = np.moveaxis(matrices, (-2, -1), (0, 1))
        adjugate = np.stack([d, -b, -c, a], axis=-1).reshape(matrices.shape)
        return adjugate / (a * d - b * c)[..., None, None]


def _by_poles(first: Array, change: Array) -> tuple[Array, Array]:
    poles = inverted(change) @ first
    vectors = np.linalg.eig(poles)[1] if first.shape[-1] > 1 else np.ones_like(poles)
    # v†(g + sΔ)v = (λ + s) v†Δv lies above the axis, which decides the logarithm's branch.
    moved = change @ vectors
    start, slope = ((vectors.conj() * x).sum(axis=-2) for x in (first @ vectors, moved))
    means, left = slope * mean_inverse(start, start + slope), inverted(moved)
    residues = (vectors * left.swapaxes(-1, -2)).sum(axis=-2)
    weight, moment = ((residues * x).sum(axis=-1).imag for x in (means, 1 - start / slope * means))
    centre = np.divide(moment, weight, out=np.full_like(weight, 0.5), where=weight != 0)
    return vectors * means[..., None, :] @ left, centre


def _logarithm(x: Array) -> Array:
    """With its cut along the negative imaginary axis."""
    return np.log(x) + 2j * np.pi * ((x.real < 0) & np.signbit(x.imag))


def _squared_norm(matrices: Array) -> Array:
    return np.einsum("...ab,...ab->...", matrices, matrices.conj()).real
