"""Evaluates sums of poles that lie on a uniform grid of energies."""

from typing import NamedTuple

import numpy as np

from rfdiagmc import limits
from rfdiagmc.engines.closed_form.assembly import unbroadened
from rfdiagmc.engines.closed_form.assembly.dense_grids import interpolated
from rfdiagmc.errors import InputError
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.real_time import REACH, TimeGrid, window_function
from rfdiagmc.series.frequencies import Frequencies

_TILE = 1 << 17  # poles × frequencies that are worked on at once


class _Poles(NamedTuple):
    first: float
    step: float
    places: Array

    @property
    def energies(self) -> Array:
        return self.first + self.step * self.places


def evaluate(frequencies: Frequencies, step: float, amplitudes: Array, first_pole: float) -> Array:
    """Σ_{p,j} amplitudes[…, p − 1, j]/(z − first_pole − j·step)^p, as […, z]."""
    rows, z = amplitudes.reshape(-1, *amplitudes.shape[-2:]), frequencies.z
    if frequencies.pole_order is not None:
        rows = rows * (np.arange(1, rows.shape[1] + 1) == frequencies.pole_order)[:, None]
    if frequencies.is_unbroadened:
        values = _on_axis(rows, first_pole, step, frequencies)
    else:
        used = np.flatnonzero(rows.any(axis=(0, 1)))
        rows, poles = rows.take(used, axis=2), _Poles(first_pole, step, used)
        eta, energies = frequencies.eta, poles.energies
        if frequencies.axis == "time":
            values = _in_time(rows, poles, z.real)
        elif frequencies.is_matsubara:
            values = _off_axis(rows, energies, z)
        elif frequencies.window:
            values = _windowed(rows, poles, z.real, frequencies.window, eta)
        else:
            values = interpolated(lambda x: _off_axis(rows, energies, x + 1j * eta), z.real, eta)
    return values.reshape(*amplitudes.shape[:-2], -1)


def _windowed(rows: Array, poles: _Poles, omega: Array, window: float, eta: float) -> Array:
    low, high = poles.energies[[0, -1]] if len(poles.places) else (0, 0)
    centre, radius = (high + low) / 2, (high - low) / 2
    grid = TimeGrid.covering(min(REACH * window, 60 / eta if eta else np.inf), radius + eta)
    if len(grid) > limits.FREQUENCIES:
        longest = window * limits.FREQUENCIES / len(grid)
        raise InputError(f"window must be below {0.9 * longest:.2g} for these energies")
    damping = window_function(grid.times, window) * np.exp(-eta * grid.times)
    damped = _in_time(rows, poles._replace(first=poles.first - centre), grid.times) * damping
    tiles = _tiles(len(omega), len(grid))
    return np.hstack([damped @ grid.transform(omega[x] - centre) for x in tiles])


def _on_axis(rows: Array, first_pole: float, step: float, frequencies: Frequencies) -> Array:
    coarsening, omega = round(frequencies.resolution / step) or 1, frequencies.z.real
    weights, offset = unbroadened.spectral_weights(rows, coarsening, step)
    grid = (first_pole + offset * step, coarsening * step, weights.shape[1])
    tiles = _tiles(len(omega), grid[2])
    kernels = (unbroadened.triangle_propagators(*grid, omega[tile]) for tile in tiles)
    return np.hstack([(weights @ kernel.view(float)).view(complex) for kernel in kernels])


def _off_axis(rows: Array, poles: Array, z: Array) -> Array:
    values = np.empty((len(rows), len(z)), complex)
    for tile in _tiles(len(z), len(poles)):
        kernel = simple = np.reciprocal(z[tile] - poles[:, None])
        # Real amplitudes times complex kernels, as one real product.
        total = rows[:, 0] @ kernel.view(float)
        for power in range(1, rows.shape[1]):
            kernel = kernel * simple
            total += rows[:, power] @ kernel.view(float)
        values[:, tile] = total.view(complex)
    return values


def _in_time(rows: Array, poles: _Poles, times: Array) -> Array:
    """A pole A/(z − P)^p is A (−it)^{p−1}/(p−1)! e^{−iPt}."""
    pieces = []
    for tile in _tiles(len(times), len(poles.places)):
        time = times[tile]
        phases, total = _phases(poles, time).view(float), np.zeros((len(rows), len(time)), complex)
        for power in range(rows.shape[1], 0, -1):
            total = (rows[:, power - 1] @ phases).view(complex) + total * (-1j * time / power)
        pieces.append(total)
    return np.hstack(pieces)


def _phases(poles: _Poles, time: Array) -> Array:
    """e^{−iPt} as [pole, time], from two short tables, as exponentials are slow."""
    high, low = np.divmod(poles.places, 32)
    high, which = np.unique(high, return_inverse=True)
    coarse = np.exp(-1j * (poles.first + 32 * poles.step * high)[:, None] * time)
    return coarse[which] * np.exp(-1j * poles.step * np.arange(32)[:, None] * time)[low]


def _tiles(count: int, poles: int) -> list[slice]:
    length = max(8, _TILE // max(poles, 1))
    return [slice(start, start + length) for start in range(0, count, length)]
