"""The datasets of an estimate: Σ made causal, and its uncertainty carried to G and Z."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from rfdiagmc.assembly import spectra
from rfdiagmc.assembly.blocks import Selection, blockwise
from rfdiagmc.assembly.frequencies import Frequencies
from rfdiagmc.assembly.jackknife import Array, central, regrouped
from rfdiagmc.assembly.matrices import (
    MATRIX,
    identity,
    imaginary_part,
    inverse,
    largest_eigenvalue,
    matrix_product,
    positive_part,
)
from rfdiagmc.estimation.estimator import Answer, Estimator
from rfdiagmc.estimation.magnetisation import in_field
from rfdiagmc.estimation.uncertain import Uncertain, by_source, in_quadrature
from rfdiagmc.model.bands import band_at

# A window's kernel dips below zero by this share of its height, and so may a true −Im Σ.
_RINGING = 0.12
_VAGUEST = 0.5  # the largest uncertainty, as a share of Σ's height, that still says something


def self_energy(estimator: Estimator, frequencies: Frequencies) -> xr.Dataset:
    def piece(block: Selection, answer: Answer) -> dict[str, xr.DataArray]:
        sigma, reliable = causal(answer, block.frequency)
        return sigma.variables("sigma") | {"reliable": reliable}

    data, constants = assembled(estimator, frequencies, piece), estimator.constants
    for name in ("static", "density", "mu"):
        if (constant := getattr(constants, name)) is not None:
            data = data.assign(constant.variables(name))
    return data.assign(in_field(estimator))


def green_function(estimator: Estimator, frequencies: Frequencies) -> xr.Dataset:
    def piece(block: Selection, answer: Answer) -> dict[str, xr.DataArray]:
        sigma, reliable = causal(answer, block.frequency)
        whole = shifted(estimator, sigma)
        value = green_of(estimator, block, whole.value)
        green, bounded = through_inverse(value, whole)
        found = green.variables("green")
        if not block.frequency.is_matsubara:
            spectral = Uncertain(spectra.spectral_function(value), green.parts / np.pi)
            found |= spectral.variables("spectral")
        return found | {"reliable": reliable & bounded}

    return assembled(estimator, frequencies, piece)


def quasiparticle(estimator: Estimator, frequencies: Frequencies) -> xr.Dataset:
    """The frequencies are −step, 0 and step."""

    def piece(block: Selection, answer: Answer) -> dict[str, xr.DataArray]:
        sigma, reliable = causal(answer, block.frequency)
        plain = answer.at(block.frequency).value
        slope = spectra.real_slope(plain, block.frequency.z[-1].real)
        parts = answer.at(block.frequency, slope=True).parts.isel(frequency=1)
        value = inverse(-slope + identity(slope.sizes["row"]))
        weight, bounded = through_inverse(value, Uncertain(slope, parts))
        damping = -imaginary_part(sigma.value.isel(frequency=1))
        parts = matrix_product(weight.parts, abs(central(damping)))
        parts = parts + matrix_product(abs(central(value)), sigma.parts.isel(frequency=1))
        rate = Uncertain(spectra.scattering_rate(value, damping), parts)
        found = weight.variables("weight") | rate.variables("scattering_rate")
        if block.frequency.is_unbroadened:
            bounded = bounded & is_quasiparticle(weight)
        return found | {"reliable": reliable.isel(frequency=1) & bounded}

    return assembled(estimator, frequencies, piece, frequency=3)


def shifted(estimator: Estimator, sigma: Uncertain) -> Uncertain:
    """All that the interaction adds to h − μ."""
    shift = estimator.constants.level_shift
    return Uncertain(sigma.value + regrouped(shift.value), in_quadrature(sigma.parts, shift.parts))


def green_of(estimator: Estimator, block: Selection, added: xr.DataArray) -> xr.DataArray:
    uniform = estimator.constants.uniform
    if isinstance(uniform, xr.DataArray):
        uniform = regrouped(uniform) if "resample" in added.dims else central(uniform)
    return spectra.green(estimator.calculation.model, block, added, uniform)


def dressed_bands(estimator: Estimator, k: Array, added: Array) -> Array:
    """h − μ over all orbitals, with what the interaction has `added` to the kept ones."""
    model, uniform = estimator.calculation.model, estimator.constants.uniform
    shift = float(central(uniform)) if isinstance(uniform, xr.DataArray) else uniform
    others = np.eye(model.bands) - model.embedded(np.eye(model.orbitals))
    constant = shift * others - model.mu * np.eye(model.bands)
    return band_at(model.hamiltonian, k) + model.embedded(added) + constant


def is_quasiparticle(weight: Uncertain) -> xr.DataArray:
    """Outside 0 < Z ≤ 1 the spectrum is split or incoherent at ω = 0, and Z means nothing."""
    value, allowed = central(weight.value), weight.total + 1e-9
    if MATRIX[0] not in value.dims:
        return (value > 0) & (value <= 1 + allowed)
    return (largest_eigenvalue(-value) < 0) & (largest_eigenvalue(value) <= 1 + allowed.max(MATRIX))


def assembled(
    estimator: Estimator,
    frequencies: Frequencies,
    piece: Callable[[Selection, Answer], dict[str, xr.DataArray]],
    **lengths: int,
) -> xr.Dataset:
    def compute(block: Selection) -> xr.Dataset:
        answer = estimator.answer(block)
        chosen = {} if answer.window is None else {"chosen_window": answer.window}
        return xr.Dataset(piece(block, answer) | chosen)

    selection = replace(estimator.selection, frequency=frequencies)
    return blockwise(selection, estimator.lengths(selection) | lengths, compute)


def causal(
    answer: Answer, frequencies: Frequencies, sign: int = 1
) -> tuple[Uncertain, xr.DataArray]:
    """Σ without a positive Im Σ, which is certainly wrong; and where it can be relied on.

    The memory function absorbs with the other `sign`.
    """
    sigma = answer.at(frequencies)
    value, total = central(sigma.value), sigma.total.max(MATRIX, skipna=False)
    emission, height = sign * imaginary_part(value), answer.height(sigma)
    gain = largest_eigenvalue(emission)
    allowed = total * value.sizes["row"] ** 0.5 + 1e-6 * height
    if frequencies.window:
        # The exact function rings too, so it is left as it is, and the band reaches down to zero.
        allowed = allowed + _RINGING * height
        missing = (gain.clip(min=0) ** 2 - total**2).clip(min=0) ** 0.5 * (1 + 1e-9)
        sigma = sigma._replace(parts=in_quadrature(sigma.parts, by_source(window=missing)))
    else:
        sigma = sigma._replace(value=sigma.value - 1j * sign * positive_part(emission))
    reliable = answer.converges & (gain <= allowed) & (total <= _VAGUEST * height + 1e-100)
    return sigma, reliable


def through_inverse(inverted: xr.DataArray, change: Uncertain) -> tuple[Uncertain, xr.DataArray]:
    """X = (A − B)⁻¹ with the uncertainty of B, and whether that keeps X finite.

    δX = X δB X/(1 − X δB), with each factor at its worst.
    """
    size = abs(central(inverted))
    feedback = (
        matrix_product(size, change.total).sum("column", skipna=False).max("row", skipna=False)
    )
    parts = matrix_product(matrix_product(size, change.parts), size) / (1 - feedback.clip(max=0.5))
    return Uncertain(inverted, parts), feedback < 1
