"""The datasets of an estimated response: χ with its correlations, and the conductivity."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import xarray as xr

from rfdiagmc.assembly.blocks import Selection, blockwise
from rfdiagmc.assembly.continuation import smoothed
from rfdiagmc.assembly.frequencies import Frequencies
from rfdiagmc.assembly.jackknife import central
from rfdiagmc.assembly.response import Response
from rfdiagmc.estimation import free_response
from rfdiagmc.estimation.answers import assembled, causal
from rfdiagmc.estimation.boltzmann import Relaxation, relaxation
from rfdiagmc.estimation.estimator import Answer, Estimator
from rfdiagmc.estimation.imaginary_axis import VAGUEST, at_matsubara, static_values
from rfdiagmc.estimation.subjects import Irreducible
from rfdiagmc.estimation.uncertain import Uncertain, in_quadrature

# Within so many T of ω = 0, a quotient by ω is taken at that distance.
_NEAR_ZERO = 1e-4
# The Boltzmann equation is itself only the limit of weak coupling.
_BEYOND_BOLTZMANN = 1.25

Closure = Callable[[xr.DataArray, xr.DataArray], xr.DataArray]  # of the resummed function, and z


def susceptibility(estimator: Estimator, frequencies: Frequencies) -> xr.Dataset:
    response, selection = _response(estimator), replace(estimator.selection, frequency=frequencies)
    of_chi = Estimator(Irreducible(response), selection)

    def statics(block: Selection) -> xr.Dataset:
        static, equal_time, reliable = static_values(of_chi, response, block)
        found = static.variables("chi_static") | equal_time.variables("equal_time")
        return xr.Dataset(found | {"static_reliable": reliable})

    def imaginary(block: Selection) -> xr.Dataset:
        chi, reliable = at_matsubara(of_chi, response, block)
        return xr.Dataset(chi.variables("chi") | {"reliable": reliable})

    constant = blockwise(selection, {"k": 16}, statics)
    if frequencies.is_matsubara:
        data = blockwise(selection, {"k": 16, "frequency": 256}, imaginary)
    elif response.screening:
        data = assembled(estimator, frequencies, _Screened(estimator).variables)
    else:
        data = assembled(estimator, frequencies, _Transport(estimator).susceptibility)
    return data.assign(constant).assign(reliable=data.reliable & constant.static_reliable)


def conductivity(estimator: Estimator, frequencies: Frequencies) -> xr.Dataset:
    transport = _Transport(estimator)
    data = assembled(estimator, frequencies, transport.conductivity)
    dc = assembled(estimator, frequencies.at(np.array([1j * frequencies.eta])), transport.dc)
    return data.assign(dc.drop_vars("chosen_window", errors="ignore")).isel(k=0)


class _Screened:
    """χ = Π/(1 ± UΠ) on the real axis."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._U = _response(estimator).screening * estimator.selection.U[0]

    def variables(self, block: Selection, answer: Answer) -> dict[str, xr.DataArray]:
        irreducible = _scalar(answer.at(block.frequency))
        size = abs(1 + self._U * central(irreducible.value))
        feedback = abs(self._U) * irreducible.total / size
        gain = 1 / (size**2 * (1 - feedback.clip(max=0.5)))
        sharp = irreducible.total <= VAGUEST * answer.height(irreducible) + 1e-12

        def closure(values: xr.DataArray, _: xr.DataArray) -> xr.DataArray:
            return values / (1 + self._U * values)

        reliable = answer.converges & sharp & (feedback < 1)
        return _spectrum(self._estimator, block, closure, irreducible.parts * gain, gain, reliable)


