"""The second order without noise, as a product of propagators in real space and real time.

    Σ₂(r, t) = U² [G>(r, t)² G<(r, t)* + G<(r, t)² G>(r, t)*]

It needs no energy grid and reaches lattices and times that the sampled orders do not.
"""

from collections.abc import Sequence
from math import prod

import numpy as np
import xarray as xr
from scipy import fft

from rfdiagmc.model.brillouin import Momentum
from rfdiagmc.model.filling import Free
from rfdiagmc.model.model import Model
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.matrices import MATRIX

_AT_ONCE = 1 << 16  # sites × times × orbitals⁴


def second_order(model: Model, free: Free, k: Sequence[Momentum], times: Array) -> xr.DataArray:
    """Σ₂(k, t) at U = 1."""
    orbitals, sites = model.interacting, prod(free.size)
    vectors = free.vectors[:, :, orbitals]
    projectors = np.einsum("kna,knb->nabk", vectors, vectors.conj())
    energies, which = np.unique(np.round(free.energies.T, 12), return_inverse=True)
    which, holes = which.reshape(-1, sites), free.occupation.T
    waves = plane_waves(free.size, k)
    inner = np.empty((len(orbitals), len(orbitals), len(times), len(k)), complex)
    count = max(1, _AT_ONCE // (sites * len(orbitals) ** 4))
    for start in range(0, len(times), count):
        phases = np.exp(-1j * times[start : start + count, None] * energies).take(which, axis=1)
        particle, hole = (
            in_real_space(np.einsum("nabk,tnk->abtk", projectors, phases * weight), free.size)
            for weight in (1 - holes, holes)
        )
        product = _sunset(model, orbitals, particle, hole) + _sunset(
            model, orbitals, hole, particle
        )
        inner[:, :, start : start + count] = product @ waves
    sigma = np.zeros((model.orbitals, model.orbitals, *inner.shape[2:]), complex)
    sigma[np.ix_(orbitals, orbitals)] = inner
    return xr.DataArray(sigma, dims=(*MATRIX, "time", "k"))


def in_real_space(values: Array, size: tuple[int, ...]) -> Array:
    on_lattice = values.reshape(*values.shape[:-1], *size)
    return fft.ifftn(on_lattice, axes=range(-len(size), 0)).reshape(values.shape)


def _sunset(model: Model, orbitals: list[int], forward: Array, backward: Array) -> Array:
    if model.is_hubbard:
        return forward * forward * backward.conj()
    tensor = model.tensor[np.ix_(*[orbitals] * 4)]
    closing = (model.spins * tensor - tensor.transpose(0, 1, 3, 2)).conj()
    left = np.tensordot(tensor, forward, (2, 0))  # a b d c′
    left = np.einsum("abdx...,dy...->abxy...", left, forward)
    right = np.tensordot(closing, backward.conj(), (1, 1))  # a′ c′ d′ b
    return np.einsum("abxy...,zxyb...->az...", left, right)


def plane_waves(size: tuple[int, ...], k: Sequence[Momentum]) -> Array:
    """e^{−ik·r} as [site, k], with r the shortest of its images, so that k may be any."""
    waves = np.ones((1, len(k)), complex)
    for length, component in zip(size, np.transpose(k), strict=True):
        r = np.fft.fftfreq(length, 1 / length)[:, None]
        along = np.exp(-1j * np.pi * r * component)
        along = np.where(2 * abs(r) == length, along.real, along)
        waves = (waves[:, None] * along).reshape(-1, len(k))
    return waves
