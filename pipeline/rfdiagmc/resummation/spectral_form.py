"""How a function follows from a positive spectrum s(ω)."""

from dataclasses import dataclass

from rfdiagmc import limits
from rfdiagmc.errors import InputError
from rfdiagmc.numerics.bins import Bins
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.real_time import REACH, TimeGrid, window_function
from rfdiagmc.series.frequencies import Frequencies

_STEP = 1e-3  # of a difference quotient, in bins


@dataclass(frozen=True)
class SpectralForm:
    """F(z) = sign · ∫ dω s(ω)/(z − ω), with a factor ω under the integral if it is `odd`."""

    sign: int
    odd: bool = False

    def in_time(self, bins: Bins, times: Array) -> Array:
        """What each bin adds, as [bin, time]."""
        return self.sign * (bins.moment_in_time(times) if self.odd else bins.in_time(times))

    def at(self, bins: Bins, frequencies: Frequencies) -> Array:
        """The same at frequencies."""
        z, window = frequencies.z, frequencies.window
        if not window:
            return self.sign * (z * bins.hilbert(z) - 1 if self.odd else bins.hilbert(z))
        grid = TimeGrid.covering(REACH * window, float(abs(bins.omega).max()))
        if len(grid) > limits.FREQUENCIES // 10:
            longest = window * limits.FREQUENCIES / 10 / len(grid)
            raise InputError(f"the estimate takes a window up to {0.9 * longest:.2g} here")
        damped = self.in_time(bins, grid.times) * window_function(grid.times, window)
        return damped @ grid.transform(z if z.imag.any() else z.real)

    def slope(self, bins: Bins, frequencies: Frequencies) -> Array:
        step = _STEP * bins.step
        above, below = (self.at(bins, frequencies.at(frequencies.z + x)) for x in (step, -step))
        return (above - below) / (2 * step)


SELF_ENERGY = SpectralForm(1)  # s = −Im Σ/π
MEMORY = SpectralForm(-1)  # s = Im M/π
RESPONSE = SpectralForm(-1, odd=True)  # s = Im Π/πω
