"""The second order without noise, as a product of lines in real space and real time.

    Σ₂(r, t) = U² [G>(r, t)² G<(r, t)* + G<(r, t)² G>(r, t)*]

It needs no energy grid and reaches lattices and times that the sampled orders do not.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from rfdiagmc.model.brillouin import Momentum
from rfdiagmc.model.model import Model, padded
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.reference.lines import Lines, in_real_space, plane_waves, stretches

_AT_ONCE = 1 << 16  # values of each array, so that they stay in the cache


def second_order(model: Model, lines: Lines, k: Sequence[Momentum]) -> Array:
    """Σ₂ at U = 1, as [k, time, row, column]."""
    free, orbitals = lines.free, model.interacting
    vectors, count = free.vectors[:, :, orbitals], len(orbitals)
    projectors = np.einsum("kna,knb->kabn", vectors, vectors.conj()).reshape(
        -1, count**2, model.bands
    )

    def in_space(states: Array) -> Array:
        """As [element, time, site]."""
        if model.bands == 1:
            return in_real_space(states.swapaxes(0, 1), free.size)
        return in_real_space((projectors @ states.T.copy()).transpose(1, 2, 0).copy(), free.size)

    sunset, waves, pieces = _sunset(model), plane_waves(free.size, k), []
    for states in lines.in_stretches(_AT_ONCE * model.bands // count):
        particle, hole = map(in_space, states)
        pieces.append((sunset(particle, hole) + sunset(hole, particle)) @ waves)
    sigma = np.concatenate(pieces, axis=1).T.reshape(len(k), -1, count, count)
    return padded(sigma, orbitals, model.orbitals)


def nanoseconds_each(model: Model) -> int:
    """Roughly what the second order costs for each site and time."""
    count = len(model.interacting)
    terms = int(np.count_nonzero(model.tensor)) ** 2
    return int((120 + 4 * model.bands) * count**2 + min(3 * terms, 20 * count**5))


def _sunset(model: Model) -> Callable[[Array, Array], Array]:
    """Two forward lines and a backward one, between two vertices."""
    if model.is_hubbard:
        return lambda forward, backward: forward * forward * backward.conj()
    tensor = model.tensor[np.ix_(*[model.interacting] * 4)]
    closing = (model.spins * tensor - tensor.transpose(0, 1, 3, 2)).conj()
    if np.count_nonzero(tensor) * np.count_nonzero(closing) > 6 * len(tensor) ** 5:
        return partial(_dense_sunset, tensor, closing)
    return _SparseSunset(tensor, closing)


def _dense_sunset(tensor: Array, closing: Array, forward: Array, backward: Array) -> Array:
    lines = [x.reshape(len(tensor), len(tensor), -1) for x in (forward, backward.conj())]
    pieces = []
    for part in stretches(lines[0].shape[-1], 16 * _AT_ONCE // tensor.size):
        ahead, back = (x[..., part] for x in lines)
        left = np.einsum("abcd,cxp,dyp->abxyp", tensor, ahead, ahead, optimize=True)
        right = np.einsum("zwxy,bwp->zxybp", closing, back, optimize=True)
        pieces.append(np.einsum("abxyp,zxybp->azp", left, right, optimize=True))
    return np.concatenate(pieces, axis=-1).reshape(forward.shape)


class _SparseSunset:
    """Few elements of a shell's tensor are not zero, and they share their pairs of lines."""

    def __init__(self, tensor: Array, closing: Array) -> None:
        count, left, right = len(tensor), np.nonzero(tensor), np.nonzero(closing)
        element, back, *ahead = (
            np.add.outer(count * a, b).ravel() for a, b in zip(left, right, strict=True)
        )
        self._pairs, pair = np.unique(np.sort(ahead, axis=0), axis=1, return_inverse=True)
        (elements, self._backs), row = np.unique([element, back], axis=1, return_inverse=True)
        factors = np.outer(tensor[left], closing[right]).ravel()
        shapes = (len(elements), self._pairs.shape[1]), (count**2, len(elements))
        self._of_pairs = sparse.csr_array((factors, (row.ravel(), pair.ravel())), shapes[0])
        rows = np.arange(len(elements))
        self._of_rows = sparse.csr_array((np.ones(len(rows)), (elements, rows)), shapes[1])

    def __call__(self, forward: Array, backward: Array) -> Array:
        ahead, back = (x.reshape(len(x), -1) for x in (forward, backward.conj()))
        result = np.empty_like(ahead)
        for part in stretches(ahead.shape[1], _AT_ONCE // (1 + len(self._backs)) + 32):
            pairs = ahead[self._pairs[0], part] * ahead[self._pairs[1], part]
            rows = _times(self._of_pairs, pairs) * back[self._backs, part]
            result[:, part] = _times(self._of_rows, rows)
        return result.reshape(forward.shape)


def _times(matrix: sparse.csr_array, values: Array) -> Array:
    return (
        matrix @ values if np.iscomplexobj(matrix) else (matrix @ values.view(float)).view(complex)
    )
