"""The variables of an estimate whose self-energy is local, each with its uncertainty and doubts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from rfdiagmc.numerics.cells import Grid
from rfdiagmc.numerics.jackknife import Array, standard_error
from rfdiagmc.progress import counted
from rfdiagmc.properties.local_functions import LocalFunctions, smoothed
from rfdiagmc.properties.sharpness import EXACT_ZERO
from rfdiagmc.resummation.calibration import Calibration
from rfdiagmc.resummation.doubts import Doubt, anywhere, beyond, unless
from rfdiagmc.resummation.local_sigma import Changes
from rfdiagmc.resummation.uncertain import SOURCES
from rfdiagmc.series.frequencies import Frequencies

Variables = dict[str, xr.DataArray]

ALONG = ("spin", "frequency")
_BLOCK = 64  # frequencies at a time
_ROUND_OFF = 1e-12
_RESOLUTION = 3.0  # times the last time that is known


@dataclass(frozen=True, eq=False)
class LocalVariables:
    functions: LocalFunctions
    calibration: Calibration

    def of(
        self, name: str, x: Changes, dims: tuple[str, ...] = (), gain: Array | float = 1.0
    ) -> Variables:
        """`gain` is a factor on the uncertainty, where x depends on Σ more than linearly."""
        error, seeds = standard_error(x.value), len(x.value) - 1
        parts = dict.fromkeys(SOURCES, 0 * abs(error)) | self.functions.sigma.by_source(x.modes)
        parts["noise"] = abs(error) * stdtrit(seeds - 1, 0.95)
        found = {name: x.value[0], f"{name}_error": error}
        found[f"{name}_uncertainty"] = gain * sum(part**2 for part in parts.values()) ** 0.5
        found |= {f"{name}_uncertainty_{source}": gain * part for source, part in parts.items()}
        return {key: xr.DataArray(values, dims=dims) for key, values in found.items()}

    def doubts(
        self, uncertainty: xr.DataArray, size: xr.DataArray | float, doubt: Doubt
    ) -> xr.DataArray:
        """Those of all the answers, and this one where the uncertainty exceeds half of the size."""
        own = beyond(uncertainty, self.calibration.vaguest_value * size + EXACT_ZERO, doubt)
        own = anywhere(own, "spin") if "spin" in own.dims else own
        # A number that was given, or that a symmetry fixes, is beyond all doubt.
        is_fixed = doubt == Doubt.VAGUE_VALUE and bool((uncertainty < _ROUND_OFF * size).all())
        shared = Doubt(0) if is_fixed else self.functions.sigma.doubts
        return own | np.uint32(shared)

    def numbers(self, level_name: str) -> Variables:
        """The instantaneous part of Σ and what goes with it. The level of a lattice is −μ."""
        functions, sigma = self.functions, self.functions.sigma
        level = sigma.level.linear(np.negative) if level_name == "mu" else sigma.level
        found = self.of("static", functions.static, ("spin",))
        found |= self.of("density", sigma.density, ("spin",)) | self.of(level_name, level)
        density = found["density"]
        doubts = self.doubts(
            found["density_uncertainty"], 0.5 - abs(density - 0.5), Doubt.VAGUE_VALUE
        )
        found["density_doubts"] = doubts
        found[f"{level_name}_doubts"] = self.doubts(
            found[f"{level_name}_uncertainty"], functions.energy, Doubt.VAGUE_VALUE
        )
        if len(functions.zeeman) > 1:
            found |= self.of("magnetisation", sigma.density.linear(lambda n: n[:, 0] - n[:, 1]))
            size = abs(found["magnetisation"])
            found["magnetisation_doubts"] = self.doubts(
                found["magnetisation_uncertainty"], size, Doubt.VAGUE_VALUE
            )
        return found

    @property
    def reach(self) -> Variables:
        last = self.functions.sigma.last_time
        width = _RESOLUTION / last if last else np.inf
        return {"chosen_window": xr.DataArray(last), "resolution": xr.DataArray(width)}

    def height(self, frequencies: Frequencies) -> float:
        """Of |Σ|, smoothed like this, against which its uncertainty is judged."""
        if frequencies.axis == "time":
            frequencies = Frequencies(np.zeros(1, complex), "time")
        else:
            omega = np.linspace(-5, 5, 101) * self.functions.energy
            frequencies = frequencies.at(omega + 1j * frequencies.eta)
        return float(abs(self.functions.self_energy_at(frequencies).value[0]).max())

    def sigma_doubts(
        self, found: Variables, frequencies: Frequencies, height: float
    ) -> xr.DataArray:
        if frequencies.is_matsubara:
            return self.doubts(found["sigma_uncertainty"], abs(found["sigma"]), Doubt.VAGUE_VALUE)
        return self.doubts(found["sigma_uncertainty"], height, Doubt.VAGUE)

    def self_energy(self, frequencies: Frequencies) -> xr.Dataset:
        height = self.height(frequencies)

        def piece(block: Frequencies) -> Variables:
            found = self.of("sigma", self.functions.self_energy_at(block), ALONG)
            return found | {"doubts": self.sigma_doubts(found, block, height)}

        return in_blocks(piece, frequencies).assign(self.reach)

    def green_function(self, frequencies: Frequencies) -> xr.Dataset:
        functions, grid, height = self.functions, Grid(frequencies.z.real), self.height(frequencies)

        def piece(block: Frequencies) -> Variables:
            sigma = self.of("sigma", functions.self_energy_at(block), ALONG)
            green, doubts = functions.green_at(block), self.sigma_doubts(sigma, block, height)
            # δG = G δΣ G/(1 − G δΣ), with each factor at its worst.
            share = self.of("green", green, ALONG)["green_uncertainty"].values
            share = share / (abs(green.value[0]) if block.axis != "time" else 1)
            gain = 1 / (1 - share.clip(max=0.5))
            found = self.of("green", green, ALONG, gain)
            found["doubts"] = doubts | anywhere(
                unless(xr.DataArray(share < 0.5, dims=ALONG), Doubt.NEAR_POLE), "spin"
            )
            if block.axis == "omega":
                spectral = green.linear(lambda x: -x.imag / np.pi)
                averaged = functions.spectral_averaged(block, grid) if grid.has_cells else spectral
                found |= self.of("spectral", spectral, ALONG, gain)
                found |= self.of("spectral_averaged", averaged, ALONG, gain)
            return found

        return in_blocks(piece, frequencies).assign(chosen_window=self.reach["chosen_window"])

    def quasiparticle(self, origin: Frequencies) -> xr.Dataset:
        """With the `mass`, which is 1/Z."""
        omega = self.functions.sigma.omega
        step = omega[len(omega) // 2 + 1]  # between nodes, the slope of a polyline's Re Σ ripples
        near = smoothed(self.functions.self_energy, origin.at(origin.z + step * np.arange(-2, 3)))
        rule = np.array([1, -8, 0, 8, -1]) / (12 * step)
        mass = near.linear(lambda x: -x.real @ rule)
        mass = mass._replace(value=1 + mass.value)
        weight = mass.through(1 / mass.value[0], -1 / mass.value[0] ** 2)
        damping = near.linear(lambda x: -x.imag[..., 2])
        rate = damping.through(weight.value[0] * damping.value[0], weight.value[0])
        rate = rate._replace(modes=rate.modes + damping.value[0] * weight.modes)
        found = self.of("weight", weight, ("spin",)) | self.of("mass", mass, ("spin",))
        found |= self.of("scattering_rate", rate, ("spin",))
        shared = anywhere(unless(found["mass"] >= 1 - 1e-9, Doubt.INCOHERENT), "spin")
        of_weight = shared | self.doubts(
            found["weight_uncertainty"], found["weight"], Doubt.VAGUE_VALUE
        )
        of_rate = shared | self.doubts(
            found["scattering_rate_uncertainty"], abs(found["scattering_rate"]), Doubt.VAGUE_RATE
        )
        doubts = {"weight_doubts": of_weight, "scattering_rate_doubts": of_rate}
        return xr.Dataset(found | doubts | {"doubts": of_weight | of_rate})

    def double_occupancy(self) -> Variables:
        found = self.of("double_occupancy", self.functions.sigma.double_occupancy)
        size, uncertainty = found["double_occupancy"], found["double_occupancy_uncertainty"]
        return found | {"doubts": self.doubts(uncertainty, size, Doubt.VAGUE_VALUE)}


def in_blocks(piece: Callable[[Frequencies], Variables], frequencies: Frequencies) -> xr.Dataset:
    starts = counted(range(0, len(frequencies), _BLOCK))
    pieces = [piece(frequencies[x : x + _BLOCK]) for x in starts]

    def joined(name: str) -> tuple[tuple[str, ...], Array]:
        dims = tuple(map(str, pieces[0][name].dims))
        return dims, np.concatenate([x[name].values for x in pieces], dims.index("frequency"))

    return xr.Dataset({name: joined(name) for name in pieces[0]})
