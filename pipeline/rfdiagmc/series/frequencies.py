"""Where terms are wanted: at Matsubara frequencies, on the real axis, or in time."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from rfdiagmc import limits
from rfdiagmc.arguments import real_number, real_values, whole_number
from rfdiagmc.errors import InputError
from rfdiagmc.model.model import coarsening_for
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.reference.expansion import Expansion


@dataclass(frozen=True, eq=False)
class Frequencies:
    """Complex frequencies, or times. With no imaginary part and no window, z is ω + i0."""

    z: Array
    axis: Literal["n", "omega", "time"] = "omega"
    window: float | None = None
    # For terms that are sums of poles: the bins in which they are read at ω + i0, and which count.
    resolution: float = 0.0
    pole_order: int | None = None

    def __len__(self) -> int:
        return len(self.z)

    def __getitem__(self, where: slice) -> "Frequencies":
        return replace(self, z=self.z[where])

    @property
    def key(self) -> tuple[object, ...]:
        return self.z.tobytes(), self.axis, self.resolution, self.pole_order, self.window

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

    def at(self, z: Array) -> "Frequencies":
        return replace(self, z=np.asarray(z, complex), axis="omega")


STATIC = Frequencies(np.zeros(1, complex), "n")  # the bosonic ν = 0, with the isothermal value


def at_times(times: Array) -> Frequencies:
    return Frequencies(times.astype(complex), "time")


def first_matsubara(temperature: float, count: int = 1, *, fermionic: bool = True) -> Frequencies:
    return Frequencies(1j * np.pi * temperature * (2 * np.arange(count) + fermionic), "n")


def chosen_frequencies(
    expansion: Expansion,
    *,
    fermionic: bool,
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
    if matsubara is not None:
        count = whole_number("matsubara", matsubara, 1, limits.FREQUENCIES)
        chosen = first_matsubara(expansion.model.temperature, count, fermionic=fermionic)
    elif time is not None:
        chosen = at_times(real_values("time", time))
        if not 0 <= chosen.z.real.min() <= chosen.z.real.max() <= limits.MAGNITUDE:
            raise InputError(f"time must be from 0 to {limits.MAGNITUDE:g}")
    else:
        chosen = _real_axis(omega, eta, window)
    if pole_order is not None:
        pole_order = whole_number("pole_order", pole_order, 1, limits.ORDER)
    step = expansion.energy_step
    if resolution is not None:
        step *= coarsening_for(real_number("resolution", resolution), step)
    return replace(chosen, resolution=step, pole_order=pole_order)


def _real_axis(omega: Any, eta: Any, window: Any) -> Frequencies:
    if (eta := real_number("eta", 0 if eta is None else eta)) < 0:
        raise InputError(f"eta must be zero or positive, not {eta}")
    if window is not None and (window := real_number("window", window)) < 1 / limits.MAGNITUDE:
        raise InputError(f"window is a positive time (at least 1e-12), in 1/energy, not {window}")
    return Frequencies(real_values("omega", omega) + 1j * eta, window=window)