class _Transport:
    """What follows from the memory function M and the stiffness χ(0)."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, response = estimator, _response(estimator)
        statics = Estimator(Irreducible(response), estimator.selection)
        origin = Frequencies(np.zeros(1, complex), estimator.calculation.energy_step, "n")
        block = replace(statics.selection, frequency=origin)
        stiffness, reliable = at_matsubara(statics, response, block)
        self._stiffness = stiffness._replace(value=stiffness.value.real).isel(frequency=0)
        self._reliable, self._rate = reliable.isel(frequency=0), cache(self._mean_rate)
        self._modes = Relaxation(np.ones(1), np.ones(1))
        if not estimator.is_cluster:
            free = estimator.constants.free.large
            velocity = free_response.velocity(estimator.calculation.model, free, response.axis)
            self._modes = relaxation(free, velocity)

    def conductivity(self, block: Selection, answer: Answer) -> dict[str, xr.DataArray]:
        memory, reliable = self._memory(block, answer)
        stiffness = self._stiffness

        def closure(values: xr.DataArray, z: xr.DataArray) -> xr.DataArray:
            return 1j * stiffness.value / (z + values)

        if block.frequency.window:
            value = _closed(self._estimator, block, closure)
        else:
            value = closure(memory.value, _along(block.frequency.z))
        parts, _, bounded = self._through_drude(block, memory, abs(central(value)))
        off_zero = _off_zero(self._estimator, block)
        omega = _along(off_zero.frequency.z.real)
        mass = 1 + _scalar_values(self._estimator, off_zero).real / omega
        slope = _scalar(answer.at(block.frequency, slope=True)).parts
        known = slope.clip(max=memory.parts.isel(source=slice(-1)) / abs(omega))
        model = abs(self._correction(off_zero, answer).real / omega) * _BEYOND_BOLTZMANN
        return (
            Uncertain(value, parts).variables("conductivity")
            | memory.variables("memory")
            | memory._replace(value=memory.value.imag).variables("optical_rate")
            | Uncertain(mass, _with_model(known, model)).variables("optical_mass")
            | {"reliable": reliable & bounded}
        )

    def susceptibility(self, block: Selection, answer: Answer) -> dict[str, xr.DataArray]:
        memory, reliable = self._memory(block, answer)

        def closure(values: xr.DataArray, z: xr.DataArray) -> xr.DataArray:
            return self._stiffness.value * values / (z + values)

        z = _along(block.frequency.z + 1j * (block.frequency.width - block.frequency.eta))
        size = abs(central(self._stiffness.value) / (z + central(memory.value)))
        _, of_memory, bounded = self._through_drude(block, memory, size)
        of_stiffness = self._stiffness.parts * abs(central(memory.value / (z + memory.value)))
        parts = in_quadrature(of_memory * abs(z), _with_model(of_stiffness, 0 * size))
        return _spectrum(self._estimator, block, closure, parts, None, reliable & bounded)

    def dc(self, block: Selection, answer: Answer) -> dict[str, xr.DataArray]:
        memory, reliable = self._memory(block, answer)
        memory, stiffness = memory.isel(frequency=0), self._stiffness
        value = memory.value.imag / stiffness.value
        of_stiffness = _with_model(stiffness.parts, 0 * central(value)) * abs(central(value))
        resistivity = Uncertain(
            value, in_quadrature(memory.parts, of_stiffness) / central(stiffness.value)
        )
        sharp = resistivity.total <= 0.5 * abs(central(value))
        return (
            resistivity.variables("resistivity")
            | stiffness.variables("stiffness")
            | {"dc_reliable": reliable.isel(frequency=0) & sharp & (not self._estimator.is_cluster)}
            | {"boltzmann_ratio": xr.DataArray(self._modes.ratio)}
        )

    def _memory(self, block: Selection, answer: Answer) -> tuple[Uncertain, xr.DataArray]:
        memory, reliable = causal(answer, block.frequency, sign=-1)
        memory = _scalar(memory)
        model = _BEYOND_BOLTZMANN * abs(self._correction(block, answer))
        return memory._replace(parts=_with_model(memory.parts, model)), reliable & self._reliable

    def _correction(self, block: Selection, answer: Answer) -> xr.DataArray:
        z = block.frequency.z.real + 1j * block.frequency.width
        if self._estimator.is_cluster:
            return _along(0 * z)
        return _along(self._modes.correction(z, self._rate(answer)))

    def _mean_rate(self, answer: Answer) -> float:
        origin = Frequencies(np.zeros(1, complex), self._estimator.calculation.energy_step)
        return max(central(answer.value(origin)).item().imag, 0.0)

    def _through_drude(
        self, block: Selection, memory: Uncertain, size: xr.DataArray
    ) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
        """The uncertainty of a σ of this size, its part from M, and whether σ stays finite."""
        frequencies, stiffness = block.frequency, central(self._stiffness.value)
        z = _along(frequencies.z + 1j * (frequencies.width - frequencies.eta))
        inverse = np.maximum(1 / abs(z + central(memory.value)), size / stiffness)
        feedback = memory.total * inverse
        of_memory = stiffness * inverse**2 * memory.parts / (1 - feedback.clip(max=0.5))
        of_stiffness = _with_model(self._stiffness.parts * size / stiffness, 0 * size)
        return in_quadrature(of_memory, of_stiffness), of_memory, feedback < 1


def _spectrum(
    estimator: Estimator,
    block: Selection,
    closure: Closure,
    parts: xr.DataArray,
    gain: xr.DataArray | None,
    reliable: xr.DataArray,
) -> dict[str, xr.DataArray]:
    """χ and S = Im χ/π(1 − e^{−βω}). `gain` turns a slope's uncertainty into that of χ's slope."""
    temperature, frequencies = estimator.calculation.model.temperature, block.frequency
    chi = Uncertain(_closed(estimator, block, closure), parts)
    off_zero = _off_zero(estimator, block)
    omega = _along(off_zero.frequency.z.real)
    origin = replace(block, frequency=frequencies.at(np.array([1j * frequencies.eta])))
    # Smoothing or truncation can leave Im χ(0) ≠ 0, which the Bose factor would blow up.
    offset = _closed(estimator, origin, closure).imag.isel(frequency=0)
    absorption = _closed(estimator, off_zero, closure).imag
    absorption = absorption - offset * np.exp(-((omega / (np.pi * temperature)) ** 2))
    if gain is not None:
        slope = _scalar(estimator.answer(block).at(frequencies, slope=True)).parts
        parts = parts.clip(max=2 * slope * gain * abs(omega))
    bose = np.exp(omega.clip(max=0) / temperature) / -np.expm1(-abs(omega) / temperature) / np.pi
    structure = Uncertain(absorption * np.sign(omega) * bose, parts * bose)
    if frequencies.is_unbroadened:  # a negative absorption is certainly wrong
        wrong = (central(chi.value).imag * np.sign(omega)).clip(max=0)
        reliable = reliable & (-wrong <= chi.total + 1e-9 * abs(central(chi.value)))
        chi = chi._replace(value=chi.value - 1j * wrong * np.sign(omega))
        structure = structure._replace(value=structure.value - central(structure.value).clip(max=0))
    return chi.variables("chi") | structure.variables("structure_factor") | {"reliable": reliable}


def _closed(estimator: Estimator, block: Selection, closure: Closure) -> xr.DataArray:
    """A function of the resummed one. A window is applied to it, and not to the resummed one."""

    def function(points: Frequencies) -> xr.DataArray:
        return closure(
            _scalar_values(estimator, replace(block, frequency=points)), _along(points.z)
        )

    return smoothed(function, block.frequency)


def _scalar_values(estimator: Estimator, block: Selection) -> xr.DataArray:
    return estimator.answer(block).value(block.frequency).isel(row=0, column=0)


def _off_zero(estimator: Estimator, block: Selection) -> Selection:
    z, least = block.frequency.z, _NEAR_ZERO * estimator.calculation.model.temperature
    moved = np.where(abs(z.real) < least, least + 1j * z.imag, z)
    return replace(block, frequency=block.frequency.at(moved))


def _with_model(parts: xr.DataArray, model: xr.DataArray) -> xr.DataArray:
    return xr.concat(xr.broadcast(parts, model.expand_dims("source"), exclude=["source"]), "source")


def _scalar(matrix: Uncertain) -> Uncertain:
    return matrix.isel(row=0, column=0)


def _along(values: np.ndarray) -> xr.DataArray:
    return xr.DataArray(values, dims="frequency")


def _response(estimator: Estimator) -> Response:
    assert isinstance(estimator.subject, Irreducible)
    return estimator.subject.response
