"""What a local self-energy gives at each momentum of a band, and its transport and energy."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import xarray as xr

from rfdiagmc.model.bands import band_at
from rfdiagmc.model.geometry import Cell, cartesian, horizontal_plane
from rfdiagmc.model.local_lattice import LocalLattice
from rfdiagmc.numerics.cells import Grid
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.mean_inverse import mean_inverse
from rfdiagmc.numerics.windowing import window_rule
from rfdiagmc.progress import counted
from rfdiagmc.properties.fermi_surface import crossings
from rfdiagmc.properties.local_functions import smoothed
from rfdiagmc.properties.local_transport import LocalTransport
from rfdiagmc.properties.local_variables import LocalVariables, Variables, in_blocks
from rfdiagmc.reference.free_impurity import Occupation
from rfdiagmc.resummation.doubts import Doubt, unless
from rfdiagmc.resummation.local_sigma import Changes
from rfdiagmc.series.frequencies import Frequencies

_ALONG = ("k", "frequency")
_STEP = 1e-5  # of k, in units of π


@dataclass(frozen=True, eq=False)
class BandVariables:
    local: LocalVariables
    lattice: LocalLattice
    occupation: Occupation

    def levels(self, k: Array) -> Array:
        assert self.lattice.band.hamiltonian is not None
        return band_at(self.lattice.band.hamiltonian, k)[:, 0, 0].real

    def green_function(self, k: Array, frequencies: Frequencies) -> xr.Dataset:
        """Modes for every momentum would be too many, so ζ's uncertainty is carried by its size."""
        local, levels = self.local, self.levels(k)[:, None]
        grid, height = Grid(frequencies.z.real), local.height(frequencies)

        def piece(block: Frequencies) -> Variables:
            sigma = local.of("sigma", local.functions.self_energy_at(block), ("spin", "frequency"))
            z, rule = window_rule(block.z, block.window) if block.window else (block.z, None)
            zeta = self._zeta(z)
            green = 1 / (zeta["zeta"] - levels)
            share = abs(green) * zeta["zeta_uncertainty"]
            slope = abs(green) ** 2 / (1 - share.clip(max=0.5))
            found = {x: slope * y for x, y in zeta.items()} | {"zeta": green}
            if rule is not None:
                found = {x: y @ (rule if x == "zeta" else abs(rule)).T for x, y in found.items()}
                share = found["zeta_uncertainty"] / abs(found["zeta"])
            each = {"green": found}
            if not block.is_matsubara:
                each["spectral"] = each["spectral_averaged"] = _spectral(found)
                if grid.has_cells and not block.window:
                    each["spectral_averaged"] = self._averaged(levels, block, grid)
            near_pole = unless(xr.DataArray(share < 1, dims=_ALONG), Doubt.NEAR_POLE)
            return {
                key.replace("zeta", name): xr.DataArray(values, dims=_ALONG)
                for name, variables in each.items()
                for key, values in variables.items()
            } | {"doubts": near_pole | local.sigma_doubts(sigma, block, height)}

        return in_blocks(piece, frequencies).assign(chosen_window=local.reach["chosen_window"])

    def _zeta(self, z: Array) -> dict[str, Array]:
        found = self.local.of("zeta", self.local.functions.zeta(z), ("spin", "frequency"))
        return {name: values.values[0] for name, values in found.items()}

    def _averaged(self, levels: Array, block: Frequencies, grid: Grid) -> dict[str, Array]:
        """ζ is straight over each part of a cell, which keeps the weight of any line."""
        low, high = grid.cells(block.z.real)
        parts = int(np.clip(np.ceil(20 * (high - low).max() / self.local.functions.energy), 2, 64))
        edges = np.linspace(low, high, parts + 1).ravel() + 1j * block.eta
        zeta = {x: y.reshape(parts + 1, 1, -1) for x, y in self._zeta(edges).items()}
        inverse, size = zeta["zeta"] - levels, zeta["zeta_uncertainty"]

        def mean(inverse: Array) -> Array:
            return -mean_inverse(inverse[:-1], inverse[1:]).imag.mean(axis=0) / np.pi

        value, middle = mean(inverse), parts // 2
        moves = [mean(inverse + x * size) - value for x in (1, -1, 1j)]
        change = np.hypot(
            np.maximum(abs(moves[0]), abs(moves[1])), moves[2] * _damping_share(zeta, middle)
        )
        slope = change / np.where(size[middle] > 0, size[middle], 1)
        return {x: slope * abs(y[middle]) for x, y in zeta.items()} | {"zeta": value}

    def occupations(self, k: Array) -> Variables:
        zeta = self.local.functions.zeta(self.occupation.z).linear(lambda x: x[:, 0])
        levels, pieces = self.levels(k), []
        for start in counted(range(0, len(levels), 1024)):
            green = 1 / (zeta.value[0] - levels[start : start + 1024, None])
            slope = self.occupation.weights * green**2 / np.pi
            noise, modes = ((x @ slope.T).imag for x in (zeta.value - zeta.value[0], zeta.modes))
            found = Changes(self.occupation.of(green) + noise, modes)
            pieces.append(xr.Dataset(self.local.of("occupation", found, ("k",))))
        data = xr.concat(pieces, "k")
        doubts = self.local.doubts(data.occupation_uncertainty, 0.2, Doubt.VAGUE)
        return {str(x): data[x] for x in data} | {"doubts": doubts}

    def fermi_surface(self, cell: Cell, kz: float) -> tuple[xr.Dataset, Array]:
        """The quasiparticle is the same all along it, save its velocity."""
        local, origin = self.local, Frequencies(np.zeros(1, complex))
        level = local.functions.zeta(origin.z).linear(lambda x: x[:, 0, 0].real)
        assert self.lattice.band.hamiltonian is not None
        dimensions = self.lattice.band.hamiltonian.ndim - 2
        basis = horizontal_plane(cell, dimensions)

        def energies(k: Array) -> Array:
            return self.levels(k.reshape(-1, dimensions)).reshape(*k.shape[:-1], 1) - level.value[0]

        def gradient(k: Array) -> Array:
            changes = [energies(k + x) - energies(k - x) for x in _STEP * np.eye(dimensions)]
            return np.hstack(changes) / (2 * np.pi * _STEP)

        k, bands, sheets, _ = crossings(energies, basis, kz)
        for _ in range(2):  # Newton's steps, within the plane
            within = gradient(k) @ basis[:2].T
            step = energies(k) / ((within**2).sum(axis=1, keepdims=True) + 1e-100) * within / np.pi
            k = k - step.clip(-0.01, 0.01) @ basis[:2]
        speed = np.linalg.norm(gradient(k) @ np.array(cell or np.eye(dimensions)), axis=1)
        speed = xr.DataArray(speed, dims="k")
        data = local.quasiparticle(origin).isel(spin=0)
        weights = {
            x: y for x, y in data.items() if str(x).startswith("weight") and "doubts" not in str(x)
        }
        data = data.drop_vars([x for x in data if str(x).startswith("mass")]).broadcast_like(speed)
        data = data.assign(
            {str(x).replace("weight", "velocity"): y * speed for x, y in weights.items()}
        )
        data["position_uncertainty"] = local.of("level", level)["level_uncertainty"] / (
            np.pi * speed
        )
        steps = np.linalg.norm(np.diff(cartesian(k, cell), axis=0), axis=1)
        distance = np.concatenate([[0], np.cumsum(steps * (np.diff(sheets) == 0))])
        along = {"band": bands, "sheet": sheets, "distance": distance}
        return data.assign_coords({x: ("k", y) for x, y in along.items()}), k

    def energies(self) -> Variables:
        """The kinetic energy is 2T Σ_n (ζG − 1), whose terms fall as ⟨ε⟩/z."""
        functions, z, mean = self.local.functions, self.occupation.z, self.lattice.band.moments[0]
        zeta = functions.zeta(z).linear(lambda x: x[:, 0])
        green, slope = functions.medium.green(z, zeta.value[0])
        summand = zeta.through(zeta.value[0] * green - 1 - mean / z, green + zeta.value[0] * slope)
        kinetic = summand.linear(lambda x: 2 * self.occupation.change(x))
        kinetic = kinetic._replace(value=kinetic.value + mean)
        both = zip(kinetic, functions.sigma.double_occupancy, strict=True)
        energy = Changes(*(a + self.lattice.U * b for a, b in both))
        return self.local.of("kinetic_energy", kinetic) | self.local.of("energy", energy)

    @cache  # noqa: B019 (an estimate has one of these, and few axes)
    def _transport(self, axis: int) -> LocalTransport:
        transport, T = self.lattice.band.transport[axis], self.lattice.temperature
        return LocalTransport(self.local.functions, transport, self.occupation, T)

    def dc_transport(self, axis: int) -> Variables:
        local, transport = self.local, self._transport(axis)
        dc = transport.dc
        found = local.of("resistivity", dc.through(1 / dc.value[0], -1 / dc.value[0] ** 2))
        found |= local.of("thermopower", transport.thermopower)
        found |= local.of("stiffness", transport.stiffness)
        for flag, name in (("dc", "resistivity"), ("static", "stiffness")):
            size, uncertainty = found[name], found[f"{name}_uncertainty"]
            found[f"{flag}_doubts"] = local.doubts(uncertainty, size, Doubt.VAGUE_VALUE)
        return found

    def conductivity(self, axis: int, frequencies: Frequencies) -> xr.Dataset:
        local, transport, along = self.local, self._transport(axis), ("frequency",)

        def piece(block: Frequencies) -> Variables:
            found = local.of("conductivity", smoothed(transport.conductivity, block), along)
            memory = smoothed(transport.memory, block)
            # The mass is a slope at zero, and so is taken a little beside it.
            least = 1e-2 * self.lattice.temperature
            omega = np.where(abs(block.z.real) < least, least, block.z.real)
            mass = smoothed(transport.memory, block.at(omega + 1j * block.eta))
            mass = mass.linear(lambda x: x.real / omega)
            found |= local.of("memory", memory, along)
            found |= local.of("optical_rate", memory.linear(np.imag), along)
            found |= local.of("optical_mass", mass._replace(value=1 + mass.value), along)
            size, uncertainty = abs(found["conductivity"]), found["conductivity_uncertainty"]
            return found | {"doubts": local.doubts(uncertainty, size, Doubt.VAGUE_VALUE)}

        return in_blocks(piece, frequencies).assign(self.dc_transport(axis))


def _spectral(green: dict[str, Array]) -> dict[str, Array]:
    return {x: abs(y) / np.pi for x, y in green.items()} | {"zeta": -green["zeta"].imag / np.pi}


def _damping_share(zeta: dict[str, Array], place: int) -> Array:
    """A width is positive, so it cannot be much further off than it is large."""
    size, width = zeta["zeta_uncertainty"][place], zeta["zeta"][place].imag
    return np.minimum(1, width / np.where(size > 0, size, 1))
