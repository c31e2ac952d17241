"""Where a sum of poles is evaluated: at Matsubara frequencies, on the real axis, or in time."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from rfdiagmc import limits
from rfdiagmc.arguments import real_number, real_values, whole_number
from rfdiagmc.assembly import real_time, unbroadened
from rfdiagmc.assembly.dense_grids import interpolated
from rfdiagmc.assembly.jackknife import Array
from rfdiagmc.assembly.real_time import Poles
from rfdiagmc.calculation import Calculation
from rfdiagmc.errors import InputError
from rfdiagmc.model.model import coarsening_for
from rfdiagmc.observables import Observable

_TILE = 1 << 17  # poles × frequencies that are worked on at once


@dataclass(frozen=True, eq=False)
class Frequencies:
    """Complex frequencies, or times. With no imaginary part and no window, z is ω + i0."""

    z: Array
    step: float  # of the energy grid
    axis: Literal["n", "omega", "time"] = "omega"
    coarsening: int = 1
    pole_order: int | None = None
    window: float | None = None

    def __len__(self) -> int:
        return len(self.z)

    def __getitem__(self, where: slice) -> "Frequencies":
        return replace(self, z=self.z[where])

    @property
    def key(self) -> tuple[object, ...]:
        return self.z.tobytes(), self.axis, self.coarsening, self.pole_order, self.window

    @property
    def eta(self) -> float:
        """On the real axis all frequencies share it."""
        return float(self.z[0].imag)

    @property
    def width(self) -> float:
        """Roughly, that of the sharpest feature that the smoothing leaves."""
        return max(self.eta, 1 / self.window if self.window else 0)

    @property
    def is_matsubara(self) -> bool:
        return self.axis == "n"

    @property
    def is_unbroadened(self) -> bool:
        return self.axis == "omega" and not self.width

    @property
    def resolution(self) -> float:
        return self.coarsening * self.step

    def at(self, z: Array) -> "Frequencies":
        return replace(self, z=np.asarray(z, complex), axis="omega")

    def evaluate(self, amplitudes: Array, first_pole: float) -> Array:
        """Σ_{p,j} amplitudes[…, p − 1, j]/(z − first_pole − j·step)^p, as […, z]."""
        rows = amplitudes.reshape(-1, *amplitudes.shape[-2:])
        if self.pole_order is not None:
            rows = rows * (np.arange(1, rows.shape[1] + 1) == self.pole_order)[:, None]
        if self.is_unbroadened:
            values = self._on_axis(rows, first_pole)
        else:
            used = np.flatnonzero(rows.any(axis=(0, 1)))
            rows, poles = rows.take(used, axis=2), Poles(first_pole, self.step, used)
            if self.axis == "time":
                values = _in_time(rows, poles, self.z.real)
            elif self.is_matsubara:
                values = _off_axis(rows, poles.energies, self.z)
            else:
                values = (self._windowed if self.window else self._broadened)(rows, poles)
        return values.reshape(*amplitudes.shape[:-2], -1)

    def _broadened(self, rows: Array, poles: Poles) -> Array:
        eta, energies = self.eta, poles.energies
        return interpolated(
            lambda omega: _off_axis(rows, energies, omega + 1j * eta), self.z.real, eta
        )

    def _windowed(self, rows: Array, poles: Poles) -> Array:
        assert self.window
        low, high = poles.energies[[0, -1]] if len(poles.places) else (0, 0)
        centre, radius = (high + low) / 2, (high - low) / 2
        end = min(real_time.REACH * self.window, 60 / self.eta if self.eta else np.inf)
        grid = real_time.TimeGrid.covering(end, radius + self.eta)
        if len(grid) > limits.FREQUENCIES:
            longest = self.window * limits.FREQUENCIES / len(grid)
            raise InputError(f"window must be below {0.9 * longest:.2g} for these energies")
        damping = real_time.window_function(grid.times, self.window) * np.exp(
            -self.eta * grid.times
        )
        signal = _in_time(rows, poles._replace(first=poles.first - centre), grid.times) * damping
        tiles = _tiles(len(self), len(grid))
        return np.hstack([signal @ grid.transform(self.z[x].real - centre) for x in tiles])

    def _on_axis(self, rows: Array, first_pole: float) -> Array:
        weights, offset = unbroadened.spectral_weights(rows, self.coarsening, self.step)
        grid = (first_pole + offset * self.step, self.resolution, weights.shape[1])
        tiles = _tiles(len(self), grid[2])
        kernels = (unbroadened.triangle_propagators(*grid, self.z[tile].real) for tile in tiles)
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


def _in_time(rows: Array, poles: Poles, time: Array) -> Array:
    tiles = _tiles(len(time), len(poles.places))
    return np.hstack([real_time.in_time(rows, poles, time[tile]) for tile in tiles])


def _tiles(count: int, poles: int) -> list[slice]:
    length = max(8, _TILE // max(poles, 1))
    return [slice(start, start + length) for start in range(0, count, length)]


def chosen_frequencies(
    calculation: Calculation,
    observable: Observable,
    *,
    matsubara: Any = None,
    omega: Any = None,
    time: Any = None,
    eta: Any = None,
    window: Any = None,
    resolution: Any = None,
    pole_order: Any = None,
) -> Frequencies:
    """The frequencies that a user's arguments ask for."""
    if sum(choice is not None for choice in (matsubara, omega, time)) != 1:
        raise InputError(
            "give either matsubara= (how many), or omega= with window= or eta=, or time="
        )
    if (omega is None) != (eta is None and window is None):
        raise InputError("omega= and one of window= and eta= go together; eta=0 is unbroadened")
    if resolution is not None and (eta != 0 or window is not None):
        raise InputError("resolution= goes with eta=0, and without a window")
    step = calculation.energy_step
    if matsubara is not None:
        n = np.arange(whole_number("matsubara", matsubara, 1, limits.FREQUENCIES))
        z = 1j * np.pi * calculation.model.temperature * (2 * n + observable.is_fermionic)
        chosen = Frequencies(z, step, "n")
    elif time is not None:
        chosen = Frequencies(real_values("time", time).astype(complex), step, "time")
        if not 0 <= chosen.z.real.min() <= chosen.z.real.max() <= limits.MAGNITUDE:
            raise InputError(f"time must be from 0 to {limits.MAGNITUDE:g}")
    else:
        chosen = _real_axis(step, omega, eta, window, resolution)
    if pole_order is not None:
        pole_order = whole_number("pole_order", pole_order, 1, limits.ORDER)
    return replace(chosen, pole_order=pole_order)


def _real_axis(step: float, omega: Any, eta: Any, window: Any, resolution: Any) -> Frequencies:
    if (eta := real_number("eta", 0 if eta is None else eta)) < 0:
        raise InputError(f"eta must be zero or positive, not {eta}")
    if window is not None and (window := real_number("window", window)) < 1 / limits.MAGNITUDE:
        raise InputError(f"window is a positive time (at least 1e-12), in 1/energy, not {window}")
    chosen = Frequencies(real_values("omega", omega) + 1j * eta, step, window=window)
    if resolution is None:
        return chosen
    return replace(chosen, coarsening=coarsening_for(real_number("resolution", resolution), step))
