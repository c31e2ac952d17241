"""The conductivity σ(z) = i χ(0)/(z + M(z)), from the memory function M and the stiffness χ(0)."""

from dataclasses import replace

import numpy as np
import xarray as xr

from rfdiagmc.numerics.jackknife import central
from rfdiagmc.properties.bosonic import along, closed, off_zero, scalar, spectrum
from rfdiagmc.properties.matsubara_response import MatsubaraResponse
from rfdiagmc.properties.pieces import Variables, assembled
from rfdiagmc.properties.self_energy import judged
from rfdiagmc.properties.sharpness import vague
from rfdiagmc.reference import free_response
from rfdiagmc.reference.boltzmann import Relaxation, relaxation
from rfdiagmc.resummation.doubts import Doubt, unless
from rfdiagmc.resummation.resummed import Resummed, Resummer
from rfdiagmc.resummation.uncertain import Uncertain, in_quadrature
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import STATIC, Frequencies


def conductivity(resummer: Resummer, selection: Selection) -> xr.Dataset:
    transport, frequencies = Transport(resummer), selection.frequency
    data = assembled(resummer, selection, transport.conductivity)
    origin = replace(selection, frequency=frequencies.at(np.array([1j * frequencies.eta])))
    dc = assembled(resummer, origin, transport.dc)
    return data.assign(dc.drop_vars("chosen_window", errors="ignore")).isel(k=0)


class Transport:
    def __init__(self, resummer: Resummer) -> None:
        self._resummer, self._problem = resummer, resummer.problem
        statics, model = MatsubaraResponse(self._problem), self._problem.model
        stiffness, doubts = statics.at(replace(self._problem.selection, frequency=STATIC))
        self._stiffness = stiffness._replace(value=stiffness.value.real).isel(frequency=0)
        self._doubts = doubts.isel(frequency=0)
        self._modes = Relaxation(np.ones(1), np.ones(1))
        if not model.is_finite:
            free = self._problem.local.free.large
            velocity = free_response.velocity(model, free, statics.response.axis)
            self._modes = relaxation(free, velocity)

    def conductivity(self, block: Selection, resummed: Resummed) -> Variables:
        memory, doubts = self._memory(block, resummed)

        def closure(values: xr.DataArray, z: xr.DataArray) -> xr.DataArray:
            return 1j * self._stiffness.value / (z + values)

        if block.frequency.window:
            value = closed(self._resummer, block, closure)
        else:
            value = closure(memory.value, along(block.frequency.z))
        parts, _, bounded = self._through_drude(block, memory, abs(central(value)))
        moved = off_zero(block, self._problem.model.temperature)
        omega = along(moved.frequency.z.real)
        real = self._resummer.resummed(moved).value(moved.frequency).isel(row=0, column=0).real
        slope = scalar(resummed.at(block.frequency, "slope")).parts
        known = slope.clip(max=memory.parts.isel(source=slice(-1)) / abs(omega))
        model = abs(self._model_error(moved, resummed).real / omega)
        return (
            Uncertain(value, parts).variables("conductivity")
            | memory.variables("memory")
            | memory._replace(value=memory.value.imag).variables("optical_rate")
            | Uncertain(1 + real / omega, _with_model(known, model)).variables("optical_mass")
            | {"doubts": doubts | unless(bounded, Doubt.NEAR_POLE)}
        )

    def susceptibility(self, block: Selection, resummed: Resummed) -> Variables:
        memory, doubts = self._memory(block, resummed)

        def closure(values: xr.DataArray, z: xr.DataArray) -> xr.DataArray:
            return self._stiffness.value * values / (z + values)

        z = along(_broadened(block.frequency))
        size = abs(central(self._stiffness.value) / (z + central(memory.value)))
        _, of_memory, bounded = self._through_drude(block, memory, size)
        of_stiffness = self._stiffness.parts * abs(central(memory.value / (z + memory.value)))
        parts = in_quadrature(of_memory * abs(z), _with_model(of_stiffness, 0 * size))
        return spectrum(
            self._resummer, block, closure, parts, None, doubts | unless(bounded, Doubt.NEAR_POLE)
        )

    def dc(self, block: Selection, resummed: Resummed) -> Variables:
        memory, doubts = self._memory(block, resummed)
        memory, stiffness = memory.isel(frequency=0), self._stiffness
        value = memory.value.imag / stiffness.value
        of_stiffness = _with_model(stiffness.parts, 0 * central(value)) * abs(central(value))
        parts = in_quadrature(memory.parts, of_stiffness) / central(stiffness.value)
        resistivity = Uncertain(value, parts)
        doubts = doubts.isel(frequency=0) | vague(self._problem, resistivity)
        doubts = doubts | unless(not self._problem.model.is_finite, Doubt.NO_DC_LIMIT)
        return (
            resistivity.variables("resistivity")
            | stiffness.variables("stiffness")
            | {"dc_doubts": doubts, "boltzmann_ratio": xr.DataArray(self._modes.ratio)}
            | {"static_doubts": self._doubts}
        )

    def _memory(self, block: Selection, resummed: Resummed) -> tuple[Uncertain, xr.DataArray]:
        memory, doubts = judged(self._problem, resummed, block.frequency, sign=-1)
        memory, model = scalar(memory), abs(self._model_error(block, resummed))
        return memory._replace(parts=_with_model(memory.parts, model)), doubts | self._doubts

    def _model_error(self, block: Selection, resummed: Resummed) -> xr.DataArray:
        """What the spread of the relaxation rates, which no order sees, may add to M."""
        z = _broadened(block.frequency)
        if self._problem.model.is_finite:
            return along(0 * z)
        correction = self._modes.correction(z, _mean_rate(resummed))
        return along(self._problem.calibration.beyond_boltzmann * correction)

    def _through_drude(
        self, block: Selection, memory: Uncertain, size: xr.DataArray
    ) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
        """The uncertainty of a σ of this size, its part from M, and whether σ stays finite."""
        stiffness, z = central(self._stiffness.value), along(_broadened(block.frequency))
        inverse = np.maximum(1 / abs(z + central(memory.value)), size / stiffness)
        feedback = memory.total * inverse
        of_memory = stiffness * inverse**2 * memory.parts / (1 - feedback.clip(max=0.5))
        of_stiffness = _with_model(self._stiffness.parts * size / stiffness, 0 * size)
        return in_quadrature(of_memory, of_stiffness), of_memory, feedback < 1


def _mean_rate(memory: Resummed) -> float:
    return max(central(memory.value(Frequencies(np.zeros(1, complex)))).item().imag, 0.0)


def _broadened(frequencies: Frequencies) -> np.ndarray:
    """With an η that stands for a window."""
    return frequencies.z.real + 1j * frequencies.width


def _with_model(parts: xr.DataArray, model: xr.DataArray) -> xr.DataArray:
    return xr.concat(xr.broadcast(parts, model.expand_dims("source"), exclude=["source"]), "source")
