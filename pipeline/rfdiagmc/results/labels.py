"""Turns estimates into a dataset with error bars, coordinates, names and provenance."""

from typing import Any

import numpy as np
import xarray as xr

from rfdiagmc.model.geometry import Cell, cartesian
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.results.flags import worded
from rfdiagmc.results.source import Source
from rfdiagmc.results.spins import spin_attributes
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import Frequencies

_DIMENSIONS = ("topology", "U", "order", "delta_mu", "k", "n", "omega", "time", *MATRIX, "orbital")
_LONG_NAMES = {
    "U": "interaction strength",
    "order": "order K",
    "delta_mu": "chemical-potential shift δμ",
    "k": "index of the external momentum",
    **{f"k{x}": f"k·a{i} / π" for x, i in zip("xyz", "₁₂₃", strict=True)},
    **{f"cartesian_{x}": f"{x} component of the momentum in space / π" for x in "xyz"},
    "distance": "distance along the path / π",
    "corner": "name of the path's corner",
    "n": "Matsubara index n",
    "omega_n": "Matsubara frequency ω_n",
    "omega": "frequency ω",
    "time": "real time t",
    **dict.fromkeys((*MATRIX, "orbital"), "orbital"),
    "topology": "index of the topology",
    "term": "term of order K",
    "sigma": "Σ through order K, without its instantaneous part",
    "static_term": "term of order K in the instantaneous part of Σ",
    "static": "instantaneous part of Σ through order K",
    "acausal": "Im Σ is positive by more than its error",
    "density": "density per spin through order K",
    "electrons": "electrons in a cell, of both spins, through order K",
    "ionisation_energy": "least energy to remove an electron, through order K",
    "electron_affinity": "most energy gained by adding an electron, through order K",
    "magnetisation": "magnetisation n↑ − n↓ of a cell",
    "mass": "mass enhancement 1 − ∂_ω Re Σ at ω = 0, averaged over the zone",
    "hybridisation": "hybridisation function Δ(ω + i0) of the bath",
    "level": "energy of the impurity's orbital",
    "mu": "chemical potential μ",
    "mu_tilde": "Hartree-shifted chemical potential μ − U⟨n⟩",
    "delta_mu_star": "optimal shift δμ*",
    "on_edge": "δμ* is at the edge of the scan",
    "spread": "spread of Im Σ between the compared orders",
    "truncation": "spread of the resummed Σ between the compared orders",
    "green": "Green function G",
    "spectral": "spectral function A",
    "spectral_averaged": "spectral function A, averaged over each cell of the frequencies",
    "weight": "quasiparticle weight Z",
    "scattering_rate": "scattering rate −Z Im Σ at ω = 0",
    "reliable": "the uncertainty can be trusted",
    "reason": "why it is not reliable",
    "chosen_window": "last time that the series knows",
    "resolution": "width below which detail comes from the reference, and not from the series",
    "chi": "susceptibility χ through order K",
    "chi_static": "static susceptibility χ(q, 0), isothermal",
    "structure_factor": "dynamic structure factor S(q, ω)",
    "equal_time": "equal-time correlation ⟨O O†⟩, connected",
    "conductivity": "conductivity σ(ω), in e²/ħ with the lattice constant as 1",
    "memory": "memory function M(ω)",
    "optical_rate": "optical scattering rate Im M",
    "optical_mass": "optical mass m*/m = 1 + Re M/ω",
    "stiffness": "static current response, which is ω_p² of the sum rule",
    "resistivity": "dc resistivity, in ħ/e² with the lattice constant as 1",
    "thermopower": "thermopower, in k_B/|e|",
    "dc_reliable": "the uncertainty of the dc resistivity can be trusted",
    "static_reliable": "the uncertainty of the static and equal-time values can be trusted",
    "boltzmann_ratio": "Boltzmann resistivity over its variational bound, at second order",
    "double_occupancy": "double occupancy ⟨n↑ n↓⟩ through order K",
    "kinetic_energy": "kinetic energy per site through order K",
    "energy": "kinetic and interaction energy per site through order K",
    "entropy": "entropy per site, in units of k_B, through order K",
    "compressibility": "compressibility ∂(filling)/∂μ through order K",
    "dos": "density of states per spin and orbital",
    "local_spectral": "local spectral function",
    "local_sigma": "local Σ, without its instantaneous part",
    "occupation": "occupation n(k) per spin",
    "velocity": "Fermi velocity, with ħ = 1",
    "position": "position of the Fermi surface, across it, in units of π",
    "sheet": "index of the connected piece of the Fermi surface",
    "band": "index of the band, from the lowest",
    "diagram": "diagram D_{N,L}, with its sign and without U and δμ",
}
_SHARED_FLAGS = {"dc": "dc resistivity", "static": "static and equal-time values"}


