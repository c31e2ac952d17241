"""G⁻¹(k, ω), which is smooth where G is not, on steps so short that it is straight."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rfdiagmc.model.model import Model, padded, part_of
from rfdiagmc.numerics.cells import Ruler
from rfdiagmc.numerics.jackknife import Array, central
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.properties.dyson import dressed_bands
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.resummed import Resummer
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import Frequencies

_STEPS_IN_ENERGY, _STEPS_IN_WIDTH, _MOST_STEPS = 96, 3, 4096
_ABOVE_AXIS = 1e-10  # of the energy: what stands for i0, well above round-off
_AT_ONCE = 1 << 18  # matrix elements
_FAR = 24  # steps from a pole, where it is straight


class Stretch(NamedTuple):
    """Its last node is the first of the next."""

    start: int
    inverse: Array  # [k, node, state, state]; the result's orbitals are the first states
    states: Array  # [k, orbital of h, state]


def ruler_for(problem: Problem, frequencies: Frequencies) -> Ruler:
    model, energy = problem.model, problem.local.energy
    reach = float(abs(problem.local.free.rounded.energies).max()) + energy
    # A finite system's Σ is a set of poles, and only its smoothing bounds the detail.
    step = frequencies.width / _STEPS_IN_WIDTH if model.is_finite else energy / _STEPS_IN_ENERGY
    return Ruler(max(step, reach / _MOST_STEPS), reach)


def static_bands(problem: Problem, k: Array) -> Array:
    shift = central(problem.local.shifts.level.value).transpose(*MATRIX).values
    return dressed_bands(problem, k, shift)


def inverse_green(resummer: Resummer, block: Selection, nodes: Array) -> Iterator[Stretch]:
    problem, model = resummer.problem, resummer.problem.model
    bands, unit = static_bands(problem, np.array(block.k)), np.eye(model.orbitals)
    others = _Others(model, bands, ruler_for(problem, block.frequency)) if model.subspace else None
    levels = part_of(bands, model.columns)[:, None]
    count = int(np.clip(_AT_ONCE // levels.size, 16, 512))
    if model.is_finite:
        count = min(count, max(1, resummer.lengths(block)["frequency"] - 1))
    for start in range(0, len(nodes) - 1, count):
        z = nodes[start : start + count + 1] + 1j * block.frequency.eta
        at = replace(block, frequency=block.frequency.at(z))
        sigma = resummer.resummed(at).mean(at.frequency).transpose("k", "frequency", *MATRIX).values
        z = z + 1j * _ABOVE_AXIS * problem.local.energy
        inverse = z[:, None, None] * unit - levels - sigma
        if others is None:
            yield Stretch(start, inverse, unit[None])
            continue
        for first in range(0, len(z) - 1, _FAR):
            some = slice(first, first + _FAR + 1)
            yield Stretch(start + first, *others.joined(inverse[:, some], z[some]))


class _Others:
    """The levels outside a subspace. Each is a pole of its G⁻¹, so the near ones stay as states."""

    def __init__(self, model: Model, bands: Array, ruler: Ruler) -> None:
        others = np.setdiff1d(range(model.bands), model.subspace)
        self._levels, vectors = np.linalg.eigh(part_of(bands, others))
        self._couplings = part_of(bands, model.subspace, others) @ vectors
        self._states, self._ruler = np.eye(model.bands)[:, others] @ vectors, ruler
        self._own = np.tile(np.eye(model.bands)[:, model.columns], (len(bands), 1, 1))

    def joined(self, inverse: Array, z: Array) -> tuple[Array, Array]:
        size, places = inverse.shape[-1], self._ruler.position(self._levels)
        low, high = self._ruler.position(z.real[[0, -1]])
        distances = np.maximum(low - places, places - high)
        near, far = np.split(distances.argsort(), [(distances < _FAR).sum(axis=1).max()], axis=1)

        def of(values: Array, chosen: Array) -> Array:
            return np.take_along_axis(values, chosen[:, None], axis=-1)

        gaps, folded = z[:, None] - self._levels[:, None], of(self._couplings, far)[:, None]
        inverse = inverse - folded / of(gaps, far)[:, :, None] @ folded.conj().swapaxes(-1, -2)
        whole = padded(inverse, range(size), size + near.shape[1])
        kept, diagonal = of(self._couplings, near)[:, None], np.arange(size, whole.shape[-1])
        whole[..., :size, size:], whole[..., size:, :size] = -kept, -kept.conj().swapaxes(-1, -2)
        whole[..., diagonal, diagonal] = of(gaps, near)
        return whole, np.concatenate([self._own, of(self._states, near)], axis=-1)
