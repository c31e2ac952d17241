"""Σ(ω) as the `sigma_w.npz` that `dcore_spectrum` reads.

The layout is that of DCore 4.2 (github.com/issp-center-dev/DCore): `omega`, and an array
[ω, orbital, orbital] for each spin block in turn, `data0` and `data1`. Its Σ includes the
Hartree term.
"""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rfdiagmc.errors import InputError


def write_sigma_w(data: xr.Dataset, path: Path) -> None:
    if not {"sigma", "static"} <= set(data) or "omega" not in data.sigma.dims:
        raise InputError("a .npz export is for DCore, and needs a whole dataset of Σ along `omega`")
    if data.attrs.get("series") not in ("dmft", "impurity"):
        raise InputError("DCore takes a local Σ: that of DMFT, or of an impurity")
    whole = (data.sigma + data.static).sortby("omega")
    whole = whole.squeeze([x for x in whole.dims if x != "omega" and whole.sizes[x] == 1])
    if others := set(whole.dims) - {"omega", "row", "column"}:
        raise InputError(
            f"DCore takes one Σ(ω), and this has one for each {min(map(str, others))}; "
            "export the estimate (--quantity estimate), or choose one with sel"
        )
    omega = whole.omega.values.astype(float)
    even = np.linspace(omega[0], omega[-1], len(omega))
    if len(omega) < 2 or not np.allclose(omega, even, rtol=0, atol=1e-9 * np.ptp(omega)):
        raise InputError("DCore needs two or more evenly spaced frequencies")
    if data.attrs.get("spin_orbitals") and whole.ndim < 3:
        raise InputError("DCore needs Σ of both spins")
    arrays: dict[str, Any] = {"omega": omega}
    for spin in range(2):
        block = whole.isel(row=spin, column=spin, missing_dims="ignore")
        arrays[f"data{spin}"] = block.values.astype(complex)[:, None, None]
    with path.open("wb") as file:  # given a name, NumPy would add its own ending
        np.savez(file, **arrays)