def labelled(
    data: xr.Dataset, source: Source, selection: Selection, U: Any = None, **attributes: Any
) -> xr.Dataset:
    """The dataset as users get it. Its `frequency` becomes `n` or `omega`; `U` is as given."""
    expansion, cell = source.series.expansion, source.analysis.cell
    data, smoothing = on_axis(data, selection.frequency)
    attributes |= smoothing
    if expansion.filling is not None:
        attributes["filling"] = expansion.filling
    if "row" in data.dims:
        attributes |= spin_attributes(source)
    if cell:
        attributes["cell"] = np.ravel(cell).tolist()
    if "order" in data.dims:  # exports list it after the frequency
        data = data.drop_vars("order").assign_coords(order=data.order.values)
    data = expansion.model.as_result(data).transpose(*_DIMENSIONS, missing_dims="ignore")
    axes: dict[str, Any] = {x: np.arange(data.sizes.get(x, 0)) for x in ("k", "n")}
    axes |= dict.fromkeys((*MATRIX, "orbital"), expansion.model.columns)
    axes["delta_mu"] = list(selection.delta_mu)
    data = data.assign_coords({x: values for x, values in axes.items() if x in data.dims})
    if "k" in data.dims:
        data = with_momenta(data, selection.k, cell)
    if "U" in data.dims:
        data = data.assign_coords(U=list(selection.U))
        data = data if np.ndim(U) else data.isel(U=0)

    data = worded(data)
    for key, variable in data.variables.items():
        variable.attrs["long_name"] = long_name(str(key), of_estimate="reliable" in data)
    return data.assign_attrs(
        series=expansion.kind,
        temperature=expansion.model.temperature,
        unfinished=int(not source.series.finished),  # netCDF has no booleans
        **source.attributes,
        **attributes,
    )


def with_momenta(data: xr.Dataset, k: Any, cell: Cell) -> xr.Dataset:
    components = zip(("kx", "ky", "kz"), np.transpose(k), strict=False)
    data = data.assign_coords({name: ("k", values) for name, values in components})
    in_space = zip("xyz", cartesian(k, cell).T, strict=False) if cell else ()
    return data.assign_coords({f"cartesian_{x}": ("k", values) for x, values in in_space})


def on_axis(data: xr.Dataset, frequencies: Frequencies) -> tuple[xr.Dataset, dict[str, Any]]:
    """With `n`, `omega` or `time` in place of `frequency`; and the attributes of the smoothing."""
    attributes = {}
    if "frequency" in data.dims:
        if frequencies.is_matsubara:
            data = data.rename_dims(frequency="n").assign_coords(omega_n=("n", frequencies.z.imag))
        else:
            data = data.rename_dims(frequency=frequencies.axis)
            data = data.assign_coords({frequencies.axis: frequencies.z.real})
        if frequencies.axis == "omega":
            attributes["eta"] = frequencies.eta
        if frequencies.is_unbroadened:
            attributes["resolution"] = frequencies.resolution
    if frequencies.window:
        attributes["window"] = frequencies.window
    return data, attributes


def as_bosonic(data: xr.Dataset) -> xr.Dataset:
    """With q in place of k, and ν_n in place of ω_n."""
    names = {"k": "q", "kx": "qx", "ky": "qy", "kz": "qz", "omega_n": "nu_n"}
    present = {old: new for old, new in names.items() if old in data.coords}
    data = data.rename(present)
    for old, new in present.items():
        data[new].attrs["long_name"] = _LONG_NAMES[old].replace("k", "q").replace("ω", "ν")
    return data


def long_name(key: str, *, of_estimate: bool) -> str:
    of, _, flag = key.rpartition("_")
    if of and flag in ("reliable", "reason") and key not in _LONG_NAMES:
        subject = _SHARED_FLAGS.get(of) or long_name(of, of_estimate=True)
        return f"{_LONG_NAMES[flag]}, for: {subject}"
    base, _, source = key.partition("_uncertainty")
    prefix = "" if base == key else f"uncertainty from the {source[1:]} of: "
    if key.endswith("_uncertainty"):
        prefix = "uncertainty (nine in ten) of: "
    elif key.endswith("_interpolation") and base == key:
        base, prefix = key.removesuffix("_interpolation"), "error of interpolation of: "
    elif key.endswith("_error"):
        base, prefix = key.removesuffix("_error"), "standard error of: "
    name = _LONG_NAMES[base]
    return prefix + (name.replace(" through order K", "") if of_estimate else name)
