"""Where a sum of poles is evaluated: at Matsubara frequencies, at ω + iη, or at ω + i0."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rfdiagmc import limits
from rfdiagmc.arguments import real_number, real_values, whole_number
from rfdiagmc.assembly import unbroadened
from rfdiagmc.assembly.jackknife import Array
from rfdiagmc.calculation import Calculation
from rfdiagmc.errors import InputError
from rfdiagmc.model.model import coarsening_for
from rfdiagmc.observables import Observable

_TILE = 1 << 17  # poles × frequencies that are worked on at once


@dataclass(frozen=True, eq=False)
class Frequencies:
    """Complex frequencies; those with no imaginary part stand for ω + i0."""

    z: Array
    step: float  # of the energy grid
    is_matsubara: bool = False
    coarsening: int = 1
    pole_order: int | None = None

    def __len__(self) -> int:
        return len(self.z)

    def __getitem__(self, where: slice) -> "Frequencies":
        return replace(self, z=self.z[where])

    @property
    def eta(self) -> float:
        return float(self.z[0].imag)

    @property
    def is_unbroadened(self) -> bool:
        return not self.z.imag.all()

    @property
    def resolution(self) -> float:
        return self.coarsening * self.step

    def at(self, z: Array) -> "Frequencies":
        return replace(self, z=np.asarray(z, complex), is_matsubara=False)

    def evaluate(self, amplitudes: Array, first_pole: float) -> Array:
        """Σ_{p,j} amplitudes[…, p − 1, j]/(z − first_pole − j·step)^p, as […, z]."""
        rows = amplitudes.reshape(-1, *amplitudes.shape[-2:])
        if self.pole_order is not None:
            rows = rows * (np.arange(1, rows.shape[1] + 1) == self.pole_order)[:, None]
        values = np.empty((len(rows), len(self.z)), complex)
        real = self.z.imag == 0
        if real.any():
            values[:, real] = self._on_axis(rows, first_pole, self.z.real[real])
        if not real.all():
            values[:, ~real] = self._off_axis(rows, first_pole, self.z[~real])
        return values.reshape(*amplitudes.shape[:-2], -1)

    def _off_axis(self, rows: Array, first_pole: float, z: Array) -> Array:
        used = np.flatnonzero(rows.any(axis=(0, 1)))
        by_power = np.ascontiguousarray(rows[:, :, used].swapaxes(0, 1))
        poles = first_pole + self.step * used[:, None]
        values = []
        for tile in _tiles(z, len(used)):
            kernel = simple = np.reciprocal(tile - poles)
            # Real amplitudes times complex kernels, as one real product.
            total = by_power[0] @ kernel.view(float)
            for amplitudes in by_power[1:]:
                kernel = kernel * simple
                total += amplitudes @ kernel.view(float)
            values.append(total.view(complex))
        return np.concatenate(values, axis=1)

    def _on_axis(self, rows: Array, first_pole: float, omega: Array) -> Array:
        weights, offset = unbroadened.spectral_weights(rows, self.coarsening, self.step)
        grid = (first_pole + offset * self.step, self.resolution, weights.shape[1])
        kernels = (unbroadened.triangle_propagators(*grid, tile) for tile in _tiles(omega, grid[2]))
        return np.concatenate([(weights @ k.view(float)).view(complex) for k in kernels], axis=1)


def _tiles(values: Array, poles: int) -> list[Array]:
    length = max(8, _TILE // max(poles, 1))
    return [values[start : start + length] for start in range(0, len(values), length)]


def chosen_frequencies(
    calculation: Calculation,
    observable: Observable,
    *,
    matsubara: Any = None,
    omega: Any = None,
    eta: Any = None,
    resolution: Any = None,
    pole_order: Any = None,
) -> Frequencies:
    """The frequencies that a user's arguments ask for."""
    if (matsubara is None) == (omega is None):
        raise InputError("give either matsubara= (how many) or omega= with eta=")
    if (omega is None) != (eta is None):
        raise InputError("omega= and eta= go together; eta=0 is the unbroadened result")
    step, coarsening = calculation.energy_step, 1
    if omega is None:
        n = np.arange(whole_number("matsubara", matsubara, 1, limits.FREQUENCIES))
        z = 1j * np.pi * calculation.model.temperature * (2 * n + observable.is_fermionic)
    elif (eta := real_number("eta", eta)) < 0:
        raise InputError(f"eta must be zero or positive, not {eta}")
    else:
        z = real_values("omega", omega) + 1j * eta
    if resolution is not None:
        if eta != 0:
            raise InputError("resolution= goes with eta=0")
        coarsening = coarsening_for(real_number("resolution", resolution), step)
    if pole_order is not None:
        pole_order = whole_number("pole_order", pole_order, 1, limits.ORDER)
    return Frequencies(z, step, omega is None, coarsening, pole_order)
