"""The sum of A(k, ω) over the zone of an infinite lattice, from a mesh.

A momentum stands for its pixel of the mesh, across which a line moves. So each line is spread over
the energy that its own band spans there. That leaves no saw-tooth, and keeps a flat band sharp.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from rfdiagmc.model.model import part_of
from rfdiagmc.model.zone import Zone
from rfdiagmc.numerics.cells import Cells
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.numerics.mean_inverse import mean_matrix_inverse
from rfdiagmc.numerics.smearing import NARROWEST, TAILS, Smearing
from rfdiagmc.properties.inverse_green import inverse_green, ruler_for, static_bands
from rfdiagmc.resummation.resummed import Resummer
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.interpolation import over_stars

_FLAT, _WHOLE_LINE = 0.01, 0.9  # a band's width in steps, and a weight within one step
_LEAST_CELL = 1e-3  # in steps
_AT_ONCE = 1 << 10  # momenta × bands²


class SmearedSum:
    """It covers the given cells, and a little around them."""

    def __init__(self, resummer: Resummer, selection: Selection, zone: Zone, cells: Cells) -> None:
        self._resummer, self._zone = resummer, zone
        self._ruler = ruler = ruler_for(resummer.problem, selection.frequency)
        widths, vectors = self._bands(selection.frequency.eta)
        margin = TAILS * max(2**0.5 * widths.max(), NARROWEST) + 1
        self._first = np.floor(ruler.position(cells.low.min()) - margin)
        steps = int(ruler.position(cells.high.max()) + margin - self._first) + 1
        self._nodes = ruler.frequency(self._first + np.arange(steps + 1))
        model = resummer.problem.model
        self._smearing = Smearing(steps, widths.max(), model.orbitals)
        count = max(1, _AT_ONCE // model.bands**2)
        for start in range(0, len(zone.nodes), count):
            some = slice(start, start + count)
            block = replace(selection, k=zone.nodes[some])
            self._add(block, zone.shares[some], widths[some], vectors[some])
        self._histogram = self._smearing.histogram()

    def over(self, cells: Cells) -> xr.DataArray:
        return self._read(self._histogram, cells)

    def blurring(self, cells: Cells) -> xr.DataArray:
        """What the smearing changes if it is done once more."""
        return self._read(self._smearing.histogram(2**0.5) - self._histogram, cells)

    def _read(self, histogram: Array, cells: Cells) -> xr.DataArray:
        lacking = (_LEAST_CELL * self._ruler.step - cells.widths).clip(min=0) / 2
        cells = Cells(cells.low - lacking, cells.high + lacking)
        places = Cells(*(self._ruler.position(x) - self._first for x in cells))
        means = self._smearing.within(histogram, places) / cells.widths[:, None, None]
        return over_stars(self._zone, xr.DataArray(means, dims=("frequency", *MATRIX)))

    def _bands(self, eta: float) -> tuple[Array, Array]:
        """The widths [k, band] in steps, and the states."""
        problem, k = self._resummer.problem, np.array(self._zone.nodes)
        levels, vectors = np.linalg.eigh(static_bands(problem, k))
        grid = self._zone.grid
        points = 2 * np.indices(grid).reshape(len(grid), -1).T / grid
        mesh = levels[self._zone.nearest(points.tolist())].reshape(*grid, -1)
        changes = [
            sum((np.roll(mesh, x, axis) - mesh) ** 2 for x in (1, -1)) / 2
            for axis in range(len(grid))
        ]
        at_nodes = tuple(np.rint(k * grid / 2).astype(int).T)
        variances = NARROWEST**2 * np.max(changes, axis=0)[at_nodes]
        # η does some of the smearing.
        return (variances - eta**2 / 2).clip(min=0) ** 0.5 / self._ruler.step, vectors

    def _add(self, block: Selection, shares: Array, widths: Array, vectors: Array) -> None:
        model = self._resummer.problem.model
        spread = vectors * widths[:, None] @ vectors.conj().swapaxes(1, 2)
        for start, inverse, states in inverse_green(self._resummer, block, self._nodes):
            green, centres = mean_matrix_inverse(inverse[:, :-1], inverse[:, 1:])
            steps = start + np.arange(green.shape[1])
            weights = (green.conj().swapaxes(-1, -2) - green) / (2j * np.pi)
            weights *= np.diff(self._nodes)[steps, None, None]
            total = np.linalg.trace(weights).real
            # That of the bands which hold the weight. One width for all elements keeps A positive.
            width = (
                np.einsum(
                    "kab,ksba->ks", states.conj().swapaxes(1, 2) @ spread @ states, weights
                ).real
                / total
            )
            width = width.clip(0, widths.max(axis=1, keepdims=True))
            width = np.where((width < _FLAT) & (total > _WHOLE_LINE), 0, width.clip(min=NARROWEST))
            weights = part_of(weights, range(model.orbitals)) * shares[:, None, None, None]
            weights = weights.real if model.orbitals == 1 else weights
            self._smearing.add(steps + centres.clip(0, 1), width, weights)
