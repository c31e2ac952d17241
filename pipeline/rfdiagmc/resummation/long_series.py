"""The sum of a series of some ten orders, from the table of its Padé approximants.

An approximant is a weighted mean of the last partial sums S_n,

    Σ_j q_j S_{n−j} / Σ_j q_j,

whose q make the last terms obey Σ_j q_j c_{n−j} = 0. That is exact for a ratio of polynomials, and
so reaches past the radius of convergence. Alone, each point's q are easily thrown by noise, or by a
term that happens to vanish, and give a spurious pole. For a function, the poles move slowly with
time, so the q are fitted by least squares over the neighbouring times. What poles remain stand far
from the median of the table, and get no weight in its mean.

The error of the sum is judged from the scatter of the table, and from what the last orders changed.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.resummation.calibration import LongSeries

_OFF_DIAGONAL = 3  # the most by which the degrees of numerator and denominator differ
_RIDGE = 1e-12
_TINY = 1e-300


class Sum(NamedTuple):
    value: Array  # [resample, point]
    truncation: Array  # [point]


def summed_number(terms: Array, stride: int, calibration: LongSeries) -> Sum:
    """Of terms [order, resample, point], of which only one in `stride` is not zero."""
    value, truncation = _summed(terms[::stride], 2 // stride, [None], calibration)
    return Sum(value, calibration.number * truncation)


def summed_function(terms: Array, times: Array, stride: int, calibration: LongSeries) -> Sum:
    """Likewise, at these times in units of 1/E."""
    weights = [np.exp(-(((times[:, None] - times) / x) ** 2) / 2) for x in calibration.shared_times]
    value, truncation = _summed(terms[::stride], 2 // stride, weights, calibration)
    # An error that passes through zero at one time does not do so in the truth.
    mean = weights[1] / weights[1].sum(axis=1, keepdims=True)
    return Sum(value, np.exp(mean @ np.log(mean @ truncation**2 + _TINY) / 2))


def _summed(
    terms: Array, two_orders: int, weights: Sequence[Array | None], calibration: LongSeries
) -> Sum:
    value, scatter = _consensus(terms, weights)
    shorter = [len(terms) - x * two_orders for x in (1, 2)]
    before, earlier = (_consensus(terms[:n, :1], weights)[0][0] if n > 0 else 0 for n in shorter)
    last = abs(value[0] - before)
    if two_orders > 1 and len(terms) > 3:  # two orders may cancel by accident
        last = np.maximum(last, abs(value[0] - _consensus(terms[:-1, :1], weights)[0][0]))
    # Where the sums still settle, the next change will be smaller than the last.
    settling = np.linalg.norm(last) / (np.linalg.norm(before - earlier) + _TINY)
    drift = last * np.clip(settling, 0.1, 1) ** 0.5
    return Sum(value, np.hypot(calibration.spread * scatter, calibration.drift * drift))


def _consensus(terms: Array, weights: Sequence[Array | None]) -> tuple[Array, Array]:
    """The table's mean without its outliers, and its scatter. All resamples share the weights."""
    table = np.array([x for each in weights for x in _approximants(terms, each)])
    central = table[:, 0]
    middle = np.median(central.real, axis=0) + 1j * np.median(central.imag, axis=0)
    distance = abs(central - middle)
    usual = np.quantile(distance, 0.6, axis=0) + 1e-14 * abs(middle) + _TINY
    # One that a resample throws far is near a pole, even if it looks sound itself.
    noise = abs(table - table[:, :1]).max(axis=1)
    off = np.minimum(np.hypot(distance, noise) / (2 * (usual + np.median(noise, axis=0))), 1e30)
    shares = 1 / (1 + off**4)
    mean = (shares[:, None] * table).sum(axis=0) / shares.sum(axis=0)
    return mean if np.iscomplexobj(terms) else mean.real, usual


def _approximants(terms: Array, weights: Array | None) -> Iterator[Array]:
    top = len(terms) - 1
    sums, padded = np.cumsum(terms, axis=0), np.concatenate([terms, np.zeros_like(terms)])
    if top < 3:
        yield sums[-1]
    for n in (top, top - 1)[: 1 + (top > 5)]:
        for poles in (x for x in range(1, max(n, 2)) if abs(n - 2 * x) <= _OFF_DIAGONAL and n):
            # Negative orders wrap around to the zeros.
            rows = padded[np.subtract.outer(np.arange(n - poles + 1, n + 1), np.arange(poles + 1))]
            gram = np.einsum("rjsp,rksp->spjk", rows.conj(), rows)
            if weights is not None:
                gram = (weights @ gram.reshape(*gram.shape[:2], -1)).reshape(gram.shape)
            ridge = _RIDGE * np.einsum("spjj->sp", gram).real + _TINY
            matrix = gram[..., 1:, 1:] + ridge[..., None, None] * np.eye(poles)
            q = np.moveaxis(np.linalg.solve(matrix, -gram[..., 1:, :1])[..., 0], -1, 0)
            changes = (q * (sums[n - poles : n][::-1] - sums[n])).sum(axis=0)
            denominator = 1 + q.sum(axis=0)
            yield sums[n] + changes / np.where(denominator == 0, 1e-16, denominator)
