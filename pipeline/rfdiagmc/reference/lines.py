"""The lines of a diagram in real time, and their way between momenta and real space."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import fft
from scipy.special import log_expit

from rfdiagmc.model.brillouin import Momentum
from rfdiagmc.model.filling import Free
from rfdiagmc.numerics.jackknife import Array


class Lines(Protocol):
    @property
    def free(self) -> Free: ...

    def in_stretches(self, room: int) -> Iterator[tuple[Array, Array]]:
        """∫ dω A (1 − f) e^{−iωt} and ∫ dω A f e^{−iωt} as [time, band, site].

        They come for a few times at once, with about `room` values each.
        """


@dataclass(frozen=True, eq=False)
class BareLines:
    """At complex times the second is taken at t*, so that its conjugate runs backwards in t."""

    free: Free
    times: Array

    def in_stretches(self, room: int) -> Iterator[tuple[Array, Array]]:
        energies, which = distinct_energies(self.free)
        logarithms = [log_expit(sign * energies / self.free.temperature) for sign in (1, -1)]
        for part in stretches(len(self.times), room // which.size):
            time = self.times[part, None]
            particle, hole = (
                np.exp(logarithm - 1j * t * energies).take(which, axis=1)
                for logarithm, t in zip(logarithms, (time, time.conj()), strict=True)
            )
            yield particle, hole


def distinct_energies(free: Free) -> tuple[Array, Array]:
    """And which of them each [band, site] has."""
    energies, which = np.unique(np.round(free.energies.T, 12), return_inverse=True)
    return energies, which.reshape(free.energies.T.shape)


def stretches(count: int, length: int) -> list[slice]:
    return [slice(first, first + max(length, 1)) for first in range(0, count, max(length, 1))]


def in_real_space(values: Array, size: tuple[int, ...]) -> Array:
    on_lattice = values.reshape(*values.shape[:-1], *size)
    return fft.ifftn(on_lattice, axes=range(-len(size), 0)).reshape(values.shape)


def by_momentum(values: Array, size: tuple[int, ...]) -> Array:
    on_lattice = values.reshape(*values.shape[:-1], *size)
    return fft.fftn(on_lattice, axes=range(-len(size), 0)).reshape(values.shape)


def plane_waves(size: tuple[int, ...], k: Sequence[Momentum]) -> Array:
    """e^{−ik·r} as [site, k], with r the shortest of its images, so that k may be any."""
    waves = np.ones((1, len(k)), complex)
    for length, component in zip(size, np.transpose(k), strict=True):
        r = np.fft.fftfreq(length, 1 / length)[:, None]
        along = np.exp(-1j * np.pi * r * component)
        along = np.where(2 * abs(r) == length, along.real, along)
        waves = (waves[:, None] * along).reshape(-1, len(k))
    return waves
