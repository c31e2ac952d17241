"""The free lines P(r, τ) = ⟨c_r(τ) c†_0⟩ of one band, on a periodic box that holds all of them.

A large lattice is replaced by the smallest box on which the lines have died out before they wrap
around. So neither time nor memory grows with its size. Sites that a symmetry maps onto each other
form a *star*, and share their row in every table.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, prod, sqrt

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft, sparse

from rfdiagmc import limits
from rfdiagmc.errors import InputError
from rfdiagmc.model.bands import inverted, resampled_band
from rfdiagmc.model.model import Model
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.memo import Memo
from rfdiagmc.reference.expansion import Expansion

_FAINT = 5e-4  # a line at half the box; the error of the box goes as its square
_STEPS_IN_ONE, _FEWEST_STEPS = 3, 64  # of τ: in 1/width, and in all
_KEPT_BYTES, _WAVES_AT_ONCE = 1 << 25, 1 << 20


@dataclass(frozen=True)
class Layout:
    """All that decides where a number stands in a store. It follows from the model alone."""

    shape: tuple[int, ...]
    maps: tuple[tuple[tuple[int, ...], ...], ...]  # the symmetries, as matrices on r
    steps: int  # of τ
    stars: int
    parts: int  # two if the lines are complex, as they are without inversion

    @classmethod
    def of(cls, expansion: Expansion) -> "Layout":
        model, band = expansion.model, _band(expansion.model)
        shape = _holding(band, model)
        steps = max(_FEWEST_STEPS, 2 * ceil(_STEPS_IN_ONE * width(model) / model.temperature / 2))
        lengths, matrices = np.array(shape), (np.transpose(x.matrix) for x in expansion.symmetries)
        maps = [x for x in matrices if not (x * (lengths[:, None] != lengths)).any()]
        is_even = abs(band - inverted(band, band.ndim)).max() <= 1e-10 * abs(band).max()
        fits, parts = prod(shape) <= limits.BOX_SITES, 1 if is_even else 2
        stars = int(_stars(shape, maps).max()) + 1 if fits else 0
        if not fits or 48 * parts * stars * steps > limits.LINES_BYTES:
            raise InputError(
                f"series.matsubara_order needs lines across {'×'.join(map(str, shape))} sites at "
                f"{steps} times here, and the limit is {limits.BOX_SITES} sites and "
                f"{limits.LINES_BYTES >> 20} MB; raise model.temperature, or take a smaller lattice"
            )
        rows = tuple(tuple(map(tuple, x.tolist())) for x in maps)
        return cls(shape, rows, steps, stars, parts)


class Box:
    def __init__(self, model: Model, layout: Layout) -> None:
        self.layout, self.beta = layout, 1 / model.temperature
        matrices = resampled_band(_band(model)[..., None, None], layout.shape)
        self.energies: Array = matrices.real[..., 0, 0]
        self.tau = np.linspace(0, self.beta, layout.steps + 1)
        self.stars = _stars(layout.shape, list(map(np.array, layout.maps)))  # of each site
        self._kept = Memo[tuple[Array, Array]](_KEPT_BYTES, lambda x: x[0].nbytes + x[1].nbytes)

    @cached_property
    def vectors(self) -> Array:
        """[site, axis]: the shortest that reach each site."""
        shape = np.array(self.layout.shape)
        return (np.indices(self.layout.shape).reshape(len(shape), -1).T + shape // 2) % shape - (
            shape // 2
        )

    def lines(self, mu: float) -> Array:
        """[kind, star, τ]: P, and its derivative in a factor on the band.

        They are bent so that straight pieces between the times are right on average.
        """
        values, weights = self._kept.get(mu, lambda: self._at_few_times(mu))
        return values @ weights

    def waves(self, k: Array) -> Array:
        """[k, star]: the mean of e^{−ik·r} over each star, for momenta in units of π."""
        sizes, count = np.bincount(self.stars), len(self.stars)
        means = sparse.csr_array((1 / sizes[self.stars], (self.stars, np.arange(count))))
        is_edge, found = 2 * abs(self.vectors) == self.layout.shape, []
        for some in np.array_split(k, 1 + len(k) * self.vectors.size // _WAVES_AT_ONCE):
            waves = np.exp(-1j * np.pi * some[:, None] * self.vectors)
            found.append((means @ np.where(is_edge, waves.real, waves).prod(axis=-1).T).T)
        return np.concatenate(found)

    def _at_few_times(self, mu: float) -> tuple[Array, Array]:
        """At Chebyshev's, with the weights that take them to all."""
        levels, beta = self.energies - mu, self.beta
        nodes = chebyshev.chebpts1(
            12 + ceil(sqrt(30 * beta * (np.ptp(levels) + abs(levels).min())))
        )
        logarithm = np.logaddexp(0, -beta * levels)
        filled, first = np.exp(-beta * levels - logarithm), np.unique(self.stars, True)[1]
        values = []
        for tau in beta * (nodes + 1) / 2:
            line = np.exp(-levels * tau - logarithm)
            both = line, line * self.energies * (beta * filled - tau)
            values.append([fft.ifftn(x).ravel()[first] for x in both])
        series = np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
        bend = chebyshev.chebder(series, 2) * (2 / self.layout.steps) ** 2 / 12
        x = 2 * self.tau / beta - 1
        stacked = np.moveaxis(np.array(values), 0, -1)
        return (
            np.ascontiguousarray(stacked if self.layout.parts > 1 else stacked.real),
            chebyshev.chebval(x, series) - chebyshev.chebval(x, bend),
        )


def width(model: Model) -> float:
    """A bound on the energy of a line, wherever a series may start."""
    band = _band(model)
    return float(max(np.ptp(band), abs(band - model.mu).max()) + np.pi * model.temperature)


def _band(model: Model) -> Array:
    return model.hamiltonian[..., 0, 0].real


def _holding(band: Array, model: Model) -> tuple[int, ...]:
    """The shape that holds the lines at any filling."""
    largest = np.zeros(band.shape)
    for mu in (model.mu, *np.quantile(band, [0.2, 0.5, 0.8])):
        x = (band - mu) / model.temperature
        for share in (0, 0.5):
            line = fft.ifftn(np.exp(-share * x - np.logaddexp(0, -x)))
            largest = np.maximum(largest, abs(line))
    largest, shape = np.maximum(largest, inverted(largest, band.ndim)), []
    for axis, length in enumerate(band.shape):
        along = np.moveaxis(largest, axis, 0).reshape(length, -1).max(axis=1)
        reach = np.flatnonzero(along[: length // 2 + 1] > _FAINT).max(initial=0)
        shape.append(min(length, max(6, 2 * int(reach) + 2)))
    return tuple(shape)


def _stars(shape: tuple[int, ...], maps: list[Array]) -> Array:
    """They are numbered in the order of their first sites, whose last axis runs fastest."""
    sites = np.indices(shape).reshape(len(shape), -1)
    least = np.arange(prod(shape))
    for matrix in maps:
        least = np.minimum(least, np.ravel_multi_index(tuple(matrix @ sites), shape, mode="wrap"))
    return np.unique(least, return_inverse=True)[1]
